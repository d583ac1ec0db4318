//! A column's order, for a job that keeps the columns in its own way.

use super::lookup::{Found, Matches, Miss};
use super::slices::Slices;
use super::sort::{self};
use super::task::{Columns, SortTask};
use super::Filter;
use crate::catalog::Split;
use crate::order::{Order, Slice};
use crate::table_folder::TableFolder;
use crate::Kind;

/// Reading more than this share of an order is slower than scanning the columns.
const MOST_REACHED: usize = 12;

/// The rows that a filter keeps, where its column's order gives them cheaply with all of the job's fields.
pub struct Sorted {
    order: Order,
    matches: Result<Matches, Miss>,
    kind: Kind,
}

impl Sorted {
    pub fn find(table_folder: &mut TableFolder, kind: Kind, filter: &Filter<'_>, fields: &[&str]) -> Self {
        let mut slices = Slices { table_folder, field: filter.field, kind };
        let (order, reaches) = (slices.order(), filter.reach());
        let reached = || order.runs.iter().flatten().filter(|slice| reaches(slice));
        let (rows, all): (usize, usize) =
            (reached().map(|it| it.rows.len()).sum(), order.splits.iter().map(|it| it.1).sum());
        let is_whole = |slice: &Slice| fields.iter().all(|field| !super::align::lacks(slice, filter, field));
        let is_cheap = reached().all(is_whole) && (rows <= all / MOST_REACHED || reached().count() <= 2);
        let matches = if is_cheap { Matches::find(&mut slices, &order, filter, fields) } else { Err(Miss::TooMany) };
        Self { order, matches, kind }
    }

    /// `None` if the split has to be scanned.
    pub fn of(&self, split: &Split) -> Option<Found> {
        self.matches.as_ref().ok()?.of(split.id)
    }

    /// Moves up to `budget` rows towards their places. `splits` are all of the file's.
    pub fn advance(
        &self,
        table_folder: &mut TableFolder,
        columns: &dyn Columns,
        splits: &[Split],
        budget: usize,
        filter: &Filter<'_>,
        fields: &[&str],
    ) {
        let is_broken = matches!(self.matches, Err(Miss::Unreadable));
        let task = SortTask { columns, splits, budget, filter, fields, seen: &self.order, is_broken };
        sort::advance(Slices { table_folder, field: filter.field, kind: self.kind }, task);
    }
}
