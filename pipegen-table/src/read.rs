//! A pipe as a stream of record batches.

use crate::decode::Decoder;
use crate::fit::{fit, with_given};
use crate::incoming::{Incoming, Lookahead};
use crate::{Arrival, Error, Result, Source};
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{Field, Schema, SchemaRef};
use pipegen_pipe::{Delivery, Importer, Part};
use std::sync::Arc;

pub struct Reader {
    pipe: Arrival,
    source: Source,
    schema: SchemaRef,
    decoder: Decoder,
    /// Set once there has been text. Among several exporters, some may send text and others tables.
    text: Option<Incoming>,
    /// A table that came while the first text was looked at.
    waiting: Option<Arc<Part>>,
    /// Whether the schema is that of text.
    is_inferred: bool,
    rows_given: usize,
    has_ended: bool,
}

fn unfit(source: &Source, what: String) -> Error {
    Error::Data(format!("{}: {what}", source.name))
}

/// A table's schema, or that of the first rows of text. No row is taken. `goes_on` is asked now and then.
pub fn describe(name: &str, goes_on: &dyn Fn() -> bool) -> Result<Schema> {
    let source = Source::new(name)?;
    let (told, first) = Importer::peek(&source.pipe, goes_on)?;
    if let Some(Delivery::Table(part)) = first.first() {
        let batch = Decoder::default().decode(part).map_err(|what| unfit(&source, what))?;
        return with_given(batch.schema_ref(), &source.options.types).map_err(|what| unfit(&source, what));
    }
    let mut text = Incoming::new(source.heeding(&told), &[], Lookahead::FirstRows);
    for delivery in first {
        if let Delivery::Text(piece) = delivery {
            text.push(piece.into())?;
        }
    }
    Ok(Schema::clone(&*text.schema_of_a_start()?))
}

impl Reader {
    /// Waits for the schema, or for the rows of text that tell it. `given` are the columns whose types the caller chooses.
    pub fn new(importer: Importer, source: Source, given: &[Field], lookahead: Lookahead) -> Result<Self> {
        Self::of_arrival(Arrival::of(importer)?, source, given, lookahead)
    }

    /// As [`new`](Self::new), for a caller that has looked at what the pipe carries.
    pub fn of_arrival(pipe: Arrival, source: Source, given: &[Field], lookahead: Lookahead) -> Result<Self> {
        let mut reader = Self {
            source: source.heeding(&pipe.importer.told()),
            pipe,
            schema: Schema::empty().into(),
            decoder: Decoder::default(),
            text: None,
            waiting: None,
            is_inferred: false,
            rows_given: 0,
            has_ended: false,
        };
        reader.find_schema(given, lookahead).inspect_err(|error| refuse(&mut reader.pipe.importer, error))?;
        Ok(reader)
    }

    fn find_schema(&mut self, given: &[Field], lookahead: Lookahead) -> Result<()> {
        let mut next = self.pipe.next_delivery()?;
        if let Some(Delivery::Table(part)) = next {
            let given = [&self.source.options.types[..], given].concat();
            let batch = self.source.check_for_a_table().and_then(|()| self.decoder.decode(&part));
            let schema = batch.and_then(|batch| with_given(batch.schema_ref(), &given));
            self.schema = schema.map_err(|what| unfit(&self.source, what))?.into();
            return Ok(());
        }
        let text = self.text.insert(Incoming::new(self.source.clone(), given, lookahead));
        loop {
            match next {
                Some(Delivery::Text(piece)) => text.push(piece.into())?,
                Some(Delivery::Table(part)) => self.waiting = Some(part),
                None => {
                    self.has_ended = true;
                    text.end()?;
                }
            }
            if self.waiting.is_some() || text.has_enough() {
                break;
            }
            next = self.pipe.next_delivery()?;
        }
        (self.schema, self.is_inferred) = (text.schema()?, true);
        Ok(())
    }

    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Whether its rows come as JSON text.
    pub fn is_json(&self) -> bool {
        self.text.as_ref().is_some_and(|text| text.is_json())
    }

    /// Before the first batch: adds the text of those of the columns whose types were guessed, under [`TEXT_OF`](crate::TEXT_OF).
    pub fn add_texts(&mut self, names: &[&str]) {
        // Another exporter's table has no such text.
        if self.is_inferred && self.waiting.is_none() && self.rows_given == 0 {
            self.schema = self.text.as_mut().and_then(|text| text.add_texts(names)).unwrap_or(self.schema());
        }
    }

    /// `None` once the exporter has finished well.
    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let batch = self.read().inspect_err(|error| refuse(&mut self.pipe.importer, error))?;
        self.rows_given += batch.as_ref().map_or(0, RecordBatch::num_rows);
        Ok(batch)
    }

    fn read(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.text.as_mut().map(Incoming::next_batch).transpose()?.flatten() {
                return if self.is_inferred { Ok(Some(batch)) } else { self.conform(batch, true).map(Some) };
            }
            if let Some(part) = self.waiting.take() {
                let batch = self.decoder.decode(&part).map_err(|what| unfit(&self.source, what))?;
                let batch = self.conform(batch, self.is_inferred)?;
                if batch.num_rows() > 0 {
                    return Ok(Some(batch));
                }
            }
            if self.has_ended {
                return Ok(None);
            }
            match self.pipe.next_delivery()? {
                Some(Delivery::Table(part)) => self.waiting = Some(part),
                Some(Delivery::Text(piece)) => {
                    let fields = || self.schema.fields().iter().map(|field| Field::clone(field)).collect::<Vec<_>>();
                    let new = || Incoming::new(self.source.clone(), &fields(), Lookahead::FirstRows);
                    self.text.get_or_insert_with(new).push(piece.into())?;
                }
                None => {
                    self.has_ended = true;
                    self.text.as_mut().map(Incoming::end).transpose()?;
                }
            }
        }
    }

    /// Gives a batch the reader's schema. With `is_of_another_kind`, its columns may stand in another order.
    fn conform(&self, mut batch: RecordBatch, is_of_another_kind: bool) -> Result<RecordBatch> {
        let fields = self.schema.fields();
        if batch.num_columns() != fields.len() {
            let (own, first) = (batch.num_columns(), fields.len());
            let what = format!("one exporter has {own} columns, and another {first}. Export the same from each.");
            return Err(unfit(&self.source, what));
        }
        if is_of_another_kind {
            let places: Option<Vec<_>> = fields.iter().map(|it| batch.schema_ref().index_of(it.name()).ok()).collect();
            if let Some(places) = places {
                batch = batch.project(&places)?;
            }
        }
        let columns = batch.columns().iter().zip(fields).map(|(column, field)| {
            let place = |row| format!("row {}, column `{}`", self.rows_given + row + 1, field.name());
            fit(column, field).map_err(|(row, what)| unfit(&self.source, format!("{}: {what}", place(row))))
        });
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_>>()?, &options)?)
    }

    /// The pipe, whose exporter hears of success only through [`Importer::acknowledge`].
    pub fn into_importer(self) -> Importer {
        self.pipe.importer
    }
}

fn refuse(importer: &mut Importer, error: &Error) {
    if let Error::Data(message) = error {
        importer.refuse(&format!("at the importer, {}", message.split_once(": ").map_or(&**message, |(_, rest)| rest)));
    }
}
