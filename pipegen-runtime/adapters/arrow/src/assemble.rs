//! Making a reader's batches of a pipe's records, for as long as they are surely what the library would have made.

use arrow_array::{make_array, ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_buffer::Buffer;
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType, Fields, SchemaRef, TimeUnit};
use pipegen::batch::{convert_all, Bytes, Next, Place, Plain, Port, Records, Scanner, Type};
use std::collections::VecDeque;

/// So many of the first rows are also parsed by the library, and compared.
const CHECKED_ROWS: usize = 64;

/// One of the library's readers, with the engine's options.
pub trait Parser {
    /// Where the column with this index in the reader's output stands in a record.
    fn place(&self, column: usize) -> Place<'_>;

    /// Whether the reader accepts records of this shape.
    fn accepts(&self, records: &Records, has_other_fields: bool) -> bool;

    /// Parses whole records.
    fn parse(&self, text: &[u8], rows: usize) -> Option<RecordBatch>;

    /// Parses the `rest` of a conversion, which has these fields.
    fn parse_rest(&self, fields: Fields, text: &[u8], rows: usize) -> Option<RecordBatch>;
}

/// Takes a batch. An error ends the reading.
pub type Take<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<(), ArrowError>;

pub enum Step {
    Batch(RecordBatch),
    End,
    /// The library must read on. Call [`Assembler::give_back`].
    Text,
}

pub struct Assembler {
    scanner: Scanner,
    waiting: Waiting,
    /// Once the library must read on, the records that were not converted. They follow those that wait.
    doubtful: Option<Vec<Records>>,
    has_ended: bool,
}

/// Rows that the engine has yet to get.
struct Waiting {
    schema: SchemaRef,
    batch_size: usize,
    blocks: VecDeque<(Records, RecordBatch)>,
    /// How many rows of the first block it has got.
    taken: usize,
    rows: usize,
    delivered: usize,
}

impl Assembler {
    pub fn new(scanner: Scanner, schema: SchemaRef, batch_size: usize) -> Self {
        let waiting = Waiting { schema, batch_size, blocks: VecDeque::new(), taken: 0, rows: 0, delivered: 0 };
        Self { scanner, waiting, doubtful: None, has_ended: false }
    }

    pub fn next(&mut self, pipe: &Port, parser: &impl Parser) -> Result<Step, ArrowError> {
        while !self.waiting.has_whole_batch() && !self.has_ended {
            if self.doubtful.is_some() {
                return Ok(Step::Text);
            }
            match self.scanner.next(pipe)? {
                Next::Records(records) => {
                    let is_first = self.waiting.delivered + self.waiting.rows == 0;
                    let batch = convert(&records, &self.waiting.schema, parser);
                    match batch.filter(|batch| !is_first || starts_alike(&records, batch, parser)) {
                        Some(batch) => self.waiting.push(records, batch),
                        None => self.doubtful = Some(vec![records]),
                    }
                }
                Next::Text => self.doubtful = Some(Vec::new()),
                Next::End => self.has_ended = true,
            }
        }
        if self.waiting.rows == 0 {
            Scanner::finish(pipe);
            return Ok(Step::End);
        }
        let batch = self.waiting.take()?;
        Scanner::note_unread(pipe, self.waiting.rows > 0 || self.doubtful.is_some());
        Ok(Step::Batch(batch))
    }

    /// Gives `take` the batches that follow the first, made on several threads. [`next`](Self::next) gives the last ones.
    pub fn hurry(&mut self, pipe: &Port, parser: &(impl Parser + Sync), take: Take<'_>) -> Result<(), ArrowError> {
        if self.has_ended || self.doubtful.is_some() {
            return Ok(());
        }
        let (schema, waiting) = (self.waiting.schema.clone(), &mut self.waiting);
        waiting.give_whole_batches(take)?;
        let receive = || self.scanner.next(pipe);
        self.doubtful = convert_all(
            receive,
            |records| convert(records, &schema, parser),
            |records, batch| {
                waiting.push(records, batch);
                waiting.give_whole_batches(take)
            },
        )?;
        self.has_ended = self.doubtful.is_none();
        Ok(())
    }

    /// Leaves all rows that the engine has yet to get in the pipe, as text. Returns how many it has got.
    pub fn give_back(self, pipe: &Port) -> usize {
        let Waiting { blocks, taken: mut start, delivered, .. } = self.waiting;
        let mut text = if delivered == 0 { self.scanner.header().to_vec() } else { Vec::new() };
        for records in blocks.iter().map(|(records, _)| records).chain(self.doubtful.iter().flatten()) {
            text.append(&mut records.text(std::mem::take(&mut start)..records.rows()));
        }
        self.scanner.give_back(pipe, text);
        delivered
    }
}

