//! The JSON writer.

use crate::send::{Encoder, TextWriter};
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchWriter};
use arrow_json::writer::{JsonFormat, LineDelimited};
use arrow_json::WriterBuilder;
use arrow_schema::{ArrowError, DataType};
use pipegen::batch::{self, Floats, Port, TextFormat, TextStyle};
use std::any::TypeId;
use std::fmt;
use std::io::Write;

/// As [`arrow_json::Writer`].
pub struct Writer<W: Write, F: JsonFormat> {
    library: arrow_json::Writer<W, F>,
    batches: Option<Box<BatchWriter>>,
}

/// As [`arrow_json::LineDelimitedWriter`].
pub type LineDelimitedWriter<W> = Writer<W, LineDelimited>;

/// As [`WriterBuilder::build`].
pub fn build<W: Write, F: JsonFormat + 'static>(builder: WriterBuilder, mut writer: W) -> Writer<W, F> {
    let has_lines = TypeId::of::<F>() == TypeId::of::<LineDelimited>();
    let is_pipe = has_lines && batch::with_pipe(&mut writer, |_| ()).is_some();
    let batches = is_pipe.then(|| Box::new(BatchWriter::new(builder.clone())));
    Writer { library: builder.build(writer), batches }
}

impl<W: Write, F: JsonFormat + 'static> Writer<W, F> {
    pub fn new(writer: W) -> Self {
        build(WriterBuilder::new(), writer)
    }
}

impl<W: Write, F: JsonFormat> Writer<W, F> {
    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        let Some(writer) = &mut self.batches else { return self.library.write(batch) };
        let written = batch::with_pipe(self.library.get_mut(), |mut pipe| {
            // The library leaves nothing in a buffer of its own, so a file would now be whole.
            writer.write(pipe, batch).and_then(|()| Ok(pipe.flush()?))
        });
        written.unwrap_or_else(|| self.library.write(batch))
    }

    pub fn write_batches(&mut self, batches: &[&RecordBatch]) -> Result<(), ArrowError> {
        batches.iter().try_for_each(|batch| self.write(batch))
    }

    pub fn finish(&mut self) -> Result<(), ArrowError> {
        self.library.finish()
    }

    pub fn get_ref(&self) -> &W {
        self.library.get_ref()
    }

    pub fn get_mut(&mut self) -> &mut W {
        self.library.get_mut()
    }

    pub fn into_inner(self) -> W {
        self.library.into_inner()
    }
}

impl<W: Write, F: JsonFormat> RecordBatchWriter for Writer<W, F> {
    fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        self.write(batch)
    }

    fn close(mut self) -> Result<(), ArrowError> {
        self.finish()
    }
}

impl<W: Write + fmt::Debug, F: JsonFormat> fmt::Debug for Writer<W, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.library.fmt(f)
    }
}

/// Writes batches to a pipe, in place of the lines that a builder's writer would make of them.
pub struct BatchWriter {
    options: Options,
    style: Option<TextStyle>,
    encoder: Encoder,
}

struct Options(WriterBuilder);

impl BatchWriter {
    pub fn new(builder: WriterBuilder) -> Self {
        let writes_nulls = builder.explicit_nulls();
        // Each release adds options. The derived `Debug` shows them all, so this holds for those not known here too.
        let is_usual =
            format!("{builder:?}") == format!("{:?}", WriterBuilder::new().with_explicit_nulls(writes_nulls));
        let format = TextFormat::JsonLines { writes_nulls };
        let style =
            is_usual.then(|| TextStyle { format, floats: Floats::Lexical, pads_fractions: false, utc: "Z".into() });
        Self { options: Options(builder), style, encoder: Encoder::default() }
    }

    pub fn write(&mut self, pipe: &Port, batch: &RecordBatch) -> Result<(), ArrowError> {
        if !crate::MOVES_BATCHES || !batch::takes_batches(pipe) {
            return self.options.0.clone().build::<_, LineDelimited>(pipe).write(batch);
        }
        self.encoder.send(batch, &self.options, |piece| batch::write_batch(pipe, piece, self.style.as_ref()))
    }
}

impl TextWriter for Options {
    fn text(&self, batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
        let mut writer = self.0.clone().build::<_, LineDelimited>(Vec::new());
        writer.write(batch).map(|()| writer.into_inner())
    }

    /// The library's formatter does not always find the shortest digits of a single, or of a double beyond 2^53.
    fn follows_style(&self, column: &ArrayRef) -> bool {
        match column.as_primitive_opt::<Float64Type>() {
            Some(doubles) => doubles.values().iter().fold(true, |all, value| all & (value.abs() < 9e15)),
            None => *column.data_type() != DataType::Float32,
        }
    }
}
