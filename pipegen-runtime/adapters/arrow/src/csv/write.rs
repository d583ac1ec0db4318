//! The CSV writer.

use crate::send::{Encoder, TextWriter};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchWriter};
use arrow_csv::WriterBuilder;
use arrow_schema::{ArrowError, DataType, Field, Schema};
use pipegen::batch::{self, CsvStyle, Floats, Port, TextFormat, TextStyle};
use std::fmt;
use std::io::Write;

/// As [`arrow_csv::Writer`].
pub struct Writer<W: Write>(Inner<W>);

enum Inner<W: Write> {
    Library(Box<arrow_csv::Writer<W>>),
    Pipe(W, Box<BatchWriter>),
}

/// As [`WriterBuilder::build`].
pub fn build<W: Write>(builder: WriterBuilder, mut writer: W) -> Writer<W> {
    Writer(match batch::with_pipe(&mut writer, |_| ()) {
        Some(()) => Inner::Pipe(writer, Box::new(BatchWriter::new(builder))),
        None => Inner::Library(Box::new(builder.build(writer))),
    })
}

impl<W: Write> Writer<W> {
    pub fn new(writer: W) -> Self {
        build(WriterBuilder::new(), writer)
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        match &mut self.0 {
            Inner::Library(writer) => writer.write(batch),
            Inner::Pipe(out, writer) => {
                let written = batch::with_pipe(out, |pipe| writer.write(pipe, batch));
                written.unwrap_or_else(|| writer.write_text(&mut *out, batch))?;
                Ok(out.flush()?)
            }
        }
    }

    pub fn into_inner(self) -> W {
        match self.0 {
            Inner::Library(writer) => writer.into_inner(),
            Inner::Pipe(out, _) => out,
        }
    }
}

impl<W: Write> RecordBatchWriter for Writer<W> {
    fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        self.write(batch)
    }

    fn close(self) -> Result<(), ArrowError> {
        Ok(())
    }
}

impl<W: Write> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").finish_non_exhaustive()
    }
}

/// Writes batches to a pipe, in place of the text that a builder's writer would make of them.
pub struct BatchWriter {
    options: Options,
    style: Option<TextStyle>,
    encoder: Encoder,
    owes_header: bool,
}

/// With no header.
struct Options(WriterBuilder);

impl BatchWriter {
    pub fn new(builder: WriterBuilder) -> Self {
        let (owes_header, options) = (builder.header(), Options(builder.with_header(false)));
        Self { style: options.style(), options, encoder: Encoder::default(), owes_header }
    }

    pub fn write(&mut self, mut pipe: &Port, batch: &RecordBatch) -> Result<(), ArrowError> {
        if !crate::MOVES_BATCHES || !batch::takes_batches(pipe) {
            return self.write_text(&mut pipe, batch);
        }
        if std::mem::take(&mut self.owes_header) {
            batch::write_header_line(pipe, &self.options.header(batch.schema_ref())?)?;
        }
        let sent =
            self.encoder.send(batch, &self.options, |piece| batch::write_batch(pipe, piece, self.style.as_ref()));
        match sent {
            // The library's message counts rows from the start of the whole batch.
            Err(error @ ArrowError::CsvError(_)) => self.options.text(batch).and(Err(error)),
            other => other,
        }
    }

    fn write_text(&mut self, out: impl Write, batch: &RecordBatch) -> Result<(), ArrowError> {
        self.options.0.clone().with_header(std::mem::take(&mut self.owes_header)).build(Unflushed(out)).write(batch)
    }
}

/// A flush tells the pipe that an exit may commit it, which is for the caller to say.
struct Unflushed<W>(W);

impl<W: Write> Write for Unflushed<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Options {
    fn header(&self, schema: &Schema) -> Result<Vec<u8>, ArrowError> {
        // The library would refuse some types even with no rows, and an importer of tables takes them all.
        let names: Vec<_> =
            schema.fields().iter().map(|field| Field::new(field.name(), DataType::Null, true)).collect();
        let mut line = Vec::new();
        self.0.clone().with_header(true).build(&mut line).write(&RecordBatch::new_empty(Schema::new(names).into()))?;
        Ok(line)
    }

    /// `None` if an option is set that a style cannot say.
    fn style(&self) -> Option<TextStyle> {
        let given = &self.0;
        let mut known = WriterBuilder::new()
            .with_header(false)
            .with_delimiter(given.delimiter())
            .with_quote(given.quote())
            .with_escape(given.escape())
            .with_null(given.null().to_owned());
        let formats: [(_, fn(_, _) -> _); 5] = [
            (given.date_format(), WriterBuilder::with_date_format),
            (given.datetime_format(), WriterBuilder::with_datetime_format),
            (given.time_format(), WriterBuilder::with_time_format),
            (given.timestamp_format(), WriterBuilder::with_timestamp_format),
            (given.timestamp_tz_format(), WriterBuilder::with_timestamp_tz_format),
        ];
        for (format, set) in formats {
            if let Some(format) = format {
                known = set(known, format.to_owned());
            }
        }
        // Each release adds options. The derived `Debug` shows them all, so this holds for those not known here too.
        if format!("{known:?}") != format!("{:?}", given.clone().with_null(given.null().to_owned())) {
            return None;
        }
        let csv = CsvStyle {
            delimiter: given.delimiter(),
            quote: given.quote(),
            null: given.null().to_owned(),
            ends_with_crlf: false,
            quoted: Vec::new(),
            quotes_lone_empty: true,
        };
        Some(TextStyle { format: TextFormat::Csv(csv), floats: Floats::Ryu, pads_fractions: false, utc: "Z".into() })
    }
}

impl TextWriter for Options {
    fn text(&self, batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
        let mut text = Vec::new();
        self.0.clone().build(&mut text).write(batch)?;
        Ok(text)
    }

    fn follows_style(&self, column: &ArrayRef) -> bool {
        match column.data_type() {
            DataType::Date32 => self.0.date_format().is_none(),
            DataType::Timestamp(_, None) => self.0.timestamp_format().is_none(),
            DataType::Timestamp(_, Some(_)) => self.0.timestamp_tz_format().is_none(),
            _ => true,
        }
    }
}
