//! One record's fields, some of which may be unformatted numbers.

use crate::string::{AStr, AString};
use csv::Position;
use pipegen_pipe::number::Number;
use pipegen_pipe::page::MARKER_LEN;

/// The fields of a record from a pipe. It is empty for any other record.
#[derive(Clone)]
pub(super) struct Fields {
    /// The fields, with one byte between each two.
    pub line: AString,
    /// Where each ends in the skeleton.
    pub ends: Vec<u32>,
    /// In place of `ends`, the count of fields if each is one number, and the line can be indexed.
    pub(super) numbers: usize,
    /// The place of the first of those among the page's.
    first_number: usize,
    pub position: Position,
}

impl Default for Fields {
    fn default() -> Self {
        Self { line: AString::new(), ends: Vec::new(), numbers: 0, first_number: 0, position: Position::new() }
    }
}

impl Fields {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.ends.len() + self.numbers
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.ends.clear();
        self.numbers = 0;
    }

    /// The line must be one that can be indexed, and hold this many markers with one byte after each.
    #[inline(always)]
    pub fn set_numbers(&mut self, first: usize, count: usize) {
        self.ends.clear();
        (self.first_number, self.numbers) = (first, count);
    }

    /// The fields' numbers, if each is one.
    #[inline(always)]
    pub fn numbers(&self) -> Option<&[Number]> {
        (self.numbers > 0).then(|| &self.line.numbers_of_page()[self.first_number..][..self.numbers])
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<AStr<'_>> {
        if index < self.numbers {
            let line = self.line.as_str();
            return line.index(&line.skeleton().as_bytes()[index * (MARKER_LEN + 1)..]);
        }
        let (line, end) = (self.line.as_str().simplest(), *self.ends.get(index)?);
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before] + 1);
        Some(line.narrow(&line.skeleton()[start as usize..end as usize]))
    }

    /// The fields, unless [`numbers`](Self::numbers) has them.
    #[inline(always)]
    pub fn others(&self) -> impl Iterator<Item = AStr<'_>> {
        let (line, mut start) = (self.line.as_str().simplest(), 0);
        let (skeleton, mut ends) = (line.skeleton(), self.ends.iter());
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let end = *ends.next()? as usize;
                Some(line.narrow(&skeleton[std::mem::replace(&mut start, end + 1)..end]))
            },
        )
    }
}
