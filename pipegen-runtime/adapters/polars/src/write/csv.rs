//! The CSV writers.

use super::send::{can_send, Encoder, TextWriter};
use pipegen::batch::{self, CsvStyle, Floats, Port, TextFormat, TextStyle};
use polars::io::csv::write as library;
use polars::prelude::*;
use std::io::Write;
use std::num::NonZeroUsize;
use std::sync::Arc;

/// As [`library::CsvWriter`].
#[must_use]
pub struct CsvWriter<W: Write> {
    out: W,
    frames: Frames,
}

/// Writes frames in place of a writer that has these options.
#[derive(Default)]
pub struct Frames {
    options: Options,
    encoder: Encoder,
}

#[derive(Default)]
struct Options {
    given: CsvWriterOptions,
    threads: Option<usize>,
}

impl<W: Write> SerWriter<W> for CsvWriter<W> {
    fn new(out: W) -> Self {
        Self { out, frames: Frames::default() }
    }

    fn finish(&mut self, frame: &mut DataFrame) -> PolarsResult<()> {
        self.write(frame, true)
    }
}

macro_rules! text_options {
    ($($name:ident($value:ident: $kind:ty) $(if $condition:expr)?;)*) => {$(
        pub fn $name(mut self, $value: $kind) -> Self {
            if true $(&& $condition)? {
                Arc::make_mut(&mut self.frames.options.given.serialize_options).$value = $value;
            }
            self
        }
    )*};
}

impl<W: Write> CsvWriter<W> {
    text_options! {
        with_separator(separator: u8);
        with_date_format(date_format: Option<PlSmallStr>) if date_format.is_some();
        with_time_format(time_format: Option<PlSmallStr>) if time_format.is_some();
        with_datetime_format(datetime_format: Option<PlSmallStr>) if datetime_format.is_some();
        with_float_scientific(float_scientific: Option<bool>) if float_scientific.is_some();
        with_float_precision(float_precision: Option<usize>) if float_precision.is_some();
        with_decimal_comma(decimal_comma: bool);
        with_quote_char(quote_char: u8);
        with_null_value(null: PlSmallStr);
        with_line_terminator(line_terminator: PlSmallStr);
        with_quote_style(quote_style: QuoteStyle);
    }

    pub fn include_bom(mut self, include_bom: bool) -> Self {
        self.frames.options.given.include_bom = include_bom;
        self
    }

    pub fn include_header(mut self, include_header: bool) -> Self {
        self.frames.options.given.include_header = include_header;
        self
    }

    pub fn with_batch_size(mut self, batch_size: NonZeroUsize) -> Self {
        self.frames.options.given.batch_size = batch_size;
        self
    }

    pub fn n_threads(mut self, n_threads: usize) -> Self {
        self.frames.options.threads = Some(n_threads);
        self
    }

    pub fn batched(self, schema: &Schema) -> PolarsResult<BatchedWriter<W>> {
        Ok(BatchedWriter { writer: self, unsent: Some(schema.clone()) })
    }

    fn write(&mut self, frame: &DataFrame, is_first: bool) -> PolarsResult<()> {
        let frames = &mut self.frames;
        // Polars leaves nothing in a buffer of its own, so after each call a file would be whole.
        let written = batch::with_pipe(&mut self.out, |mut pipe| {
            frames.write(pipe, frame, is_first).and_then(|()| Ok(pipe.flush()?))
        });
        written.unwrap_or_else(|| frames.options.library(&mut self.out, is_first).finish(&mut frame.clone()))
    }
}

/// As [`library::BatchedWriter`].
pub struct BatchedWriter<W: Write> {
    writer: CsvWriter<W>,
    /// The schema, until the header has been written.
    unsent: Option<Schema>,
}

impl<W: Write> BatchedWriter<W> {
    pub fn write_batch(&mut self, frame: &DataFrame) -> PolarsResult<()> {
        self.writer.write(frame, self.unsent.take().is_some())
    }

