//! The literals and the values of a format string.

use super::direct::Shown;
use crate::cast;
use crate::string::{AStr, AString, Part};
use pipegen_pipe::number::{Number, Spelling};
use pipegen_pipe::wire::check;
use std::fmt::{self, Display, Formatter};

/// A literal or a placeholder of a format string.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Text(&'a str),
    Char(char),
    Number(Number),
    /// A number, and how many spaces stand before and after it.
    Padded(Number, u8, u8),
    Typed(AStr<'a>),
    /// A value of one of the engine's types.
    Shown(Shown<'a>),
    Other(&'a dyn Display),
}

impl<'a> Piece<'a> {
    /// `{}`
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn display<T: Display + ?Sized>(value: &'a &'a T) -> Self {
        let inner: &'a T = value;
        if let Some(number) = number_in(inner, Spelling::F64, Spelling::F32) {
            Self::Number(number)
        } else if let Some(c) = cast::peel::<T, char>(inner) {
            Self::Char(*c)
        } else if let Some(text) = cast::peel::<T, str>(inner) {
            Self::Text(text)
        } else if let Some(text) = cast::peel::<T, String>(inner) {
            Self::Text(text)
        } else if let Some(text) = cast::peel::<T, AString>(inner) {
            Self::Typed(text.as_str())
        } else if let Some(text) = view_in(inner) {
            Self::Typed(text)
        } else {
            Self::Shown(Shown::new(value))
        }
    }

    /// `{}`, if the value is a number.
    #[inline(always)]
    pub fn number<T: ?Sized>(value: &T) -> Option<Self> {
        number_in(value, Spelling::F64, Spelling::F32).map(Self::Number)
    }

    /// `{:?}`, if the value is a number.
    #[inline(always)]
    pub fn debug<T: ?Sized>(value: &T) -> Option<Self> {
        number_in(value, Spelling::F64_DEBUG, Spelling::F32_DEBUG).map(Self::Number)
    }

    /// `{:e}`, if the value is a float.
    #[inline(always)]
    pub fn exponent<T: ?Sized>(value: &T) -> Option<Self> {
        let number = number_in(value, Spelling::F64_EXPONENT, Spelling::F32_EXPONENT)?;
        matches!(number.spelling, Spelling::F64_EXPONENT | Spelling::F32_EXPONENT).then_some(Self::Number(number))
    }

    /// `{:0width}`, if the value is an integer.
    #[inline(always)]
    pub fn zeros<T: ?Sized>(value: &T, width: u8) -> Option<Self> {
        number_in(value, Spelling::F64, Spelling::F64)?.with_zeros(width).map(Self::Number)
    }

    /// This piece filled with spaces to `width`, if it is a number.
    #[inline(always)]
    pub fn padded(self, width: u8, is_left_aligned: bool) -> Option<Self> {
        let Self::Number(number) = self else { return None };
        let spaces = width.saturating_sub(number.text_len().try_into().ok()?);
        Some(if is_left_aligned { Self::Padded(number, 0, spaces) } else { Self::Padded(number, spaces, 0) })
    }

    /// `{:.scale}`, if the value is a number.
    #[inline(always)]
    pub fn fixed<T: ?Sized>(value: &T, scale: usize) -> Option<Self> {
        let number = number_in(value, Spelling::F64, Spelling::F64)?;
        match number.spelling {
            Spelling::F64 => Number::fixed(f64::from_bits(number.bits), scale).map(Self::Number),
            _ => Some(Self::Number(number)),
        }
    }
}

#[inline(always)]
fn view_in<T: ?Sized>(value: &T) -> Option<AStr<'_>> {
    // SAFETY: the copy's lifetime is cut down to that of the borrow.
    unsafe { cast::peel_unchecked::<T, AStr<'static>>(value).copied() }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn number_in<T: ?Sized>(value: &T, double: Spelling, single: Spelling) -> Option<Number> {
    macro_rules! each {
        ($($($type:ty),* => |$found:ident| $number:expr;)*) => {$($(
            if let Some(&$found) = cast::peel::<T, $type>(value) {
                return $number;
            }
        )*)*};
    }
    each! {
        f64 => |found| Number::float(found, double);
        i64, i32, u32, i16, u16, i8, u8, isize => |found| Some(Number::int(found as i64));
        u64, usize => |found| Some(Number::uint(found as u64));
        f32 => |found| Number::float(found.into(), single);
        i128, u128 => |found| i64::try_from(found).ok().map(Number::int);
    }
    None
}

/// The widest padding is that of the longest width that the macros take as typed.
pub(super) fn spaces(count: u8) -> &'static str {
    &"                                "[..usize::from(count)]
}

/// A placeholder with options, whose arguments are put together only if it has to be formatted.
pub struct Lazily<F>(pub F);

impl<F: Fn(&mut Formatter<'_>) -> fmt::Result> Display for Lazily<F> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0(f)
    }
}

/// Pieces as the standard macros would have written them. It must be formatted with a bare `{}`.
pub(crate) struct AsText<'a>(pub &'a [Piece<'a>]);

impl Display for AsText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|piece| match piece {
            Piece::Text(text) => f.write_str(text),
            Piece::Char(c) => c.fmt(f),
            Piece::Number(number) => number.spell(f),
            Piece::Padded(number, before, after) => {
                f.write_str(spaces(*before)).and_then(|()| number.spell(f)).and_then(|()| f.write_str(spaces(*after)))
            }
            Piece::Typed(view) => view.parts().try_for_each(|part| match part {
                Part::Text(text) => f.write_str(text),
                Part::Number(number, _) => number.spell(f),
            }),
            Piece::Shown(shown) => shown.value().fmt(f),
            Piece::Other(value) => value.fmt(f),
        })
    }
}

/// For `check=N`: notes what the engine's own formatting makes of a piece, if that is a number.
#[cold]
pub fn note_own_text(piece: Piece<'_>, own: &dyn Display) {
    match piece {
        Piece::Number(number) => check::note(number, own.to_string()),
        Piece::Padded(number, ..) if AsText(&[piece]).to_string() == own.to_string() => {
            check::note(number, own.to_string().trim().into())
        }
        Piece::Padded(number, ..) => check::note(number, own.to_string()),
        _ => {}
    }
}
