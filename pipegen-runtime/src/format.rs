//! `Display` and `to_string` in their typed forms, for values of the engine's types and of the libraries that we know.

use crate::capture::{self, note_own_text, Direct, FormatterSink, Piece};
use crate::string::AString;
use pipegen_pipe::mode::{capturing, checking};
use std::fmt::{self, Display, Formatter};

/// The piece for a bare `{}`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn display_piece<'a, T: Display + ?Sized>(value: &'a &'a T) -> Piece<'a> {
    match crate::adapters::typed_display(*value) {
        Some(typed) => Piece::Other(typed),
        None => Piece::display(value),
    }
}

/// `Display::fmt(value, f)` that lets a number reach a pipe unformatted.
#[inline]
pub fn display<T: Display + ?Sized>(value: &T, f: &mut Formatter<'_>) -> fmt::Result {
    if !capturing() || FormatterSink::of(f).is_none() {
        return value.fmt(f);
    }
    if checking() {
        note_own_text(display_piece(&value), &value);
    }
    capture::write_to_formatter(f, [display_piece(&value)])
}

/// What stands for [`display`] in the copy of a `Display` impl.
#[inline]
pub fn display_directly<T: Display + ?Sized>(value: &T, out: &mut Direct<'_>) -> fmt::Result {
    if checking() {
        note_own_text(display_piece(&value), &value);
    }
    let value = &value;
    out.pipegen_write(|| [display_piece(value)])
}

/// `value.to_string()` that keeps numbers unformatted while an export is open.
#[inline]
pub fn to_astring<T: Display + ?Sized>(value: &T) -> AString {
    if capturing() {
        if checking() {
            note_own_text(display_piece(&value), &value);
        }
        match display_piece(&value) {
            Piece::Number(number) => AString::lone(number),
            value @ (Piece::Shown(_) | Piece::Other(_)) => capture::display_to_astring(value),
            other => capture::collect(|| [other]),
        }
    } else if let Piece::Shown(_) = Piece::display(&value) {
        let mut text = String::with_capacity(AString::FIRST_CAPACITY);
        fmt::Write::write_fmt(&mut text, format_args!("{value}")).expect("a Display implementation returned an error");
        text.into()
    } else {
        value.to_string().into()
    }
}
