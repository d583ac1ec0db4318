//! An exporter's output before it is cut into columns.

use crate::number::{Number, Spelling};

/// Starts a number's two bytes. UTF-8 never holds it, and an export that does hold it is sent as text.
pub(super) const MARK: u8 = 0xFF;

/// Text in which each number is [`MARK`] and its spelling, and the numbers' bits.
#[derive(Default)]
pub(crate) struct Draft {
    pub bytes: Vec<u8>,
    pub(super) bits: Vec<u64>,
}

impl Draft {
    /// The largest draft that fits a batch, which keeps a decoded page within its count of numbers.
    pub const MAX_LEN: usize = 96 << 10;

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    #[inline(always)]
    pub fn can_hold(bytes: &[u8]) -> bool {
        !bytes.contains(&MARK)
    }

    #[inline(always)]
    pub fn push_text(&mut self, text: &[u8]) {
        match text {
            [byte] => self.bytes.push(*byte),
            _ => self.bytes.extend_from_slice(text),
        }
    }

    #[inline(always)]
    pub fn push_number(&mut self, number: Number) {
        self.bytes.extend_from_slice(&[MARK, 0x80 | number.spelling.0]);
        self.bits.push(number.bits);
    }

    #[cfg(feature = "csv")]
    #[inline(always)]
    pub fn position(&self) -> (usize, usize) {
        (self.bytes.len(), self.bits.len())
    }

    #[cfg(feature = "csv")]
    pub fn go_back(&mut self, (bytes, numbers): (usize, usize)) {
        self.bytes.truncate(bytes);
        self.bits.truncate(numbers);
    }

    /// Each number, and each byte of text, in the first `len` bytes.
    pub fn parts(&self, len: usize) -> impl Iterator<Item = Result<Number, u8>> + '_ {
        let (mut bytes, mut bits) = (self.bytes[..len].iter().copied(), self.bits.iter().copied());
        std::iter::from_fn(move || match bytes.next()? {
            MARK => Some(Ok(Number { bits: bits.next()?, spelling: spelling(bytes.next()?) })),
            byte => Some(Err(byte)),
        })
    }

    /// The first `len` bytes, and the bits of the numbers in them.
    pub(super) fn head(&self, len: usize) -> (&[u8], &[u64]) {
        let (head, tail) = self.bytes.split_at(len);
        let count = |part| if self.bits.is_empty() { 0 } else { memchr::memchr_iter(MARK, part).count() };
        (head, &self.bits[..if head.len() < tail.len() { count(head) } else { self.bits.len() - count(tail) }])
    }

    pub(super) fn remove(&mut self, bytes: usize, numbers: usize) {
        self.bytes.drain(..bytes);
        self.bits.drain(..numbers);
    }
}

/// The spelling in the byte that follows a [`MARK`].
pub(super) fn spelling(byte: u8) -> Spelling {
    Spelling(byte & 0x7F)
}
