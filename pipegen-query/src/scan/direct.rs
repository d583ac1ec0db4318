//! A split as generated code reads it: cached columns as they are stored, and numbers still in their text.

use datafusion::arrow::array::ArrayRef;
use pipegen_table::text::convert::{self, Conversion};
use pipegen_table::text::{Reach, Rows, Span};
use std::borrow::Cow;

/// One slot of one split.
pub enum Held<'a> {
    Unused,
    Array(ArrayRef),
    Text(Field<'a>),
}

/// Takes a count of rows, their slots, and whether all are known to pass the scan's filter. Returns how many did, or `None`
/// to leave them to the scan.
pub type Taker<'a> = dyn FnMut(usize, &[Held<'_>], bool) -> Option<usize> + 'a;

pub struct Field<'a> {
    pub reach: Reach,
    pub rows: usize,
    pub firsts: &'a [u32],
    pub bounds: Cow<'a, [u32]>,
    /// Whether an earlier query found that all values fit.
    pub is_checked: bool,
    text: &'a [u8],
    target: Conversion<'a>,
}

impl<'a> Field<'a> {
    pub fn new(
        text: &'a [u8],
        rows: &'a dyn Rows,
        path: &[String],
        target: Conversion<'a>,
        is_checked: bool,
    ) -> Option<Self> {
        let (reach, firsts, bounds) = match rows.reach(path) {
            Some((reach, firsts, bounds)) => (reach, firsts, bounds.into()),
            None => {
                (Reach::Spans, &[][..], rows.spans(text, path).ok()?.iter().flat_map(|it| [it.start, it.end]).collect())
            }
        };
        Some(Self { reach, rows: rows.len(), firsts, bounds, is_checked, text, target })
    }

    /// The bits of a number, or NULL. `None` if it is a misfit.
    #[inline(always)]
    pub fn parse<const IS_FLOAT: bool>(&self, start: u32, end: u32) -> Option<Option<i64>> {
        let len = self.text.len() as u32;
        convert::bits::<IS_FLOAT>(self.text, Span { start: start.min(len), end: end.max(start).min(len) }, self.target)
    }
}
