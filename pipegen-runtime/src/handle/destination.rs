//! What `pipegen::write!` and `pipegen::write_all!` do with each kind of destination.
//!
//! A destination that is not known by its type gets just the call that the engine's own code would have made.

use super::reach::with_export;
use crate::capture::{export_pieces, write_pieces, write_to_formatter, AsText, Piece};
use crate::cast;
use crate::stand_in::spool;
use crate::string::{ASlice, AStr, AString, AVec};
use std::fmt::{self, Formatter};
use std::io;

/// `None`, with nothing written, unless `out` takes numbers as they are.
#[cfg_attr(not(debug_assertions), inline(always))]
fn write_typed<'a, W: ?Sized, const N: usize>(
    out: &mut W,
    pieces: impl Fn() -> [Piece<'a>; N] + Copy,
) -> Option<io::Result<()>> {
    if let Some(bytes) = cast::peel_mut::<W, AVec>(out) {
        return Some(write_pieces(bytes, pieces()).map_err(io::Error::other));
    }
    if spool::is_file::<W>() {
        return spool::write_typed(out, pieces);
    }
    with_export(
        out,
        #[inline(always)]
        |end| export_pieces(&mut end.export, pieces()),
    )
}

/// Whether a `W` may take numbers though it has no port: it is our bytes, or a real file that may be a spool.
#[cfg(feature = "json")]
pub(crate) fn is_stand_in<W: ?Sized>() -> bool {
    cast::leads_to::<W, AVec>() || spool::is_file::<W>()
}

/// A string's bytes if it is ordinary text.
#[inline(always)]
pub fn bytes_or_text<'a>(string: impl Into<ASlice<'a>>) -> Result<&'a [u8], AStr<'a>> {
    string.into().plain_or_typed()
}

/// The destinations that take bytes.
pub trait IoDestination: io::Write {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pipegen_write<'a, const N: usize>(&mut self, pieces: impl Fn() -> [Piece<'a>; N] + Copy) -> io::Result<()> {
        write_typed(self, pieces).unwrap_or_else(|| self.write_fmt(format_args!("{}", AsText(&pieces()))))
    }

    #[inline]
    fn pipegen_write_all(&mut self, text: AStr<'_>) -> io::Result<()> {
        write_typed(self, move || [Piece::Typed(text)]).unwrap_or_else(|| self.write_all(text.text().as_bytes()))
    }
}

impl<W: io::Write + ?Sized> IoDestination for W {}

/// The destinations that take strings.
pub trait FmtDestination: fmt::Write {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pipegen_write<'a, const N: usize>(&mut self, pieces: impl Fn() -> [Piece<'a>; N] + Copy) -> fmt::Result {
        // SAFETY: the formatter is only written to, by code that is right for any lifetime.
        if let Some(f) = unsafe { cast::peel_mut_unchecked::<Self, Formatter<'static>>(self) } {
            return write_to_formatter(f, pieces());
        }
        match cast::peel_mut::<Self, AString>(self) {
            Some(string) => write_pieces(string, pieces()),
            None => self.write_fmt(format_args!("{}", AsText(&pieces()))),
        }
    }
}

impl<W: fmt::Write + ?Sized> FmtDestination for W {}
