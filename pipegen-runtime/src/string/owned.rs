//! `AString`, the owned string.

use super::packed::{AStr, Lone, Owner, MAX_SKELETON};
use super::view::Part;
use pipegen_pipe::number::Number;
use pipegen_pipe::page::{holds_reserved, Page, MARKER_LEN};
use std::ops::{Add, AddAssign, Range};
use std::sync::{Arc, OnceLock};
use std::{fmt, mem};

/// A `String` that keeps the numbers written into it, or read from a pipe, unformatted.
///
/// It does not dereference to `str`, since that would make the text silently; [`text`](Self::text) does so openly.
pub struct AString(pub(super) Repr);

pub(super) enum Repr {
    Plain(String),
    /// Text with a character that markers use. It formats the numbers that are appended to it.
    Sealed(String),
    Lone(Lone),
    Built(Box<Page>),
    Shared(Arc<Page>, Range<usize>),
}

impl AString {
    /// The allocator's smallest block has this much room. Taking it at once spares a field's text two reallocations.
    pub(crate) const FIRST_CAPACITY: usize = 24;

    #[inline]
    pub const fn new() -> Self {
        Self(Repr::Plain(String::new()))
    }

    #[inline]
    pub fn with_capacity(capacity: usize) -> Self {
        String::with_capacity(capacity).into()
    }

    #[inline]
    pub(crate) fn lone(number: Number) -> Self {
        Self(Repr::Lone(Lone(number, OnceLock::new())))
    }

    #[inline]
    pub(crate) fn shared(page: Arc<Page>, range: Range<usize>) -> Self {
        Self(Repr::Shared(page, range))
    }

