//! For an engine that makes text of a JSON number, and parses that later.

use crate::json_numbers::LIBRARY;
use crate::string::AString;
use pipegen_pipe::number::{shortest, Number, Spelling};
use std::sync::LazyLock;

/// Old releases display a whole float with no point, though they write one in JSON.
static SHOWS_POINT: LazyLock<bool> =
    LazyLock::new(|| serde_json::Number::from_f64(1.0).is_some_and(|one| one.to_string() == "1.0"));

/// `number.to_string()`, left unformatted.
#[inline]
pub fn number_text(number: &serde_json::Number) -> AString {
    let typed = match (number.as_u64(), number.as_i64()) {
        _ if !(LIBRARY.is_known && *SHOWS_POINT) => None,
        (Some(natural), _) => Some(Number::uint(natural)),
        (_, Some(integer)) => Some(Number::int(integer)),
        _ => number.as_f64().and_then(|float| shortest(float, Spelling::F64_DEBUG)),
    };
    typed.map_or_else(|| number.to_string().into(), AString::lone)
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_is_the_library_s_text() {
        for json in ["0", "-7", "18446744073709551615", "0.1", "-0.0", "3.0", "1e15", "1e16", "1e-5", "123456.789e3"] {
            let number: serde_json::Number = serde_json::from_str(json).unwrap();
            assert_eq!(*super::number_text(&number).text(), number.to_string());
        }
    }
}
