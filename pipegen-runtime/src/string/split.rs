//! The iterators that cut an `AStr` into fields.

use super::{AStr, Pattern, MARKER_LEAD, MARKER_LEN};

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
}

impl<'a, P: Pattern> Split<'a, P> {
    #[inline(always)]
    pub(super) fn new(whole: AStr<'a>, pattern: P) -> Self {
        let whole = whole.searchable(&pattern);
        let delimiter = pattern.as_byte().filter(|_| whole.can_index()).unwrap_or(NO_DELIMITER);
        Self {
            whole,
            rest: whole.skeleton(),
            pattern,
            remaining: usize::MAX,
            drop_empty_last: false,
            started: false,
            delimiter,
        }
    }

    #[inline]
    pub(super) fn at_most(self, remaining: usize) -> Self {
        Self { remaining, ..self }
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
        self.remaining = self.remaining.checked_sub(1)?;
        let text = self.rest;
        // SAFETY: there is a delimiter only if the view can be indexed. A marker and an ASCII byte are characters.
        match *text.as_bytes() {
            [MARKER_LEAD, _, _, _, next, ..] if next == self.delimiter && self.remaining > 0 => unsafe {
                self.rest = text.get_unchecked(MARKER_LEN + 1..);
                Some(self.whole.index(text.as_bytes()))
            },
            [MARKER_LEAD, _, _, _] if self.delimiter != NO_DELIMITER => unsafe {
                self.remaining = 0;
                Some(self.whole.index(text.as_bytes()))
            },
            _ => self.next_in_text(),
        }
    }
}

impl<'a, P: Pattern> Split<'a, P> {
    /// Kept apart, so that `next` is small enough to be inlined through an engine's `map`.
    #[inline(never)]
    fn next_in_text(&mut self) -> Option<AStr<'a>> {
        let text = self.rest;
        let mut found = if self.remaining == 0 { None } else { self.pattern.find(text) };
        if !self.pattern.is_one_char() && std::mem::replace(&mut self.started, true) && found == Some((0, 0)) {
            found = text.chars().next().map(|c| (c.len_utf8(), c.len_utf8()));
        }
        let Some((start, end)) = found else { return self.last_piece() };
        // SAFETY: a pattern's matches lie within the text and on character boundaries.
        let (piece, rest) = unsafe { (text.get_unchecked(..start), text.get_unchecked(end..)) };
        self.rest = rest;
        Some(self.whole.narrow(piece))
    }
}

impl<'a, P: Pattern> DoubleEndedIterator for Split<'a, P> {
    #[inline]
    fn next_back(&mut self) -> Option<AStr<'a>> {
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
