//! Finding a filter's rows in an order.

use super::slices::{address, split_and_row, Slices};
use super::Filter;
use crate::column::{Column, Values};
use crate::order::Order;
use std::collections::HashMap;

/// The rows are held in memory to be put into the file's order. A filter that keeps more scans the column instead.
const MOST_ROWS: usize = 1 << 20;
const MOST_TEXT: usize = 32 << 20;

/// The rows that a filter keeps, of the splits that an order covers.
#[derive(Default)]
pub(super) struct Matches {
    /// The place of each split in the order's list, and its rows.
    splits: HashMap<u128, (usize, usize)>,
    /// Addresses that rise, each with its row in `columns`.
    rows: Vec<(i64, usize)>,
    /// The values of each of the job's fields, if all slices had them.
    columns: Vec<Option<Column>>,
}

pub(super) enum Miss {
    TooMany,
    /// A slice is damaged, or has just been merged away.
    Unreadable,
}

/// The matches in one split.
pub struct Found {
    pub rows: Vec<usize>,
    pub columns: Vec<Option<Column>>,
    pub split_rows: usize,
}

impl Matches {
    pub fn find(slices: &mut Slices<'_>, order: &Order, filter: &Filter<'_>, fields: &[&str]) -> Result<Self, Miss> {
        let reaches = filter.reach();
        let reached: Vec<_> = order.runs.iter().flatten().filter(|slice| reaches(slice)).collect();
        let is_at_hand =
            |field: &&str| *field == filter.field || reached.iter().all(|it| it.aligned.iter().any(|own| own == field));
        let (mut rows, mut columns, mut text) = (Vec::new(), vec![None; fields.len()], 0);
        for slice in &reached {
            let entries = slices.read(slice).ok_or(Miss::Unreadable)?;
            let kept = filter.select_sorted(&entries.keys, slice.rows.clone());
            rows.extend(entries.addresses[kept.clone()].iter().copied().zip(rows.len()..));
            for (field, column) in fields.iter().zip(&mut columns).filter(|(field, _)| is_at_hand(field)) {
                let aligned =
                    (*field != filter.field).then(|| slices.read_aligned(slice, field).ok_or(Miss::Unreadable));
                let aligned = aligned.transpose()?;
                let source = aligned.as_ref().unwrap_or(&entries.keys);
                let column: &mut Column = column.get_or_insert_with(|| Column::of(source.kind()));
                kept.clone().for_each(|row| column.push(source.get(row)));
                text = text.max(if let Values::Text(_, own) = &column.values { own.len() } else { 0 });
            }
            if rows.len() > MOST_ROWS || text > MOST_TEXT {
                return Err(Miss::TooMany);
            }
        }
        rows.sort_unstable_by_key(|(address, _)| *address);
        let splits = order.splits.iter().enumerate().map(|(place, (id, rows))| (*id, (place, *rows))).collect();
        Ok(Self { splits, rows, columns })
    }

    /// `None` if the order does not cover the split.
    pub fn of(&self, split: u128) -> Option<Found> {
        let &(place, split_rows) = self.splits.get(&split)?;
        let start_of = |place| self.rows.partition_point(|(own, _)| *own < address(place, 0));
        let own = &self.rows[start_of(place)..start_of(place + 1)];
        let take = |column: &Column| column.take(own.iter().map(|(_, row)| *row));
        Some(Found {
            rows: own.iter().map(|(address, _)| split_and_row(*address).1).collect(),
            columns: self.columns.iter().map(|column| column.as_ref().map(take)).collect(),
            split_rows,
        })
    }
}
