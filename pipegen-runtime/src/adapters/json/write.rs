//! The library's own serializer, under a formatter that hands numbers on as they are.

use super::structs::Direct;
use crate::capture::{FormatterSink, Piece, Sink};
use crate::cast::{self, peel_mut};
use crate::handle::reach::with_export;
use crate::handle::{is_stand_in, BufWriter, DataPipe, IoDestination};
use crate::json_numbers::LIBRARY;
use crate::string::{AString, AVec};
use bytemuck::TransparentWrapper;
use pipegen_pipe::mode::{capturing, checking};
use pipegen_pipe::number::{shortest, Number, Spelling};
use serde::Serialize;
use serde_json::ser::{CompactFormatter, Formatter, PrettyFormatter};
use serde_json::{Result, Serializer, Value};
use std::cell::RefCell;
use std::fmt;
use std::io::{self, Write};

/// A sink that the library's writer, its formatter and our own code for structs all write to, one at a time.
pub(super) type SharedSink<'a, S> = &'a RefCell<&'a mut S>;

/// The library's formatter, except that numbers go to the sink.
pub(super) struct Typed<'a, F, S>(F, SharedSink<'a, S>);

/// Takes the serializer's output, each write of which is whole characters.
pub(super) struct SinkWriter<'a, S>(SharedSink<'a, S>);

pub(super) type Library<'s, S> = Serializer<SinkWriter<'s, S>, Typed<'s, CompactFormatter, S>>;

#[inline(always)]
fn write_to_sink<S: Sink, F: Formatter, T: ?Sized + Serialize>(sink: &mut S, layout: F, value: &T) -> Result<()> {
    let sink = &RefCell::new(sink);
    if cast::same::<F, CompactFormatter>() && !checking() {
        let mut library = Serializer::with_formatter(SinkWriter(sink), Typed(CompactFormatter, sink));
        return value.serialize(Direct(&mut library, sink));
    }
    value.serialize(&mut Serializer::with_formatter(SinkWriter(sink), Typed(layout, sink)))
}

impl<S: Sink> Write for SinkWriter<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline(always)]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        // SAFETY: the library writes only UTF-8, and its own `to_string` relies on that.
        self.0.borrow_mut().text(unsafe { std::str::from_utf8_unchecked(bytes) });
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A real file that stands in for a pipe, or our bytes. Nothing is written after the first failure.
struct StandIn<W>(W, io::Result<()>);

impl<W: Write> Sink for StandIn<W> {
    fn text(&mut self, text: &str) {
        if self.1.is_ok() {
            self.1 = self.0.write_all(text.as_bytes());
        }
    }

    fn number(&mut self, number: Number) {
        if self.1.is_ok() {
            self.1 = self.0.pipegen_write(move || [Piece::Number(number)]);
        }
    }
}

#[cold]
fn note_own_text(number: Number, format: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) {
    let mut text = Vec::new();
    let _ = format(&mut text);
    pipegen_pipe::wire::check::note(number, String::from_utf8_lossy(&text).into_owned());
}

macro_rules! numbers {
    ($($method:ident($value:ident: $type:ty) => $number:expr;)*) => {$(
        #[inline(always)]
        fn $method<W: ?Sized + Write>(&mut self, out: &mut W, $value: $type) -> io::Result<()> {
            match $number {
                Some(number) => {
                    if checking() {
                        note_own_text(number, |text| self.0.$method(text, $value));
                    }
                    self.1.borrow_mut().number(number);
                    Ok(())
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

impl<F: Formatter, S: Sink> Formatter for Typed<'_, F, S> {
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

#[inline]
fn write_typed<W: Write, T: ?Sized + Serialize>(mut out: W, layout: impl Formatter + Clone, value: &T) -> Result<()> {
    if is_stand_in::<W>() {
        let mut sink = StandIn(out, Ok(()));
        write_to_sink(&mut sink, layout, value)?;
        return sink.1.map_err(serde_json::Error::io);
    }
    let written = with_export(&mut out, |end| {
        write_to_sink(&mut end.export, layout.clone(), value)?;
        end.export.end_write().map_err(serde_json::Error::io)
    });
    written.unwrap_or_else(|| value.serialize(&mut Serializer::with_formatter(out, layout)))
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

fn gather<T: ?Sized + Serialize>(layout: impl Formatter, value: &T) -> Result<AString> {
    let mut text = AString::with_capacity(128);
    write_to_sink(&mut text, layout, value).map(|()| text)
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
struct Shown(Value);

// SAFETY: it is a transparent wrapper, and has no rules of its own.
unsafe impl TransparentWrapper<Value> for Shown {}

cast::lifetime_free!(Value);

#[inline(always)]
pub(crate) fn typed_display<T: ?Sized>(value: &T) -> Option<&dyn fmt::Display> {
    Some(Shown::wrap_ref(cast::peel::<T, Value>(value)?))
}

impl fmt::Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match FormatterSink::of(f) {
            Some(mut sink) if is_typed() => write_to_sink(&mut sink, CompactFormatter, &self.0).map_err(|_| fmt::Error),
            _ => self.0.fmt(f),
        }
    }
}
