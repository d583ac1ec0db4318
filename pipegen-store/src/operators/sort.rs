//! A job's share of an incremental merge sort, after Abouzied, Abadi and Silberschatz, "Invisible Loading" (EDBT 2013).
//!
//! Each loaded split becomes a sorted run, runs are merged until few are left, and then the fields that jobs use with
//! the column are laid out in its order. Each step counts rows and not ranges of values, so skew makes none longer.

use super::slices::{address, has_order, Entries, Slices};
use super::task::{Columns, SortTask};
use super::{align, merge};
use crate::catalog::Split;
use crate::order::Order;
use crate::table_folder::TableFolder;
use crate::Column;
use std::collections::HashSet;

/// Those that the store's own operators load.
pub(super) struct Loaded;

impl Columns for Loaded {
    fn has(&self, table_folder: &TableFolder, split: &Split, field: &str) -> bool {
        table_folder.has_column(split, field)
    }

    fn get(&self, table_folder: &mut TableFolder, split: &Split, field: &str) -> Option<Column> {
        table_folder.column(split, field).map(|[column]| column)
    }
}

pub(super) fn advance(mut slices: Slices<'_>, mut task: SortTask<'_>) {
    if task.budget == 0 || !task.is_broken && is_finished(task.seen, &task) {
        return;
    }
    let Some(_turn) = slices.lock() else { return };
    let before = slices.order();
    let mut order = if task.is_broken && before == *task.seen { Order::default() } else { before.clone() };
    forget_lost_splits(&mut order, task.splits);
    let kept = order.clone();
    match work(&mut slices, &mut order, &mut task) {
        Some(()) if order == before => {}
        Some(()) => slices.publish(&order),
        None if slices.table_folder.can_write => slices.publish(&Order::default()),
        None => slices.publish(&kept),
    }
}

fn is_finished(order: &Order, task: &SortTask<'_>) -> bool {
    let covered: HashSet<_> = order.splits.iter().map(|(id, _)| id).collect();
    task.splits.iter().all(|split| covered.contains(&split.id))
        && merge::next_inputs(order).is_empty()
        && order.merging == 0
        && order
            .runs
            .iter()
            .flatten()
            .all(|slice| task.fields.iter().all(|field| !align::lacks(slice, task.filter, field)))
}

/// Their rows go as their slices are merged. Once they are the greater part, starting afresh is less work.
fn forget_lost_splits(order: &mut Order, splits: &[Split]) {
    let present: HashSet<_> = splits.iter().map(|split| split.id).collect();
    order.splits.iter_mut().filter(|(id, _)| !present.contains(id)).for_each(|(id, _)| *id = 0);
    let rows =
        |is_lost| order.splits.iter().filter(|(id, _)| (*id == 0) == is_lost).map(|(_, rows)| rows).sum::<usize>();
    if rows(true) > rows(false) {
        *order = Order::default();
    }
}

/// `None` if a slice could not be read or written.
fn work(slices: &mut Slices<'_>, order: &mut Order, task: &mut SortTask<'_>) -> Option<()> {
    let covered: HashSet<_> = order.splits.iter().map(|(id, _)| *id).collect();
    let mut is_all_covered = true;
    for split in task.splits.iter().filter(|split| !covered.contains(&split.id)) {
        let column = (task.budget > 0).then(|| task.columns.get(slices.table_folder, split, slices.field)).flatten();
        let Some(column) = column.filter(|column| column.kind() == slices.kind) else {
            is_all_covered = false;
            continue;
        };
        let (mut entries, mut pending, mut run) = (Entries::new(slices.kind), Entries::new(slices.kind), Vec::new());
        for (row, value) in column.iter().enumerate().filter(|(_, value)| has_order(*value)) {
            entries.push(value, address(order.splits.len(), row));
        }
        slices.append(&entries, &mut pending, &mut run)?;
        slices.flush(&mut pending, &mut run)?;
        order.runs.extend(Some(run).filter(|run| !run.is_empty()));
        order.splits.push((split.id, column.len()));
        task.budget = task.budget.saturating_sub(column.len());
    }
    while task.budget > 0 && (order.merging > 0 || is_all_covered && merge::begin(order)) {
        merge::step(slices, order, &mut task.budget)?;
    }
    if task.budget > 0 && is_all_covered {
        align::step(slices, order, task)?;
    }
    Some(())
}
