//! What is known of a column's second order: its values in sorted slices, each with the addresses of their rows.
//!
//! The slices together hold each value of the covered splits once, but for nulls and NaN, which no filter keeps.
//! That is all that a filter relies on, so it can use an order at any stage of sorting.

use crate::catalog;
use crate::sheet::{self, escape, unescape};
use std::fmt::Display;

pub(crate) const FOLDER_PREFIX: &str = "order-";
pub(crate) const FILE: &str = "slices";

#[derive(Default, Clone, PartialEq)]
pub(crate) struct Order {
    /// The ids of the splits, and their rows. An address is a place in this list and a row. A split that is gone has id 0.
    pub splits: Vec<(u128, usize)>,
    /// The slices of one run follow each other in the order of their values.
    pub runs: Vec<Vec<Slice>>,
    /// If not 0, this many of the first runs are being merged into the one after them.
    pub merging: usize,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Slice {
    pub id: u64,
    /// The rows of its file that have not been merged into another slice.
    pub rows: std::ops::Range<usize>,
    /// The sort keys of its first and last value.
    pub low: Vec<u8>,
    pub high: Vec<u8>,
    /// The other fields whose values have been laid out in this slice's order.
    pub aligned: Vec<String>,
}

impl Order {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut order = Self::default();
        sheet::for_each_line(text, |words| {
            match *words {
                ["merging", count] => order.merging = count.parse().ok()?,
                ["split", id, rows] => order.splits.push((catalog::id(id)?, rows.parse().ok()?)),
                ["run"] => order.runs.push(Vec::new()),
                ["slice", id, start, end, low, high, ref aligned @ ..] => order.runs.last_mut()?.push(Slice {
                    id: id.parse().ok()?,
                    rows: start.parse().ok()?..end.parse().ok()?,
                    low: unescape(low)?,
                    high: unescape(high)?,
                    aligned: aligned.iter().map(|field| sheet::text(field)).collect::<Option<_>>()?,
                }),
                _ => return None,
            }
            Some(())
        })?;
        (order.merging == 0 || order.merging < order.runs.len()).then_some(order)
    }

    #[cfg_attr(not(feature = "operators"), allow(dead_code))]
    pub fn to_text(&self) -> String {
        let mut text = String::new();
        sheet::add_line(&mut text, &[&"merging", &self.merging]);
        self.splits.iter().for_each(|(id, rows)| sheet::add_line(&mut text, &[&"split", &format!("{id:032x}"), rows]));
        for run in &self.runs {
            sheet::add_line(&mut text, &[&"run"]);
            for Slice { id, rows, low, high, aligned } in run {
                let words: Vec<_> = [escape(low), escape(high)].into_iter().chain(aligned.iter().map(escape)).collect();
                sheet::add_line(&mut text, &[&"slice" as &dyn Display, id, &rows.start, &rows.end, &words.join(" ")]);
            }
        }
        text
    }
}
