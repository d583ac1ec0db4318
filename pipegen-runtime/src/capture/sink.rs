//! What pieces are written to.

use super::piece::{spaces, Piece};
use crate::string::{AStr, AString, AVec};
use pipegen_pipe::number::Number;
use pipegen_pipe::transfer::Export;

/// Something that takes numbers as they are: an export, or an `AString`.
pub trait Sink {
    fn text(&mut self, text: &str);

    fn number(&mut self, number: Number);

    #[inline(always)]
    fn direct(&mut self) -> Direct<'_>
    where
        Self: Sized,
    {
        Direct::Other(self)
    }

    /// Takes numbers and text in one step if it can, and otherwise none of them.
    #[inline(always)]
    fn try_all<const N: usize>(&mut self, _: [Result<Number, &[u8]>; N]) -> bool
    where
        Self: Sized,
    {
        false
    }

    /// Takes any piece but `Shown` and `Other`.
    #[inline(always)]
    fn piece(&mut self, piece: Piece<'_>) {
        if let Piece::Number(number) = piece {
            self.number(number);
        } else if let Piece::Text(text) = piece {
            self.text(text);
        } else if let Piece::Char(c @ '\0'..='\x7F') = piece {
            self.text(c.encode_utf8(&mut [0; 4]));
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
            Piece::Shown(_) | Piece::Other(_) => unreachable!("only a formatter can take this piece"),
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
        if let Some(number) = number {
            self.number(number);
        }
    }
}

/// Any sink, as what the copy of a `Display` impl takes in place of a `Formatter`.
pub enum Direct<'a> {
    Export(&'a mut Export),
    Other(&'a mut dyn Sink),
}

impl Sink for &mut (dyn Sink + '_) {
    fn text(&mut self, text: &str) {
        (**self).text(text);
    }

    fn number(&mut self, number: Number) {
        (**self).number(number);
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

impl Sink for AVec {
    #[inline]
    fn text(&mut self, text: &str) {
        self.push_text(text);
    }

    #[inline]
    fn number(&mut self, number: Number) {
        self.push_number(number);
    }
}

impl Sink for Export {
    #[inline(always)]
    fn direct(&mut self) -> Direct<'_> {
        Direct::Export(self)
    }

    #[inline(always)]
    fn text(&mut self, text: &str) {
        self.push_text(text.as_bytes());
    }

    #[inline(always)]
    fn number(&mut self, number: Number) {
        self.push_number(number);
    }

    #[inline(always)]
    fn try_all<const N: usize>(&mut self, parts: [Result<Number, &[u8]>; N]) -> bool {
        self.try_push_all(parts)
    }

    #[inline(always)]
    fn text_and_number(&mut self, text: &str, number: Option<Number>) {
        if let (&[sign], Some(number)) = (text.as_bytes(), number) {
            if self.try_push_all([Err(&[sign]), Ok(number)]) {
                return;
            }
        }
        self.text(text);
        if let Some(number) = number {
            self.push_number(number);
        }
    }
}
