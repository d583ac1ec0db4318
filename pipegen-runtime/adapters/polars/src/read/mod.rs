//! Frames out of a pipe.

mod columns;
#[cfg(feature = "csv")]
pub mod csv;
#[cfg(feature = "json")]
pub mod json;
mod receive;
#[cfg(feature = "lazy")]
pub mod scan;
