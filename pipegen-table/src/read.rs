//! A pipe as a stream of record batches.

use crate::cell::Misfit;
use crate::column::Columns;
use crate::guess::{Survey, default_name};
use crate::rows::{Rows, START_LEN};
use crate::{Error, Result};
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use pipegen::tools::{self, Layout, Piece, Receiver};
use std::collections::VecDeque;

/// Types are those of the rows up to either limit.
const SURVEYED_ROWS: usize = 100_000;
const SURVEYED_BYTES: usize = 8 << 20;
const BATCH_ROWS: usize = 32 << 10;
const BATCH_BYTES: usize = 8 << 20;

pub struct Reader {
    receiver: Receiver,
    pipe: String,
    schema: SchemaRef,
    /// The pieces that were surveyed and have yet to be read.
    first: VecDeque<Piece>,
    rows: Rows,
    columns: Columns,
    rows_given: usize,
    has_ended: bool,
}

fn complaint(pipe: &str, row: usize, misfit: &Misfit) -> Error {
    let path: Vec<_> = misfit.path.iter().rev().map(String::as_str).collect();
    let column = if path.is_empty() { String::new() } else { format!(", column `{}`", path.join(".")) };
    Error::Data(format!("db://{pipe}: row {row}{column}: {}", misfit.what))
}

/// Each column, and whether its type is the caller's. Those that have names are matched by them, and others by place.
fn settle(layout: &Layout, rows: &Rows, survey: &Survey, given: &[Field]) -> Result<Vec<(Field, bool)>> {
    let (mut fields, header) = (survey.fields(rows.is_json()), rows.header());
    fields.extend((fields.len()..header.len()).map(|place| Field::new(default_name(place), DataType::Utf8, true)));
    for (place, name) in header.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
        let is_taken = |name: &String| fields[..place].iter().any(|field| field.name() == name);
        let name = std::iter::once(name.clone())
            .chain((1..).map(|count| format!("{name}_{count}")))
            .find(|name| !is_taken(name));
        fields[place] = fields[place].clone().with_name(name.unwrap_or_default());
    }
    let has_keys = rows.is_json() && fields.first().is_none_or(|field| *field.name() != default_name(0));
    let place_of = |own: &Field| fields.iter().position(|field| field.name() == own.name());
    let places: Vec<_> = given.iter().map(place_of).collect();
    let is_by_place =
        !has_keys && places.iter().all(Option::is_none) && (header.is_empty() || given.len() == fields.len());
    let mut columns: Vec<_> = fields.into_iter().map(|field| (field, false)).collect();
    for (index, (own, place)) in given.iter().zip(places).enumerate() {
        match place.or(Some(index).filter(|index| is_by_place && *index < columns.len())) {
            Some(place) => columns[place] = (own.clone(), true),
            None if header.is_empty() => columns.push((own.clone(), true)),
            None => {
                return Err(Error::Data(format!(
                    "db://{}: the schema has `{}`, and the header has only {}.",
                    layout.name,
                    own.name(),
                    header.join(", ")
                )));
            }
        }
    }
    Ok(columns)
}

/// The schema that a pipe's first rows have. They are left for its importers. `goes_on` is asked now and then.
pub fn describe(name: &str, goes_on: &dyn Fn() -> bool) -> Result<Schema> {
    let (layout, pieces) = (tools::layout(name)?, tools::peek(name, goes_on)?);
    let (mut rows, mut survey) = (Rows::new(&layout, &pieces), Survey::default());
    pieces
        .iter()
        .try_for_each(|piece| rows.feed(piece, &mut survey))
        .map_err(|misfit| complaint(&layout.name, survey.rows + 1, &misfit))?;
    // The last row may be cut off, so it counts only if there is no other.
    if survey.rows == 0 {
        let _ = rows.finish(&mut survey);
    }
    Ok(Schema::new(settle(&layout, &rows, &survey, &[])?.into_iter().map(|(field, _)| field).collect::<Vec<_>>()))
}

