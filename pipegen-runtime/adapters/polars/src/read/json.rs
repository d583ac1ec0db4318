//! The JSON reader. JSON Lines cross as batches, and a JSON array as text.

use super::receive::{read_whole, Parser};
use pipegen::batch::{file_behind, with_pipe, Reading, Type};
use polars::io::json as library;
use polars::io::mmap::MmapBytesReader;
use polars::prelude::*;
use std::io::{Cursor, Read};
use std::num::NonZeroUsize;

/// As [`library::JsonReader`].
#[must_use]
pub struct JsonReader<'a, R> {
    handle: R,
    options: Options<'a>,
    projection: Option<Vec<PlSmallStr>>,
}

#[derive(Clone)]
pub struct Options<'a> {
    pub has_lines: bool,
    pub rechunk: bool,
    pub ignore_errors: bool,
    pub inferred: Option<NonZeroUsize>,
    pub schema: Option<SchemaRef>,
    pub overwrite: Option<&'a Schema>,
}

impl<'a, R> JsonReader<'a, R> {
    fn with(mut self, change: impl FnOnce(&mut Options<'a>)) -> Self {
        change(&mut self.options);
        self
    }

    pub fn with_schema(self, schema: SchemaRef) -> Self {
        self.with(|options| options.schema = Some(schema))
    }

    pub fn with_schema_overwrite(self, schema: &'a Schema) -> Self {
        self.with(|options| options.overwrite = Some(schema))
    }

    pub fn infer_schema_len(self, records: Option<NonZeroUsize>) -> Self {
        self.with(|options| options.inferred = records)
    }

    /// Polars makes no use of it.
    pub fn with_batch_size(self, _: NonZeroUsize) -> Self {
        self
    }

    pub fn with_projection(self, projection: Option<Vec<PlSmallStr>>) -> Self {
        Self { projection, ..self }
    }

    pub fn with_json_format(self, format: JsonFormat) -> Self {
        self.with(|options| options.has_lines = matches!(format, JsonFormat::JsonLines))
    }

    pub fn with_ignore_errors(self, ignores: bool) -> Self {
        self.with(|options| options.ignore_errors = ignores)
    }
}

impl<R: Read> SerReader<R> for JsonReader<'_, R> {
    fn new(handle: R) -> Self {
        let inferred = NonZeroUsize::new(100);
        let options =
            Options { has_lines: false, rechunk: true, ignore_errors: false, inferred, schema: None, overwrite: None };
        Self { handle, options, projection: None }
    }

    fn set_rechunk(self, rechunk: bool) -> Self {
        self.with(|options| options.rechunk = rechunk)
    }

    fn finish(self) -> PolarsResult<DataFrame> {
        let Self { mut handle, options, projection } = self;
        let mut frame = match file_behind(&mut handle) {
            Some(file) => options.read(file),
            None => with_pipe(&mut handle, |pipe| read_whole(pipe, &options)).unwrap_or_else(|| {
                let mut text = Vec::new();
                handle.read_to_end(&mut text)?;
                options.parse(text)
            }),
        }?;
        if options.rechunk && options.has_lines {
            frame.rechunk_mut_par();
        }
        match projection {
            Some(names) => frame.select(names),
            None => Ok(frame),
        }
    }
}

impl Options<'_> {
    fn read(&self, source: impl MmapBytesReader) -> PolarsResult<DataFrame> {
        let mut reader = library::JsonReader::new(source)
            .with_json_format(if self.has_lines { JsonFormat::JsonLines } else { JsonFormat::Json })
            .set_rechunk(self.rechunk)
            .with_ignore_errors(self.ignore_errors)
            .infer_schema_len(self.inferred);
        if let Some(schema) = &self.schema {
            reader = reader.with_schema(schema.clone());
        }
        if let Some(schema) = self.overwrite {
            reader = reader.with_schema_overwrite(schema);
        }
        reader.finish()
    }
}

impl Parser for Options<'_> {
    fn reading(&self) -> Option<(Reading, usize)> {
        let inferred = if self.schema.is_some() { 0 } else { self.inferred?.get() };
        self.has_lines.then_some((Reading::JsonLines, inferred))
    }

    fn parse(&self, text: Vec<u8>) -> PolarsResult<DataFrame> {
        self.read(Cursor::new(text))
    }

    fn parse_rest(&self, schema: Schema, text: Vec<u8>) -> PolarsResult<DataFrame> {
        Self { schema: Some(schema.into()), overwrite: None, rechunk: true, ..self.clone() }.parse(text)
    }

    /// Polars reads singles and decimals by way of a double, and guesses the pattern of each date.
    fn can_convert(&self, to: Type) -> bool {
        matches!(to, Type::Bool | Type::Int { .. } | Type::Float64 | Type::TextView)
    }
}
