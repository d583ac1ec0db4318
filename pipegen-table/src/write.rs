//! Writing a table: into a pipe as it is, or to a file as text.

use crate::text_writer::{Format, Text};
use crate::{Error, Result};
use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, SchemaRef};
use pipegen_arrow::send::Encoder;
use pipegen_pipe::{Exporter, Name, Stopper, TextStyle};
use std::io::Write;

pub struct Writer {
    text: Text,
    destination: Destination,
}

enum Destination {
    Pipe(Box<Pipe>),
    Text(Box<dyn Write + Send + Sync>),
}

struct Pipe {
    name: String,
    exporter: Exporter,
    encoder: Encoder,
    style: Option<TextStyle>,
    /// The schema, until a batch has brought it to the importer.
    unsent: Option<SchemaRef>,
}

impl Writer {
    /// The format is for importers that take no tables. With none, it is JSON Lines if the name ends as such a file's does.
    pub fn open(name: &str, format: Option<Format>, schema: &SchemaRef) -> Result<Self> {
        let pipe = Name::of_pipe(name)?;
        let is_json = [".json", ".jsonl", ".ndjson"].iter().any(|ending| pipe.name.ends_with(ending));
        let text = Text {
            format: format.unwrap_or(if is_json { Format::JsonLines } else { Format::Csv }),
            delimiter: pipe.dialect.delimiter.unwrap_or(b','),
            quote: pipe.dialect.quote.unwrap_or(b'"'),
            refuses_null: schema.fields().len() == 1 && pipe.dialect.null.is_none(),
            null: pipe.dialect.null.clone().unwrap_or_default(),
        };
        let mut exporter = if text.format == Format::Csv { Exporter::of_csv(name)? } else { Exporter::open(name)? };
        if pipe.has_header() && text.format == Format::JsonLines {
            return Err(Error::Data(format!("db://{}: JSON Lines have no header. Leave out header=true.", pipe.name)));
        }
        if pipe.has_header() {
            exporter.write_header_line(&text.header(schema).map_err(|error| named(&pipe.name, error))?)?;
        }
        let (encoder, style, unsent) = (Encoder::default(), text.style(), Some(schema.clone()));
        Ok(Self {
            text,
            destination: Destination::Pipe(Box::new(Pipe { name: pipe.name, exporter, encoder, style, unsent })),
        })
    }

    /// CSV gets a header.
    pub fn of_text(
        mut out: impl Write + Send + Sync + 'static,
        format: Format,
        delimiter: u8,
        schema: &SchemaRef,
    ) -> Result<Self> {
        let text = Text { format, delimiter, quote: b'"', null: Vec::new(), refuses_null: false };
        if format == Format::Csv {
            out.write_all(&text.header(schema)?)?;
        }
        Ok(Self { text, destination: Destination::Text(Box::new(out)) })
    }

    pub fn stopper(&self) -> Stopper {
        if let Destination::Pipe(pipe) = &self.destination { pipe.exporter.stopper() } else { Box::new(|| ()) }
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match &mut self.destination {
            Destination::Pipe(pipe) => pipe.write(batch, &self.text),
            Destination::Text(out) => Ok(out.write_all(&self.text.rows(batch)?)?),
        }
    }

    pub fn commit(self) -> Result<()> {
        match self.destination {
            Destination::Pipe(mut pipe) => {
                if let Some(schema) = pipe.unsent.take() {
                    pipe.write(&RecordBatch::new_empty(schema), &self.text)?;
                }
                Ok(pipe.exporter.commit()?)
            }
            Destination::Text(mut out) => Ok(out.flush()?),
        }
    }

    /// Fails the import, and tells it why.
    pub fn abort(self, error: &Error) {
        if let Destination::Pipe(pipe) = self.destination {
            pipe.exporter.abort(&format!("failed part-way ({})", error.to_string().lines().next().unwrap_or_default()));
        }
    }
}

impl Pipe {
    fn write(&mut self, batch: &RecordBatch, text: &Text) -> Result<()> {
        self.unsent = None;
        let sent = self.encoder.send(batch, text, |piece| self.exporter.write_batch(piece, self.style.as_ref()));
        sent.map_err(|error| match error {
            ArrowError::IoError(_, error) => Error::Pipe(error),
            ArrowError::ExternalError(refusal) => named(&self.name, refusal),
            other => named(&self.name, other),
        })
    }
}

fn named(pipe: &str, error: impl std::fmt::Display) -> Error {
    Error::Data(format!("db://{pipe}: {error}"))
}
