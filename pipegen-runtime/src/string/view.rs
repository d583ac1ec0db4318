//! The `str` methods that `AStr` answers without making text.

use super::owned::AString;
use super::packed::{AStr, Owner};
use super::{FromAStr, Pattern, Split, SplitLines, SplitWords};
use crate::parse::ParseNumber;
use pipegen_pipe::hint::usually;
use pipegen_pipe::number::{apart, Number};
use pipegen_pipe::page::{next_marker, Page, MARKER_LEAD, MARKER_LEN};
use std::ops::{Bound, RangeBounds};
use std::str::FromStr;

/// Added to an offset that counts in the skeleton. No text is this long.
const IN_SKELETON: usize = 1 << (usize::BITS - 1);

#[derive(Clone, Copy)]
pub(crate) enum Part<'a> {
    Text(&'a str),
    /// A number, and the view of it alone.
    Number(Number, AStr<'a>),
}

impl<'a> AStr<'a> {
    #[inline(always)]
    pub(crate) fn as_plain(self) -> Option<&'a str> {
        self.is_plain().then(|| self.skeleton())
    }

    #[inline(always)]
    pub(crate) fn page(self) -> Option<&'a Page> {
        if let Some(Owner::Page(page)) = self.owner() {
            Some(page)
        } else {
            None
        }
    }

    /// The same text, as ordinary text if its page has no numbers.
    #[cfg(feature = "csv")]
    #[inline(always)]
    pub(crate) fn simplest(self) -> Self {
        if self.page().is_some_and(|page| page.number_count() == 0) {
            Self::new(self.skeleton())
        } else {
            self
        }
    }

    /// The number that this view is, unless its use is being counted.
    #[inline(always)]
    pub(super) fn unwatched_number(self) -> Option<Number> {
        let number = self.number()?;
        (!self.page().is_some_and(Page::is_watched) && !self.was_spelled()).then_some(number)
    }

    /// Visits each stretch of text, which may be empty, with the number that follows it.
    #[inline(always)]
    pub(crate) fn for_each_part(self, mut visit: impl FnMut(&'a str, Option<Number>)) {
        let mut rest = self.skeleton();
        let Some(page) = self.page() else {
            return if self.is_plain() { visit(rest, None) } else { visit("", self.number()) };
        };
        loop {
            while let [_, at @ ..] = rest.as_bytes() {
                let [MARKER_LEAD, _, _, _, ..] = at else { break };
                let (sign, after) = (&rest[..1], &rest[1 + MARKER_LEN..]);
                visit(sign, Some(page.number(at)));
                rest = after;
            }
            let at = match rest.as_bytes() {
                [MARKER_LEAD, ..] => 0,
                [] => return,
                bytes => match next_marker(bytes) {
                    Some(at) => at,
                    None => return visit(rest, None),
                },
            };
            let (text, after) = (&rest[..at], &rest[at + MARKER_LEN..]);
            visit(text, Some(page.number(&rest.as_bytes()[at..])));
            rest = after;
        }
    }

    /// Whether an exporter made this string's text before it wrote the string.
    #[inline]
    pub(crate) fn was_spelled(self) -> bool {
        match self.owner() {
            Some(Owner::Lone(lone)) => lone.1.get().is_some(),
            Some(Owner::Page(page)) => !self.is_shared() && page.has_lent_text(),
            None => false,
        }
    }

    /// The text of a view that is not plain, kept by its owner.
    #[cold]
    pub(super) fn lend(self) -> &'a String {
        match self.owner().expect("plain text needs no lending") {
            Owner::Lone(lone) => lone.1.get_or_init(|| self.render()),
            Owner::Page(page) => page.lend(self.skeleton(), || self.render()),
        }
    }

    #[inline]
    pub(crate) fn holds_numbers(self) -> bool {
        let can_hold = !self.is_plain() && self.page().is_none_or(|page| page.number_count() > 0);
        can_hold && next_marker(self.skeleton_bytes()).is_some()
    }

    #[inline(always)]
    fn starts_with_number(self) -> bool {
        !self.is_plain() && self.skeleton_bytes().first() == Some(&MARKER_LEAD)
    }

    #[inline]
    pub(super) fn ends_with_number(self) -> bool {
        !self.is_plain() && matches!(self.skeleton_bytes(), [.., MARKER_LEAD, _, _, _])
    }

    /// The number that this view is, if it is exactly one.
    #[inline(always)]
    pub(crate) fn number(self) -> Option<Number> {
        if let Some(number) = self.indexed_number() {
            return Some(number);
        }
        match (self.owner()?, self.skeleton_bytes()) {
            (Owner::Page(page), at @ [MARKER_LEAD, _, _, _]) => Some(page.number(at)),
            (Owner::Lone(lone), _) => Some(lone.0),
            _ => None,
        }
    }

    /// Counts this view's number as one that an importer took without text.
    #[inline(always)]
    pub(crate) fn note_answered(self) {
        if let Some(page) = self.page().filter(|page| !self.is_indexed() && page.is_watched()) {
            page.note_answered(self.skeleton_bytes());
        }
    }

    #[inline]
    pub(crate) fn parts(self) -> impl Iterator<Item = Part<'a>> {
        let mut rest = self.skeleton();
        std::iter::from_fn(move || {
            let marker = self.owner().and_then(|_| next_marker(rest.as_bytes()));
            let (part, after) = rest.split_at(marker.map_or(rest.len(), |at| if at == 0 { MARKER_LEN } else { at }));
            rest = after;
            let part = self.narrow(part);
            match part.number() {
                Some(number) => Some(Part::Number(number, part)),
                None => (!part.is_empty()).then_some(Part::Text(part.skeleton())),
            }
        })
    }

    /// Appends the text to `out`.
    pub(crate) fn render_into(self, out: &mut String) {
        for part in self.parts() {
            match part {
                Part::Text(text) => out.push_str(text),
                Part::Number(number, view) => {
                    if let Some(page) = view.page() {
                        page.note_spelled(view.skeleton_bytes());
                    }
                    number.push_to(out);
                }
            }
        }
    }

    pub(crate) fn render(self) -> String {
        let mut text = String::with_capacity(self.skeleton().len() + 24);
        self.render_into(&mut text);
        text
    }

    /// The text, with every number formatted.
    #[inline]
    pub fn text(self) -> &'a str {
        if self.holds_numbers() {
            self.lend()
        } else {
            self.skeleton()
        }
    }

    /// A string to match against literals that hold no digit. It equals one of those exactly when the text does.
    #[inline]
    pub fn keyword(self) -> &'a str {
        self.skeleton()
    }

    /// This view if `pattern` finds the same in the skeleton as in the text, and otherwise the text.
    #[inline(always)]
    pub(super) fn searchable(self, pattern: &impl Pattern) -> Self {
        let finds_no_digit =
            || pattern.misses(Number::int(0)) && self.is_shared() && self.page().is_some_and(Page::has_only_digits);
        if self.is_plain() || pattern.avoids_numbers() || finds_no_digit() {
            self
        } else {
            self.searchable_here(pattern)
        }
    }

    /// A date is cut at `-`, which none of its own numbers holds.
    #[inline(never)]
    fn searchable_here(self, pattern: &impl Pattern) -> Self {
        let mut misses_all = true;
        self.for_each_part(|_, number| misses_all &= number.is_none_or(|number| pattern.misses(number)));
        if misses_all {
            self
        } else {
            Self::new(self.text())
        }
    }

    /// As `searchable`, for a pattern that is tried only at the start.
    #[inline(always)]
    fn searchable_at_start(self, pattern: &impl Pattern) -> Self {
        let decided_before_a_number = !self.starts_with_number() && pattern.is_one_char();
        if decided_before_a_number {
            self
        } else {
            self.searchable(pattern)
        }
    }

    #[inline(always)]
    fn searchable_at_end(self, pattern: &impl Pattern) -> Self {
        let decided_before_a_number = !self.ends_with_number() && pattern.is_one_char();
        if decided_before_a_number {
            self
        } else {
            self.searchable(pattern)
        }
    }

    /// The skeleton's offset for an offset into the text, unless that falls inside a number or past the end.
    pub(super) fn skeleton_offset(self, offset: usize) -> Option<usize> {
        if offset >= IN_SKELETON {
            return Some(offset - IN_SKELETON);
        }
        let (mut in_text, mut in_skeleton) = (0, 0);
        for part in self.parts() {
            match part {
                _ if in_text >= offset => break,
                Part::Text(text) => {
                    let step = text.len().min(offset - in_text);
                    (in_text, in_skeleton) = (in_text + step, in_skeleton + step);
                }
                Part::Number(_, view) => (in_text, in_skeleton) = (in_text + view.len(), in_skeleton + MARKER_LEN),
            }
        }
        (in_text == offset).then_some(in_skeleton)
    }

    fn text_len(self) -> usize {
        let part_len = |part| match part {
            Part::Text(text) => str::len(text),
            Part::Number(number, _) => number.text_len(),
        };
        self.parts().map(part_len).sum()
    }

    #[inline(always)]
    fn split_around(self, (start, end): (usize, usize)) -> (Self, Self) {
        (self.narrow(&self.skeleton()[..start]), self.narrow(&self.skeleton()[end..]))
    }

    /// A copy in which `change` has been applied to everything but the numbers.
    fn map_text(self, change: impl Fn(&str) -> String) -> AString {
        let mut changed = AString::new();
        for part in self.parts() {
            match part {
                Part::Text(text) if self.skeleton().len() == text.len() => return change(text).into(),
                Part::Text(text) => changed.push_str(&change(text)),
                Part::Number(_, view) => changed.append(view),
            }
        }
        changed
    }

    #[inline(never)]
    fn parse_outside_page<T: FromStr>(self) -> Result<T, T::Err> {
        match self.owner() {
            Some(Owner::Lone(lone)) => lone.0.parse_usual().unwrap_or_else(|| self.parse_number_or_text()),
            _ => self.parse_number_or_text(),
        }
    }

    /// Only tells the compiler that this path is rare.
    #[cold]
    #[inline(never)]
    fn parse_unusual<T: FromStr>(self) -> Result<T, T::Err> {
        self.parse_number_or_text()
    }

    #[inline(never)]
    fn parse_number_or_text<T: FromStr>(self) -> Result<T, T::Err> {
        if let Some(answer) = self.number().and_then(Number::parse) {
            self.note_answered();
            return answer;
        }
        self.parse_text()
    }

    #[inline(never)]
    fn parse_text<T: FromStr>(self) -> Result<T, T::Err> {
        if self.holds_numbers() {
            self.render().parse()
        } else {
            self.skeleton().parse()
        }
    }
}

