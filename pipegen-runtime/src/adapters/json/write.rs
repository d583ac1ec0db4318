//! The library's own serializer, under a formatter that hands numbers on as they are.

use super::structs::Direct;
use super::LIBRARY;
use crate::adapters::shortest;
use crate::capture::checking;
use crate::capture::{self, capturing, IoDestination, Piece, Sink};
use crate::cast::peel_mut;
use crate::handle::{visit, BufWriter, DataPipe};
use crate::number::{Number, Spelling};
use crate::string::{AString, AVec};
use crate::transfer::Export;
use serde::Serialize;
use serde_json::ser::{CompactFormatter, Formatter, PrettyFormatter};
use serde_json::{Result, Serializer, Value};
use std::fmt;
use std::io::{self, Write};
use std::marker::PhantomData;

pub(super) struct Typed<F>(F);

pub(super) type Library<'s, S> = Serializer<Straight<'s, S>, Typed<CompactFormatter>>;

/// Takes the serializer's output, each write of which is whole characters.
pub(super) struct Straight<'a, S>(*mut S, PhantomData<&'a mut S>);

impl<S> Straight<'_, S> {
    #[inline(always)]
    fn sink(&mut self) -> &mut S {
        // SAFETY: the sink is borrowed for as long as this lives, and no reference to it outlives a call.
        unsafe { &mut *self.0 }
    }
}

#[inline(always)]
fn write_straight<S: Sink, F: Formatter, T: ?Sized + Serialize>(sink: &mut S, layout: F, value: &T) -> Result<()> {
    let (sink, is_compact): (*mut S, _) = (sink, crate::cast::same::<F, CompactFormatter>());
    if is_compact && !checking() {
        let mut library = Serializer::with_formatter(Straight(sink, PhantomData), Typed(CompactFormatter));
        return value.serialize(Direct(&mut library, sink));
    }
    write(Straight(sink, PhantomData), layout, value)
}

impl<S: Sink> Write for Straight<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline(always)]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        // SAFETY: the library writes only UTF-8, and its own `to_string` relies on that.
        self.sink().text(unsafe { std::str::from_utf8_unchecked(bytes) });
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[inline(always)]
fn put<W: ?Sized + Write>(out: &mut W, number: Number) -> io::Result<()> {
    if let Some(export) = peel_mut::<W, Straight<'_, Export>>(out) {
        export.sink().number(number);
    } else if let Some(text) = peel_mut::<W, Straight<'_, AString>>(out) {
        text.sink().number(number);
    } else if let Some(Shower(f)) = peel_mut::<W, Shower<'_, '_>>(out) {
        return capture::pour_into_formatter(f, [Piece::Number(number)]).map_err(io::Error::other);
    } else {
        return out.pipegen_write(move || [Piece::Number(number)]);
    }
    Ok(())
}

#[cold]
fn witness(number: Number, format: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) {
    let mut text = Vec::new();
    let _ = format(&mut text);
    crate::check::note(number, String::from_utf8_lossy(&text).into_owned());
}

macro_rules! numbers {
    ($($method:ident($value:ident: $type:ty) => $number:expr;)*) => {$(
        #[inline(always)]
        fn $method<W: ?Sized + Write>(&mut self, out: &mut W, $value: $type) -> io::Result<()> {
            match $number {
                Some(number) => {
                    if checking() {
                        witness(number, |text| self.0.$method(text, $value));
                    }
                    put(out, number)
                }
                None => self.0.$method(out, $value),
            }
        }
    )*};
}

macro_rules! layout {
    ($($method:ident($($first:ident)?);)*) => {$(
        #[inline(always)]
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

#[inline]
fn is_typed() -> bool {
    capturing() && LIBRARY.is_known
}

fn write<T: ?Sized + Serialize>(out: impl Write, layout: impl Formatter, value: &T) -> Result<()> {
    value.serialize(&mut Serializer::with_formatter(out, Typed(layout)))
}

#[inline]
fn write_typed<T: ?Sized + Serialize>(mut out: impl Write, layout: impl Formatter + Clone, value: &T) -> Result<()> {
    let straight = |export: &mut Export| {
        write_straight(export, layout.clone(), value).and_then(|()| export.end_write().map_err(serde_json::Error::io))
    };
    visit::export(&mut out, straight).unwrap_or_else(|| write(out, layout, value))
}

/// As [`serde_json::to_writer`].
#[inline]
pub fn to_writer<W: Write, T: ?Sized + Serialize>(mut out: W, value: &T) -> Result<()> {
    if is_typed() {
        write_typed(out, CompactFormatter, value)
    } else if let Some(file) = peel_mut::<W, BufWriter<DataPipe>>(&mut out).and_then(BufWriter::as_standard) {
        serde_json::to_writer(file, value)
    } else {
        serde_json::to_writer(out, value)
    }
}

/// As [`serde_json::to_writer_pretty`].
pub fn to_writer_pretty<W: Write, T: ?Sized + Serialize>(out: W, value: &T) -> Result<()> {
    if is_typed() {
        write_typed(out, PrettyFormatter::new(), value)
    } else {
        serde_json::to_writer_pretty(out, value)
    }
}

/// Passes the serializer's output on to a formatter.
struct Shower<'a, 'f>(&'a mut fmt::Formatter<'f>);

impl Write for Shower<'_, '_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let text = std::str::from_utf8(bytes).map_err(io::Error::other)?;
        self.0.write_str(text).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn gather<T: ?Sized + Serialize>(layout: impl Formatter, value: &T) -> Result<AString> {
    let mut text = AString::with_capacity(128);
    write_straight(&mut text, layout, value).map(|()| text)
}

/// As [`serde_json::to_vec`].
pub fn to_vec<T: ?Sized + Serialize>(value: &T) -> Result<AVec> {
    to_string(value).map(AVec::from)
}

/// As [`serde_json::to_vec_pretty`].
pub fn to_vec_pretty<T: ?Sized + Serialize>(value: &T) -> Result<AVec> {
    to_string_pretty(value).map(AVec::from)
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
        write(Shower(f), CompactFormatter, &self.0).map_err(|_| fmt::Error)
    }
}
