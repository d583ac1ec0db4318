//! A hand-written splitter's loop over characters, run on the skeleton.
//!
//! The analysis uses this only where the loop compares characters with nothing that a number holds, counts nothing,
//! and copies the rest into its fields.

use super::{AStr, AString, Pattern};
use pipegen_pipe::page::{MARKER_LEAD, MARKER_LEN};
use std::cell::Cell;

thread_local! {
    /// Where the last marker that a loop took ends. A long text reuses the markers' codes.
    static LAST_MARKER: Cell<usize> = const { Cell::new(0) };
}

impl<'a> AStr<'a> {
    /// `chars()` in which a number may be one character, which only [`AString::push_from`] can copy.
    /// `tested` are the characters, unknown until now, that the loop compares with.
    #[inline]
    pub fn chars_around<const N: usize>(self, tested: [char; N]) -> impl Iterator<Item = char> + Clone + 'a {
        // After an escape or a closing quote, a loop may treat a number's first digit unlike the rest.
        let follows_escape =
            |bytes: &[u8]| memchr::memchr2_iter(b'\\', b'"', bytes).any(|at| bytes.get(at + 1) == Some(&MARKER_LEAD));
        let is_safe =
            self.as_plain().is_some() || tested.avoids_numbers() && !follows_escape(self.skeleton().as_bytes());
        let mut chars = if is_safe { self.skeleton() } else { self.text() }.chars();
        std::iter::from_fn(move || {
            let next = chars.next()?;
            if next >= '\u{F0000}' {
                LAST_MARKER.with(|cell| cell.set(chars.as_str().as_ptr() as usize));
            }
            Some(next)
        })
    }
}

impl AString {
    /// See [`AStr::chars_around`].
    #[inline]
    pub fn chars_around<const N: usize>(&self, tested: [char; N]) -> impl Iterator<Item = char> + Clone + '_ {
        self.as_str().chars_around(tested)
    }

    /// `push` for a character out of `source.chars_around(..)`.
    #[inline(always)]
    pub fn push_from<'a>(&mut self, source: impl Into<AStr<'a>>, c: char) {
        if c < '\u{F0000}' {
            return self.push(c);
        }
        let source = source.into();
        match source.page().filter(|page| page.is_direct() && c <= '\u{FFFFF}') {
            Some(page) => self.push_number(page.nth(c as usize - 0xF0000)),
            None => self.push_marker(source, c),
        }
    }

    #[inline(never)]
    fn push_marker(&mut self, source: AStr<'_>, c: char) {
        if source.as_plain().is_some() {
            return self.push(c);
        }
        let (skeleton, mut wanted) = (source.skeleton(), [0; MARKER_LEN]);
        c.encode_utf8(&mut wanted);
        let end = LAST_MARKER.get().wrapping_sub(skeleton.as_ptr() as usize).min(skeleton.len());
        let at = skeleton.as_bytes()[..end]
            .windows(MARKER_LEN)
            .rposition(|found| found == wanted)
            .or_else(|| skeleton.find(c));
        let at = at.expect("text with numbers holds no such character but its markers");
        self.append(source.narrow(&skeleton[at..at + MARKER_LEN]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use pipegen_pipe::number::Number;

    #[test]
    fn a_loop_copies_numbers_and_the_characters_above_the_markers() {
        let (mut line, mut copy) = (AString::from("a\u{100000}"), AString::new());
        line.push_number(Number::int(-7));
        line.push('\u{10FFFF}');
        line.chars_around([',']).for_each(|c| copy.push_from(&line, c));
        assert_eq!(copy.text(), "a\u{100000}-7\u{10FFFF}");
    }
}
