//! A delimited text, and where its fields stand.

use super::super::Span;
use super::super::syntax::Syntax;
use indexmap::IndexSet;
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Debug, Clone)]
pub struct Csv {
    /// A line feed if a line is one field.
    pub(super) delimiter: u8,
    pub(super) names: Arc<IndexSet<String>>,
    pub syntax: Syntax,
    /// Of the columns whose own values have settled more.
    pub(super) own_syntax: Arc<BTreeMap<String, Syntax>>,
    /// Whether the user has said that a quote is one.
    pub(super) is_quote_stated: bool,
    /// Whether a short row is filled with NULLs.
    pub(super) is_ragged: bool,
    /// Whether a row of nothing but delimiters is one of NULLs.
    pub(super) keeps_blank: bool,
}

/// The rows of a split, with the place of every field.
pub(super) struct Table {
    pub(super) csv: Csv,
    pub(super) starts: Vec<u32>,
    /// Where each row's first field is in `starts`.
    pub(super) firsts: Vec<u32>,
    pub(super) has_returns: bool,
}

/// The field from `start` up to the one that starts at `next`, less the carriage return of a line end.
#[inline(always)]
pub(super) fn span(text: &[u8], start: u32, next: u32, has_returns: bool) -> Span {
    let end = (next - 1).max(start) as usize;
    let ends_line =
        has_returns && end > start as usize && text[end - 1] == b'\r' && text.get(end).is_none_or(|it| *it == b'\n');
    Span { start: start.min(text.len() as u32), end: (end - usize::from(ends_line)).min(text.len()) as u32 }
}
