//! The values of one hole in one batch, as Arrow columns: one for each kind of value that the hole held.

use super::arrow::{Message, MessageWriter};
use super::fields::put_bits;
use super::Corrupt;
use crate::number::{Class, Number, Spelling};

/// A column's kind is a [`Spelling`], or this.
pub(super) const TEXT: u8 = 0xFE;
pub(super) const MISSING: u8 = 0xFF;

#[derive(Default)]
pub(super) struct HoleWriter {
    kinds: Vec<u8>,
    /// The kinds that occur, but for `MISSING`.
    pub present: Vec<u8>,
    /// Filled up to the last row that held a number.
    bits: Vec<u64>,
    /// Where each row's text ends, filled up to the last row that held text.
    ends: Vec<u32>,
    text: Vec<u8>,
}

impl HoleWriter {
    #[inline]
    fn push_kind(&mut self, kind: u8, rows: usize) {
        if self.kinds.last() != Some(&kind) && kind != MISSING && !self.present.contains(&kind) {
            self.present.push(kind);
        }
        self.kinds.resize(self.kinds.len() + rows, kind);
    }

    pub fn push_missing(&mut self, rows: usize) {
        self.push_kind(MISSING, rows);
    }

    #[inline]
    pub fn push_numbers(&mut self, spelling: Spelling, bits: impl ExactSizeIterator<Item = u64>) {
        self.bits.resize(self.kinds.len(), 0);
        self.push_kind(spelling.0, bits.len());
        self.bits.extend(bits);
    }

    #[inline]
    pub fn push_text(&mut self, text: &[u8]) {
        self.ends.resize(self.kinds.len(), self.text.len() as u32);
        self.text.extend_from_slice(text);
        self.ends.push(self.text.len() as u32);
        self.push_kind(TEXT, 1);
    }

    pub fn text_len(&self) -> usize {
        self.text.len()
    }

    pub fn buffer_count(&self) -> usize {
        2 * self.present.len() + usize::from(self.present.contains(&TEXT))
    }

    /// Writes the columns and starts afresh. Numbers of all spellings share one buffer.
    pub fn write(&mut self, message: &mut MessageWriter<'_>) {
        let rows = self.kinds.len();
        let mut numbers = None;
        for &kind in &self.present {
            let null_count = rows - memchr::memchr_iter(kind, &self.kinds).count();
            let validity = message.store(|out| {
                let byte = |rows: &[u8]| rows.iter().rev().fold(0, |byte, found| byte << 1 | u8::from(*found == kind));
                out.extend(self.kinds.chunks(8).take(if null_count == 0 { 0 } else { rows }).map(byte));
            });
            if kind == TEXT {
                self.ends.resize(rows, self.text.len() as u32);
                let offsets =
                    message.store(|out| out.extend([0].iter().chain(&self.ends).flat_map(|end| end.to_le_bytes())));
                let text = message.store(|out| out.extend_from_slice(&self.text));
                message.column(null_count, [validity, offsets, text]);
            } else {
                self.bits.resize(rows, 0);
                let store = || message.store(|out| put_bits(out, &self.bits));
                let values = numbers.get_or_insert_with(store).clone();
                message.column(null_count, [validity, values]);
            }
        }
        self.kinds.clear();
        self.present.clear();
        self.bits.clear();
        self.ends.clear();
        self.text.clear();
    }
}

/// One hole of a received batch, with every length and value checked.
#[derive(Default)]
pub(super) struct HoleReader<'a> {
    /// The kind of every row, if there is just one column and it has no nulls.
    pub uniform: Option<u8>,
    /// Each row's kind otherwise. Empty if the hole has no column.
    kinds: Vec<u8>,
    bits: &'a [u8],
    offsets: &'a [u8],
    text: &'a [u8],
}

impl<'a> HoleReader<'a> {
    pub fn read_column(&mut self, kind: u8, message: &mut Message<'a>) -> Result<(), Corrupt> {
        let check = |holds: bool, what| holds.then_some(()).ok_or(Corrupt(what));
        let rows = message.rows;
        let (validity, values) = (message.next_buffer()?, message.next_buffer()?);
        check(self.uniform.is_none() && (self.kinds.is_empty() || !validity.is_empty()), "two values share a hole")?;
        if validity.is_empty() {
            self.uniform = Some(kind);
        } else {
            check(validity.len() == rows.div_ceil(8), "a validity buffer has the wrong length")?;
            self.kinds.resize(rows, MISSING);
            for (row, found) in self.kinds.iter_mut().enumerate() {
                if validity[row / 8] >> (row % 8) & 1 == 1 {
                    check(std::mem::replace(found, kind) == MISSING, "two values share a hole")?;
                }
            }
        }
        if kind == TEXT {
            (self.offsets, self.text) = (values, message.next_buffer()?);
            check(values.len() == 4 * (rows + 1), "an offset buffer has the wrong length")?;
            let rising = (0..rows).all(|row| self.offset(row) <= self.offset(row + 1));
            return check(rising && self.offset(rows) <= self.text.len(), "text offsets are out of order");
        }
        check(values.len() == 8 * rows, "a number buffer has the wrong length")?;
        check(self.bits.is_empty() || std::ptr::eq(self.bits, values), "a hole's numbers are in two buffers")?;
        self.bits = values;
        let valid = match Spelling(kind).class().ok_or(Corrupt("a column has an unknown spelling"))? {
            Class::F64 if self.uniform.is_some() => {
                // An exponent of all ones carries into the sign.
                let carry = |bits: u64| (bits & f64::INFINITY.to_bits()) + (1 << 52);
                self.bits_from(0).fold(0, |all, bits| all | carry(bits)) >> 63 == 0
            }
            Class::F64 | Class::F32 => (0..rows).all(|row| self.kind(row) != kind || self.number(row, kind).is_valid()),
            _ => true,
        };
        check(valid, "a float cannot be spelled")
    }

    #[inline(always)]
    pub fn kind(&self, row: usize) -> u8 {
        self.uniform.unwrap_or_else(|| self.kinds.get(row).copied().unwrap_or(MISSING))
    }

    #[inline(always)]
    pub fn bits_from(&self, row: usize) -> impl Iterator<Item = u64> + 'a {
        self.bits[8 * row..].chunks_exact(8).map(|bytes| u64::from_le_bytes(bytes.try_into().expect("eight bytes")))
    }

    #[inline(always)]
    pub fn number(&self, row: usize, kind: u8) -> Number {
        let bytes = self.bits[8 * row..][..8].try_into().expect("eight bytes");
        Number { bits: u64::from_le_bytes(bytes), spelling: Spelling(kind) }
    }

    #[inline(always)]
    fn offset(&self, row: usize) -> usize {
        u32::from_le_bytes(self.offsets[4 * row..][..4].try_into().expect("four bytes")) as usize
    }

    #[inline(always)]
    pub fn text(&self, row: usize) -> &'a [u8] {
        &self.text[self.offset(row)..self.offset(row + 1)]
    }

    pub fn all_text(&self) -> &'a [u8] {
        self.text
    }
}