impl Waiting {
    fn push(&mut self, records: Records, batch: RecordBatch) {
        self.rows += records.rows();
        self.blocks.push_back((records, batch));
    }

    fn has_whole_batch(&self) -> bool {
        self.rows >= self.batch_size
    }

    fn give_whole_batches(&mut self, take: Take<'_>) -> Result<(), ArrowError> {
        while self.has_whole_batch() {
            take(self.take()?)?;
        }
        Ok(())
    }

    fn take(&mut self) -> Result<RecordBatch, ArrowError> {
        let rows = self.rows.min(self.batch_size);
        let (mut parts, mut missing) = (Vec::new(), rows);
        while let (Some((_, batch)), 1..) = (self.blocks.front(), missing) {
            let len = missing.min(batch.num_rows() - self.taken);
            parts.push(batch.slice(self.taken, len));
            (self.taken, missing) = (self.taken + len, missing - len);
            if self.taken == batch.num_rows() {
                self.blocks.pop_front();
                self.taken = 0;
            }
        }
        (self.rows, self.delivered) = (self.rows - rows, self.delivered + rows);
        match &parts[..] {
            [whole] => Ok(whole.clone()),
            _ => arrow_select::concat::concat_batches(&self.schema, &parts),
        }
    }
}

fn convert(records: &Records, schema: &SchemaRef, parser: &impl Parser) -> Option<RecordBatch> {
    let (fields, rows) = (schema.fields(), records.rows());
    let wanted = fields.iter().enumerate().map(|(at, field)| (parser.place(at), plain_type(field.data_type())));
    let converted = records.convert(&wanted.collect::<Vec<_>>())?;
    if !parser.accepts(records, converted.has_others) {
        return None;
    }
    let rest = fields.iter().zip(&converted.columns).filter(|(_, plain)| plain.is_none());
    let rest: Fields = rest.map(|(field, _)| field.clone()).collect();
    let parsed =
        if rest.is_empty() { Vec::new() } else { parser.parse_rest(rest, &converted.rest, rows)?.columns().to_vec() };
    let mut parsed = parsed.into_iter();
    let columns = fields.iter().zip(converted.columns).map(|(field, plain)| match plain {
        Some(plain) => array_of(plain, field.data_type(), rows),
        None => parsed.next(),
    });
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(schema.clone(), columns.collect::<Option<_>>()?, &options).ok()
}

/// Whether the library makes the same of the first rows' text.
fn starts_alike(records: &Records, batch: &RecordBatch, parser: &impl Parser) -> bool {
    let checked = records.rows().min(CHECKED_ROWS);
    parser.parse(&records.text(0..checked), checked).is_some_and(|parsed| parsed == batch.slice(0, checked))
}

/// Whether a reader's batches can be joined from parts with the same outcome. Dictionaries and runs would differ.
pub fn can_be_joined(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(..) | DataType::RunEndEncoded(..) | DataType::Union(..) => false,
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => can_be_joined(item.data_type()),
        DataType::Struct(fields) => fields.iter().all(|field| can_be_joined(field.data_type())),
        _ => true,
    }
}

fn plain_type(data_type: &DataType) -> Option<Type> {
    Some(match data_type {
        DataType::Boolean => Type::Bool,
        int if int.is_integer() => Type::Int { bytes: int.primitive_width()?, is_signed: int.is_signed_integer() },
        DataType::Float32 => Type::Float32,
        DataType::Float64 => Type::Float64,
        DataType::Decimal128(precision @ 1..=38, scale @ 0..=38) if *scale as u8 <= *precision => {
            Type::Decimal { precision: *precision, scale: *scale as u8 }
        }
        DataType::Date32 => Type::Date,
        DataType::Timestamp(unit, zone) => {
            let units = [TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond, TimeUnit::Nanosecond];
            Type::Timestamp { digits: 3 * units.iter().position(|known| known == unit)? as u8, is_utc: zone.is_some() }
        }
        DataType::Utf8 => Type::Text,
        DataType::Utf8View => Type::TextView,
        _ => return None,
    })
}

/// The library checks the buffers, as it would those of an IPC file.
fn array_of(plain: Plain, data_type: &DataType, rows: usize) -> Option<ArrayRef> {
    let buffer = |bytes: Bytes| Buffer::from(bytes::Bytes::from_owner(bytes));
    let buffers = std::iter::once(plain.values).chain(plain.texts).map(buffer).collect();
    let data = ArrayData::builder(data_type.clone()).len(rows).null_bit_buffer(plain.validity.map(buffer));
    data.buffers(buffers).build().ok().map(make_array)
}
