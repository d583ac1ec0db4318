//! What one job brings to the sort.

use super::Filter;
use crate::catalog::Split;
use crate::order::Order;
use crate::table_folder::TableFolder;
use crate::Column;

/// Where the columns that are sorted come from.
pub trait Columns {
    fn has(&self, table_folder: &TableFolder, split: &Split, field: &str) -> bool;

    fn get(&self, table_folder: &mut TableFolder, split: &Split, field: &str) -> Option<Column>;
}

pub(super) struct SortTask<'a> {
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
