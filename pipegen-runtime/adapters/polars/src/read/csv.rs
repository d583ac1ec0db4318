//! The CSV reader.

use super::receive::{read_whole, Parser};
use pipegen::batch::{file_behind, is_routed, with_pipe, Reading, Site};
use pipegen::DataPipe;
use polars::io::csv::read as library;
use polars::prelude::*;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::PathBuf;

/// As [`library::CsvReader`].
#[must_use]
pub struct CsvReader<R> {
    source: Source<R>,
    options: CsvReadOptions,
}

enum Source<R> {
    Handle(R),
    Pipe(DataPipe),
    Library(Box<library::CsvReader<File>>),
}

/// As [`CsvReadOptions::try_into_reader_with_file_path`].
#[track_caller]
pub fn csv_reader(options: CsvReadOptions, path: Option<PathBuf>) -> PolarsResult<CsvReader<File>> {
    let source = match path.as_ref().xor(options.path.as_ref()) {
        Some(name) if is_routed(name, false) => Source::Pipe(Site::here().open(name)?),
        _ => Source::Library(options.clone().try_into_reader_with_file_path(path)?.into()),
    };
    Ok(CsvReader { source, options })
}

/// As [`CsvReadOptions::into_reader_with_file_handle`].
pub fn csv_reader_of<R: Read>(options: CsvReadOptions, handle: R) -> CsvReader<R> {
    CsvReader { source: Source::Handle(handle), options }
}

impl<R> CsvReader<R> {
    pub fn with_options(self, options: CsvReadOptions) -> Self {
        Self { options, ..self }
    }
}

impl<R: Read> SerReader<R> for CsvReader<R> {
    fn new(handle: R) -> Self {
        csv_reader_of(CsvReadOptions::default(), handle)
    }

    fn finish(self) -> PolarsResult<DataFrame> {
        match self.source {
            Source::Handle(handle) => read(handle, self.options),
            Source::Pipe(pipe) => read(pipe, self.options),
            Source::Library(reader) => reader.with_options(self.options).finish(),
        }
    }
}

fn read(mut handle: impl Read, options: CsvReadOptions) -> PolarsResult<DataFrame> {
    if let Some(file) = file_behind(&mut handle) {
        return options.into_reader_with_file_handle(file).finish();
    }
    let mut frame = with_pipe(&mut handle, |pipe| read_whole(pipe, &options)).unwrap_or_else(|| {
        let mut text = Vec::new();
        handle.read_to_end(&mut text)?;
        options.parse(text)
    })?;
    if options.rechunk {
        frame.rechunk_mut_par();
    }
    Ok(frame)
}

impl Parser for CsvReadOptions {
    fn reading(&self) -> Option<(Reading, usize)> {
        let text = &self.parse_options;
        let takes_all_rows =
            self.n_rows.is_none() && self.skip_rows == 0 && self.skip_lines == 0 && self.skip_rows_after_header == 0;
        let is_usual = text.eol_char == b'\n'
            && text.null_values.is_none()
            && text.missing_is_null
            && text.comment_prefix.is_none()
            && !text.decimal_comma
            && self.row_index.is_none()
            && self.fields_to_cast.is_empty();
        let reading = Reading::Csv {
            delimiter: text.separator,
            quote: text.quote_char?,
            has_header: self.has_header,
            quoted_empty_is_null: false,
            drops_zones: false,
        };
        let inferred = if self.schema.is_some() { 0 } else { self.infer_schema_length? };
        (takes_all_rows && is_usual).then_some((reading, inferred))
    }

    fn parse(&self, text: Vec<u8>) -> PolarsResult<DataFrame> {
        self.clone().into_reader_with_file_handle(Cursor::new(text)).finish()
    }

    fn places(&self, parsed: &Schema, text: &[u8], width: usize) -> PolarsResult<Option<Vec<usize>>> {
        let all = match (&self.columns, &self.projection) {
            (None, None) => parsed.clone(),
            _ => Schema::clone(Self { columns: None, projection: None, ..self.clone() }.parse(text.to_vec())?.schema()),
        };
        polars_ensure!(all.len() == width, ShapeMismatch: "the records do not have the schema's width");
        parsed.iter_names().map(|name| all.try_index_of(name)).collect::<PolarsResult<_>>().map(Some)
    }

    fn parse_rest(&self, schema: Schema, text: Vec<u8>) -> PolarsResult<DataFrame> {
        let types = std::iter::once(DataType::Int64).chain(schema.iter_values().cloned());
        let numbered = types.enumerate().map(|(place, data_type)| Field::new(place.to_string().into(), data_type));
        let options = Self {
            has_header: false,
            schema: Some(Arc::new(numbered.collect())),
            projection: Some(Arc::new((1..=schema.len()).collect())),
            parse_options: self.parse_options.clone(),
            ignore_errors: self.ignore_errors,
            rechunk: true,
            ..Self::default()
        };
        options.parse(text)
    }
}
