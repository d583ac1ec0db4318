//! The CSV reader.

use super::Format;
use crate::assemble::{can_be_joined, Assembler, Parser, Step, Take};
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, DataType, Field, Fields, Schema, SchemaRef};
use pipegen::batch::{with_pipe, Place, Port, Records, Scanner};
use std::fmt;
use std::io::{self, BufRead, Read};

/// As [`arrow_csv::ReaderBuilder`].
pub struct ReaderBuilder {
    schema: SchemaRef,
    format: Format,
    batch_size: usize,
    bounds: Option<(usize, usize)>,
    projection: Option<Vec<usize>>,
}

macro_rules! format_options {
    ($($(#[$meta:meta])* $name:ident($value:ty);)*) => {$(
        $(#[$meta])*
        pub fn $name(self, value: $value) -> Self {
            Self { format: self.format.$name(value), ..self }
        }
    )*};
}

impl ReaderBuilder {
    pub fn new(schema: SchemaRef) -> Self {
        Self { schema, format: Format::default(), batch_size: 1024, bounds: None, projection: None }
    }

    format_options! {
        with_header(bool);
        with_delimiter(u8);
        with_escape(u8);
        with_quote(u8);
        with_terminator(u8);
        with_comment(u8);
        with_null_regex(regex::Regex);
        with_truncated_rows(bool);
        #[cfg(feature = "with_header_validation")]
        with_header_validation(bool);
    }

    pub fn with_format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    pub fn with_bounds(self, start: usize, end: usize) -> Self {
        Self { bounds: Some((start, end)), ..self }
    }

    pub fn with_projection(self, projection: Vec<usize>) -> Self {
        Self { projection: Some(projection), ..self }
    }

    pub fn build<R: Read>(self, reader: R) -> Result<Reader<R>, ArrowError> {
        self.start(io::BufReader::new(reader), |reader, act| with_pipe(reader.get_mut(), act))
    }

    pub fn build_buffered<R: BufRead>(self, reader: R) -> Result<BufReader<R>, ArrowError> {
        // Before release 60, such a reader has only the trait's `schema`.
        let reader = self.start(reader, |reader, act| with_pipe(reader, act))?;
        Ok(BufReader { schema: reader.trait_schema.clone(), ..reader })
    }

    pub fn build_decoder(self) -> arrow_csv::reader::Decoder {
        self.library().build_decoder()
    }

    fn library(&self) -> arrow_csv::ReaderBuilder {
        let mut builder = arrow_csv::ReaderBuilder::new(self.schema.clone())
            .with_format(self.format.library.clone())
            .with_batch_size(self.batch_size);
        if let Some((start, end)) = self.bounds {
            builder = builder.with_bounds(start, end);
        }
        match &self.projection {
            Some(projection) => builder.with_projection(projection.clone()),
            None => builder,
        }
    }

    fn start<R: BufRead>(self, mut source: R, find: Find<R>) -> Result<BufReader<R>, ArrowError> {
        let library = self.library().build(io::empty())?;
        let (schema, trait_schema) = (library.schema(), RecordBatchReader::schema(&library));
        let is_usual = crate::MOVES_BATCHES
            && self.bounds.is_none()
            && self.batch_size > 0
            && schema.fields().iter().all(|field| can_be_joined(field.data_type()));
        let state = match self.format.reading().and_then(Scanner::new) {
            Some(scanner) if is_usual && find(&mut source, &mut |_| ()).is_some() => {
                State::Batches(source, Box::new(Assembler::new(scanner, schema.clone(), self.batch_size)))
            }
            _ => self.read_text(source, 0)?,
        };
        Ok(BufReader { options: self, schema, trait_schema, find, state: Some(state) })
    }

    /// The library's own reader, for text that follows so many rows.
    fn read_text<R: BufRead>(&self, source: R, rows: usize) -> Result<State<R>, ArrowError> {
        let mut filler = Filler::default();
        let mut builder = self.library();
        if rows > 0 {
            // Its messages have line numbers, which it counts only by passing over records.
            let lines = rows + usize::from(self.format.has_header);
            filler = Filler::new(self.format.delimiter(), self.schema.fields().len(), lines);
            builder = builder.with_header(false).with_bounds(lines, usize::MAX);
        }
        builder.build_buffered(filler.chain(source)).map(|reader| State::Text(Box::new(reader)))
    }

    fn parse_with(&self, builder: arrow_csv::ReaderBuilder, text: &[u8], rows: usize) -> Option<RecordBatch> {
        let builder = builder.with_format(self.format.library.clone()).with_header(false).with_batch_size(rows);
        builder.build_buffered(text).ok()?.next()?.ok()
    }
}

impl Parser for ReaderBuilder {
    fn place(&self, column: usize) -> Place<'_> {
        Place::Index(self.projection.as_ref().map_or(column, |projection| projection[column]))
    }

    fn accepts(&self, records: &Records, _has_other_fields: bool) -> bool {
        records.width() == self.schema.fields().len()
    }

    fn parse(&self, text: &[u8], rows: usize) -> Option<RecordBatch> {
        self.parse_with(self.library(), text, rows)
    }

    fn parse_rest(&self, fields: Fields, text: &[u8], rows: usize) -> Option<RecordBatch> {
        let first = Field::new("", DataType::Null, true).into();
        let schema = Schema::new(std::iter::once(first).chain(fields.iter().cloned()).collect::<Fields>());
        let builder = arrow_csv::ReaderBuilder::new(schema.into()).with_projection((1..=fields.len()).collect());
        self.parse_with(builder, text, rows)
    }
}

impl fmt::Debug for ReaderBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.library().fmt(f)
    }
}

