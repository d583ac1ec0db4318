//! Catching values on their way into a format string, before they become text.
//!
//! `pipegen::write!` hands its destination a closure that lists the pieces. Wherever that is called, the compiler knows
//! each piece's kind, and makes code for just this format string.
//!
//! The large functions are inlined only in optimised builds. Elsewhere each copy would add to its caller's stack frame.

mod direct;
mod display;
mod piece;
mod sink;
mod write;

pub use direct::offer_direct;
pub(crate) use display::{write_to_formatter, FormatterSink};
pub(crate) use piece::AsText;
pub use piece::{note_own_text, Lazily, Piece};
pub use sink::Direct;
#[cfg(feature = "json")]
pub(crate) use sink::Sink;
pub use write::collect;
pub(crate) use write::{display_to_astring, export_pieces, export_slice, write_pieces};
