//! The library's own serializer, under a formatter that hands numbers on as they are.

use super::LIBRARY;
use crate::adapters::shortest;
use crate::capture::{self, capturing, IoDestination, Piece, Sink};
use crate::number::{Number, Spelling};
use crate::string::AString;
use serde::Serialize;
use serde_json::ser::{CompactFormatter, Formatter, PrettyFormatter};
use serde_json::{Result, Serializer, Value};
use std::fmt;
use std::io::{self, Write};

struct Typed<F>(F);

macro_rules! numbers {
    ($($method:ident($value:ident: $type:ty) => $number:expr;)*) => {$(
        #[inline]
        fn $method<W: ?Sized + Write>(&mut self, out: &mut W, $value: $type) -> io::Result<()> {
            match $number {
                Some(number) => out.pipegen_write(&[Piece::Number(number)]),
                None => self.0.$method(out, $value),
            }
        }
    )*};
}

macro_rules! layout {
    ($($method:ident($($first:ident)?);)*) => {$(
        #[inline]
        fn $method<W: ?Sized + Write>(&mut self, out: &mut W $(, $first: bool)?) -> io::Result<()> {
            self.0.$method(out $(, $first)?)
        }
    )*};
}

impl<F: Formatter> Formatter for Typed<F> {
    numbers! {
        write_i8(value: i8) => Some(Number::int(value.into()));
        write_i16(value: i16) => Some(Number::int(value.into()));
        write_i32(value: i32) => Some(Number::int(value.into()));
        write_i64(value: i64) => Some(Number::int(value));
        write_u8(value: u8) => Some(Number::int(value.into()));
        write_u16(value: u16) => Some(Number::int(value.into()));
        write_u32(value: u32) => Some(Number::int(value.into()));
        write_u64(value: u64) => Some(Number::uint(value));
        write_f32(value: f32) => shortest(value.into(), Spelling::F32_DEBUG);
        write_f64(value: f64) => shortest(value, Spelling::F64_DEBUG);
    }

    layout! {
        begin_array(); end_array(); begin_array_value(first); end_array_value();
        begin_object(); end_object(); begin_object_key(first); begin_object_value(); end_object_value();
    }
}

fn is_typed() -> bool {
    capturing() && LIBRARY.is_known
}

fn write<T: ?Sized + Serialize>(out: impl Write, layout: impl Formatter, value: &T) -> Result<()> {
    value.serialize(&mut Serializer::with_formatter(out, Typed(layout)))
}

/// As [`serde_json::to_writer`].
pub fn to_writer<W: Write, T: ?Sized + Serialize>(out: W, value: &T) -> Result<()> {
    if is_typed() {
        write(out, CompactFormatter, value)
    } else {
        serde_json::to_writer(out, value)
    }
}

/// As [`serde_json::to_writer_pretty`].
pub fn to_writer_pretty<W: Write, T: ?Sized + Serialize>(out: W, value: &T) -> Result<()> {
    if is_typed() {
        write(out, PrettyFormatter::new(), value)
    } else {
        serde_json::to_writer_pretty(out, value)
    }
}

/// Takes the serializer's output, each write of which is whole characters.
struct Pieces<F>(F);

impl<F: FnMut(&[Piece<'_>]) -> fmt::Result> Write for Pieces<F> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let text = std::str::from_utf8(bytes).map_err(io::Error::other)?;
        self.0(&[Piece::Text(text)]).map(|()| bytes.len()).map_err(io::Error::other)
    }

    #[inline]
    fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
        capture::accept(&arguments, &mut self.0)
            .unwrap_or_else(|| self.0(&[Piece::Other(&arguments)]))
            .map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn gather<T: ?Sized + Serialize>(layout: impl Formatter, value: &T) -> Result<AString> {
    let mut text = AString::with_capacity(128);
    let add = |pieces: &[Piece<'_>]| {
        pieces.iter().for_each(|piece| text.piece(piece));
        Ok(())
    };
    write(Pieces(add), layout, value).map(|()| text)
}

/// As [`serde_json::to_string`].
pub fn to_string<T: ?Sized + Serialize>(value: &T) -> Result<AString> {
    if is_typed() {
        gather(CompactFormatter, value)
    } else {
        serde_json::to_string(value).map(AString::from)
    }
}

/// As [`serde_json::to_string_pretty`].
pub fn to_string_pretty<T: ?Sized + Serialize>(value: &T) -> Result<AString> {
    if is_typed() {
        gather(PrettyFormatter::new(), value)
    } else {
        serde_json::to_string_pretty(value).map(AString::from)
    }
}

/// A `Value` under a bare `{}`.
#[repr(transparent)]
pub(crate) struct Shown(Value);

impl Shown {
    pub fn of(value: &Value) -> &Self {
        // SAFETY: the type is a transparent wrapper.
        unsafe { &*std::ptr::from_ref(value).cast() }
    }
}

impl fmt::Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !is_typed() {
            return self.0.fmt(f);
        }
        write(Pieces(|pieces: &[Piece<'_>]| capture::pour_into_formatter(f, pieces)), CompactFormatter, &self.0)
            .map_err(|_| fmt::Error)
    }
}
