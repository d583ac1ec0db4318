//! Cutting a plain line into fields without the library.

use super::fields::Fields;
use pipegen_pipe::page::{Page, MARKER_LEAD, MARKER_LEN};
use pipegen_pipe::simd;

/// A record as the library has been seen to take it.
pub(super) struct LineFormat {
    delimiter: u8,
    pub fields: usize,
    /// After `\r\n` the library stops before the `\n`.
    pub is_crlf: bool,
    is_special: [bool; 256],
    /// Whether [`suspects`] misses no special byte.
    can_skim: bool,
}

/// The bytes that may be special in one of the usual dialects.
#[inline(always)]
fn suspects(bytes: &[u8; 16], delimiter: u8) -> u16 {
    simd::equal(bytes, delimiter) | simd::equal(bytes, b'\\') | (simd::below(bytes, b'(') ^ simd::equal(bytes, b' '))
}

impl LineFormat {
    pub fn new(delimiter: u8, fields: usize, is_crlf: bool) -> Self {
        let is_special = super::dialect::special_bytes(delimiter);
        let can_skim = (0..=255).all(|byte| !is_special[usize::from(byte)] || suspects(&[byte; 16], delimiter) != 0);
        Self { delimiter, fields, is_crlf, is_special, can_skim }
    }

    /// The length of the line that starts at `start`, if each of its fields is one number.
    #[inline(always)]
    pub fn numbers_len(&self, page: &Page, start: usize) -> Option<usize> {
        let len = self.fields * (MARKER_LEN + 1);
        if !self.is_crlf && page.row_width(start..start + len - 1, self.delimiter).is_some() {
            return Some(len);
        }
        let text = &page.skeleton().as_bytes()[start..];
        let (others, last) = text.split_at_checked((self.fields - 1) * (MARKER_LEN + 1))?;
        let len = match last {
            [MARKER_LEAD, _, _, _, b'\n', ..] if !self.is_crlf => others.len() + MARKER_LEN + 1,
            [MARKER_LEAD, _, _, _, b'\r', b'\n', ..] if self.is_crlf => others.len() + MARKER_LEN + 2,
            _ => return None,
        };
        let is_number = |field: &[u8]| field[0] == MARKER_LEAD && field[MARKER_LEN] == self.delimiter;
        others.chunks_exact(MARKER_LEN + 1).all(is_number).then_some(len)
    }

    /// Finds where the fields of the first line end, and returns its length.
    #[inline(always)]
    pub fn cut(&self, text: &[u8], out: &mut Fields) -> Option<usize> {
        out.clear();
        let ends = &mut out.ends;
        ends.reserve(self.fields);
        let mut at = 0;
        loop {
            at += match text.get(at..at + MARKER_LEN + 1) {
                Some(&[MARKER_LEAD, .., next]) if self.is_special[usize::from(next)] => MARKER_LEN,
                _ => self.text_len(&text[at..])?,
            };
            ends.push(at as u32);
            if text[at] != self.delimiter {
                break;
            }
            at += 1;
        }
        let ends_well = matches!((self.is_crlf, &text[at..]), (true, [b'\r', b'\n', ..]) | (false, [b'\n', ..]));
        (ends.len() == self.fields && ends_well).then_some(at + 1 + usize::from(self.is_crlf))
    }

    #[inline(always)]
    fn find_special(&self, text: &[u8]) -> Option<usize> {
        let mut at = 0;
        while let (Some(block), true) = (text[at..].first_chunk(), self.can_skim) {
            let mut places = suspects(block, self.delimiter);
            while places != 0 {
                let place = places.trailing_zeros() as usize;
                if self.is_special[usize::from(block[place])] {
                    return Some(at + place);
                }
                places &= places - 1;
            }
            at += block.len();
        }
        text[at..].iter().position(|byte| self.is_special[usize::from(*byte)]).map(|place| at + place)
    }

    /// `None` if the library could trim the field.
    fn text_len(&self, text: &[u8]) -> Option<usize> {
        let len = self.find_special(text)?;
        let starts_well = matches!(text[..len], [] | [b'!'..=b'~' | MARKER_LEAD, ..]);
        (starts_well && matches!(text[..len], [] | [.., b'!'..=b'~'] | [.., MARKER_LEAD, _, _, _])).then_some(len)
    }
}
