//! Stand-ins for the CSV and JSON readers and writers of arrow-rs.
//!
//! With an ordinary file they are the library's own. With a pipe, record batches cross as they are, and a reader still
//! gets what the library would have made of their text: the same types, values, batches and errors.

#[cfg(any(feature = "csv", feature = "json"))]
mod assemble;
#[cfg(feature = "csv")]
pub mod csv;
#[cfg(feature = "json")]
pub mod json;
#[doc(hidden)]
pub mod send;

#[cfg(any(feature = "csv", feature = "json"))]
pub use assemble::Take;

#[cfg(any(feature = "csv", feature = "json"))]
const MOVES_BATCHES: bool = cfg!(feature = "batches");
