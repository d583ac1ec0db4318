//! Run-length encoding, as Arrow has it: where each run ends, and one value for each.

use crate::column::{Column, Values};
use std::borrow::Cow;

/// A column is encoded if its runs are at least this long on average.
const WORTHWHILE_RUN: usize = 8;

/// No ends, and the column itself, if encoding gains too little.
pub(super) fn encode(column: &Column) -> (Vec<u32>, Cow<'_, Column>) {
    let rows = column.len();
    let ends = match &column.values {
        _ if !column.nulls.is_empty() => None,
        Values::Int(values) => ends(rows, |row| values[row - 1] != values[row]),
        Values::Float(values) => ends(rows, |row| values[row - 1].to_bits() != values[row].to_bits()),
        Values::Byte(values) => ends(rows, |row| values[row - 1] != values[row]),
        Values::Text(..) => ends(rows, |row| column.get(row - 1) != column.get(row)),
    };
    let Some(ends) = ends else { return (Vec::new(), Cow::Borrowed(column)) };
    let values = column.take(ends.iter().map(|end| *end as usize - 1));
    (ends, Cow::Owned(values))
}

fn ends(rows: usize, starts_run: impl Fn(usize) -> bool) -> Option<Vec<u32>> {
    let (most, all) = (rows / WORTHWHILE_RUN, (1..rows).filter(|row| starts_run(*row)).chain([rows]));
    Some(all.take(most + 1).map(|end| end as u32).collect::<Vec<_>>()).filter(|ends| ends.len() <= most)
}

pub(super) fn decode(ends: &[u32], column: Column) -> Option<Column> {
    if ends.is_empty() {
        return Some(column);
    }
    (ends.len() == column.len() && ends.is_sorted()).then(|| match &column.values {
        Values::Int(values) => Values::Int(repeat(ends, values.iter().copied())).into(),
        Values::Float(values) => Values::Float(repeat(ends, values.iter().copied())).into(),
        Values::Byte(values) => Values::Byte(repeat(ends, values.iter().copied())).into(),
        Values::Text(..) => column.take(repeat(ends, 0..).into_iter()),
    })
}

fn repeat<T: Copy>(ends: &[u32], values: impl Iterator<Item = T>) -> Vec<T> {
    let mut all = Vec::with_capacity(ends.last().map_or(0, |end| *end as usize));
    ends.iter().zip(values).for_each(|(end, value)| all.resize(*end as usize, value));
    all
}
