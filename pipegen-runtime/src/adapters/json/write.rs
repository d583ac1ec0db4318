//! The library's own serializer, under a formatter that hands numbers on as they are.

use super::formatter::{SinkWriter, Typed};
use super::structs::Direct;
use crate::capture::{FormatterSink, Piece, Sink};
use crate::cast::{self, peel_mut};
use crate::handle::reach::with_export;
use crate::handle::{is_stand_in, BufWriter, DataPipe, IoDestination};
use crate::json_numbers::LIBRARY;
use crate::string::{AString, AVec};
use bytemuck::TransparentWrapper;
use pipegen_pipe::mode::{capturing, checking};
use pipegen_pipe::number::Number;
use serde::Serialize;
use serde_json::ser::{CompactFormatter, Formatter, PrettyFormatter};
use serde_json::{Result, Serializer, Value};
use std::cell::RefCell;
use std::fmt;
use std::io::{self, Write};

#[inline(always)]
fn write_to_sink<S: Sink, F: Formatter, T: ?Sized + Serialize>(sink: &mut S, layout: F, value: &T) -> Result<()> {
    let sink = &RefCell::new(sink);
    if cast::same::<F, CompactFormatter>() && !checking() {
        let mut library = Serializer::with_formatter(SinkWriter(sink), Typed(CompactFormatter, sink));
        return value.serialize(Direct(&mut library, sink));
    }
    value.serialize(&mut Serializer::with_formatter(SinkWriter(sink), Typed(layout, sink)))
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
