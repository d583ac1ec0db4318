//! Making pages of a split's layout and columns.

use super::columns::Numbers;
use super::layout::{can_be_page, parts_of, Form, SplitLayout, Template};
use pipegen_pipe::number::{Number, Spelling};
use pipegen_pipe::page::{marker, Page, MARKER_LEN};
use pipegen_pipe::search::line_len;

/// A page ends with the line that takes its skeleton past this length.
pub(super) const PAGE_LEN: usize = 48 << 10;
/// The same, for a page that is to hold all of a short split.
pub(super) const LONGEST_PAGE: usize = (Page::MAX_DECODED_NUMBERS - super::fields::MOST_FIELDS) * MARKER_LEN;

/// A run of this many lines starts a page, and so can copy the skeleton of an earlier one.
const LONG_RUN: usize = 256;

pub(super) struct PageBuilder<'a, F> {
    layout: &'a SplitLayout,
    columns: Vec<(&'a [u64], &'a [u8])>,
    page_len: usize,
    skeleton: Vec<u8>,
    numbers: Vec<Number>,
    /// The last template that started a page, and that page's skeleton as far as the run went.
    repeated: (u32, Vec<u8>),
    /// The length of the template that all of the page's lines have, or zero.
    stride: usize,
    /// The page's first line, and the next one.
    first: usize,
    line: usize,
    /// Takes each page with the length of its text. `None` ends the work.
    take: F,
}

impl<'a, F: FnMut(Page, u64) -> Option<()>> PageBuilder<'a, F> {
    pub fn new(layout: &'a SplitLayout, columns: &'a [Numbers], page_len: usize, take: F) -> Option<Self> {
        let fits =
            columns.len() == layout.fields.len() && columns.iter().all(|it| it.bits.len() == layout.surplus.len());
        let columns = columns.iter().map(|column| (&column.bits[..], &column.spellings[..])).collect();
        fits.then_some(Self {
            layout,
            columns,
            page_len,
            skeleton: Vec::new(),
            numbers: Vec::new(),
            repeated: (0, Vec::new()),
            stride: 0,
            first: 0,
            line: 0,
            take,
        })
    }

    /// `text` is the split's, which a layout of templates does without.
    pub fn run(mut self, text: &[u8]) -> Option<()> {
        match &self.layout.form {
            Form::Text => return None,
            Form::Templates { templates, runs } => runs
                .chunks_exact(2)
                .try_for_each(|run| self.repeat(run[0], templates.get(run[0] as usize)?, run[1] as usize))?,
            Form::Places(places) => self.fill(places, Some(text).filter(|text| can_be_page(text))?)?,
        }
        self.end_page()
    }

    fn make_room(&mut self) -> Option<()> {
        if self.skeleton.len() >= self.page_len {
            self.end_page()?;
        }
        if self.skeleton.capacity() == 0 {
            self.skeleton.reserve(PAGE_LEN + PAGE_LEN / 8);
            self.numbers.reserve(PAGE_LEN / MARKER_LEN);
        }
        Some(())
    }

    fn repeat(&mut self, id: u32, template: &Template, mut count: usize) -> Option<()> {
        let (len, width) = (template.text.len().max(1), template.holes.len());
        if count >= LONG_RUN && self.page_len == PAGE_LEN && !self.skeleton.is_empty() {
            self.end_page()?;
        }
        while count > 0 {
            self.make_room()?;
            let lines = count.min((self.page_len - self.skeleton.len()).div_ceil(len));
            self.add_skeleton(id, template, lines);
            let start = self.numbers.len();
            self.numbers.resize(start + lines * width, Number::int(0));
            for (hole, (_, slot)) in template.holes.iter().enumerate() {
                let (bits, spellings) = self.columns[*slot];
                let own = bits.get(self.line..self.line + lines)?.iter().zip(&spellings[self.line..]);
                for (row, (bits, spelling)) in self.numbers[start..].chunks_exact_mut(width).zip(own) {
                    row[hole] = Number { bits: *bits, spelling: Spelling(*spelling) };
                }
            }
            (self.line, count) = (self.line + lines, count - lines);
        }
        Some(())
    }

    fn add_skeleton(&mut self, id: u32, template: &Template, lines: usize) {
        let starts_page = self.skeleton.is_empty();
        self.stride = if starts_page { template.text.len() } else { 0 };
        let known = self.repeated.1.get(..lines * template.text.len());
        if let (Some(known), true) = (known, starts_page && self.repeated.0 == id) {
            return self.skeleton.extend_from_slice(known);
        }
        let mut indexes = self.numbers.len()..;
        for _ in 0..lines {
            let start = self.skeleton.len();
            self.skeleton.extend_from_slice(&template.text);
            for ((offset, _), index) in template.holes.iter().zip(&mut indexes) {
                self.skeleton[start + offset..][..MARKER_LEN].copy_from_slice(&marker(index));
            }
        }
        if starts_page && self.skeleton.len() > self.repeated.1.len() {
            self.repeated = (id, self.skeleton.clone());
        }
    }

    fn fill(&mut self, mut places: &[u32], mut text: &[u8]) -> Option<()> {
        while let Some((count, rest)) = places.split_first() {
            self.make_room()?;
            let own;
            (own, places) =
                rest.split_at_checked(*count as usize).filter(|(own, _)| own.len() <= self.columns.len())?;
            for (gap, len, slot) in own.iter().map(|place| parts_of(*place)) {
                // With a digit at each end, a number cuts no character in two.
                let (before, [b'-' | b'0'..=b'9', ..]) = text.split_at_checked(gap)? else { return None };
                text.get((gap + len).checked_sub(1)?).filter(|last| last.is_ascii_digit())?;
                match before {
                    [byte] => self.skeleton.push(*byte),
                    _ => self.skeleton.extend_from_slice(before),
                }
                let (bits, spellings) = self.columns.get(slot)?;
                self.skeleton.extend_from_slice(&marker(self.numbers.len()));
                self.numbers.push(Number { bits: *bits.get(self.line)?, spelling: Spelling(spellings[self.line]) });
                text = &text[gap + len..];
            }
            let (last, after) = text.split_at(line_len(text).unwrap_or(text.len()));
            self.skeleton.extend_from_slice(last);
            (text, self.line) = (after, self.line + 1);
        }
        Some(())
    }

    fn end_page(&mut self) -> Option<()> {
        let surplus = self.layout.surplus.get(std::mem::replace(&mut self.first, self.line)..self.line)?;
        let len = self.skeleton.len() as i64 + surplus.iter().map(|surplus| i64::from(*surplus)).sum::<i64>();
        // SAFETY: markers stand between whole characters of checked text, in a template or in the split.
        let skeleton = unsafe { String::from_utf8_unchecked(std::mem::take(&mut self.skeleton)) };
        let mut page = Page::repeated(skeleton, std::mem::take(&mut self.numbers), self.stride);
        page.surplus.extend_from_slice(surplus);
        (self.take)(page, u64::try_from(len).ok()?)
    }
}

/// The slot of each number, in the order of the text.
pub(super) fn slots(layout: &SplitLayout) -> Vec<usize> {
    let mut slots = Vec::new();
    match &layout.form {
        Form::Text => {}
        Form::Templates { templates, runs } => runs.chunks_exact(2).for_each(|run| {
            (0..run[1]).for_each(|_| slots.extend(templates[run[0] as usize].holes.iter().map(|(_, slot)| slot)))
        }),
        Form::Places(places) => {
            let mut places = places.iter();
            while let Some(count) = places.next() {
                slots.extend(places.by_ref().take(*count as usize).map(|place| parts_of(*place).2));
            }
        }
    }
    slots
}
