//! The special bytes that the engine has given the library's builders, which tell nobody of their options.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static HAS_ODD_DIALECT: AtomicBool = AtomicBool::new(false);
/// The bytes that the engine has given any builder as special.
static IS_SPECIAL: [AtomicBool; 256] = [const { AtomicBool::new(false) }; 256];

/// Passes on a delimiter, a quote or another special byte. If a number can hold it, all numbers stay text from now on.
pub fn special<B: Copy + Into<Option<u8>>>(byte: B) -> B {
    let is_odd = |byte: u8| !byte.is_ascii() || pipegen_pipe::number::ALPHABET.as_bytes().contains(&byte);
    HAS_ODD_DIALECT.fetch_or(byte.into().is_some_and(is_odd), Relaxed);
    if let Some(byte) = byte.into() {
        IS_SPECIAL[usize::from(byte)].store(true, Relaxed);
    }
    byte
}

/// For each byte, whether the library may treat a field that holds it as anything but its bytes.
pub(super) fn special_bytes(delimiter: u8) -> [bool; 256] {
    let is_usual = |byte: u8| byte == delimiter || b"\"'#\\\r\n\xFF".contains(&byte);
    std::array::from_fn(|byte| is_usual(byte as u8) || IS_SPECIAL[byte].load(Relaxed))
}

#[inline]
pub(super) fn has_odd_dialect() -> bool {
    HAS_ODD_DIALECT.load(Relaxed)
}
