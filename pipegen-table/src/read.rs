//! A pipe as a stream of record batches.

use crate::column::Columns;
use crate::decode::Decoder;
use crate::fit::{fit, with_given};
use crate::guess::Survey;
use crate::rows::{RowParser, START_LEN};
use crate::survey::{complaint, settle};
use crate::{Error, Result};
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{Field, Schema, SchemaRef};
use pipegen_pipe::{Delivery, Importer, Name, Part, TypedText};
use std::collections::VecDeque;
use std::sync::Arc;

/// The types of text are those of the rows up to either limit.
const SURVEYED_ROWS: usize = 100_000;
const SURVEYED_BYTES: usize = 8 << 20;
const BATCH_ROWS: usize = 32 << 10;
const BATCH_BYTES: usize = 8 << 20;

pub struct Reader {
    importer: Importer,
    pipe: Name,
    schema: SchemaRef,
    /// What was looked at for the schema, and has yet to be read.
    first: VecDeque<Delivery>,
    decoder: Decoder,
    /// Set once there has been text. Among several exporters, some may send text and others tables.
    text: Option<(RowParser, Columns)>,
    /// Whether the schema is that of text, so that a table's columns may stand in another order.
    is_inferred: bool,
    rows_given: usize,
    has_ended: bool,
}

fn pieces<'a>(deliveries: impl IntoIterator<Item = &'a Delivery>) -> impl Iterator<Item = &'a TypedText> {
    deliveries.into_iter().filter_map(|delivery| if let Delivery::Text(piece) = delivery { Some(piece) } else { None })
}

fn unfit(pipe: &Name, what: String) -> Error {
    Error::Data(format!("db://{}: {what}", pipe.name))
}

/// A table's schema, or that of the first rows of text. No row is taken. `goes_on` is asked now and then.
pub fn describe(name: &str, goes_on: &dyn Fn() -> bool) -> Result<Schema> {
    let (pipe, first) = (Name::of_pipe(name)?, Importer::peek(name, goes_on)?);
    if let Some(Delivery::Table(part)) = first.first() {
        let batch = Decoder::default().decode(part).map_err(|what| unfit(&pipe, what))?;
        return Ok(Schema::clone(batch.schema_ref()));
    }
    let (mut rows, mut survey) = (RowParser::new(&pipe, pieces(&first)), Survey::default());
    pieces(&first)
        .try_for_each(|piece| rows.feed(piece, &mut survey))
        .map_err(|misfit| complaint(&pipe.name, survey.rows + 1, &misfit))?;
    // The last row may be cut off, so it counts only if there is no other.
    if survey.rows == 0 {
        let _ = rows.finish(&mut survey);
    }
    Ok(Schema::new(settle(&pipe, &rows, &survey, &[])?.into_iter().map(|(field, _)| field).collect::<Vec<_>>()))
}

impl Reader {
    /// Waits for the schema, or for the first rows of text. `given` are the columns whose types the caller chooses.
    ///
    /// The importer must be one of tables.
    pub fn new(importer: Importer, name: &str, given: &[Field]) -> Result<Self> {
        let mut reader = Self {
            importer,
            pipe: Name::of_pipe(name)?,
            schema: Schema::empty().into(),
            first: VecDeque::new(),
            decoder: Decoder::default(),
            text: None,
            is_inferred: false,
            rows_given: 0,
            has_ended: false,
        };
        reader.find_schema(given).inspect_err(|error| refuse(&mut reader.importer, error))?;
        Ok(reader)
    }

    fn find_schema(&mut self, given: &[Field]) -> Result<()> {
        match self.importer.next_delivery()? {
            Some(Delivery::Table(part)) => {
                let schema = self.decoder.decode(&part).and_then(|batch| with_given(batch.schema_ref(), given));
                self.schema = schema.map_err(|what| unfit(&self.pipe, what))?.into();
            }
            text => {
                self.first.extend(text);
                let columns = self.survey(given)?;
                self.schema = Schema::new(columns.iter().map(|(field, _)| field.clone()).collect::<Vec<_>>()).into();
                let rows = RowParser::new(&self.pipe, pieces(&self.first));
                self.text = Some((rows, Columns::new(self.schema.fields(), &|place| columns[place].1)?));
                self.is_inferred = true;
            }
        }
        Ok(())
    }

    /// Adds to the first deliveries. Returns false at the end.
    fn pull(&mut self, bytes: &mut usize) -> Result<bool> {
        let Some(delivery) = self.importer.next_delivery()? else { return Ok(false) };
        *bytes += delivery.size();
        self.first.push_back(delivery);
        Ok(true)
    }

