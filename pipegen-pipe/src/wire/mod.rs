//! The wire format, with no I/O of its own. `docs/wire.md` describes it.
//!
//! An exporter's output gathers in a [`Draft`]. The [`Encoder`] cuts that into templates and Arrow columns, and the
//! [`Decoder`] joins those into pages that give the same text back.

mod arrow;
pub mod check;
mod codec;
mod column;
mod decode;
mod dialect;
mod draft;
mod encode;
mod even;
pub mod frame;
mod marked;
mod page_pool;
mod records;
mod stream;
mod table_rows;
pub mod tables;
mod template;
#[cfg(test)]
mod tests;

pub use codec::Codec;
pub use decode::Decoder;
pub use dialect::Dialect;
pub use dialect::Translator;
pub use draft::Draft;
pub use draft::Tail;
pub use encode::{Encoder, Style};
pub use records::{Form, Records};
pub use stream::{Arrival, Inbound, Outbound};
pub use table_rows::TableRows;

/// Bytes that no exporter of this protocol version sends. Holds what was wrong with them.
#[derive(Debug, PartialEq)]
pub struct Corrupt(pub &'static str);

impl From<Corrupt> for std::io::Error {
    fn from(Corrupt(what): Corrupt) -> Self {
        Self::new(std::io::ErrorKind::InvalidData, format!("sent damaged data: {what}"))
    }
}

/// The unread part of a frame.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], Corrupt> {
        let (taken, rest) = self.0.split_at_checked(len).ok_or(Corrupt("a frame ends early"))?;
        self.0 = rest;
        Ok(taken)
    }

    /// Takes `len` bytes and the padding behind them.
    fn take_padded(&mut self, len: usize) -> Result<&'a [u8], Corrupt> {
        Ok(&self.take(len.next_multiple_of(8))?[..len])
    }

    fn u32(&mut self) -> Result<usize, Corrupt> {
        Ok(u32::from_le_bytes(self.take(4)?.try_into().expect("four bytes")) as usize)
    }

    /// A length or an offset within a frame, which Arrow writes in 64 bits.
    fn size(&mut self) -> Result<usize, Corrupt> {
        let (low, high) = (self.u32()?, self.u32()?);
        (high == 0 && low <= frame::MAX_PAYLOAD).then_some(low).ok_or(Corrupt("a size is out of range"))
    }
}

fn put_bits(out: &mut Vec<u8>, bits: &[u64]) {
    if cfg!(target_endian = "big") {
        return out.extend(bits.iter().flat_map(|bits| bits.to_le_bytes()));
    }
    out.extend_from_slice(bytemuck::cast_slice(bits));
}

fn put_u32(out: &mut Vec<u8>, value: usize) {
    out.extend_from_slice(&(value as u32).to_le_bytes());
}

/// Pads what was written since `start` to a multiple of eight bytes.
fn pad(out: &mut Vec<u8>, start: usize) {
    out.resize(start + (out.len() - start).next_multiple_of(8), 0);
}
