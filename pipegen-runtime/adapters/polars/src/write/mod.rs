//! Frames on their way into a pipe.

#[cfg(feature = "csv")]
pub mod csv;
#[cfg(feature = "json")]
pub mod json;
mod send;
#[cfg(feature = "lazy")]
pub mod sink;
