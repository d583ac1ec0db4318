//! DataFusion's kinds of accumulator, for any exact total.

use super::totals::Total;
use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::error::Result;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use datafusion::scalar::ScalarValue;
use std::collections::VecDeque;

fn joined<T: Total>(one: Option<T>, other: Option<T>) -> Option<T> {
    let (Some(mut one), Some(other)) = (one, other) else { return one.or(other) };
    one.add(other);
    Some(one)
}

fn result_of<T: Total>(total: Option<T>, result: &T::Ending) -> Result<ScalarValue> {
    ScalarValue::try_from_array(&T::results(&[total], result)?, 0)
}

#[derive(Debug)]
pub struct Single<T: Total>(pub Option<T>, pub T::Ending);

impl<T: Total> Accumulator for Single<T> {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        if columns[0].null_count() < columns[0].len() {
            let mut total = self.0.unwrap_or_default();
            T::for_each(columns, |_, value| total.add(value))?;
            self.0 = Some(total);
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        T::states(&[self.0], &self.1)?.iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        result_of(self.0, &self.1)
    }

    fn size(&self) -> usize {
        size_of_val(self)
    }
}

/// A window's sum, with no subtraction: a huge value or a NaN that has left the window leaves no trace.
#[derive(Debug)]
pub struct Sliding<T: Total> {
    /// For each of the older rows, the sum from it to the last of them. The oldest row's is on top.
    leaving: Vec<Option<T>>,
    /// The newer rows, and their sum.
    entered: VecDeque<Option<T>>,
    sum: Option<T>,
    result: T::Ending,
}

impl<T: Total> Sliding<T> {
    pub fn new(result: T::Ending) -> Self {
        Self { leaving: Vec::new(), entered: VecDeque::new(), sum: None, result }
    }

    fn total(&self) -> Option<T> {
        joined(self.leaving.last().copied().flatten(), self.sum)
    }
}

impl<T: Total> Accumulator for Sliding<T> {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let first = self.entered.len();
        self.entered.resize(first + columns[0].len(), None);
        T::for_each(columns, |row, value| {
            self.entered[first + row] = Some(value);
            self.sum = joined(self.sum, Some(value));
        })
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        for _ in 0..columns[0].len() {
            if self.leaving.is_empty() {
                for value in self.entered.drain(..).rev() {
                    self.leaving.push(joined(value, self.leaving.last().copied().flatten()));
                }
                self.sum = None;
            }
            self.leaving.pop();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Single::<T>(self.total(), self.result.clone()).state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        result_of(self.total(), &self.result)
    }

    fn size(&self) -> usize {
        size_of_val(self) + (self.leaving.capacity() + self.entered.capacity()) * size_of::<Option<T>>()
    }
}

/// DataFusion's accumulator keeps the values that differ, and gives them as a list.
#[derive(Debug)]
pub struct Distinct<T: Total>(pub Box<dyn Accumulator>, pub T::Ending);

impl<T: Total> Accumulator for Distinct<T> {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(columns)
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.0.retract_batch(columns)
    }

    fn supports_retract_batch(&self) -> bool {
        self.0.supports_retract_batch()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let Some(ScalarValue::List(values)) = self.0.state()?.pop() else { return self.0.evaluate() };
        let mut total = Single::<T>(None, self.1.clone());
        total.update_batch(&[values.value(0)])?;
        total.evaluate()
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}

pub struct Groups<T: Total>(pub Vec<Option<T>>, pub T::Ending);

fn passes(filter: &BooleanArray, row: usize) -> bool {
    filter.is_valid(row) && filter.value(row)
}

impl<T: Total> GroupsAccumulator for Groups<T> {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.0.resize(count, None);
        T::for_each(columns, |row, value| {
            if filter.is_none_or(|filter| passes(filter, row)) {
                self.0[groups[row]].get_or_insert_default().add(value);
            }
        })
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.update_batch(states, groups, None, count)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        T::states(&emit_to.take_needed(&mut self.0), &self.1)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        T::results(&emit_to.take_needed(&mut self.0), &self.1)
    }

    fn convert_to_state(&self, columns: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let mut totals = vec![None; columns[0].len()];
        T::for_each(columns, |row, value| totals[row] = filter.is_none_or(|it| passes(it, row)).then_some(value))?;
        T::states(&totals, &self.1)
    }

    fn size(&self) -> usize {
        self.0.capacity() * size_of::<Option<T>>()
    }
}
