//! Typed numbers through csv-async's serializer. Each goes in as a placeholder, and is taken out behind the library.

use super::packing::{Library, Packing};
use super::placeholder::Unpacker;
use super::tokio::write::route;
use csv_async::{AsyncSerializer, AsyncWriterBuilder};
use pipegen_pipe::mode::capturing;
use pipegen_pipe::number::{spells_as_expected, ALPHABET};
use serde::Serialize;
use std::future::Future;
use std::io;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use tokio::io::AsyncWrite;

/// Stands where an `AsyncSerializer` stood.
#[derive(Debug)]
pub struct Serializer<W: AsyncWrite + Unpin> {
    library: AsyncSerializer<W>,
    takes_placeholders: bool,
}

/// `AsyncSerializer::from_writer(out)`.
pub fn from_writer<W: AsyncWrite + Unpin>(out: W) -> Serializer<W> {
    create_serializer(&AsyncWriterBuilder::new(), out)
}

/// `builder.create_serializer(out)`.
pub fn create_serializer<W: AsyncWrite + Unpin>(builder: &AsyncWriterBuilder, out: W) -> Serializer<W> {
    let takes_placeholders = capturing()
        && treats_placeholders_as_numbers(builder)
        && spells_as_expected(CsvAsync::written, CsvAsync::written)
        && unpack_behind(&out);
    Serializer { library: builder.create_serializer(out), takes_placeholders }
}

impl<W: AsyncWrite + Unpin> Serializer<W> {
    pub async fn serialize<S: Serialize>(&mut self, record: S) -> csv_async::Result<()> {
        if self.takes_placeholders {
            self.library.serialize(Packed(record)).await
        } else {
            self.library.serialize(record).await
        }
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        self.library.flush().await
    }

    /// The library's error cannot be named outside it, so this gives the cause alone.
    pub async fn into_inner(self) -> io::Result<W> {
        self.library.into_inner().await.map_err(|failed| io::Error::new(failed.error().kind(), failed.to_string()))
    }
}

/// It owns its record, so that the future is `Send` whenever the library's is.
struct Packed<S>(S);

impl<S: Serialize> Serialize for Packed<S> {
    fn serialize<T: serde::Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        Packing::<_, CsvAsync>::new(&self.0).serialize(serializer)
    }
}

/// Whether a pipe stands behind the writer, and now takes placeholders out.
fn unpack_behind<W>(out: &W) -> bool {
    let Some(route) = route(out) else { return false };
    match route.port.lock().as_export() {
        Some(end) if end.hook.is_none() => {
            end.hook = Some(Box::new(Unpacker::default()));
            true
        }
        _ => false,
    }
}

/// A builder tells nobody of its options, so it is tried: any bytes of a number or a placeholder must fare as a digit does.
fn treats_placeholders_as_numbers(builder: &AsyncWriterBuilder) -> bool {
    let around = |field: &[u8]| {
        let line = written(builder, (Bytes(field), "~"))?;
        let at = line.windows(field.len()).position(|part| part == field)?;
        Some((line[..at].to_vec(), line[at + field.len()..].to_vec()))
    };
    let (of_a_digit, not_ascii) = (around(b"7"), (0x80..=0xFF).collect::<Vec<u8>>());
    of_a_digit.is_some() && around(ALPHABET.as_bytes()) == of_a_digit && around(&not_ascii) == of_a_digit
}

struct Bytes<'a>(&'a [u8]);

impl Serialize for Bytes<'_> {
    fn serialize<T: serde::Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        serializer.serialize_bytes(self.0)
    }
}

/// What the library makes of one record. A `Vec` never keeps a writer waiting, so one poll is enough.
fn written(builder: &AsyncWriterBuilder, record: impl Serialize) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    let mut library = builder.create_serializer(&mut line);
    let done = pin!(library.serialize(record)).poll(&mut Context::from_waker(Waker::noop()));
    drop(library);
    matches!(done, Poll::Ready(Ok(()))).then_some(line)
}

struct CsvAsync;

impl Library for CsvAsync {
    fn written(value: impl Serialize) -> Option<String> {
        Some(String::from_utf8(written(&AsyncWriterBuilder::new(), [value])?).ok()?.trim_end().to_owned())
    }
}