    pub fn finish(&mut self) -> PolarsResult<()> {
        let Some(schema) = self.unsent.take() else { return Ok(()) };
        let CsvWriter { out, frames } = &mut self.writer;
        if batch::with_pipe(out, |_| ()).is_none() {
            return frames.options.library(out, true).batched(&schema)?.finish();
        }
        self.writer.write(&DataFrame::empty_with_schema(&schema), true)
    }
}

impl Frames {
    #[cfg(feature = "lazy")]
    pub fn new(given: CsvWriterOptions) -> Self {
        Self { options: Options { given, threads: None }, encoder: Encoder::default() }
    }

    /// The first frame comes with the header.
    pub fn write(&mut self, pipe: &Port, frame: &DataFrame, is_first: bool) -> PolarsResult<()> {
        let CsvWriterOptions { include_bom, include_header, .. } = self.options.given;
        if !can_send(pipe, frame) || include_bom && !include_header {
            return self.options.library(pipe, is_first).finish(&mut frame.clone());
        }
        if is_first && include_header {
            let mut line = Vec::new();
            self.options.library(&mut line, true).batched(frame.schema())?.finish()?;
            batch::write_header_line(pipe, &line)?;
        }
        self.encoder.send(pipe, frame, &self.options)
    }
}

impl Options {
    fn library<W: Write>(&self, out: W, is_first: bool) -> library::CsvWriter<W> {
        let text = SerializeOptions::clone(&self.given.serialize_options);
        let writer = library::CsvWriter::new(out)
            .include_bom(is_first && self.given.include_bom)
            .include_header(is_first && self.given.include_header)
            .with_batch_size(self.given.batch_size)
            .with_separator(text.separator)
            .with_date_format(text.date_format)
            .with_time_format(text.time_format)
            .with_datetime_format(text.datetime_format)
            .with_float_scientific(text.float_scientific)
            .with_float_precision(text.float_precision)
            .with_decimal_comma(text.decimal_comma)
            .with_quote_char(text.quote_char)
            .with_null_value(text.null)
            .with_line_terminator(text.line_terminator)
            .with_quote_style(text.quote_style);
        match self.threads {
            Some(threads) => writer.n_threads(threads),
            None => writer,
        }
    }

    /// A setting of the whole process can make Polars leave out the zeros that a decimal ends with.
    fn pads_decimals(&self, data_type: &DataType) -> bool {
        let zero = Column::new("".into(), [0]).cast(data_type);
        zero.and_then(|zero| self.text(&mut zero.into_frame())).is_ok_and(|text| text.contains(&b'.'))
    }
}

impl TextWriter for Options {
    fn text(&self, frame: &mut DataFrame) -> PolarsResult<Vec<u8>> {
        let mut text = Vec::new();
        self.library(&mut text, false).n_threads(1).finish(frame)?;
        Ok(text)
    }

    fn style(&self) -> Option<TextStyle> {
        let text = &self.given.serialize_options;
        if text.quote_style != QuoteStyle::Necessary
            || text.decimal_comma
            || !["\n", "\r\n"].contains(&&*text.line_terminator)
        {
            return None;
        }
        let csv = CsvStyle {
            delimiter: text.separator,
            quote: text.quote_char,
            null: text.null.to_string(),
            ends_with_crlf: text.line_terminator == "\r\n",
            quoted: vec![String::new()],
            quotes_lone_empty: false,
        };
        Some(TextStyle {
            format: TextFormat::Csv(csv),
            floats: Floats::Zmij,
            pads_fractions: true,
            utc: "+0000".into(),
        })
    }

    fn follows_style(&self, data_type: &DataType) -> bool {
        let text = &self.given.serialize_options;
        match data_type {
            DataType::Float32 | DataType::Float64 => text.float_scientific.is_none() && text.float_precision.is_none(),
            DataType::Date => text.date_format.is_none(),
            DataType::Datetime(..) => text.datetime_format.is_none(),
            decimal if decimal.is_decimal() => self.pads_decimals(decimal),
            _ => true,
        }
    }
}
