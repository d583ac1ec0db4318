//! The first records of a file, as one dialect would cut them.

use super::fields::Fields;
use super::table::span;
use crate::text::syntax::Syntax;
use std::collections::BTreeMap;

pub struct Line<'a> {
    pub start: usize,
    pub end: usize,
    pub fields: Vec<&'a [u8]>,
    pub is_misquoted: bool,
}

pub fn is_empty(field: &[u8]) -> bool {
    matches!(field.trim_ascii(), b"" | b"\"\"")
}

impl Line<'_> {
    pub fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !is_empty(field)).count()
    }
}

pub fn lines<'a>(text: &'a [u8], is_whole: bool, delimiter: u8, syntax: &Syntax) -> Vec<Line<'a>> {
    let found = Fields::of(text, delimiter, syntax);
    let line = |record: std::ops::Range<usize>| {
        let (start, end) = (found.starts[record.start] as usize, found.starts[record.end] as usize);
        let fields = record.map(|it| &text[span(text, found.starts[it], found.starts[it + 1], true).range()]).collect();
        Line { start, end, fields, is_misquoted: found.misquoted.iter().any(|(at, _)| (start..end).contains(at)) }
    };
    found.records().map(line).filter(|line| is_whole || line.end <= text.len()).collect()
}

/// How many lines have the most usual count of fields, and that count.
pub fn usual_width(lines: &[Line<'_>]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for line in lines.iter().filter(|line| line.filled() > 0 && !line.is_misquoted) {
        *counts.entry(line.fields.len()).or_insert(0) += 1;
    }
    let wide = counts.iter().filter(|(width, _)| **width > 1).map(|(width, count)| (*count, *width)).max();
    wide.unwrap_or((0, 1))
}
