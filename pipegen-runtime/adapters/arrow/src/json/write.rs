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
pub struct Writer<W: Write, F: JsonFormat>(Output<W, F>);

enum Output<W: Write, F: JsonFormat> {
    Library(arrow_json::Writer<W, F>),
    /// JSON Lines into a pipe. Their writer keeps no state, so one is built whenever text is needed.
    Pipe(W, Box<BatchWriter>),
}

/// Lets this compile against release 55, which lacks these two methods. In later ones the library's own come first.
#[allow(dead_code)]
trait LendsHandle<W> {
    fn get_ref(&self) -> &W {
        unreachable!("an engine calls only what its release of arrow-json has")
    }

    fn get_mut(&mut self) -> &mut W {
        unreachable!("an engine calls only what its release of arrow-json has")
    }
}

impl<W: Write, F: JsonFormat> LendsHandle<W> for arrow_json::Writer<W, F> {}

/// As [`arrow_json::LineDelimitedWriter`].
pub type LineDelimitedWriter<W> = Writer<W, LineDelimited>;

/// As [`WriterBuilder::build`].
pub fn build<W: Write, F: JsonFormat + 'static>(builder: WriterBuilder, mut writer: W) -> Writer<W, F> {
    let has_lines = TypeId::of::<F>() == TypeId::of::<LineDelimited>();
    if has_lines && batch::with_pipe(&mut writer, |_| ()).is_some() {
        return Writer(Output::Pipe(writer, Box::new(BatchWriter::new(builder))));
    }
    Writer(Output::Library(builder.build(writer)))
}

impl<W: Write, F: JsonFormat + 'static> Writer<W, F> {
    pub fn new(writer: W) -> Self {
        build(WriterBuilder::new(), writer)
    }
}

impl<W: Write, F: JsonFormat> Writer<W, F> {
    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        let (handle, writer) = match &mut self.0 {
            Output::Library(library) => return library.write(batch),
            Output::Pipe(handle, writer) => (handle, writer),
        };
        let written = batch::with_pipe(handle, |mut pipe| {
            // The library leaves nothing in a buffer of its own, so a file would now be whole.
            writer.write(pipe, batch).and_then(|()| Ok(pipe.flush()?))
        });
        written.unwrap_or_else(|| writer.options.lines(handle).write(batch))
    }

    pub fn write_batches(&mut self, batches: &[&RecordBatch]) -> Result<(), ArrowError> {
        batches.iter().try_for_each(|batch| self.write(batch))
    }

    pub fn finish(&mut self) -> Result<(), ArrowError> {
        match &mut self.0 {
            Output::Library(library) => library.finish(),
            Output::Pipe(handle, writer) => writer.options.lines(handle).finish(),
        }
    }

    pub fn get_ref(&self) -> &W {
        match &self.0 {
            Output::Library(library) => library.get_ref(),
            Output::Pipe(handle, _) => handle,
        }
    }

    pub fn get_mut(&mut self) -> &mut W {
        match &mut self.0 {
            Output::Library(library) => library.get_mut(),
            Output::Pipe(handle, _) => handle,
        }
    }

    pub fn into_inner(self) -> W {
        match self.0 {
            Output::Library(library) => library.into_inner(),
            Output::Pipe(handle, _) => handle,
        }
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
        match &self.0 {
            Output::Library(library) => library.fmt(f),
            Output::Pipe(handle, _) => f.debug_struct("Writer").field("writer", handle).finish_non_exhaustive(),
        }
    }
}

/// Writes batches to a pipe, in place of the lines that a builder's writer would make of them.
pub struct BatchWriter {
    options: Options,
    style: Option<TextStyle>,
    encoder: Encoder,
}

struct Options(WriterBuilder);

impl Options {
    fn lines<W: Write>(&self, handle: W) -> arrow_json::LineDelimitedWriter<W> {
        self.0.clone().build(handle)
    }
}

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
            return self.options.lines(pipe).write(batch);
        }
        self.encoder.send(batch, &self.options, |piece| batch::write_batch(pipe, piece, self.style.as_ref()))
    }
}

impl TextWriter for Options {
    fn text(&self, batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
        let mut writer = self.lines(Vec::new());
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