type Find<R> = fn(&mut R, &mut dyn FnMut(&Port)) -> Option<()>;

/// As [`arrow_csv::Reader`].
pub type Reader<R> = BufReader<io::BufReader<R>>;

/// As [`arrow_csv::reader::BufReader`].
pub struct BufReader<R> {
    options: ReaderBuilder,
    schema: SchemaRef,
    /// Before release 60, the trait's method leaves out the projection.
    trait_schema: SchemaRef,
    find: Find<R>,
    state: Option<State<R>>,
}

enum State<R> {
    Batches(R, Box<Assembler>),
    Text(Box<arrow_csv::reader::BufReader<io::Chain<Filler, R>>>),
}

impl<R> BufReader<R> {
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    #[cfg(feature = "truncated_row_count")]
    pub fn truncated_row_count(&self) -> usize {
        match &self.state {
            Some(State::Text(reader)) => reader.truncated_row_count(),
            _ => 0,
        }
    }
}

impl<R: BufRead> BufReader<R> {
    /// Gives `take` all that the iterator would give, made on several threads.
    pub fn read_all(mut self, take: Take<'_>) -> Result<(), ArrowError> {
        let Some(first) = self.read()? else { return Ok(()) };
        let mut outcome = Ok(());
        take(first)?;
        if let Some(State::Batches(source, assembler)) = &mut self.state {
            (self.find)(source, &mut |pipe| outcome = assembler.hurry(pipe, &self.options, take));
        }
        outcome.and_then(|()| self.try_for_each(|batch| take(batch?)))
    }

    fn read(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        let mut step = Ok(Step::Text);
        match &mut self.state {
            Some(State::Text(reader)) => return reader.next().transpose(),
            Some(State::Batches(source, assembler)) => {
                (self.find)(source, &mut |pipe| step = assembler.next(pipe, &self.options))
            }
            None => return Ok(None),
        };
        match step? {
            Step::Batch(batch) => Ok(Some(batch)),
            Step::End => Ok(None),
            Step::Text => {
                if let Some(State::Batches(mut source, assembler)) = self.state.take() {
                    let (mut assembler, mut rows) = (Some(assembler), 0);
                    (self.find)(&mut source, &mut |pipe| rows = assembler.take().map_or(0, |it| it.give_back(pipe)));
                    self.state = Some(self.options.read_text(source, rows)?);
                }
                self.read()
            }
        }
    }
}

impl<R: BufRead> Iterator for BufReader<R> {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

impl<R: BufRead> RecordBatchReader for BufReader<R> {
    fn schema(&self) -> SchemaRef {
        self.trait_schema.clone()
    }
}

impl<R> fmt::Debug for BufReader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let takes_batches = matches!(self.state, Some(State::Batches(..)));
        f.debug_struct("Reader").field("options", &self.options).field("takes_batches", &takes_batches).finish()
    }
}

/// Records that only stand for others, which have been read.
#[derive(Default)]
struct Filler {
    lines: Vec<u8>,
    at: usize,
    left: usize,
}

impl Filler {
    fn new(delimiter: u8, width: usize, records: usize) -> Self {
        let line = [&b"0"[..], &vec![delimiter; width.saturating_sub(1)], b"\n"].concat();
        Self { left: records * line.len(), at: 0, lines: line.repeat((64 << 10) / line.len() + 1) }
    }
}

impl Read for Filler {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl BufRead for Filler {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let rest = &self.lines[self.at..];
        Ok(&rest[..rest.len().min(self.left)])
    }

    fn consume(&mut self, len: usize) {
        self.left -= len;
        self.at = (self.at + len) % self.lines.len().max(1);
    }
}
