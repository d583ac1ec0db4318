//! Writing a format string's pieces to a sink.

use super::display::write_display;
use super::piece::Piece;
use super::sink::{Direct, Sink};
use crate::string::AString;
use pipegen_pipe::number::Number;
use pipegen_pipe::transfer::Export;
use pipegen_pipe::unrolled;
use std::fmt;
use std::io;

/// The standard macros panic for this too.
const FORMAT_FAILED: &str = "a formatting trait implementation returned an error";

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn write_pieces<S: Sink, const N: usize>(sink: &mut S, pieces: [Piece<'_>; N]) -> fmt::Result {
    if N < 2 || !try_write_all(sink, pieces) {
        unrolled!(index in N => write_piece(sink, pieces[index])?);
    }
    Ok(())
}

/// Writes numbers and text in one step, or nothing.
#[cfg_attr(not(debug_assertions), inline(always))]
fn try_write_all<const N: usize>(sink: &mut impl Sink, pieces: [Piece<'_>; N]) -> bool {
    static ASCII: [u8; 128] = {
        let (mut all, mut byte) = ([0; 128], 0);
        while byte < 128 {
            (all[byte], byte) = (byte as u8, byte + 1);
        }
        all
    };
    let mut parts = [Err(&[][..]); N];
    unrolled!(index in N => parts[index] = match pieces[index] {
        Piece::Number(number) => Ok(number),
        Piece::Text(text) => Err(text.as_bytes()),
        Piece::Char(c @ '\0'..='\x7F') => Err(std::slice::from_ref(&ASCII[c as usize])),
        _ => return false,
    });
    sink.try_all(parts)
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn write_piece<S: Sink>(sink: &mut S, piece: Piece<'_>) -> fmt::Result {
    match piece {
        Piece::Shown(shown) => {
            return shown.write_directly(sink).unwrap_or_else(|| write_display(sink, shown.value()));
        }
        Piece::Other(value) => return write_display(sink, value),
        simple => sink.piece(simple),
    }
    Ok(())
}

/// These have the names and the effect of a `Formatter`'s, so that one body compiles with either.
impl Direct<'_> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pipegen_write<'a, const N: usize>(&mut self, pieces: impl Fn() -> [Piece<'a>; N]) -> fmt::Result {
        match self {
            Self::Export(export) => write_pieces(*export, pieces()),
            Self::Other(sink) => match pieces()[..] {
                [Piece::Number(number)] => write_piece(sink, Piece::Number(number)),
                ref pieces => write_slice(sink, pieces),
            },
        }
    }

    #[inline]
    pub fn write_str(&mut self, text: &str) -> fmt::Result {
        match self {
            _ if text.is_empty() => {}
            Self::Export(export) => export.text(text),
            Self::Other(sink) => sink.text(text),
        }
        Ok(())
    }

    pub fn pad(&mut self, text: &str) -> fmt::Result {
        self.write_str(text)
    }

    pub fn write_char(&mut self, c: char) -> fmt::Result {
        self.write_str(c.encode_utf8(&mut [0; 4]))
    }

    #[inline(always)]
    pub fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> fmt::Result {
        match arguments.as_str() {
            Some(text) => self.write_str(text),
            None => self.pipegen_write(|| [Piece::Other(&arguments)]),
        }
    }
}

#[inline(never)]
fn write_slice(sink: &mut impl Sink, pieces: &[Piece<'_>]) -> fmt::Result {
    pieces.iter().try_for_each(|piece| write_piece(sink, *piece))
}

/// For pieces whose kinds are known where this is inlined.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn export_pieces<const N: usize>(export: &mut Export, pieces: [Piece<'_>; N]) -> io::Result<()> {
    write_pieces(export, pieces).expect(FORMAT_FAILED);
    export.end_write()
}

/// As [`export_pieces`], for the rare cases that need no code of their own.
#[inline(never)]
pub(crate) fn export_slice(export: &mut Export, pieces: &[Piece<'_>]) -> io::Result<()> {
    write_slice(export, pieces).expect(FORMAT_FAILED);
    export.end_write()
}

#[inline]
pub fn collect<'a, const N: usize>(pieces: impl Fn() -> [Piece<'a>; N]) -> AString {
    let mut string = AString::new();
    write_pieces(&mut string, pieces()).expect(FORMAT_FAILED);
    string
}

/// What a `Display` impl writes. Most write one number, which stays apart: moving a string that was just filled stalls
/// the processor.
#[derive(Default)]
struct Gathered {
    lone: Option<Number>,
    text: Option<AString>,
}

impl Gathered {
    #[inline(never)]
    fn whole(&mut self) -> &mut AString {
        let lone = self.lone.take();
        self.text.get_or_insert_with(|| lone.map_or_else(AString::new, AString::lone))
    }
}

impl Sink for Gathered {
    fn text(&mut self, text: &str) {
        self.whole().push_str(text);
    }

    #[inline(always)]
    fn number(&mut self, number: Number) {
        if self.lone.is_none() && self.text.is_none() {
            self.lone = Some(number);
        } else {
            self.whole().push_number(number);
        }
    }
}

#[inline(always)]
pub(crate) fn display_to_astring(value: Piece<'_>) -> AString {
    let mut gathered = Gathered::default();
    write_piece(&mut gathered, value).expect(FORMAT_FAILED);
    match gathered.lone {
        Some(number) => {
            // There is no text to drop, which the compiler cannot see.
            std::mem::forget(gathered);
            AString::lone(number)
        }
        None => gathered.text.unwrap_or_default(),
    }
}
