//! How serde_json spells and parses numbers. Both its adapter and the store have to do the same.

use pipegen_pipe::number::{spells_as_expected, Number, Spelling};
use serde_json::Value;
use std::sync::LazyLock;

/// What the engine's own release and features of the library do with numbers.
pub(crate) struct Library {
    /// False under `arbitrary_precision`, or for a release that spells floats in a way that we do not know.
    pub is_known: bool,
    /// Without `float_roundtrip` it parses a float's digits inexactly, while a typed float is exact.
    pub is_exact: bool,
    /// Whether it parses a decimal by one division, as releases without `float_roundtrip` do.
    pub divides: bool,
}

pub(crate) static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let keeps_text = serde_json::from_str::<Value>("1.10").is_ok_and(|value| value.to_string().ends_with('0'));
    let spells =
        spells_as_expected(|value| serde_json::to_string(&value).ok(), |value| serde_json::to_string(&value).ok());
    let round_trips = |step| {
        let value = f64::from(step).sqrt() / 7.0;
        serde_json::from_str::<f64>(&value.to_string()).is_ok_and(|parsed| parsed == value)
    };
    let divides = |step: i32| {
        let units = (f64::from(step).sqrt() * 1e16) as i64 * i64::from(step % 3 - 1) + 7;
        let number = Number { bits: units as u64, spelling: Spelling::decimal(1 + step as usize % 18)? };
        let mut text = String::new();
        number.push_to(&mut text);
        Some(serde_json::from_str::<f64>(&text).ok()? == number.to_f64_by_division()?)
    };
    let is_exact = (1..500).all(round_trips);
    Library {
        is_known: spells && !keeps_text,
        is_exact,
        divides: !is_exact && (1..200).all(|step| divides(step) == Some(true)),
    }
});