impl Reader {
    /// Waits for the first rows. `given` are the columns whose types the caller chooses.
    pub fn new(mut receiver: Receiver, name: &str, given: &[Field]) -> Result<Self> {
        let layout = tools::layout(name)?;
        let planned = Self::survey(&mut receiver, &layout, given).and_then(|(first, columns)| {
            let schema =
                SchemaRef::new(Schema::new(columns.iter().map(|(field, _)| field.clone()).collect::<Vec<_>>()));
            Ok((Columns::new(schema.fields(), &|place| columns[place].1)?, schema, first))
        });
        let (columns, schema, first) = planned.inspect_err(|error| refuse(&mut receiver, error))?;
        let rows = Rows::new(&layout, &first);
        Ok(Self {
            receiver,
            pipe: layout.name,
            schema,
            first: first.into(),
            rows,
            columns,
            rows_given: 0,
            has_ended: false,
        })
    }

    #[allow(clippy::type_complexity)]
    fn survey(receiver: &mut Receiver, layout: &Layout, given: &[Field]) -> Result<(Vec<Piece>, Vec<(Field, bool)>)> {
        let (mut first, mut bytes) = (Vec::new(), 0);
        let mut pull = |first: &mut Vec<Piece>| -> Result<Option<usize>> {
            let Some(piece) = receiver.next_piece()? else { return Ok(None) };
            bytes += piece.bytes().len();
            first.push(piece);
            Ok(Some(bytes))
        };
        while pull(&mut first)?.is_some_and(|bytes| bytes < START_LEN) {}
        let (mut rows, mut survey) = (Rows::new(layout, &first), Survey::default());
        let mut fed = first.iter().try_for_each(|piece| rows.feed(piece, &mut survey));
        while fed.is_ok() && survey.rows < SURVEYED_ROWS {
            let Some(bytes) = pull(&mut first)? else {
                fed = rows.finish(&mut survey);
                break;
            };
            fed = rows.feed(&first[first.len() - 1], &mut survey);
            if bytes >= SURVEYED_BYTES && survey.rows > 0 {
                break;
            }
        }
        fed.map_err(|misfit| complaint(&layout.name, survey.rows + 1, &misfit))?;
        Ok((first, settle(layout, &rows, &survey, given)?))
    }

    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// `None` once the exporter has finished well.
    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        self.fill().inspect_err(|error| refuse(&mut self.receiver, error))?;
        let options = RecordBatchOptions::new().with_row_count(Some(self.columns.rows));
        self.rows_given += self.columns.rows;
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), self.columns.finish()?, &options)?;
        Ok(Some(batch).filter(|batch| batch.num_rows() > 0))
    }

    fn fill(&mut self) -> Result<()> {
        let mut bytes = 0;
        while !self.has_ended && self.columns.rows < BATCH_ROWS && (bytes < BATCH_BYTES || self.columns.rows == 0) {
            let piece = self.first.pop_front().map_or_else(|| self.receiver.next_piece(), |piece| Ok(Some(piece)))?;
            (self.has_ended, bytes) = (piece.is_none(), bytes + piece.as_ref().map_or(0, |piece| piece.bytes().len()));
            let fed = match piece {
                Some(piece) => self.rows.feed(&piece, &mut self.columns),
                None => self.rows.finish(&mut self.columns),
            };
            fed.map_err(|misfit| complaint(&self.pipe, self.rows_given + self.columns.rows + 1, &misfit))?;
        }
        Ok(())
    }

    /// The pipe, whose exporter hears of success only through [`Receiver::acknowledge`].
    pub fn into_receiver(self) -> Receiver {
        self.receiver
    }
}

fn refuse(receiver: &mut Receiver, error: &Error) {
    if let Error::Data(message) = error {
        receiver.refuse(&format!("at the importer, {}", message.split_once(": ").map_or(&**message, |(_, rest)| rest)));
    }
}
