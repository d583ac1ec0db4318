//! Laying other fields out in a sorted column's order, so that a filter need not follow addresses all over them.

use super::slices::{address, split_and_row, Slices};
use super::task::SortTask;
use super::Filter;
use crate::column::{Column, Value, Values};
use crate::order::{Order, Slice};
use std::collections::HashMap;

/// The most that one job holds in memory, which it gathers in one pass over each field.
const MOST_ROWS: usize = 1 << 20;
const MOST_TEXT: usize = 32 << 20;

pub(super) fn lacks(slice: &Slice, filter: &Filter<'_>, field: &str) -> bool {
    field != filter.field && !slice.aligned.iter().any(|own| own == field)
}

/// The slices that the job's filter reaches come first. A field waits until all of it is loaded.
pub(super) fn step(slices: &mut Slices<'_>, order: &mut Order, task: &SortTask<'_>) -> Option<()> {
    let (reaches, mut budget) = (task.filter.reach(), task.budget);
    for field in task.fields {
        let mut lacking: Vec<_> = order.runs.iter_mut().flatten().filter(|it| lacks(it, task.filter, field)).collect();
        if lacking.is_empty() || !task.splits.iter().all(|split| task.columns.has(slices.table_folder, split, field)) {
            continue;
        }
        let Some(largest) =
            task.splits.iter().max_by_key(|it| it.len).and_then(|it| task.columns.get(slices.table_folder, it, field))
        else {
            continue;
        };
        let width = if let Values::Text(_, text) = &largest.values { text.len() / largest.len().max(1) } else { 0 };
        let (most, mut rows) = (budget.min(MOST_ROWS).min(MOST_TEXT / width.max(1)), Vec::new());
        lacking.sort_by_key(|slice| !reaches(slice));
        let mut chosen = Vec::new();
        for slice in lacking {
            if rows.len() < most {
                rows.extend(slices.read(slice)?.addresses.into_iter().zip(rows.len()..));
                chosen.push(slice);
            }
        }
        budget = budget.saturating_sub(rows.len());
        let Some((values, places)) = gather(slices, &order.splits, task, field, rows, Column::of(largest.kind()))
        else {
            continue;
        };
        let mut places = places.into_iter();
        for slice in chosen {
            slices.write_aligned(slice, field, &values.take(places.by_ref().take(slice.rows.end)))?;
        }
    }
    Some(())
}

/// Adds a field's values at some addresses to `values`. Returns them with the place of each address's value.
fn gather(
    slices: &mut Slices<'_>,
    splits: &[(u128, usize)],
    task: &SortTask<'_>,
    field: &str,
    mut rows: Vec<(i64, usize)>,
    mut values: Column,
) -> Option<(Column, Vec<usize>)> {
    let present: HashMap<_, _> = task.splits.iter().map(|split| (split.id, split)).collect();
    let mut places = vec![0; rows.len()];
    rows.sort_unstable_by_key(|(address, _)| *address);
    for group in rows.chunk_by(|a, b| b.0 < address(split_and_row(a.0).0 + 1, 0)) {
        let (id, len) = splits.get(split_and_row(group[0].0).0)?;
        let column = match present.get(id) {
            Some(split) => Some(
                task.columns
                    .get(slices.table_folder, split, field)
                    .filter(|it| (it.len(), it.kind()) == (*len, values.kind()))?,
            ),
            None => None,
        };
        for (address, place) in group {
            places[*place] = values.len();
            values.push(column.as_ref().map_or(Value::Null, |column| column.get(split_and_row(*address).1)));
        }
    }
    Some((values, places))
}
