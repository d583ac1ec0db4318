//! An exporter's output before it is cut into columns.

use crate::number::{Number, Spelling};
use crate::unrolled;

/// Starts a number's two bytes. UTF-8 never holds it, and an export that does hold it is sent as text.
pub(super) const MARK: u8 = 0xFF;

/// Text in which each number is [`MARK`] and its spelling, and the numbers' bits.
#[derive(Default)]
pub struct Draft {
    bytes: Vec<u8>,
    bits: Vec<u64>,
    /// Up to this length there is room in both, and nothing else needs doing.
    limit: usize,
}

impl Draft {
    /// The largest draft that fits a batch, which keeps a decoded page within its count of numbers.
    pub const MAX_LEN: usize = 96 << 10;

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    #[inline(always)]
    pub fn can_hold(bytes: &[u8]) -> bool {
        crate::search::find_byte(MARK, bytes).is_none()
    }

    pub fn set_limit(&mut self, limit: usize) {
        self.bytes.reserve((limit + 2).saturating_sub(self.bytes.len()));
        self.bits.reserve((limit / 2 + 1).saturating_sub(self.bits.len()));
        self.limit = limit;
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.bytes.len() >= self.limit
    }

    /// Adds the parts in one step. Returns false, with nothing added, if they would reach the limit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn try_all<const N: usize>(&mut self, parts: [Result<Number, &[u8]>; N]) -> bool {
        let (mut len, mut count, mut end) = (self.bytes.len(), self.bits.len(), self.bytes.len());
        let (bytes, bits, mut has_number) = (self.bytes.as_mut_ptr(), self.bits.as_mut_ptr(), false);
        unrolled!(index in N => end += parts[index].map_or_else(<[u8]>::len, |_| 2));
        if end >= self.limit {
            crate::hint::seldom();
            return false;
        }
        // SAFETY: the capacity is at least the limit and never shrinks, and each number that is there has two of the bytes.
        unsafe {
            unrolled!(index in N => match parts[index] {
                Ok(number) => {
                    let mark = u16::from_le_bytes([MARK, 0x80 | number.spelling.0]);
                    bytes.add(len).cast::<u16>().write_unaligned(mark.to_le());
                    bits.add(count).write(number.bits);
                    (len, count, has_number) = (len + 2, count + 1, true);
                }
                Err(text) => {
                    copy(text, bytes.add(len));
                    len += text.len();
                }
            });
            self.bytes.set_len(len);
            if has_number {
                self.bits.set_len(count);
            }
        }
        true
    }

    #[inline(always)]
    pub fn try_text(&mut self, text: &[u8]) -> bool {
        self.try_all([Err(text)])
    }

    #[inline(always)]
    pub fn try_number(&mut self, number: Number) -> bool {
        self.try_all([Ok(number)])
    }

    #[inline(always)]
    pub fn push_text(&mut self, text: &[u8]) {
        if !self.try_text(text) {
            self.push_past_limit(text, None);
        }
    }

    #[cold]
    fn push_past_limit(&mut self, bytes: &[u8], bits: Option<u64>) {
        self.bytes.extend_from_slice(bytes);
        self.bits.extend(bits);
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline(always)]
    pub fn push_number(&mut self, number: Number) {
        if !self.try_number(number) {
            self.push_past_limit(&[MARK, 0x80 | number.spelling.0], Some(number.bits));
        }
    }

    #[inline(always)]
    pub fn position(&self) -> (usize, usize) {
        (self.bytes.len(), self.bits.len())
    }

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

/// The fields of one record on their way into a draft, each with a sign after it. Their room is set aside beforehand, so
/// a number needs no call that could move the draft, and the compiler keeps the places in registers.
pub struct Tail<'a> {
    draft: &'a mut Draft,
    /// The ends of what has been added. Behind them is room for `left` numbers.
    bytes: *mut u8,
    bits: *mut u64,
    left: usize,
    sign: u8,
}

impl<'a> Tail<'a> {
    /// A number is stored with its sign as one word of this many bytes, the last of which is spare.
    const WORD: usize = 4;

    #[inline(always)]
    pub fn new(draft: &'a mut Draft, fields: usize, sign: u8) -> Self {
        draft.bytes.reserve(Self::WORD * fields);
        draft.bits.reserve(fields);
        let (bytes, bits) = (end_of(&mut draft.bytes), end_of(&mut draft.bits));
        Self { draft, bytes, bits, left: fields, sign }
    }

    /// Returns false, with nothing added, if the record has all its fields.
    #[inline(always)]
    pub fn number(&mut self, number: Number) -> bool {
        let Some(left) = self.left.checked_sub(1) else { return false };
        // SAFETY: there is room for one more number.
        unsafe {
            let word = u32::from_le_bytes([MARK, 0x80 | number.spelling.0, self.sign, 0]);
            self.bytes.cast::<u32>().write_unaligned(word.to_le());
            self.bits.write(number.bits);
            (self.bytes, self.bits, self.left) = (self.bytes.add(Self::WORD - 1), self.bits.add(1), left);
        }
        true
    }

    /// As `number`.
    #[inline(always)]
    pub fn text(&mut self, text: &[u8]) -> bool {
        let Some(left) = self.left.checked_sub(1) else { return false };
        self.settle();
        let bytes = &mut self.draft.bytes;
        bytes.reserve(text.len() + 1 + Self::WORD * left);
        bytes.extend_from_slice(text);
        bytes.push(self.sign);
        (self.bytes, self.left) = (end_of(bytes), left);
        true
    }

    /// Puts `end` in place of the last sign. Returns false if a field is missing: the draft must then go back.
    #[inline(always)]
    pub fn finish(mut self, end: &[u8]) -> bool {
        self.settle();
        let bytes = &mut self.draft.bytes;
        match (bytes.last_mut(), end) {
            (Some(last), [first, rest @ ..]) if self.left == 0 => {
                *last = *first;
                rest.iter().for_each(|byte| bytes.push(*byte));
                true
            }
            _ => false,
        }
    }

    #[inline(always)]
    fn settle(&mut self) {
        let Draft { bytes, bits, .. } = self.draft;
        // SAFETY: each end lies within its vector's capacity, and all before it has been written.
        unsafe {
            bytes.set_len(self.bytes.offset_from_unsigned(bytes.as_ptr()));
            bits.set_len(self.bits.offset_from_unsigned(bits.as_ptr()));
        }
    }
}

#[inline(always)]
fn end_of<T>(all: &mut Vec<T>) -> *mut T {
    all.as_mut_ptr().wrapping_add(all.len())
}

/// Most text is one sign, which is not worth a call.
#[inline(always)]
unsafe fn copy(text: &[u8], to: *mut u8) {
    match text {
        [byte] => to.write(*byte),
        _ => to.copy_from_nonoverlapping(text.as_ptr(), text.len()),
    }
}

/// The spelling in the byte that follows a [`MARK`].
pub(super) fn spelling(byte: u8) -> Spelling {
    Spelling(byte & 0x7F)
}