/// Defines each method on `AStr`, and on `AString` as `String` gets it from `str`.
macro_rules! str_methods {
    ($this:ident, $a:lifetime; $($(#[$meta:meta])* fn $name:ident $([$($generics:tt)*])? ($($argument:ident: $type:ty),*) -> $output:ty $body:block)*) => {
        impl<$a> AStr<$a> {$(
            $(#[$meta])*
            #[cfg_attr(not(debug_assertions), inline(always))]
            pub fn $name $(<$($generics)*>)? (self $(, $argument: $type)*) -> $output {
                let $this = self;
                $body
            }
        )*}

        #[allow(clippy::needless_lifetimes)]
        impl<$a> AString {$(
            $(#[$meta])*
            #[cfg_attr(not(debug_assertions), inline(always))]
            pub fn $name $(<$($generics)*>)? (&$a self $(, $argument: $type)*) -> $output {
                self.as_likely_str().$name($($argument),*)
            }
        )*}
    };
}

str_methods! {
    this, 'a;

    /// `to_string` that keeps numbers unformatted.
    fn to_astring() -> AString {
        if !this.holds_numbers() {
            return this.skeleton().to_owned().into();
        }
        this.shared_page().map_or_else(|| AString::new() + this, |(page, range)| AString::shared(page, range))
    }

    fn as_bytes() -> super::ASlice<'a> {
        this.into()
    }

    fn is_empty() -> bool {
        !usually(this.is_indexed()) && this.skeleton_bytes().is_empty()
    }

    fn len() -> usize {
        match (this.as_plain(), this.number().map(Number::text_len)) {
            (Some(text), _) => text.len(),
            (_, Some(len)) => len,
            _ => this.text_len(),
        }
    }

    fn parse[T: FromStr]() -> Result<T, T::Err> {
        if let Some(number) = this.indexed_number() {
            return number.parse_usual().unwrap_or_else(|| apart(this.parse_unusual()));
        }
        apart(if this.is_plain() { T::from_str(this.skeleton()) } else { this.parse_outside_page() })
    }

    /// `parse` into a type of the engine's own that can read unformatted numbers.
    fn parse_typed[T: FromAStr]() -> Result<T, T::Err> {
        T::from_astr(this)
    }

    /// `&text[range]`.
    fn slice(range: impl RangeBounds<usize>) -> AStr<'a> {
        let bounds = (range.start_bound().cloned(), range.end_bound().cloned());
        let translate = |bound: Bound<usize>, past: bool| match bound {
            Bound::Unbounded => Some(None),
            Bound::Included(offset) | Bound::Excluded(offset) if !past => this.skeleton_offset(offset).map(Some),
            Bound::Included(offset) | Bound::Excluded(offset) => this.skeleton_offset(offset + 1).map(Some),
        };
        let in_skeleton = || {
            this.owner()?;
            let start = translate(bounds.0, matches!(bounds.0, Bound::Excluded(_)))?;
            let end = translate(bounds.1, matches!(bounds.1, Bound::Included(_)))?;
            this.skeleton().get(start.unwrap_or(0)..end.unwrap_or(this.skeleton().len()))
        };
        in_skeleton().map_or_else(|| AStr::new(&this.text()[bounds]), |part| this.narrow(part))
    }

    fn trim() -> AStr<'a> {
        if usually(this.is_indexed()) { this } else { this.trim_text() }
    }

    fn trim_start() -> AStr<'a> {
        match this.skeleton_bytes() {
            [b'!'..=b'~' | MARKER_LEAD, ..] => this,
            _ => this.narrow(this.skeleton().trim_start()),
        }
    }

    fn trim_end() -> AStr<'a> {
        match this.skeleton_bytes() {
            [.., MARKER_LEAD, _, _, _] | [.., b'!'..=b'~'] => this,
            [.., MARKER_LEAD, _, _, _, b'\n'] => this.without_last_byte(),
            _ => this.narrow(this.skeleton().trim_end()),
        }
    }

    fn trim_matches[P: Pattern](pattern: P) -> AStr<'a> {
        let view = this.searchable(&pattern);
        view.narrow(pattern.trim_end(pattern.trim_start(view.skeleton())))
    }

    fn trim_start_matches[P: Pattern](pattern: P) -> AStr<'a> {
        let view = this.searchable(&pattern);
        view.narrow(pattern.trim_start(view.skeleton()))
    }

    fn trim_end_matches[P: Pattern](pattern: P) -> AStr<'a> {
        let view = this.searchable(&pattern);
        let quick = pattern.as_byte().and_then(|sign| view.without_single(sign));
        quick.unwrap_or_else(|| view.narrow(pattern.trim_end(view.skeleton())))
    }

    fn strip_prefix[P: Pattern](pattern: P) -> Option<AStr<'a>> {
        let view = this.searchable_at_start(&pattern);
        pattern.prefix(view.skeleton()).map(|len| view.narrow(&view.skeleton()[len..]))
    }

    fn strip_suffix[P: Pattern](pattern: P) -> Option<AStr<'a>> {
        let view = this.searchable_at_end(&pattern);
        pattern.suffix(view.skeleton()).map(|len| view.narrow(&view.skeleton()[..view.skeleton().len() - len]))
    }

    fn starts_with[P: Pattern](pattern: P) -> bool {
        this.strip_prefix(pattern).is_some()
    }

    fn ends_with[P: Pattern](pattern: P) -> bool {
        this.strip_suffix(pattern).is_some()
    }

    fn contains[P: Pattern](pattern: P) -> bool {
        // Engines tell floats from integers by looking for a point or an exponent.
        let known = this.number().and_then(|number| pattern.is_in(number));
        known.unwrap_or_else(|| pattern.find(this.searchable(&pattern).skeleton()).is_some())
    }

    fn find[P: Pattern](pattern: P) -> Option<usize> {
        let view = this.searchable(&pattern);
        pattern.find(view.skeleton()).map(|found| view.split_around(found).0.len())
    }

    /// `find` for an offset that is only given to this string's `slice` or `split_at`, with at most one added.
    fn find_place[P: Pattern](pattern: P) -> Option<usize> {
        let view = this.searchable(&pattern);
        pattern.find(view.skeleton()).map(|(start, _)| if view.is_plain() { start } else { IN_SKELETON + start })
    }

    fn split_at(offset: usize) -> (AStr<'a>, AStr<'a>) {
        (this.slice(..offset), this.slice(offset..))
    }

    fn rfind[P: Pattern](pattern: P) -> Option<usize> {
        let view = this.searchable(&pattern);
        pattern.rfind(view.skeleton()).map(|found| view.split_around(found).0.len())
    }

    fn split_once[P: Pattern](pattern: P) -> Option<(AStr<'a>, AStr<'a>)> {
        if let both @ [MARKER_LEAD, _, _, _, between, MARKER_LEAD, _, _, _] = this.skeleton_bytes() {
            if let (true, Some(first)) = (pattern.as_byte() == Some(*between), this.index(both)) {
                let misses = |number: Number| number.is_plain_integer() && !between.is_ascii_digit();
                if pattern.avoids_numbers() || first.indexed_number().is_some_and(misses) {
                    return Some((first, first.step(1)));
                }
            }
        }
        let view = this.searchable(&pattern);
        pattern.find(view.skeleton()).map(|found| view.split_around(found))
    }

    fn rsplit_once[P: Pattern](pattern: P) -> Option<(AStr<'a>, AStr<'a>)> {
        let view = this.searchable(&pattern);
        pattern.rfind(view.skeleton()).map(|found| view.split_around(found))
    }

    fn split[P: Pattern](pattern: P) -> Split<'a, P> {
        Split::new(this, pattern)
    }

    fn splitn[P: Pattern](count: usize, pattern: P) -> Split<'a, P> {
        Split::at_most(count, this, pattern)
    }

    fn split_terminator[P: Pattern](pattern: P) -> Split<'a, P> {
        Split::new(this, pattern).terminated()
    }

    fn rsplit[P: Pattern](pattern: P) -> std::iter::Rev<Split<'a, P>> {
        Split::new(this, pattern).rev()
    }

    fn rsplitn[P: Pattern](count: usize, pattern: P) -> std::iter::Rev<Split<'a, P>> {
        Split::at_most(count, this, pattern).rev()
    }

    fn split_whitespace() -> SplitWords<'a, std::str::SplitWhitespace<'a>> {
        SplitWords::new(this, this.skeleton().split_whitespace())
    }

    fn split_ascii_whitespace() -> SplitWords<'a, std::str::SplitAsciiWhitespace<'a>> {
        SplitWords::new(this, this.skeleton().split_ascii_whitespace())
    }

    fn lines() -> SplitLines<'a> {
        SplitWords::new(this, this.skeleton().lines())
    }

    fn replace[P: Pattern](pattern: P, with: &str) -> AString {
        let mut pieces = this.split(pattern);
        let first = pieces.next().unwrap_or_default().to_astring();
        pieces.fold(first, |whole, piece| whole + with + piece)
    }

    fn eq_ignore_ascii_case(other: &str) -> bool {
        this.comparable_to(other).eq_ignore_ascii_case(other)
    }

    fn to_ascii_lowercase() -> AString {
        this.map_text(str::to_ascii_lowercase)
    }

    fn to_lowercase() -> AString {
        // The case of a sigma depends on its neighbours, and a point inside a number can be looked through.
        if this.skeleton().contains('Σ') { this.text().to_lowercase().into() } else { this.map_text(str::to_lowercase) }
    }

    fn to_ascii_uppercase() -> AString {
        this.without_exponents().map_text(str::to_ascii_uppercase)
    }

    fn to_uppercase() -> AString {
        this.without_exponents().map_text(str::to_uppercase)
    }
}

