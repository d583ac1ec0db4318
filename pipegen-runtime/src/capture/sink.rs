//! What pieces are poured into.

use super::formatter::pour_display;
use super::piece::{spaces, Piece};
use crate::number::Number;
use crate::string::{AStr, AString};
use crate::unrolled::unrolled;
use std::fmt;

/// Something that takes numbers as they are: an export, or an `AString`.
pub(crate) trait Sink {
    fn text(&mut self, text: &str);

    fn number(&mut self, number: Number);

    /// Takes numbers and text in one step if it can, and otherwise none of them.
    #[inline(always)]
    fn try_all<const N: usize>(&mut self, _: [Result<Number, &[u8]>; N]) -> bool
    where
        Self: Sized,
    {
        false
    }

    /// Takes any piece but `Other`.
    #[inline(always)]
    fn piece(&mut self, piece: Piece<'_>) {
        if let Piece::Number(number) = piece {
            self.number(number);
        } else if let Piece::Text(text) = piece {
            self.text(text);
        } else if let Piece::Char(c @ '\0'..='\x7F') = piece {
            // SAFETY: an ASCII byte is a character.
            self.text(unsafe { std::str::from_utf8_unchecked(&[c as u8]) });
        } else {
            self.rare_piece(&{ piece });
        }
    }

    #[inline(never)]
    fn rare_piece(&mut self, piece: &Piece<'_>) {
        match *piece {
            Piece::Number(number) => self.number(number),
            Piece::Padded(number, before, after) => {
                self.text(spaces(before));
                self.number(number);
                self.text(spaces(after));
            }
            Piece::Text(text) => self.text(text),
            Piece::Char(c) => self.text(c.encode_utf8(&mut [0; 4])),
            Piece::Typed(view) => self.view(view),
            Piece::Other(_) => unreachable!("only a formatter can take this piece"),
        }
    }

    fn view(&mut self, view: AStr<'_>) {
        if view.was_spelled() {
            return self.text(view.text());
        }
        view.for_each_part(|text, number| self.text_and_number(text, number));
    }

    #[inline(always)]
    fn text_and_number(&mut self, text: &str, number: Option<Number>) {
        if !text.is_empty() {
            self.text(text);
        }
        number.into_iter().for_each(|number| self.number(number));
    }
}

impl Sink for AString {
    #[inline]
    fn text(&mut self, text: &str) {
        self.push_str(text);
    }

    #[inline]
    fn number(&mut self, number: Number) {
        self.push_number(number);
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn pour<S: Sink + 'static, const N: usize>(sink: &mut S, pieces: [Piece<'_>; N]) -> fmt::Result {
    if N < 2 || !try_pour(sink, pieces) {
        unrolled!(index in N => pour_one(sink, pieces[index])?);
    }
    Ok(())
}

/// As `pour`, for the rare cases that need no code of their own.
#[inline(never)]
pub(crate) fn pour_slice<S: Sink + 'static>(sink: &mut S, pieces: &[Piece<'_>]) -> fmt::Result {
    pieces.iter().try_for_each(|piece| pour_one(sink, *piece))
}

/// Pours numbers and text in one step, or nothing.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn try_pour<const N: usize>(sink: &mut impl Sink, pieces: [Piece<'_>; N]) -> bool {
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
fn pour_one<S: Sink + 'static>(sink: &mut S, piece: Piece<'_>) -> fmt::Result {
    match piece {
        Piece::Other(value) => return pour_display(sink, value),
        simple => sink.piece(simple),
    }
    Ok(())
}
