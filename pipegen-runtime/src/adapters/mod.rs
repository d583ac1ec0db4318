//! The library level: typed paths through other crates' formatters and parsers. Each that links its crate is a feature.

#[cfg(feature = "csv")]
pub mod csv;
pub mod digits;
#[cfg(feature = "json")]
pub mod json;
#[cfg(feature = "tokio")]
pub mod tokio;

use crate::number::{Number, Spelling};

/// A float as csv, serde_json and ryu write it, if that is surely what `{:?}` writes too.
///
/// Their formatters turn to exponents at other sizes than the standard one, and round the other way from a tie.
/// A tie needs a value whose exact decimal form is one digit longer than a shortest one can be.
#[inline]
fn shortest(value: f64, spelling: Spelling) -> Option<Number> {
    let (largest, tie_digits) = if spelling == Spelling::F32_DEBUG { (1e12, 7..=11) } else { (1e15, 15..=19) };
    if value != 0.0 {
        (1.001e-4..largest).contains(&value.abs()).then_some(())?;
        let (bits, exponent) = (value.to_bits(), (value.to_bits() >> 52 & 0x7FF) as i32 - 1023);
        let decimals = 52 - (bits | 1 << 52).trailing_zeros() as i32 - exponent;
        let digits = decimals + (exponent * 77).div_euclid(256) + 1;
        (decimals <= 0 || !(tie_digits.contains(&digits) || tie_digits.contains(&(digits + 1)))).then_some(())?;
    }
    Number::float(value, spelling)
}

/// Whether a library writes these values as we will spell them.
#[cfg(any(feature = "csv", feature = "json"))]
fn spells_as_expected(double: impl Fn(f64) -> Option<String>, single: impl Fn(f32) -> Option<String>) -> bool {
    let sentinels = [0.0, -0.0, 7.0, 0.1, 1.5e-4, -123456.789, 9e11];
    sentinels.iter().all(|&value| {
        double(value) == Some(format!("{value:?}")) && single(value as f32) == Some(format!("{:?}", value as f32))
    })
}
