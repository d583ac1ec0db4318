//! Catching values on their way into a format string, before they become text.
//!
//! `pipegen::write!` hands its destination a closure that lists the pieces. Wherever that is called, the compiler knows
//! each piece's kind, and makes code for just this format string.
//!
//! The large functions are inlined only in optimised builds. Elsewhere each copy would add to its caller's stack frame.

mod destination;
mod formatter;
mod mode;
mod pen;
mod piece;
mod quill;
mod sink;

pub(crate) use destination::{accept, offer};
pub use destination::{FmtDestination, IoDestination};
pub use formatter::display;
#[cfg(feature = "json")]
pub(crate) use formatter::pour_into_formatter;
pub use mode::Mode;
pub(crate) use mode::{capturing, checking, Capturing, Checking};
pub(crate) use pen::Pen;
pub(crate) use piece::AsText;
pub use piece::{Lazily, Piece};
pub(crate) use sink::{pour, pour_slice, Sink};

use crate::check;
use crate::string::{ASlice, AString};
use std::fmt::{self, Display};

#[inline(always)]
fn witness_display<T: Display + ?Sized>(value: &&T) {
    if checking() {
        check::witness(Piece::display(value), value);
    }
}

#[inline]
pub fn collect<'a, const N: usize>(pieces: impl Fn() -> [Piece<'a>; N]) -> AString {
    let mut string = AString::new();
    pour(&mut string, pieces()).expect("a formatting trait implementation returned an error");
    string
}

/// `value.to_string()` that keeps numbers unformatted while an export is open.
#[inline]
pub fn to_astring<T: Display + ?Sized>(value: &T) -> AString {
    if capturing() {
        witness_display(&value);
        match Piece::display(&value) {
            Piece::Number(number) => AString::lone(number),
            Piece::Other(value) => quill::gather(value),
            other => collect(|| [other]),
        }
    } else if let Piece::Other(_) = Piece::display(&value) {
        let mut text = String::with_capacity(AString::FIRST_CAPACITY);
        fmt::Write::write_fmt(&mut text, format_args!("{value}")).expect("a Display implementation returned an error");
        text.into()
    } else {
        value.to_string().into()
    }
}

/// A string's bytes if it is ordinary text, and otherwise the piece to write it as.
#[inline(always)]
pub fn bytes_or_typed<'a>(string: impl Into<ASlice<'a>>) -> Result<&'a [u8], Piece<'a>> {
    string.into().plain_or_typed().map_err(Piece::Typed)
}
