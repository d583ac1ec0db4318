//! serde_json's functions, with numbers that cross a pipe unformatted. With no pipe open, each is the library's own.

mod flat;
mod items;
mod key;
mod read;
mod structs;
mod write;

pub use read::{from_reader, from_slice, from_str, stream};
pub(crate) use write::Shown;
pub use write::{to_string, to_string_pretty, to_vec, to_vec_pretty, to_writer, to_writer_pretty};

use crate::number::{Number, Spelling};
use serde_json::Value;
use std::sync::LazyLock;

/// What the engine's own release and features of the library do with numbers.
struct Library {
    /// False under `arbitrary_precision`, or for a release that spells floats in a way that we do not know.
    is_known: bool,
    /// Without `float_roundtrip` it parses a float's digits inexactly, while a typed float is exact.
    is_exact: bool,
    /// Whether it parses a decimal by one division, as releases without `float_roundtrip` do.
    divides: bool,
}

static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let keeps_text = serde_json::from_str::<Value>("1.10").is_ok_and(|value| value.to_string().ends_with('0'));
    let spells = super::spells_as_expected(
        |value| serde_json::to_string(&value).ok(),
        |value| serde_json::to_string(&value).ok(),
    );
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

/// Whether the engine's serde_json parses each float exactly.
#[cfg(feature = "store")]
pub(crate) fn is_exact() -> bool {
    LIBRARY.is_exact
}
