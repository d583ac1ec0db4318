//! A range of one field's values.

use super::slices::{has_order, sort_key};
use crate::column::{Column, Kind, Value, Values};
use crate::order::Slice;
use std::ops::{Bound, Range, RangeBounds};

/// Keeps the rows in which a field lies in a range. It keeps no null and no NaN.
#[derive(Debug, Clone)]
pub struct Filter<'a> {
    pub(super) field: &'a str,
    low: Bound<Value<'a>>,
    high: Bound<Value<'a>>,
}

/// How many rows at the start of `rows` pass a test that all later ones fail.
pub(super) fn count_leading(rows: Range<usize>, passes: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut high) = (rows.start, rows.end);
    while low < high {
        let middle = (low + high) / 2;
        (low, high) = if passes(middle) { (middle + 1, high) } else { (low, middle) };
    }
    low - rows.start
}

fn value<'a>(bound: Bound<Value<'a>>) -> Option<Value<'a>> {
    match bound {
        Bound::Included(value) | Bound::Excluded(value) => Some(value),
        Bound::Unbounded => None,
    }
}

impl<'a> Filter<'a> {
    /// As in `Filter::new("price", 10.0..20.0)` or `Filter::new("city", "Oslo"..="Oslo")`.
    pub fn new<T: Into<Value<'a>> + Copy>(field: &'a str, range: impl RangeBounds<T>) -> Self {
        let own = |bound: Bound<&T>| bound.map(|value| (*value).into());
        Self { field, low: own(range.start_bound()), high: own(range.end_bound()) }
    }

    pub(super) fn suits(&self, kind: Kind) -> bool {
        [self.low, self.high].into_iter().filter_map(value).all(|value| {
            matches!(
                (value, kind),
                (Value::Int(_), Kind::Int) | (Value::Float(_), Kind::Float) | (Value::Text(_), Kind::Text)
            )
        })
    }

    #[inline(always)]
    fn is_high_enough(&self, value: Value<'_>) -> bool {
        match self.low {
            Bound::Included(low) => value >= low,
            Bound::Excluded(low) => value > low,
            Bound::Unbounded => true,
        }
    }

    #[inline(always)]
    fn is_low_enough(&self, value: Value<'_>) -> bool {
        match self.high {
            Bound::Included(high) => value <= high,
            Bound::Excluded(high) => value < high,
            Bound::Unbounded => true,
        }
    }

    /// The rows that it keeps.
    pub(super) fn select(&self, column: &Column) -> Vec<usize> {
        let mut rows = match (&column.values, value(self.low), value(self.high)) {
            (Values::Int(values), Some(Value::Int(low)), Some(Value::Int(high))) => between(values, low, high),
            (Values::Float(values), Some(Value::Float(low)), Some(Value::Float(high))) => between(values, low, high),
            _ => (0..column.len()).collect(),
        };
        let keeps = |value| has_order(value) && self.is_high_enough(value) && self.is_low_enough(value);
        rows.retain(|row| keeps(column.get(*row)));
        rows
    }

    /// The rows that it keeps among `rows` of a sorted column.
    pub(super) fn select_sorted(&self, column: &Column, rows: Range<usize>) -> Range<usize> {
        let start = rows.start + count_leading(rows.clone(), |row| !self.is_high_enough(column.get(row)));
        start..start + count_leading(start..rows.end, |row| self.is_low_enough(column.get(row)))
    }

    /// A test of whether a slice can hold a value that it keeps.
    pub(super) fn reach(&self) -> impl Fn(&Slice) -> bool {
        let (low, high) = (value(self.low).map(sort_key), value(self.high).map(sort_key));
        move |slice| low.iter().all(|low| slice.high >= *low) && high.iter().all(|high| slice.low <= *high)
    }
}

/// No branch depends on a value, so none is mispredicted.
fn between<T: PartialOrd + Copy>(values: &[T], low: T, high: T) -> Vec<usize> {
    let mut rows = Vec::new();
    for (block, values) in values.chunks(64).enumerate() {
        let mut hits =
            values.iter().rev().fold(0u64, |hits, value| hits << 1 | u64::from((*value >= low) & (*value <= high)));
        while hits != 0 {
            rows.push(64 * block + hits.trailing_zeros() as usize);
            hits &= hits - 1;
        }
    }
    rows
}
