//! Finding where a JSON value ends, and whether it is well-formed. `NaN` and `Infinity` pass, since Python writes them.

use crate::text::simd;
use crate::text::syntax::json_string;
use std::borrow::Cow;

const DEEPEST: usize = 256;

/// Whether a line feed is a space. In JSON Lines it ends the record.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Skipper {
    pub crosses_lines: bool,
}

#[inline(always)]
pub fn string(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at = simd::string_run_end(text, at + 1);
        match text.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at = escape(text, at)? - 1,
            _ => return None,
        }
    }
}

fn escape(text: &[u8], at: usize) -> Option<usize> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, digit| Some(16 * unit + char::from(*digit).to_digit(16)?))
    };
    match text.get(at + 1)? {
        b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => Some(at + 2),
        _ => match unit(at)? {
            0xD800..0xDC00 => unit(at + 6).filter(|low| (0xDC00..0xE000).contains(low)).map(|_| at + 12),
            0xDC00..0xE000 => None,
            _ => Some(at + 6),
        },
    }
}

#[inline(always)]
fn number(text: &[u8], at: usize) -> Option<usize> {
    let digits = |at: usize| Some(simd::digits_end(text, at)).filter(|end| *end > at);
    let mut end = digits(at)?;
    if text.get(end) == Some(&b'.') {
        end = digits(end + 1)?;
    }
    if let Some(b'e' | b'E') = text.get(end) {
        end = digits(end + 1 + usize::from(matches!(text.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}

impl Skipper {
    #[inline(always)]
    pub fn spaces(self, text: &[u8], mut at: usize) -> usize {
        while text
            .get(at)
            .is_some_and(|byte| matches!(byte, b' ' | b'\t' | b'\r') || self.crosses_lines && *byte == b'\n')
        {
            at += 1;
        }
        at
    }

    #[inline(always)]
    pub fn value(self, text: &[u8], at: usize, depth: usize) -> Option<usize> {
        let word = |word: &[u8]| text[at..].starts_with(word).then_some(at + word.len());
        match text.get(at)? {
            b'"' => string(text, at),
            b'0'..=b'9' => number(text, at),
            b'-' => number(text, at + 1).or_else(|| word(b"-Infinity")),
            b't' => word(b"true"),
            b'f' => word(b"false"),
            b'n' => word(b"null"),
            b'[' | b'{' => self.nested(text, at, depth),
            _ => word(b"NaN").or_else(|| word(b"Infinity")),
        }
    }

    fn nested(self, text: &[u8], at: usize, depth: usize) -> Option<usize> {
        (depth < DEEPEST).then(|| self.for_each(text, at, |_, at| self.value(text, at, depth + 1)))?
    }

    /// Walks the array or object at `at`. `skip` gets each key with its quotes, and its value's start, and gives its end.
    #[inline(always)]
    pub fn for_each<'a>(
        self,
        text: &'a [u8],
        at: usize,
        mut skip: impl FnMut(&'a [u8], usize) -> Option<usize>,
    ) -> Option<usize> {
        let (is_object, closer) = (text[at] == b'{', text[at] + 2);
        let mut at = self.spaces(text, at + 1);
        if *text.get(at)? == closer {
            return Some(at + 1);
        }
        loop {
            let (key, start) = if is_object { self.key(text, at)? } else { (&[][..], at) };
            at = self.spaces(text, skip(key, start)?);
            match *text.get(at)? {
                b',' => at = self.spaces(text, at + 1),
                sign => return (sign == closer).then_some(at + 1),
            }
        }
    }

    /// The key at `at`, and where its value starts.
    #[inline(always)]
    pub fn key(self, text: &[u8], at: usize) -> Option<(&[u8], usize)> {
        let end = (*text.get(at)? == b'"').then(|| string(text, at))??;
        let colon = self.spaces(text, end);
        (*text.get(colon)? == b':').then(|| (&text[at..end], self.spaces(text, colon + 1)))
    }
}

/// The keys and values of a well-formed object, or the items of an array under empty keys.
pub fn members(json: &[u8]) -> impl Iterator<Item = (Cow<'_, str>, &[u8])> {
    let (skipper, mut at) = (Skipper { crosses_lines: true }, 0);
    std::iter::from_fn(move || {
        at = skipper.spaces(json, at + 1);
        let (key, start) = if json[0] == b'{' { skipper.key(json, at)? } else { (&b"\"\""[..], at) };
        let end = skipper.value(json, start, 0)?;
        at = skipper.spaces(json, end);
        Some((json_string(key), &json[start..end]))
    })
}
