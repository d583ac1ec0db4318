//! Writing a table: into a pipe as it is, or to a file as text.

use crate::text::{Format, Text};
use crate::{Error, Result};
use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, SchemaRef};
use pipegen::batch::TextStyle;
use pipegen::tools::{self, Sender, Stopper};
use pipegen_arrow::send::Encoder;
use std::io::Write;

pub struct Writer {
    text: Text,
    target: Target,
}

enum Target {
    Pipe(Box<Pipe>),
    Text(Box<dyn Write + Send + Sync>),
}

struct Pipe {
    name: String,
    sender: Sender,
    encoder: Encoder,
    style: Option<TextStyle>,
    /// The schema, until a batch has brought it to the importer.
    unsent: Option<SchemaRef>,
}

impl Writer {
    /// The format is for importers that take no tables. With none, it is JSON Lines if the name ends as such a file's does.
    pub fn open(name: &str, format: Option<Format>, schema: &SchemaRef) -> Result<Self> {
        let layout = tools::layout(name)?;
        let is_json = [".json", ".jsonl", ".ndjson"].iter().any(|ending| layout.name.ends_with(ending));
        let text = Text {
            format: format.unwrap_or(if is_json { Format::JsonLines } else { Format::Csv }),
            delimiter: layout.dialect.delimiter.unwrap_or(b','),
            quote: layout.dialect.quote.unwrap_or(b'"'),
            null: layout.dialect.null.unwrap_or_default(),
        };
        let mut sender = Sender::open(name, text.format == Format::Csv)?;
        if layout.header && text.format == Format::JsonLines {
            return Err(Error::Data(format!(
                "db://{}: JSON Lines have no header. Leave out header=true.",
                layout.name
            )));
        }
        if layout.header {
            sender.write_header_line(&text.header(schema).map_err(|error| named(&layout.name, error))?)?;
        }
        let (encoder, style, unsent) = (Encoder::default(), text.style(), Some(schema.clone()));
        Ok(Self { text, target: Target::Pipe(Box::new(Pipe { name: layout.name, sender, encoder, style, unsent })) })
    }

    /// CSV gets a header.
    pub fn of_text(
        mut out: impl Write + Send + Sync + 'static,
        format: Format,
        delimiter: u8,
        schema: &SchemaRef,
    ) -> Result<Self> {
        let text = Text { format, delimiter, quote: b'"', null: Vec::new() };
        if format == Format::Csv {
            out.write_all(&text.header(schema)?)?;
        }
        Ok(Self { text, target: Target::Text(Box::new(out)) })
    }

    pub fn stopper(&self) -> Stopper {
        if let Target::Pipe(pipe) = &self.target { pipe.sender.stopper() } else { Box::new(|| ()) }
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match &mut self.target {
            Target::Pipe(pipe) => pipe.write(batch, &self.text),
            Target::Text(out) => Ok(out.write_all(&self.text.rows(batch)?)?),
        }
    }

    pub fn commit(self) -> Result<()> {
        match self.target {
            Target::Pipe(mut pipe) => {
                if let Some(schema) = pipe.unsent.take() {
                    pipe.write(&RecordBatch::new_empty(schema), &self.text)?;
                }
                Ok(pipe.sender.commit()?)
            }
            Target::Text(mut out) => Ok(out.flush()?),
        }
    }

    /// Fails the import, and tells it why.
    pub fn abort(self, error: &Error) {
        if let Target::Pipe(pipe) = self.target {
            pipe.sender.abort(&format!("failed part-way ({})", error.to_string().lines().next().unwrap_or_default()));
        }
    }
}

impl Pipe {
    fn write(&mut self, batch: &RecordBatch, text: &Text) -> Result<()> {
        self.unsent = None;
        let sent = self.encoder.send(batch, text, |piece| self.sender.write_batch(piece, self.style.as_ref()));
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
