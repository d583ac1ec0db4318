//! The JSON reader.

use crate::assemble::{can_be_joined, Assembler, Parser, Step, Take};
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_json::StructMode;
use arrow_schema::{ArrowError, FieldRef, Fields, Schema, SchemaRef};
use pipegen::batch::{with_pipe, Place, Reading, Records, Scanner};
use std::fmt;
use std::io::BufRead;

type Setting = Box<dyn Fn(arrow_json::ReaderBuilder) -> arrow_json::ReaderBuilder + Send + Sync>;

/// As [`arrow_json::ReaderBuilder`].
pub struct ReaderBuilder {
    schema: SchemaRef,
    /// Whether each value is the schema's one field, rather than an object of all fields.
    is_field: bool,
    batch_size: usize,
    is_strict: bool,
    /// The other options, to be given to a builder of any schema.
    settings: Vec<Setting>,
    /// Whether an option is set that changes how even the plainest values are read.
    is_unusual: bool,
}

impl ReaderBuilder {
    pub fn new(schema: SchemaRef) -> Self {
        Self { schema, is_field: false, batch_size: 1024, is_strict: false, settings: Vec::new(), is_unusual: false }
    }

    pub fn new_with_field(field: impl Into<FieldRef>) -> Self {
        Self { is_field: true, is_unusual: true, ..Self::new(Schema::new([field.into()]).into()) }
    }

    fn with(mut self, is_unusual: bool, setting: Setting) -> Self {
        self.settings.push(setting);
        Self { is_unusual: self.is_unusual || is_unusual, ..self }
    }

    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    pub fn with_strict_mode(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }

    pub fn with_coerce_primitive(self, coerces: bool) -> Self {
        self.with(false, Box::new(move |builder| builder.with_coerce_primitive(coerces)))
    }

    pub fn with_struct_mode(self, mode: StructMode) -> Self {
        self.with(mode != StructMode::ObjectOnly, Box::new(move |builder| builder.with_struct_mode(mode)))
    }

    #[cfg(feature = "with_allow_non_finite_floats")]
    pub fn with_allow_non_finite_floats(self, allows: bool) -> Self {
        self.with(false, Box::new(move |builder| builder.with_allow_non_finite_floats(allows)))
    }

    #[cfg(feature = "with_ignore_type_conflicts")]
    pub fn with_ignore_type_conflicts(self, ignores: bool) -> Self {
        self.with(false, Box::new(move |builder| builder.with_ignore_type_conflicts(ignores)))
    }

    #[cfg(feature = "with_flatten")]
    pub fn with_flatten(self, flattens: bool) -> Self {
        self.with(flattens, Box::new(move |builder| builder.with_flatten(flattens)))
    }

    #[cfg(feature = "with_decoder_factory")]
    pub fn with_decoder_factory(self, factory: std::sync::Arc<dyn arrow_json::reader::DecoderFactory>) -> Self {
        self.with(true, Box::new(move |builder| builder.with_decoder_factory(factory.clone())))
    }

    pub fn build<R: BufRead>(self, mut source: R) -> Result<Reader<R>, ArrowError> {
        let is_usual = crate::MOVES_BATCHES
            && !self.is_unusual
            && self.batch_size > 0
            && self.schema.fields().iter().all(|field| can_be_joined(field.data_type()));
        let state = match Scanner::new(Reading::JsonLines) {
            Some(scanner) if is_usual && with_pipe(&mut source, |_| ()).is_some() => {
                // The library refuses a type that it cannot read here, and not at the first row.
                self.library(self.schema.clone()).build_decoder()?;
                State::Batches(source, Box::new(Assembler::new(scanner, self.schema.clone(), self.batch_size)))
            }
            _ => self.read_text(source)?,
        };
        Ok(Reader { options: self, state: Some(state) })
    }

    pub fn build_decoder(self) -> Result<arrow_json::reader::Decoder, ArrowError> {
        self.library(self.schema.clone()).build_decoder()
    }

    fn library(&self, schema: SchemaRef) -> arrow_json::ReaderBuilder {
        let builder = if self.is_field {
            arrow_json::ReaderBuilder::new_with_field(schema.fields()[0].clone())
        } else {
            arrow_json::ReaderBuilder::new(schema)
        };
        let builder = builder.with_batch_size(self.batch_size).with_strict_mode(self.is_strict);
        self.settings.iter().fold(builder, |builder, setting| setting(builder))
    }

    fn read_text<R: BufRead>(&self, source: R) -> Result<State<R>, ArrowError> {
        self.library(self.schema.clone()).build(source).map(|reader| State::Text(Box::new(reader)))
    }

    fn parse_as(&self, schema: SchemaRef, text: &[u8], rows: usize) -> Option<RecordBatch> {
        self.library(schema).with_batch_size(rows + 1).build(text).ok()?.next()?.ok()
    }
}

impl Parser for ReaderBuilder {
    fn place(&self, column: usize) -> Place<'_> {
        Place::Key(self.schema.field(column).name())
    }

    fn accepts(&self, _records: &Records, has_other_fields: bool) -> bool {
        !(self.is_strict && has_other_fields)
    }

    fn parse(&self, text: &[u8], rows: usize) -> Option<RecordBatch> {
        self.parse_as(self.schema.clone(), text, rows)
    }

    fn parse_rest(&self, fields: Fields, text: &[u8], rows: usize) -> Option<RecordBatch> {
        self.parse_as(Schema::new(fields).into(), text, rows)
    }
}

/// As [`arrow_json::Reader`].
pub struct Reader<R> {
    options: ReaderBuilder,
    state: Option<State<R>>,
}

enum State<R> {
    Batches(R, Box<Assembler>),
    Text(Box<arrow_json::Reader<R>>),
}

impl<R: BufRead> Reader<R> {
    /// Gives `take` all that the iterator would give, made on several threads.
    pub fn read_all(mut self, take: Take<'_>) -> Result<(), ArrowError> {
        let Some(first) = self.read()? else { return Ok(()) };
        take(first)?;
        if let Some(State::Batches(source, assembler)) = &mut self.state {
            with_pipe(source, |pipe| assembler.hurry(pipe, &self.options, take)).transpose()?;
        }
        self.try_for_each(|batch| take(batch?))
    }

    fn read(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        let step = match &mut self.state {
            Some(State::Text(reader)) => return reader.next().transpose(),
            Some(State::Batches(source, assembler)) => with_pipe(source, |pipe| assembler.next(pipe, &self.options)),
            None => return Ok(None),
        };
        match step.transpose()? {
            Some(Step::Batch(batch)) => Ok(Some(batch)),
            Some(Step::End) => Ok(None),
            Some(Step::Text) | None => {
                if let Some(State::Batches(mut source, assembler)) = self.state.take() {
                    with_pipe(&mut source, |pipe| assembler.give_back(pipe));
                    self.state = Some(self.options.read_text(source)?);
                }
                self.read()
            }
        }
    }
}

impl<R: BufRead> Iterator for Reader<R> {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

impl<R: BufRead> RecordBatchReader for Reader<R> {
    fn schema(&self) -> SchemaRef {
        self.options.schema.clone()
    }
}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let takes_batches = matches!(self.state, Some(State::Batches(..)));
        f.debug_struct("Reader").field("schema", &self.options.schema).field("takes_batches", &takes_batches).finish()
    }
}
