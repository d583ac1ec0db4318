//! The JSON writer. JSON Lines cross as batches, and a JSON array as text.

use super::send::{can_send, Encoder, TextWriter};
use pipegen::batch::{self, Floats, Port, TextFormat, TextStyle};
use polars::io::json as library;
use polars::prelude::*;
use std::io::Write;

/// As [`library::JsonWriter`].
#[must_use]
pub struct JsonWriter<W: Write> {
    out: W,
    has_lines: bool,
    frames: Frames,
}

impl<W: Write> JsonWriter<W> {
    pub fn with_json_format(self, format: JsonFormat) -> Self {
        Self { has_lines: matches!(format, JsonFormat::JsonLines), ..self }
    }
}

impl<W: Write> SerWriter<W> for JsonWriter<W> {
    fn new(out: W) -> Self {
        Self { out, has_lines: true, frames: Frames::default() }
    }

    fn finish(&mut self, frame: &mut DataFrame) -> PolarsResult<()> {
        if !self.has_lines {
            return library::JsonWriter::new(&mut self.out).with_json_format(JsonFormat::Json).finish(frame);
        }
        // Polars leaves nothing in a buffer of its own, so a file would now be whole.
        let written =
            batch::with_pipe(&mut self.out, |mut pipe| self.frames.write(pipe, frame).and_then(|()| Ok(pipe.flush()?)));
        written.unwrap_or_else(|| library::JsonWriter::new(&mut self.out).finish(frame))
    }
}

/// Writes frames in place of their lines.
#[derive(Default)]
pub struct Frames(Encoder);

impl Frames {
    pub fn write(&mut self, pipe: &Port, frame: &DataFrame) -> PolarsResult<()> {
        if !can_send(pipe, frame) {
            return library::JsonWriter::new(pipe).finish(&mut frame.clone());
        }
        self.0.send(pipe, frame, &Lines)
    }
}

struct Lines;

impl TextWriter for Lines {
    fn text(&self, frame: &mut DataFrame) -> PolarsResult<Vec<u8>> {
        let mut text = Vec::new();
        library::JsonWriter::new(&mut text).finish(frame)?;
        Ok(text)
    }

    fn style(&self) -> Option<TextStyle> {
        let format = TextFormat::JsonLines { writes_nulls: true };
        Some(TextStyle { format, floats: Floats::Zmij, pads_fractions: false, utc: "Z".into() })
    }

    /// Polars puts a decimal in quotes, and a space into a timestamp.
    fn follows_style(&self, data_type: &DataType) -> bool {
        !data_type.is_decimal() && !matches!(data_type, DataType::Datetime(..))
    }
}
