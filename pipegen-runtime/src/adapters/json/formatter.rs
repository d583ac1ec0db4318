//! A formatter for the library's serializer that hands numbers on as they are.

use crate::capture::Sink;
use pipegen_pipe::mode::checking;
use pipegen_pipe::number::{shortest, Number, Spelling};
use serde_json::ser::{CompactFormatter, Formatter};
use serde_json::Serializer;
use std::cell::RefCell;
use std::io::{self, Write};

/// A sink that the library's writer, its formatter and our own code for structs all write to, one at a time.
pub(super) type SharedSink<'a, S> = &'a RefCell<&'a mut S>;

/// The library's formatter, except that numbers go to the sink.
pub(super) struct Typed<'a, F, S>(pub(super) F, pub(super) SharedSink<'a, S>);

/// Takes the serializer's output, each write of which is whole characters.
pub(super) struct SinkWriter<'a, S>(pub(super) SharedSink<'a, S>);

pub(super) type Library<'s, S> = Serializer<SinkWriter<'s, S>, Typed<'s, CompactFormatter, S>>;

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

#[cold]
pub(super) fn note_own_text(number: Number, format: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) {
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
