//! itoa and ryu, whose buffers format one number.

use crate::capture::Piece;
use crate::string::{AStr, AString};
use pipegen_pipe::mode::capturing;
use pipegen_pipe::number::{shortest, Spelling};

/// What [`digits`] gives.
pub struct Digits<'a>(Result<&'a str, AString>);

/// `buffer.format(value)`, given as a closure, which is spared while the number can stay unformatted.
#[inline]
pub fn digits<'a, T>(value: T, format: impl FnOnce(T) -> &'a str) -> Digits<'a> {
    let number = match capturing().then(|| Piece::debug(&value)).flatten() {
        Some(Piece::Number(number)) if matches!(number.spelling, Spelling::INT | Spelling::UINT) => Some(number),
        Some(Piece::Number(number)) => shortest(f64::from_bits(number.bits), number.spelling),
        _ => None,
    };
    let Some(number) = number else { return Digits(Ok(format(value))) };
    if pipegen_pipe::mode::checking() {
        pipegen_pipe::wire::check::note(number, format(value).to_owned());
    }
    Digits(Err(AString::lone(number)))
}

impl Digits<'_> {
    #[inline]
    pub fn as_str(&self) -> AStr<'_> {
        self.0.as_ref().map_or_else(AString::as_str, |text| AStr::new(text))
    }
}