    #[inline(always)]
    pub fn as_str(&self) -> AStr<'_> {
        match &self.0 {
            Repr::Plain(text) | Repr::Sealed(text) => AStr::new(text),
            Repr::Lone(lone) => AStr::of_lone(lone),
            Repr::Built(page) => AStr::of_page(page),
            Repr::Shared(page, range) => AStr::of_shared(page, range.clone()),
        }
    }

    /// `as_str` without a jump through a table, for a line that was read or a field of one.
    #[inline(always)]
    pub(super) fn as_likely_str(&self) -> AStr<'_> {
        #[cold]
        fn rare(string: &AString) -> AStr<'_> {
            string.as_str()
        }
        match &self.0 {
            Repr::Plain(text) => AStr::new(text),
            Repr::Shared(page, range) => AStr::of_shared(page, range.clone()),
            Repr::Lone(lone) => AStr::of_lone(lone),
            _ => rare(self),
        }
    }

    /// `is_empty`, with a short way for a line that was read before.
    #[inline(always)]
    pub(crate) fn is_cleared(&self) -> bool {
        match &self.0 {
            Repr::Shared(_, range) => range.is_empty(),
            Repr::Plain(text) => text.is_empty(),
            _ => self.is_empty(),
        }
    }

    #[inline(always)]
    pub(crate) fn cleared_range_in(&mut self, page: &Arc<Page>) -> Option<&mut Range<usize>> {
        let Repr::Shared(held, range) = &mut self.0 else { return None };
        (range.start == range.end && Arc::ptr_eq(held, page)).then_some(range)
    }

    /// Becomes a line of a page. Most lines follow one of the same page, which spares its count two changes.
    #[inline(always)]
    pub(crate) fn share(&mut self, page: &Arc<Page>, range: Range<usize>) {
        match &mut self.0 {
            Repr::Shared(held, own) if Arc::ptr_eq(held, page) => *own = range,
            _ => self.share_anew(page, range),
        }
    }

    /// All numbers of the page that this is a line of.
    #[cfg(feature = "csv")]
    #[inline(always)]
    pub(crate) fn numbers_of_page(&self) -> &[Number] {
        match &self.0 {
            Repr::Shared(page, _) => page.numbers(),
            _ => &[],
        }
    }

    #[inline(never)]
    fn share_anew(&mut self, page: &Arc<Page>, range: Range<usize>) {
        *self = Self::shared(page.clone(), range);
    }

    /// The text, with every number formatted.
    #[inline]
    pub fn text(&self) -> &String {
        match &self.0 {
            Repr::Plain(text) | Repr::Sealed(text) => text,
            _ => self.as_str().lend(),
        }
    }

    #[inline]
    pub fn into_string(mut self) -> String {
        mem::take(self.text_mut())
    }

    #[inline]
    pub fn into_bytes(self) -> super::AVec {
        self.into()
    }

    /// Turns this into ordinary text, and lends it for any change.
    #[inline]
    pub fn text_mut(&mut self) -> &mut String {
        if !matches!(self.0, Repr::Plain(_) | Repr::Sealed(_)) {
            self.0 = Repr::Plain(self.as_str().render());
        }
        match &mut self.0 {
            Repr::Plain(text) | Repr::Sealed(text) => text,
            _ => unreachable!("the text was just made"),
        }
    }

    /// The page to append numbers to, unless the text rules markers out.
    #[inline]
    fn page_mut(&mut self, additional: usize) -> Option<&mut Page> {
        if self.as_str().skeleton().len() + additional > MAX_SKELETON {
            return None;
        }
        if !matches!(self.0, Repr::Built(_) | Repr::Sealed(_)) {
            self.start_page();
        }
        match &mut self.0 {
            Repr::Built(page) => Some(page),
            _ => None,
        }
    }

    fn start_page(&mut self) {
        let old = mem::take(self);
        self.0 = match old.0 {
            Repr::Plain(text) if holds_reserved(text.as_bytes()) => Repr::Sealed(text),
            Repr::Plain(mut text) => {
                text.reserve(64);
                Repr::Built(Box::new(Page::starting_with(text)))
            }
            _ => {
                let mut page = Page::starting_with(String::with_capacity(64));
                old.as_str().parts().for_each(|part| match part {
                    Part::Text(text) => page.push_text(text),
                    Part::Number(number, _) => page.push_number(number),
                });
                Repr::Built(Box::new(page))
            }
        };
    }

    #[inline(always)]
    pub(crate) fn push_number(&mut self, number: Number) {
        if matches!(&self.0, Repr::Plain(text) if text.capacity() == 0) {
            return mem::forget(mem::replace(self, Self::lone(number)));
        }
        self.push_later_number(number);
    }

    #[inline]
    fn push_later_number(&mut self, number: Number) {
        match self.page_mut(MARKER_LEN) {
            Some(page) => page.push_number(number),
            None => number.push_to(self.text_mut()),
        }
    }

    /// Turns what an import has gathered into a page like any other of its own: shared, and counted in its statistics.
    pub(crate) fn seal(&mut self, tally: Option<&Arc<pipegen_pipe::stats::Tally>>) {
        self.0 = match mem::take(self).0 {
            Repr::Built(mut page) => {
                tally.into_iter().for_each(|tally| page.watch(Some(tally)));
                let len = page.skeleton().len();
                Repr::Shared(page.into(), 0..len)
            }
            other => other,
        };
    }

    #[inline]
    pub fn push_str(&mut self, text: &str) {
        match &mut self.0 {
            Repr::Plain(own) => own.push_str(text),
            _ => self.push_after_numbers(text),
        }
    }

    #[inline]
    fn push_after_numbers(&mut self, text: &str) {
        if text.is_empty() {
            return;
        }
        if matches!(&self.0, Repr::Shared(_, range) if range.is_empty()) {
            *self = text.into();
            return;
        }
        match (!holds_reserved(text.as_bytes())).then(|| self.page_mut(text.len())).flatten() {
            Some(page) => page.push_text(text),
            None => self.text_mut().push_str(text),
        }
    }

    #[inline]
    pub fn push(&mut self, c: char) {
        match &mut self.0 {
            Repr::Plain(own) if c.is_ascii() && own.len() != own.capacity() => own.push(c),
            _ => self.push_slowly(c),
        }
    }

    #[inline(never)]
    fn push_slowly(&mut self, c: char) {
        if matches!(&self.0, Repr::Plain(own) if own.capacity() == 0) {
            *self = Self::with_capacity(Self::FIRST_CAPACITY);
        }
        self.push_str(c.encode_utf8(&mut [0; 4]));
    }

    /// `push_str` for a string that may hold numbers.
    #[inline]
    pub fn append<'a>(&mut self, other: impl Into<AStr<'a>>) {
        let other = other.into();
        match other.as_plain() {
            Some(text) => self.push_str(text),
            None => match other.unwatched_number() {
                Some(number) => self.push_number(number),
                None => self.append_parts(other),
            },
        }
    }

    fn append_parts(&mut self, other: AStr<'_>) {
        if self.is_empty() && other.is_shared() {
            *self = other.to_astring();
        } else if other.was_spelled() {
            self.push_str(other.text());
        } else {
            other.for_each_part(|text, number| {
                self.push_str(text);
                number.into_iter().for_each(|number| self.push_number(number));
            });
        }
    }

    /// The strings with `separator` between them, if that is one byte and each is a number of its own.
    #[inline]
    pub(super) fn join_numbers<'a>(parts: impl ExactSizeIterator<Item = AStr<'a>>, separator: &str) -> Option<Self> {
        let (&[between], 1..=Page::MAX_DECODED_NUMBERS) = (separator.as_bytes(), parts.len()) else { return None };
        let mut numbers = Vec::with_capacity(parts.len());
        for part in parts {
            let Some(Owner::Lone(Lone(number, text))) = part.owner() else { return None };
            if text.get().is_some() {
                return None;
            }
            numbers.push(*number);
        }
        Some(Self(Repr::Built(Box::new(Page::of_row(numbers, between)))))
    }

    /// The strings with `separator` between them, if each is a number or ordinary text that may stand in a page.
    #[inline]
    pub(super) fn join_simple<'a>(
        parts: impl ExactSizeIterator<Item = AStr<'a>>,
        separator: &str,
        bytes: usize,
    ) -> Option<Self> {
        (bytes < MAX_SKELETON && !holds_reserved(separator.as_bytes())).then_some(())?;
        let mut page = Box::new(Page::with_capacity(bytes, parts.len()));
        for (index, part) in parts.enumerate() {
            if index > 0 {
                page.push_text(separator);
            }
            match part.unwatched_number() {
                Some(number) => page.push_number(number),
                None => page.push_text(part.as_plain().filter(|text| !holds_reserved(text.as_bytes()))?),
            }
        }
        Some(Self(Repr::Built(page)))
    }

    #[inline]
    pub fn clear(&mut self) {
        match &mut self.0 {
            Repr::Plain(text) => text.clear(),
            Repr::Built(page) => page.truncate(0),
            Repr::Shared(_, range) => range.end = range.start,
            _ => *self = Self::new(),
        }
    }

    pub fn reserve(&mut self, additional: usize) {
        if let Repr::Plain(text) = &mut self.0 {
            text.reserve(additional);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<char> {
        let view = self.as_str();
        if view.as_plain().is_some() || view.ends_with_number() {
            return self.text_mut().pop();
        }
        let (at, last) = view.skeleton().char_indices().next_back()?;
        self.cut_skeleton(at);
        Some(last)
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        let view = self.as_str();
        match view.as_plain().is_none().then(|| view.skeleton_offset(len)).flatten() {
            Some(at) => self.cut_skeleton(at),
            None => self.text_mut().truncate(len),
        }
    }

    /// Drops a last `\n` or `\r\n`, as `BufRead::lines` does.
    #[inline]
    pub(crate) fn strip_line_end(&mut self) {
        let skeleton = self.as_str().skeleton();
        if let Some(line) = skeleton.strip_suffix('\n') {
            self.cut_skeleton(line.strip_suffix('\r').unwrap_or(line).len());
        }
    }

    #[inline]
    fn cut_skeleton(&mut self, len: usize) {
        match &mut self.0 {
            Repr::Plain(text) | Repr::Sealed(text) => text.truncate(len),
            Repr::Lone(..) if len == 0 => self.clear(),
            Repr::Lone(..) => {}
            Repr::Built(page) => page.truncate(len),
            Repr::Shared(_, range) => range.end = range.start + len,
        }
    }
}

impl Default for AString {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl Clone for AString {
    #[inline]
    fn clone(&self) -> Self {
        self.as_str().to_astring()
    }
}

impl From<String> for AString {
    #[inline]
    fn from(text: String) -> Self {
        Self(Repr::Plain(text))
    }
}

impl fmt::Write for AString {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push_str(text);
        Ok(())
    }
}

impl<'a, S: Into<AStr<'a>>> AddAssign<S> for AString {
    #[inline]
    fn add_assign(&mut self, other: S) {
        self.append(other);
    }
}

impl<'a, S: Into<AStr<'a>>> Add<S> for AString {
    type Output = Self;

    #[inline]
    fn add(mut self, other: S) -> Self {
        self.append(other);
        self
    }
}

impl FromIterator<AString> for AString {
    fn from_iter<I: IntoIterator<Item = AString>>(parts: I) -> Self {
        parts.into_iter().fold(Self::new(), |whole, part| whole + &part)
    }
}
