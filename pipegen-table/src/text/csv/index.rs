//! The structural index of delimited text: the place of every Nth field, or one row's if all rows are alike.
//!
//! It is a list of 16-bit words: N (0 for rows of fixed width), whether there are quotes, and the distances from each
//! place to the next. Rows of fixed width have their count, in two words, before the distances.

use super::table::Csv;
use super::table::Table;
use super::table::span;
use crate::text::simd::Block;
use crate::text::{Misfit, Reach, Rows, Span};
use std::ops::Range;

const USUAL_STRIDE: usize = 8;

struct Indexed {
    csv: Csv,
    rows: usize,
    /// 0 if `places` has all fields of the first row, and the start of the second.
    stride: usize,
    has_quotes: bool,
    places: Vec<u32>,
}

pub fn make(table: &Table, text: &[u8], most: usize) -> Option<Vec<u8>> {
    let (width, rows, syntax) = (table.csv.names.len(), table.firsts.len(), &table.csv.syntax);
    let row = |first: &u32| &table.starts[*first as usize..=*first as usize + width];
    if table.csv.is_ragged || syntax.has_escapes || syntax.is_padded {
        return None;
    }
    let first = row(table.firsts.first()?);
    let is_alike = |(place, own): (usize, &[u32])| {
        own.iter().zip(first).all(|(own, first_own)| *own == first_own + place as u32 * first[width])
    };
    let has_quotes = syntax.quote.is_some_and(|quote| memchr::memchr(quote, text).is_some());
    if first[0] == 0 && table.firsts.iter().map(row).enumerate().all(is_alike) {
        return encode(&[0, has_quotes.into(), rows as u16, (rows >> 16) as u16], first.iter().copied());
    }
    let stride = width.div_ceil(Some(most / (2 * rows)).filter(|places| *places > 0)?).max(USUAL_STRIDE);
    let places = table.firsts.iter().flat_map(|first| row(first)[..width].iter().step_by(stride).copied());
    encode(&[stride.try_into().ok()?, has_quotes.into()], places)
}

fn encode(head: &[u16], mut places: impl Iterator<Item = u32>) -> Option<Vec<u8>> {
    let (mut index, mut last): (Vec<u8>, _) = (head.iter().flat_map(|word| word.to_le_bytes()).collect(), 0);
    places.try_for_each(|place| {
        let distance = u16::try_from(place - std::mem::replace(&mut last, place)).ok();
        distance.map(|distance| index.extend_from_slice(&distance.to_le_bytes()))
    })?;
    Some(index)
}

pub fn restore(csv: &Csv, index: &[u8]) -> Option<Box<dyn Rows>> {
    let mut words = index.as_chunks().0.iter().map(|word| u32::from(u16::from_le_bytes(*word)));
    let (stride, has_quotes, mut place) = (words.next()? as usize, words.next()? == 1, 0);
    let rows = match stride {
        0 => (words.next()? | words.next()? << 16) as usize,
        _ => words.len() / csv.names.len().div_ceil(stride),
    };
    let advance = |distance| {
        place += distance;
        place
    };
    Some(Box::new(Indexed { csv: csv.clone(), rows, stride, has_quotes, places: words.map(advance).collect() }))
}

impl Indexed {
    fn anchor(&self, row: usize, field: usize) -> u32 {
        match self.stride {
            0 => row as u32 * self.places[self.csv.names.len()] + self.places[field],
            stride => self.places[row * self.csv.names.len().div_ceil(stride) + field / stride],
        }
    }

    /// Where the field after the one at `at` starts.
    fn next_field(&self, text: &[u8], mut at: usize) -> usize {
        while let Some(quote) = text.get(at).filter(|byte| Some(**byte) == self.csv.syntax.quote) {
            at += memchr::memchr(*quote, &text[at + 1..]).map_or(1, |len| len + 2);
        }
        let rest = text.get(at..).unwrap_or_default();
        at + memchr::memchr2(self.csv.delimiter, b'\n', rest).unwrap_or(rest.len()) + 1
    }

    /// The starts of the field that is `skipped` fields after the one at `at`, and of the next.
    #[inline(always)]
    fn seek(&self, text: &[u8], at: usize, skipped: usize) -> (usize, usize) {
        let block = Block::at(text, at);
        let (mut ends, mut start) = (block.find(self.csv.delimiter) | block.find(b'\n'), 0);
        for _ in 0..skipped {
            (start, ends) = (ends.trailing_zeros() as usize + 1, ends & ends.wrapping_sub(1));
        }
        let quotes = match self.csv.syntax.quote {
            Some(quote) if self.has_quotes => block.find(quote),
            _ => 0,
        };
        if ends.trailing_zeros() < quotes.trailing_zeros() {
            return (at + start, at + ends.trailing_zeros() as usize + 1);
        }
        let start = (0..skipped).fold(at, |at, _| self.next_field(text, at));
        (start, self.next_field(text, start))
    }
}

impl Rows for Indexed {
    fn len(&self) -> usize {
        self.rows
    }

    fn record(&self, text: &[u8], row: usize) -> Range<usize> {
        self.anchor(row, 0) as usize..if row + 1 < self.rows { self.anchor(row + 1, 0) as usize } else { text.len() }
    }

    fn spans(&self, text: &[u8], path: &[String]) -> Result<Vec<Span>, Misfit> {
        let Some(field) = self.csv.place_of(path) else { return Ok(vec![Span::default(); self.rows]) };
        let (width, stride) = (self.csv.names.len(), self.stride);
        let is_last = field + 1 == width;
        if stride == 0 {
            return Ok((0..self.rows)
                .map(|row| span(text, self.anchor(row, field), self.anchor(row, field + 1), is_last))
                .collect());
        }
        let (anchors, skipped) =
            (self.places.iter().skip(field / stride).step_by(width.div_ceil(stride)), field % stride);
        let found = anchors.map(|anchor| self.seek(text, *anchor as usize, skipped));
        Ok(found.map(|(start, next)| span(text, start as u32, next as u32, is_last)).collect())
    }

    fn reach(&self, path: &[String]) -> Option<(Reach, &[u32], &[u32])> {
        let width = self.csv.names.len();
        let field = self.csv.place_of(path).filter(|field| self.stride == 0 && field + 1 < width)?;
        Some((
            Reach::Fixed { row_len: self.places[width], start: self.places[field], end: self.places[field + 1] - 1 },
            &[],
            &[],
        ))
    }

    fn index(&self, _: &[u8], _: usize) -> Option<Vec<u8>> {
        None
    }
}
