//! The iterators that cut an `AStr` into fields.

use super::packed::RowEnd;
use super::{AStr, Pattern};
use pipegen_pipe::page::{MARKER_LEAD, MARKER_LEN};
use pipegen_pipe::simd;

const NO_DELIMITER: u8 = 0xFF;

/// The pieces between the matches of a pattern.
#[derive(Clone)]
pub struct Split<'a, P> {
    whole: AStr<'a>,
    rest: &'a str,
    pattern: P,
    /// How many more pieces may come.
    remaining: usize,
    drop_empty_last: bool,
    /// An empty pattern matches at each end once, and then between characters.
    started: bool,
    /// The pattern, if it is one byte and the view can be indexed. Otherwise a byte that no text holds.
    delimiter: u8,
    /// If there is a delimiter and `rest` starts with a marker, the view of that.
    number: AStr<'a>,
    /// If the pieces are known to be `number` and those that follow it, where they end. Then `remaining` is zero.
    row_end: RowEnd,
}

impl<'a, P: Pattern> Split<'a, P> {
    #[inline(always)]
    pub(super) fn new(whole: AStr<'a>, pattern: P) -> Self {
        let whole = whole.searchable(&pattern);
        match pattern.as_byte().and_then(|between| whole.as_row(between)) {
            Some((number, row_end)) => Self { number, row_end, ..Self::empty(whole, pattern) },
            None => Self::empty(whole, pattern).over_all(usize::MAX),
        }
    }

    #[inline(always)]
    pub(super) fn at_most(count: usize, whole: AStr<'a>, pattern: P) -> Self {
        Self::empty(whole.searchable(&pattern), pattern).over_all(count)
    }

    #[inline(always)]
    fn empty(whole: AStr<'a>, pattern: P) -> Self {
        let (rest, drop_empty_last, started, delimiter, row_end) = ("", false, false, NO_DELIMITER, RowEnd::NONE);
        Self { whole, rest, pattern, remaining: 0, drop_empty_last, started, delimiter, number: whole, row_end }
    }

    #[inline(always)]
    fn over_all(mut self, remaining: usize) -> Self {
        if let (Some(byte), true) = (self.pattern.as_byte(), self.whole.can_index()) {
            self.delimiter = byte;
        }
        (self.rest, self.remaining) = (self.whole.skeleton(), remaining);
        self.find_number();
        self
    }

    #[inline(always)]
    fn find_number(&mut self) {
        if let (true, rest @ [MARKER_LEAD, _, _, _, ..]) = (self.delimiter != NO_DELIMITER, self.rest.as_bytes()) {
            self.number = self.whole.index(rest).unwrap_or_default();
        }
    }

    #[inline]
    pub(super) fn terminated(self) -> Self {
        Self { drop_empty_last: true, ..self }
    }

    #[inline(always)]
    fn last_piece(&mut self) -> Option<AStr<'a>> {
        self.remaining = 0;
        (!(self.drop_empty_last && self.rest.is_empty())).then(|| self.whole.narrow(self.rest))
    }
}

impl<'a, P: Pattern> Iterator for Split<'a, P> {
    type Item = AStr<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<AStr<'a>> {
        if let Some(number) = self.number.advance(self.row_end) {
            return Some(number);
        }
        self.remaining = self.remaining.checked_sub(1)?;
        let text = self.rest;
        match *text.as_bytes() {
            [MARKER_LEAD, _, _, _, next, ..] if next == self.delimiter && self.remaining > 0 => {
                let number = self.number;
                (self.rest, self.number) = (&text[MARKER_LEN + 1..], number.step(1));
                Some(number)
            }
            [MARKER_LEAD, _, _, _] if self.delimiter != NO_DELIMITER => {
                self.remaining = 0;
                Some(self.number)
            }
            _ if self.delimiter == NO_DELIMITER => self.next_by_pattern(),
            _ => self.next_in_text(),
        }
    }
}

