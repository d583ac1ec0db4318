//! Aggregates.

use crate::{Column, Kind, Value};

/// The count, sum, least and greatest of one field. Floats are added in the file's order, so their sum never varies.
#[derive(Debug, Clone)]
pub struct Summary {
    rows: u64,
    count: u64,
    int_sum: i128,
    float_sum: f64,
    /// The least and the greatest, if there are any.
    ends: Column,
}

impl Summary {
    pub(super) fn new(kind: Kind) -> Self {
        Self { rows: 0, count: 0, int_sum: 0, float_sum: 0.0, ends: Column::of(kind) }
    }

    pub(super) fn add(&mut self, column: &Column) {
        self.rows += column.len() as u64;
        let mut ends = (!self.ends.is_empty()).then(|| (self.ends.get(0), self.ends.get(1)));
        for value in column.iter() {
            self.count += u64::from(value != Value::Null);
            match value {
                Value::Int(value) => self.int_sum += i128::from(value),
                Value::Float(value) => self.float_sum += value,
                _ => {}
            }
            ends = match ends {
                Some((least, greatest)) if value < least => Some((value, greatest)),
                Some((least, greatest)) if value > greatest => Some((least, value)),
                None if super::slices::has_order(value) => Some((value, value)),
                same => same,
            };
        }
        let mut kept = Column::of(column.kind());
        ends.into_iter().flat_map(<[_; 2]>::from).for_each(|value| kept.push(value));
        self.ends = kept;
    }

    /// How many rows the filter kept.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// In how many of them the field is not null.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The exact sum of a field of integers.
    pub fn int_sum(&self) -> i128 {
        self.int_sum
    }

    /// The sum of a field of floats or integers.
    pub fn sum(&self) -> f64 {
        self.float_sum + self.int_sum as f64
    }

    /// Nulls and NaN are passed over. Null if nothing else is there.
    pub fn min(&self) -> Value<'_> {
        self.ends.iter().next().unwrap_or(Value::Null)
    }

    /// As [`min`](Self::min).
    pub fn max(&self) -> Value<'_> {
        self.ends.iter().last().unwrap_or(Value::Null)
    }
}
