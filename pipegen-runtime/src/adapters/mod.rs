//! The library level: typed paths through other crates' formatters and parsers. Each that links its crate is a feature.

#[cfg(feature = "csv")]
pub mod csv;
pub mod digits;
#[cfg(feature = "json")]
pub mod json;
#[cfg(feature = "tokio")]
pub mod tokio;

#[cfg(any(feature = "csv", feature = "json"))]
mod unsure;

use crate::number::shortest;

/// Whether a library writes these values as we will spell them.
#[cfg(any(feature = "csv", feature = "json"))]
fn spells_as_expected(double: impl Fn(f64) -> Option<String>, single: impl Fn(f32) -> Option<String>) -> bool {
    let sentinels = [0.0, -0.0, 7.0, 0.1, 1.5e-4, -123456.789, 9e11];
    sentinels.iter().all(|&value| {
        double(value) == Some(format!("{value:?}")) && single(value as f32) == Some(format!("{:?}", value as f32))
    })
}
