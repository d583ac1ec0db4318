//! The range of values that a filter leaves to each column. No row outside it passes.

use super::notes::rank;
use super::slots::Expression;
use crate::compact::Extent;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use datafusion::physical_expr::split_conjunction;
use std::collections::BTreeMap;

/// Both ends belong to it.
pub fn range(comparison: &Expression) -> Option<(usize, Extent)> {
    let comparison = comparison.downcast_ref::<BinaryExpr>()?;
    let sides = |column: &Expression, value: &Expression, operator: Operator| {
        Some((column.downcast_ref::<Column>()?.index(), rank(value.downcast_ref::<Literal>()?.value())?, operator))
    };
    let (left, right, operator) = (comparison.left(), comparison.right(), *comparison.op());
    match sides(left, right, operator).or_else(|| sides(right, left, operator.swap()?))? {
        (column, value, Operator::Eq) => Some((column, (value, value))),
        (column, value, Operator::GtEq) => Some((column, (value, i64::MAX))),
        (column, value, Operator::LtEq) => Some((column, (i64::MIN, value))),
        (column, value, Operator::Gt) => Some((column, (value.checked_add(1)?, i64::MAX))),
        (column, value, Operator::Lt) => Some((column, (i64::MIN, value.checked_sub(1)?))),
        _ => None,
    }
}

/// Whether every row within its ranges passes.
pub fn is_only_ranges(filter: &Expression) -> bool {
    split_conjunction(filter).into_iter().all(|part| range(part).is_some())
}

/// By the places of the columns.
pub fn ranges<'a>(filters: impl IntoIterator<Item = &'a Expression>) -> BTreeMap<usize, Extent> {
    let mut ranges = BTreeMap::new();
    for (column, (low, high)) in filters.into_iter().flat_map(split_conjunction).filter_map(range) {
        let own = ranges.entry(column).or_insert((low, high));
        *own = (own.0.max(low), own.1.min(high));
    }
    ranges
}

pub fn meet(one: Extent, other: Extent) -> bool {
    one.0.max(other.0) <= one.1.min(other.1)
}

pub fn is_within(inner: Extent, outer: Extent) -> bool {
    outer.0 <= inner.0 && inner.1 <= outer.1
}
