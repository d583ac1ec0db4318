//! Finding every field of delimited text, 64 bytes at a time.

use crate::text::simd::Block;
use crate::text::syntax::Syntax;
use multiversion::multiversion;
use std::ops::Range;

#[derive(Default)]
pub struct Fields {
    /// Where each field starts, and where one would start after the last.
    pub starts: Vec<u32>,
    /// Where each record's first field is in `starts`, and where the next one's would be.
    firsts: Vec<u32>,
    pub misquoted: Vec<(usize, &'static str)>,
    pub has_quotes: bool,
    pub has_returns: bool,
}

/// Where the scan stands with regard to quotes.
#[derive(Default)]
struct Quoting {
    opened_at: Option<usize>,
    /// Bytes before this place were taken by an escape.
    resumes_at: usize,
}

fn places(mut bits: u64, base: usize) -> impl Iterator<Item = usize> {
    (0..bits.count_ones()).map(move |_| {
        let place = base + bits.trailing_zeros() as usize;
        bits &= bits - 1;
        place
    })
}

/// A bit for each byte from an opening quote up to its closing one, if every quote is one of those.
#[inline(always)]
fn quoted(quotes: u64, starts_quoted: bool) -> u64 {
    [1, 2, 4, 8, 16, 32].iter().fold(quotes, |bits, shift| bits ^ bits << shift)
        ^ if starts_quoted { u64::MAX } else { 0 }
}

/// The first end of a record at or after `wanted`. `None` too if a quote before that stands within a field.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
pub fn regular_end(text: &[u8], wanted: usize, delimiter: u8, quote: u8) -> Option<usize> {
    // Up to the first quote, each line end ends a record.
    let before = &text[..wanted.saturating_sub(1).min(text.len())];
    let first_quote = memchr::memchr(quote, before).unwrap_or(before.len());
    let start = memchr::memrchr(b'\n', &text[..first_quote]).map_or(0, |at| at + 1);
    let (mut is_quoted, mut may_open) = (false, 1);
    for base in (start..text.len()).step_by(64) {
        let block = Block::at(text, base);
        let (line_ends, quotes) = (block.find(b'\n'), block.find(quote));
        let (inside, signs) = (quoted(quotes, is_quoted), line_ends | block.find(delimiter) | quotes);
        (quotes & inside & !(signs << 1 | may_open) == 0).then_some(())?;
        match line_ends & !inside & u64::MAX.unbounded_shl(wanted.saturating_sub(base + 1).min(64) as u32) {
            0 => (is_quoted, may_open) = (inside >> 63 == 1, signs >> 63),
            ends => return Some(base + ends.trailing_zeros() as usize + 1),
        }
    }
    None
}

/// Adds the place of each bit. It writes eight at a time and takes back what is too much, since a loop's end would be guessed wrong.
#[inline(always)]
fn push_places(all: &mut Vec<u32>, mut bits: u64, base: u32) {
    let len = all.len() + bits.count_ones() as usize;
    while bits != 0 {
        let mut eight = [0; 8];
        for place in &mut eight {
            (*place, bits) = (base + bits.trailing_zeros(), bits & bits.wrapping_sub(1));
        }
        all.extend_from_slice(&eight);
    }
    all.truncate(len);
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt+lzcnt"))]
fn scan(fields: &mut Fields, quoting: &mut Quoting, text: &[u8], delimiter: u8, syntax: &Syntax) {
    for base in (0..text.len()).step_by(64) {
        let block = Block::at(text, base);
        let (mut line_ends, quotes) = (block.find(b'\n'), syntax.quote.map_or(0, |quote| block.find(quote)));
        let mut ends = line_ends | block.find(delimiter);
        // Once there were quotes, looking for them costs less than guessing where they are.
        if fields.has_quotes || quotes != 0 {
            fields.has_quotes = true;
            let inside = quoted(quotes, quoting.opened_at.is_some());
            let first_may_open = u64::from(fields.starts[fields.starts.len() - 1] as usize == base);
            let returns = if fields.has_returns { block.find(b'\r') & line_ends >> 1 } else { 0 };
            // Each quote opens at a field's start, closes at its end, or is one of two that stand for a quote.
            let (opening, closing) = (quotes & inside & !(quotes << 1), quotes & !inside & !(quotes >> 1));
            let odd = opening & !(ends << 1 | first_may_open) | closing & !((ends | returns) >> 1);
            if odd != 0 || syntax.has_escapes || quoting.resumes_at > base {
                let escapes = if syntax.has_escapes { block.find(b'\\') } else { 0 };
                places(ends | quotes | escapes, base).for_each(|at| fields.take(text, at, delimiter, syntax, quoting));
                continue;
            }
            let last_opened = opening.checked_ilog2().map(|place| base + place as usize);
            quoting.opened_at = if inside >> 63 == 1 { last_opened.or(quoting.opened_at) } else { None };
            (ends, line_ends) = (ends & !inside, line_ends & !inside);
        }
        while line_ends != 0 {
            let before = (ends & (line_ends ^ (line_ends - 1))).count_ones() - 1;
            fields.firsts.push(fields.starts.len() as u32 + before);
            line_ends &= line_ends - 1;
        }
        push_places(&mut fields.starts, ends, base as u32 + 1);
    }
}

impl Fields {
    pub fn of(text: &[u8], delimiter: u8, syntax: &Syntax) -> Self {
        let (mut fields, mut quoting) = (Self { firsts: vec![0], ..Self::default() }, Quoting::default());
        fields.starts.reserve(text.len() / 4);
        fields.starts.push(0);
        fields.has_returns = memchr::memchr(b'\r', text).is_some();
        scan(&mut fields, &mut quoting, text, delimiter, syntax);
        fields.misquoted.extend(quoting.opened_at.map(|at| (at, "a quote opens and never closes")));
        if fields.firsts.last().is_some_and(|first| (fields.starts[*first as usize] as usize) < text.len()) {
            fields.firsts.push(fields.starts.len() as u32);
            fields.starts.push(text.len() as u32 + 1);
        }
        fields
    }

    /// A quote opens only at the start of a field.
    #[inline(always)]
    fn take(&mut self, text: &[u8], at: usize, delimiter: u8, syntax: &Syntax, quoting: &mut Quoting) {
        let (byte, is_quote) = (text[at], Some(text[at]) == syntax.quote);
        match quoting.opened_at {
            _ if at < quoting.resumes_at => {}
            Some(_) if byte == b'\\' || is_quote && text.get(at + 1) == Some(&byte) => quoting.resumes_at = at + 2,
            Some(_) if is_quote => {
                let next = text[at + 1..].iter().find(|next| **next == delimiter || !matches!(next, b' ' | b'\r'));
                if next.is_some_and(|next| *next != delimiter && *next != b'\n') {
                    self.misquoted.push((at, "text follows a closing quote"));
                }
                quoting.opened_at = None;
            }
            None if is_quote => {
                let before = &text[self.starts[self.starts.len() - 1] as usize..at];
                let opens = before.is_empty() || syntax.is_padded && before.trim_ascii().is_empty();
                quoting.opened_at = opens.then_some(at);
            }
            None if byte != b'\\' => {
                self.firsts.extend((byte == b'\n').then_some(self.starts.len() as u32));
                self.starts.push(at as u32 + 1);
            }
            _ => {}
        }
    }

    /// Where each record ends that does so within `len` bytes.
    pub fn ends(&self, len: usize) -> impl Iterator<Item = usize> {
        self.records().map(|record| self.starts[record.end] as usize).filter(move |end| *end <= len)
    }

    /// Each record, as the places of its fields in `starts`.
    pub fn records(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.firsts.windows(2).map(|pair| pair[0] as usize..pair[1] as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With escapes, each sign is taken by itself.
    #[test]
    fn whole_blocks_give_what_single_signs_give() {
        let (mut rng, usual) =
            (fastrand::Rng::with_seed(1), ["abc,", "12345678\n", "\"x,\ny\",", "\"z\"\r\n", "\"\",", "\"a\"\"b\"\n"]);
        for _ in 0..5000 {
            let part = |_| if rng.u8(..60) == 0 { rng.choice(["\"", "x", " ", "\r"]) } else { rng.choice(usual) };
            let text: String = (0..60).filter_map(part).collect();
            let [quick, slow] = [false, true]
                .map(|has_escapes| Fields::of(text.as_bytes(), b',', &Syntax { has_escapes, ..Syntax::csv() }));
            let wanted = rng.usize(1..text.len());
            let exact = slow.ends(text.len()).find(|end| *end >= wanted);
            assert_eq!(
                (quick.starts, quick.firsts, quick.misquoted),
                (slow.starts, slow.firsts, slow.misquoted),
                "{text:?}"
            );
            assert!(
                regular_end(text.as_bytes(), wanted, b',', b'"').is_none_or(|end| Some(end) == exact),
                "{text:?} {wanted}"
            );
        }
    }
}
