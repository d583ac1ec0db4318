//! The library level: typed paths through other crates' formatters and parsers. Each that links its crate is a feature.

#[cfg(feature = "csv")]
pub mod csv;
#[cfg(feature = "csv-async")]
pub mod csv_async;
mod digits;
#[cfg(feature = "json")]
pub mod json;
#[cfg(feature = "tokio")]
pub mod tokio;

#[cfg(feature = "placeholders")]
mod packing;
#[cfg(feature = "placeholders")]
mod placeholder;
#[cfg(any(feature = "csv", feature = "json"))]
mod serde_numbers;

pub use digits::{digits, Digits};

/// What to show in place of a library's value under a bare `{}`, so that its numbers stay unformatted.
#[cfg(feature = "json")]
pub(crate) use json::typed_display;

#[cfg(not(feature = "json"))]
#[inline(always)]
pub(crate) fn typed_display<T: ?Sized>(_: &T) -> Option<&dyn std::fmt::Display> {
    None
}
