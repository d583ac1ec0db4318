//! Finding every field of delimited text, 64 bytes at a time.

use crate::text::simd::Block;
use crate::text::syntax::Syntax;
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

impl Fields {
    pub fn of(text: &[u8], delimiter: u8, syntax: &Syntax) -> Self {
        let (mut fields, mut quoting) = (Self { firsts: vec![0], ..Self::default() }, Quoting::default());
        fields.starts.reserve(text.len() / 4);
        fields.starts.push(0);
        fields.has_returns = memchr::memchr(b'\r', text).is_some();
        for base in (0..text.len()).step_by(64) {
            let block = Block::at(text, base);
            let (mut line_ends, quotes) = (block.find(b'\n'), syntax.quote.map_or(0, |quote| block.find(quote)));
            let ends = line_ends | block.find(delimiter);
            if quotes != 0 || quoting.opened_at.is_some() {
                let escapes = if syntax.has_escapes { block.find(b'\\') } else { 0 };
                places(ends | quotes | escapes, base)
                    .for_each(|at| fields.take(text, at, delimiter, syntax, &mut quoting));
                fields.has_quotes = true;
                continue;
            }
            while line_ends != 0 {
                let before = (ends & (line_ends ^ (line_ends - 1))).count_ones() - 1;
                fields.firsts.push(fields.starts.len() as u32 + before);
                line_ends &= line_ends - 1;
            }
            fields.starts.extend(places(ends, base + 1).map(|start| start as u32));
        }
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

    /// Each record, as the places of its fields in `starts`.
    pub fn records(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.firsts.windows(2).map(|pair| pair[0] as usize..pair[1] as usize)
    }
}