impl<'a, P: Pattern> Split<'a, P> {
    /// Kept apart, so that `next` is small enough to be inlined through an engine's `map`.
    #[inline(never)]
    fn next_in_text(&mut self) -> Option<AStr<'a>> {
        let (text, mut count) = (self.rest, 0);
        // A date or a decimal is numbers with a sign between each two. Its end can be foreseen, and a search's cannot.
        while let Some(&[MARKER_LEAD, _, _, _, sign, ..]) = text.as_bytes().get(count * (MARKER_LEN + 1)..) {
            count += 1;
            if sign == self.delimiter && self.remaining > 0 {
                let end = count * (MARKER_LEN + 1);
                (self.rest, self.number) = (&text[end..], self.number.step(count));
                return Some(self.whole.narrow(&text[..end - 1]));
            }
        }
        match (self.remaining > 0).then(|| self.short_piece()).flatten() {
            Some((len, has_marker)) => {
                let piece = &text[..len];
                self.rest = &text[len + 1..];
                self.find_number();
                Some(if has_marker { self.whole.narrow(piece) } else { AStr::new(piece) })
            }
            None => self.next_by_pattern(),
        }
    }

    /// The length of the next piece if it ends within 32 bytes, and whether it holds a marker.
    #[inline(always)]
    fn short_piece(&self) -> Option<(usize, bool)> {
        let page = self.whole.page()?;
        let ahead = page.skeleton().as_bytes().get(page.offset_of(self.rest.as_bytes())..)?;
        let (low, high) = ahead.split_first_chunk().and_then(|(low, rest)| Some((low, rest.first_chunk()?)))?;
        let places = |byte| u32::from(simd::equal(low, byte)) | u32::from(simd::equal(high, byte)) << 16;
        let ends = places(self.delimiter);
        let len = ends.trailing_zeros() as usize;
        (ends != 0 && len < self.rest.len()).then(|| (len, places(MARKER_LEAD) & (ends ^ (ends - 1)) != 0))
    }

    #[inline(never)]
    fn next_by_pattern(&mut self) -> Option<AStr<'a>> {
        let text = self.rest;
        let mut found = if self.remaining == 0 { None } else { self.pattern.find(text) };
        if !self.pattern.is_one_char() && std::mem::replace(&mut self.started, true) && found == Some((0, 0)) {
            found = text.chars().next().map(|c| (c.len_utf8(), c.len_utf8()));
        }
        let Some((start, end)) = found else { return self.last_piece() };
        let (piece, rest) = (&text[..start], &text[end..]);
        self.rest = rest;
        self.find_number();
        Some(self.whole.narrow(piece))
    }
}

impl<'a, P: Pattern> DoubleEndedIterator for Split<'a, P> {
    #[inline]
    fn next_back(&mut self) -> Option<AStr<'a>> {
        if let Some(number) = self.number.retreat(&mut self.row_end) {
            return Some(number);
        }
        self.remaining = self.remaining.checked_sub(1)?;
        let text = self.rest;
        let mut found = if self.remaining == 0 { None } else { self.pattern.rfind(text) };
        if std::mem::replace(&mut self.started, true) && found == Some((text.len(), text.len())) {
            found = text.char_indices().next_back().map(|(at, _)| (at, at));
        }
        let Some((start, end)) = found else { return self.last_piece() };
        self.rest = &text[..start];
        if std::mem::take(&mut self.drop_empty_last) && end == text.len() {
            return self.next_back();
        }
        Some(self.whole.narrow(&text[end..]))
    }
}

/// The pieces that one of the standard iterators finds by white space, which no number holds.
#[derive(Clone)]
pub struct SplitWords<'a, I> {
    whole: AStr<'a>,
    pieces: I,
}

/// The lines of an `AStr`.
pub type SplitLines<'a> = SplitWords<'a, std::str::Lines<'a>>;

/// The words of an `AStr`.
pub type SplitWhitespace<'a> = SplitWords<'a, std::str::SplitWhitespace<'a>>;

impl<'a, I> SplitWords<'a, I> {
    #[inline]
    pub(super) fn new(whole: AStr<'a>, pieces: I) -> Self {
        Self { whole, pieces }
    }
}

impl<'a, I: Iterator<Item = &'a str>> Iterator for SplitWords<'a, I> {
    type Item = AStr<'a>;

    #[inline]
    fn next(&mut self) -> Option<AStr<'a>> {
        self.pieces.next().map(|piece| self.whole.narrow(piece))
    }
}

impl<'a, I: DoubleEndedIterator<Item = &'a str>> DoubleEndedIterator for SplitWords<'a, I> {
    #[inline]
    fn next_back(&mut self) -> Option<AStr<'a>> {
        self.pieces.next_back().map(|piece| self.whole.narrow(piece))
    }
}
