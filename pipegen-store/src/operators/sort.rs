//! A job's share of an incremental merge sort, after Abouzied, Abadi and Silberschatz, "Invisible Loading" (EDBT 2013).
//!
//! Each loaded split becomes a sorted run, runs are merged until few are left, and then the fields that jobs use with
//! the column are laid out in its order. Each step counts rows and not ranges of values, so skew makes none longer.

use super::slices::{address, has_order, Entries, Slices};
use super::{align, merge, Filter};
use crate::catalog::Split;
use crate::order::Order;
use crate::table_folder::TableFolder;
use crate::Column;
use std::collections::HashSet;

/// Where the columns that are sorted come from.
pub trait Columns {
    fn has(&self, table_folder: &TableFolder, split: &Split, field: &str) -> bool;

    fn get(&self, table_folder: &mut TableFolder, split: &Split, field: &str) -> Option<Column>;
}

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

pub(super) struct Errand<'a> {
    pub columns: &'a dyn Columns,
    /// All of the file's.
    pub splits: &'a [Split],
    /// How many rows the job may move.
    pub budget: usize,
    pub filter: &'a Filter<'a>,
    pub fields: &'a [&'a str],
    /// The order as the job found it, and whether it named a slice that could not be read.
    pub seen: &'a Order,
    pub is_broken: bool,
}

pub(super) fn advance(mut slices: Slices<'_>, mut errand: Errand<'_>) {
    if errand.budget == 0 || !errand.is_broken && is_finished(errand.seen, &errand) {
        return;
    }
    let Some(_turn) = slices.lock() else { return };
    let before = slices.order();
    let mut order = if errand.is_broken && before == *errand.seen { Order::default() } else { before.clone() };
    forget_lost_splits(&mut order, errand.splits);
    let kept = order.clone();
    match work(&mut slices, &mut order, &mut errand) {
        Some(()) if order == before => {}
        Some(()) => slices.publish(&order),
        None if slices.table_folder.can_write => slices.publish(&Order::default()),
        None => slices.publish(&kept),
    }
}

fn is_finished(order: &Order, errand: &Errand<'_>) -> bool {
    let covered: HashSet<_> = order.splits.iter().map(|(id, _)| id).collect();
    errand.splits.iter().all(|split| covered.contains(&split.id))
        && merge::next_inputs(order).is_empty()
        && order.merging == 0
        && order
            .runs
            .iter()
            .flatten()
            .all(|slice| errand.fields.iter().all(|field| !align::lacks(slice, errand.filter, field)))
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
fn work(slices: &mut Slices<'_>, order: &mut Order, errand: &mut Errand<'_>) -> Option<()> {
    let covered: HashSet<_> = order.splits.iter().map(|(id, _)| *id).collect();
    let mut is_all_covered = true;
    for split in errand.splits.iter().filter(|split| !covered.contains(&split.id)) {
        let column =
            (errand.budget > 0).then(|| errand.columns.get(slices.table_folder, split, slices.field)).flatten();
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
        errand.budget = errand.budget.saturating_sub(column.len());
    }
    while errand.budget > 0 && (order.merging > 0 || is_all_covered && merge::begin(order)) {
        merge::step(slices, order, &mut errand.budget)?;
    }
    if errand.budget > 0 && is_all_covered {
        align::step(slices, order, errand)?;
    }
    Some(())
}
