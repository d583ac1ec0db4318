//! Delimited text.

mod doubts;
mod fields;
mod header;
mod index;
mod lines;
mod sniff;
mod table;

pub use doubts::Doubts;
pub use header::Header;
pub use sniff::{Sniffed, sniff};

use super::shape::Shape;
use super::syntax::Syntax;
use super::{Cut, Fault, Format, Misfit, Reach, Rows, Span};
use fields::Fields;
use std::ops::Range;
pub use table::Csv;
use table::{Table, span};

impl Csv {
    fn place_of(&self, path: &[String]) -> Option<usize> {
        self.names.get_index_of(&path[0])
    }

    pub fn delimiter(&self) -> u8 {
        self.delimiter
    }

    /// Writers of tabs and bars seldom quote, so there a stray quote can join lines that are rows of their own.
    fn joins_rows(&self, record: &[u8]) -> bool {
        let is_a_row = |line: &[u8]| memchr::memchr_iter(self.delimiter, line).count() + 1 >= self.names.len();
        let mut lines = record.strip_suffix(b"\n").unwrap_or(record).split(|byte| *byte == b'\n');
        lines.clone().nth(1).is_some() && lines.all(is_a_row)
    }

    /// Adds a record that is not plainly a row: one of another width, or with nothing in it.
    #[cold]
    fn add_unusual(
        &self,
        text: &[u8],
        record: Range<usize>,
        table: &mut Table,
        blank: &mut usize,
    ) -> Result<(), String> {
        let is_empty = |field: usize| {
            let own = text[span(text, table.starts[field], table.starts[field + 1], true).range()].trim_ascii();
            own.is_empty() || matches!(own, [a, b] if Some(*a) == self.syntax.quote && a == b)
        };
        let (found, width) = (record.len(), self.names.len());
        if width > 1 && record.clone().all(is_empty) && (found != width || !self.keeps_blank) {
            *blank += usize::from(found > 1);
        } else if found >= width && record.clone().skip(width).all(is_empty) {
            table.firsts.push(record.start as u32);
        } else if found < width && self.is_ragged {
            table.firsts.push(table.starts.len() as u32);
            table.starts.extend_from_within(record.start..=record.end);
            table.starts.extend(std::iter::repeat_n(table.starts[record.end], width - found));
        } else {
            let cure =
                if found < width { "Fill short rows with ragged=true" } else { "State delimiter=, quote= or skip=" };
            let fields = if found == 1 { "field" } else { "fields" };
            return Err(format!("it has {found} {fields}, and the table has {width}. {cure}"));
        }
        Ok(())
    }
}

impl Format for Csv {
    fn syntax(&self) -> &Syntax {
        &self.syntax
    }

    fn syntax_of(&self, column: &str) -> &Syntax {
        self.own_syntax.get(column).unwrap_or(&self.syntax)
    }

    fn names(&self) -> Vec<String> {
        self.names.iter().cloned().collect()
    }

    fn cost(&self) -> u32 {
        2
    }

    fn record_end(&self, text: &[u8], wanted: usize) -> Option<usize> {
        let quick = match self.syntax.quote {
            None => {
                let from = wanted.saturating_sub(1);
                return Some(from + memchr::memchr(b'\n', text.get(from..)?)? + 1);
            }
            Some(_) if self.syntax.has_escapes || self.syntax.is_padded => None,
            Some(quote) => fields::regular_end(text, wanted, self.delimiter, quote),
        };
        quick.or_else(|| Fields::of(text, self.delimiter, &self.syntax).ends(text.len()).find(|end| *end >= wanted))
    }

    fn whole_len(&self, text: &[u8]) -> usize {
        if self.syntax.quote.is_none_or(|quote| memchr::memchr(quote, text).is_none()) {
            return memchr::memrchr(b'\n', text).map_or(0, |at| at + 1);
        }
        Fields::of(text, self.delimiter, &self.syntax).ends(text.len()).last().unwrap_or(0)
    }

    fn cut(&self, text: &[u8]) -> Cut {
        let mut fields = Fields::of(text, self.delimiter, &self.syntax);
        let (starts, firsts) = (std::mem::take(&mut fields.starts), Vec::with_capacity(fields.records().len()));
        let mut table = Table { csv: self.clone(), starts, firsts, has_returns: fields.has_returns };
        let (mut faults, mut blank, width) = (Vec::new(), 0, self.names.len());
        // A blank row has a delimiter for each field, and at most two quotes and a space.
        let longest_blank = if self.keeps_blank { 0 } else { width * if fields.has_quotes { 4 } else { 1 } + 1 };
        let may_join = fields.has_quotes && !self.is_quote_stated && width > 1 && b"\t|".contains(&self.delimiter);
        let mut misquoted = fields.misquoted.iter().peekable();
        for record in fields.records() {
            let bytes = table.starts[record.start] as usize..table.starts[record.end] as usize;
            let added = match std::iter::from_fn(|| misquoted.next_if(|(at, _)| *at < bytes.end)).last() {
                Some((_, what)) => Err(format!("{what}. State quote= or escape=")),
                None if may_join && self.joins_rows(&text[bytes.start..bytes.end.min(text.len())]) => {
                    Err("its quotes join lines that each look like a row. State quote=none or quote=%22".into())
                }
                None if record.len() == width && bytes.len() > longest_blank => {
                    table.firsts.push(record.start as u32);
                    Ok(())
                }
                None => self.add_unusual(text, record, &mut table, &mut blank),
            };
            faults.extend(added.err().map(|cause| Fault { record: bytes.start..bytes.end.min(text.len()), cause }));
        }
        Cut { rows: Box::new(table), faults, blank, keys: Vec::new() }
    }

    fn restore(&self, index: &[u8]) -> Option<Box<dyn Rows>> {
        index::restore(self, index)
    }

    fn survey(&self, text: &[u8], rows: &dyn Rows, shape: &mut Shape) {
        for name in self.names.iter() {
            let (column, syntax) = (shape.member(name), self.syntax_of(name));
            for span in rows.spans(text, std::slice::from_ref(name)).unwrap_or_default() {
                column.see_in(text, span, syntax);
            }
        }
    }
}

impl Rows for Table {
    fn len(&self) -> usize {
        self.firsts.len()
    }

    fn record(&self, text: &[u8], row: usize) -> Range<usize> {
        let first = self.firsts[row] as usize;
        let last = (self.starts[first + self.csv.names.len()] as usize - 1).min(text.len());
        self.starts[first] as usize..memchr::memchr(b'\n', &text[last..]).map_or(text.len(), |len| last + len + 1)
    }

    fn spans(&self, text: &[u8], path: &[String]) -> Result<Vec<Span>, Misfit> {
        let Some(place) = self.csv.place_of(path) else { return Ok(vec![Span::default(); self.len()]) };
        let (starts, has_returns) = (self.starts.get(place..).unwrap_or_default(), self.has_returns);
        Ok(self
            .firsts
            .iter()
            .map(|it| span(text, starts[*it as usize], starts[*it as usize + 1], has_returns))
            .collect())
    }

    fn reach(&self, path: &[String]) -> Option<(Reach, &[u32], &[u32])> {
        let is_plain = |place: &usize| !self.has_returns || place + 1 < self.csv.names.len() && !self.csv.is_ragged;
        let place = self.csv.place_of(path).filter(is_plain)? as u32;
        Some((Reach::Bounds { stride: 1, start: (place, 0), end: (place + 1, -1) }, &self.firsts, &self.starts))
    }

    fn index(&self, text: &[u8], most: usize) -> Option<Vec<u8>> {
        index::make(self, text, most)
    }
}