impl<'a> AStr<'a> {
    #[inline(never)]
    fn trim_text(self) -> Self {
        let is_bare_end = |text: &[u8]| matches!(text, [.., b'!'..=b'~'] | [.., MARKER_LEAD, _, _, _]);
        let text = self.skeleton_bytes();
        match text {
            all @ [b'!'..=b'~' | MARKER_LEAD, ..] if is_bare_end(all) => self,
            [b'!'..=b'~' | MARKER_LEAD, .., b'\n'] if is_bare_end(&text[..text.len() - 1]) => self.without_last_byte(),
            _ => self.trim_blanks(),
        }
    }

    /// Kept apart, so that a line with no blank around it needs no stack frame.
    #[inline(never)]
    fn trim_blanks(self) -> Self {
        self.narrow(self.skeleton().trim())
    }

    fn without_exponents(self) -> Self {
        let may_hold_one = |part| matches!(part, Part::Number(number, _) if !number.has_no_exponent());
        if !self.is_plain() && self.parts().any(may_hold_one) {
            Self::new(self.text())
        } else {
            self
        }
    }

    /// A string that equals `other`, in any case, exactly when the text does.
    #[inline]
    pub(super) fn comparable_to(self, other: &str) -> &'a str {
        let may_match_a_number = |byte: u8| byte.is_ascii_digit() || byte == MARKER_LEAD;
        if !self.is_plain() && other.bytes().any(may_match_a_number) {
            self.text()
        } else {
            self.skeleton()
        }
    }
}
