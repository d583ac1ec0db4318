//! Delimited text.

mod fields;
mod index;
mod sniff;
mod table;

pub use sniff::{Doubts, Sniffed, sniff};

use super::shape::Shape;
use super::syntax::Syntax;
use super::{Cut, Fault, Format, Misfit, Reach, Rows, Span};
use fields::Fields;
use pipegen_store::Records;
use pipegen_store::internal::Cutter;
use std::ops::Range;
pub use table::Csv;
use table::{Table, span};

impl Csv {
    fn place_of(&self, path: &[String]) -> Option<usize> {
        self.names.iter().position(|name| *name == path[0])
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

    fn cost(&self) -> u32 {
        2
    }

    fn record_end(&self, text: &[u8], wanted: usize) -> Option<usize> {
        match self.syntax.quote {
            None => Records::Lines.end_from(text, 0, wanted),
            Some(_) if self.syntax.has_escapes || self.syntax.is_padded => {
                let fields = Fields::of(text, self.delimiter, &self.syntax);
                let ends = fields.records().map(|record| fields.starts[record.end] as usize);
                ends.filter(|end| *end <= text.len()).find(|end| *end >= wanted)
            }
            Some(quote) => fields::regular_end(text, wanted, self.delimiter, quote)
                .or_else(|| Records::Quoted { delimiter: self.delimiter, quote }.end_from(text, 0, wanted)),
        }
    }

    fn cut(&self, text: &[u8]) -> Cut {
        let mut fields = Fields::of(text, self.delimiter, &self.syntax);
        let (starts, firsts) = (std::mem::take(&mut fields.starts), Vec::with_capacity(fields.records().len()));
        let mut table = Table { csv: self.clone(), starts, firsts, has_returns: fields.has_returns };
        let (mut faults, mut blank, width) = (Vec::new(), 0, self.names.len());
        // A blank row has a delimiter for each field, and at most two quotes and a space.
        let longest_blank = if self.keeps_blank { 0 } else { width * if fields.has_quotes { 4 } else { 1 } + 1 };
        let mut misquoted = fields.misquoted.iter().peekable();
        for record in fields.records() {
            let bytes = table.starts[record.start] as usize..table.starts[record.end] as usize;
            let added = match std::iter::from_fn(|| misquoted.next_if(|(at, _)| *at < bytes.end)).last() {
                Some((_, what)) => Err(format!("{what}. State quote= or escape=")),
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
            let column = shape.member(name);
            for span in rows.spans(text, std::slice::from_ref(name)).unwrap_or_default() {
                column.see_in(text, span, &self.syntax);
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