    fn survey(&mut self, given: &[Field]) -> Result<Vec<(Field, bool)>> {
        let mut bytes = self.first.iter().map(Delivery::size).sum();
        while bytes < START_LEN && self.pull(&mut bytes)? {}
        let (mut rows, mut survey) = (RowParser::new(&self.pipe, pieces(&self.first)), Survey::default());
        let mut fed = pieces(&self.first).try_for_each(|piece| rows.feed(piece, &mut survey));
        while fed.is_ok() && survey.rows < SURVEYED_ROWS && (bytes < SURVEYED_BYTES || survey.rows == 0) {
            if !self.pull(&mut bytes)? {
                fed = rows.finish(&mut survey);
                break;
            }
            fed = pieces(self.first.back()).try_for_each(|piece| rows.feed(piece, &mut survey));
        }
        fed.map_err(|misfit| complaint(&self.pipe.name, survey.rows + 1, &misfit))?;
        settle(&self.pipe, &rows, &survey, given)
    }

    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// `None` once the exporter has finished well.
    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let batch = self.read().inspect_err(|error| refuse(&mut self.importer, error))?;
        self.rows_given += batch.as_ref().map_or(0, RecordBatch::num_rows);
        Ok(batch)
    }

    fn read(&mut self) -> Result<Option<RecordBatch>> {
        let mut bytes = 0;
        while !self.has_ended && self.gathered() < BATCH_ROWS && (bytes < BATCH_BYTES || self.gathered() == 0) {
            match self.first.pop_front().map_or_else(|| self.importer.next_delivery(), |first| Ok(Some(first)))? {
                Some(table @ Delivery::Table(_)) if self.gathered() > 0 => {
                    self.first.push_front(table);
                    break;
                }
                Some(Delivery::Table(part)) => match self.read_table(&part)? {
                    empty if empty.num_rows() == 0 => {}
                    batch => return Ok(Some(batch)),
                },
                Some(Delivery::Text(piece)) => {
                    bytes += piece.bytes().len();
                    self.read_text(Some(&piece))?;
                }
                None => {
                    self.has_ended = true;
                    self.read_text(None)?;
                }
            }
        }
        let Some((_, columns)) = self.text.as_mut().filter(|(_, columns)| columns.rows > 0) else { return Ok(None) };
        let options = RecordBatchOptions::new().with_row_count(Some(columns.rows));
        Ok(Some(RecordBatch::try_new_with_options(self.schema.clone(), columns.finish()?, &options)?))
    }

    /// How many rows of text have been read for the next batch.
    fn gathered(&self) -> usize {
        self.text.as_ref().map_or(0, |(_, columns)| columns.rows)
    }

    /// `None` stands for the end.
    fn read_text(&mut self, piece: Option<&TypedText>) -> Result<()> {
        if self.text.is_none() && piece.is_some() {
            self.text = Some((RowParser::new(&self.pipe, piece), Columns::new(self.schema.fields(), &|_| true)?));
        }
        let Some((rows, columns)) = &mut self.text else { return Ok(()) };
        let fed = match piece {
            Some(piece) => rows.feed(piece, columns),
            None => rows.finish(columns),
        };
        fed.map_err(|misfit| complaint(&self.pipe.name, self.rows_given + columns.rows + 1, &misfit))
    }

    fn read_table(&mut self, part: &Arc<Part>) -> Result<RecordBatch> {
        let mut batch = self.decoder.decode(part).map_err(|what| unfit(&self.pipe, what))?;
        let fields = self.schema.fields();
        if batch.num_columns() != fields.len() {
            let (table, text) = (batch.num_columns(), fields.len());
            let what = format!("one exporter has {table} columns, and another {text}. Export the same from each.");
            return Err(unfit(&self.pipe, what));
        }
        if self.is_inferred
            && let Ok(places) = fields
                .iter()
                .map(|field| batch.schema_ref().index_of(field.name()))
                .collect::<std::result::Result<Vec<_>, _>>()
        {
            batch = batch.project(&places)?;
        }
        let columns = batch.columns().iter().zip(fields).map(|(column, field)| {
            let place = |row| format!("row {}, column `{}`", self.rows_given + row + 1, field.name());
            fit(column, field).map_err(|(row, what)| unfit(&self.pipe, format!("{}: {what}", place(row))))
        });
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_>>()?, &options)?)
    }

    /// The pipe, whose exporter hears of success only through [`Importer::acknowledge`].
    pub fn into_importer(self) -> Importer {
        self.importer
    }
}

fn refuse(importer: &mut Importer, error: &Error) {
    if let Error::Data(message) = error {
        importer.refuse(&format!("at the importer, {}", message.split_once(": ").map_or(&**message, |(_, rest)| rest)));
    }
}
