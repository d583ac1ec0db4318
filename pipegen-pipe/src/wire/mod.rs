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
mod fields;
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
