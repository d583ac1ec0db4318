//! Reading and writing the numbers and runs of bytes that frames are made of.

use super::{frame, Corrupt};

/// The unread part of a frame.
pub(super) struct Cursor<'a>(pub(super) &'a [u8]);

impl<'a> Cursor<'a> {
    pub(super) fn take(&mut self, len: usize) -> Result<&'a [u8], Corrupt> {
        let (taken, rest) = self.0.split_at_checked(len).ok_or(Corrupt("a frame ends early"))?;
        self.0 = rest;
        Ok(taken)
    }

    /// Takes `len` bytes and the padding behind them.
    pub(super) fn take_padded(&mut self, len: usize) -> Result<&'a [u8], Corrupt> {
        Ok(&self.take(len.next_multiple_of(8))?[..len])
    }

    pub(super) fn u32(&mut self) -> Result<usize, Corrupt> {
        Ok(u32::from_le_bytes(self.take(4)?.try_into().expect("four bytes")) as usize)
    }

    /// A length or an offset within a frame, which Arrow writes in 64 bits.
    pub(super) fn size(&mut self) -> Result<usize, Corrupt> {
        let (low, high) = (self.u32()?, self.u32()?);
        (high == 0 && low <= frame::MAX_PAYLOAD).then_some(low).ok_or(Corrupt("a size is out of range"))
    }
}

pub(super) fn put_bits(out: &mut Vec<u8>, bits: &[u64]) {
    if cfg!(target_endian = "big") {
        return out.extend(bits.iter().flat_map(|bits| bits.to_le_bytes()));
    }
    out.extend_from_slice(bytemuck::cast_slice(bits));
}

pub(super) fn put_u32(out: &mut Vec<u8>, value: usize) {
    out.extend_from_slice(&(value as u32).to_le_bytes());
}

/// Pads what was written since `start` to a multiple of eight bytes.
pub(super) fn pad(out: &mut Vec<u8>, start: usize) {
    out.resize(start + (out.len() - start).next_multiple_of(8), 0);
}
