//! serde_json's functions, with numbers that cross a pipe unformatted. With no pipe open, each is the library's own.

mod key;
mod read;
mod structs;
mod write;

pub use read::{from_reader, from_slice, from_str, stream};
pub(crate) use write::Shown;
pub use write::{to_string, to_string_pretty, to_vec, to_vec_pretty, to_writer, to_writer_pretty};

use serde_json::Value;
use std::sync::LazyLock;

/// What the engine's own release and features of the library do with numbers.
struct Library {
    /// False under `arbitrary_precision`, or for a release that spells floats in a way that we do not know.
    is_known: bool,
    /// Without `float_roundtrip` it parses a float's digits inexactly, while a typed float is exact.
    is_exact: bool,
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
    Library { is_known: spells && !keeps_text, is_exact: (1..500).all(round_trips) }
});
