//! The rows of a binary `COPY` into record batches. Nothing here talks to a server.

use crate::postgres::binary::{self, DAYS_SINCE_1970, HEADER, MICROS_IN_A_DAY, MICROS_SINCE_1970, TRAILER};
use crate::postgres::types::plain;
use anyhow::{Context, Result, anyhow};
use datafusion::arrow::array::builder::{
    BinaryBuilder, BooleanBuilder, Decimal128Builder, Decimal256Builder, Float32Builder, Float64Builder, Int16Builder,
    Int32Builder, Int64Builder, NullBufferBuilder, StringViewBuilder,
};
use datafusion::arrow::array::{ArrayRef, ListArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef, i256};
use std::sync::Arc;

const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 2 << 20;

enum Builder {
    Bool(BooleanBuilder),
    Int16(Int16Builder),
    Int32(Int32Builder),
    Int64(Int64Builder),
    Float32(Float32Builder),
    Float64(Float64Builder),
    Date(Int32Builder),
    Time(Int64Builder),
    Timestamp(Int64Builder),
    /// With the scale, and the least count of units that has too many digits.
    Decimal128(Decimal128Builder, i8, u128),
    Decimal256(Decimal256Builder, i8, i256),
    Bytes(BinaryBuilder),
    Text(StringViewBuilder),
    List(Vec<i32>, NullBufferBuilder, Box<Builder>),
}

#[inline(always)]
fn integer(bytes: &mut &[u8]) -> Option<i32> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(i32::from_be_bytes(*first))
}

/// A value has its length before it, which is negative for NULL.
#[inline(always)]
fn value<'a>(bytes: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    usize::try_from(integer(bytes)?).map_or(Some(None), |len| bytes.split_off(..len).map(Some))
}

/// Arrow would order a NaN by its sign, which the server keeps and ignores.
#[inline(always)]
fn one_nan<T: Copy + Into<f64>>(value: T, nan: T) -> T {
    if value.into().is_nan() { nan } else { value }
}

fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

impl Builder {
    /// The type is a [`plain`] one.
    fn new(data_type: &DataType) -> Self {
        match data_type {
            DataType::Boolean => Self::Bool(Default::default()),
            DataType::Int16 => Self::Int16(Default::default()),
            DataType::Int32 => Self::Int32(Default::default()),
            DataType::Int64 => Self::Int64(Default::default()),
            DataType::Float32 => Self::Float32(Default::default()),
            DataType::Float64 => Self::Float64(Default::default()),
            DataType::Date32 => Self::Date(Default::default()),
            DataType::Time64(_) => Self::Time(Default::default()),
            DataType::Timestamp(..) => Self::Timestamp(Default::default()),
            DataType::Decimal128(_, scale) => {
                Self::Decimal128(Decimal128Builder::new().with_data_type(data_type.clone()), *scale, 10u128.pow(38))
            }
            DataType::Decimal256(_, scale) => {
                let limit = i256::from_i128(10).wrapping_pow(76);
                Self::Decimal256(Decimal256Builder::new().with_data_type(data_type.clone()), *scale, limit)
            }
            DataType::Binary => Self::Bytes(Default::default()),
            DataType::List(item) => Self::List(vec![0], NullBufferBuilder::new(0), Self::new(item.data_type()).into()),
            _ => Self::Text(Default::default()),
        }
    }

    fn push_null(&mut self) {
        match self {
            Self::Bool(values) => values.append_null(),
            Self::Int16(values) => values.append_null(),
            Self::Int32(values) | Self::Date(values) => values.append_null(),
            Self::Int64(values) | Self::Time(values) | Self::Timestamp(values) => values.append_null(),
            Self::Float32(values) => values.append_null(),
            Self::Float64(values) => values.append_null(),
            Self::Decimal128(values, ..) => values.append_null(),
            Self::Decimal256(values, ..) => values.append_null(),
            Self::Bytes(values) => values.append_null(),
            Self::Text(values) => values.append_null(),
            Self::List(ends, nulls, _) => {
                ends.push(ends[ends.len() - 1]);
                nulls.append_null();
            }
        }
    }

    /// `None` if the type cannot hold the value. The least and the greatest count of days or microseconds are infinite.
    #[inline(always)]
    fn push(&mut self, bytes: Option<&[u8]>) -> Option<()> {
        let Some(bytes) = bytes else {
            self.push_null();
            return Some(());
        };
        let (word, long) =
            (|| bytes.try_into().ok().map(i32::from_be_bytes), || bytes.try_into().ok().map(i64::from_be_bytes));
        match self {
            Self::Bool(values) => values.append_value(bytes != [0]),
            Self::Int16(values) => values.append_value(i16::from_be_bytes(bytes.try_into().ok()?)),
            Self::Int32(values) => values.append_value(word()?),
            Self::Int64(values) => values.append_value(long()?),
            Self::Float32(values) => values.append_value(one_nan(f32::from_be_bytes(bytes.try_into().ok()?), f32::NAN)),
            Self::Float64(values) => values.append_value(one_nan(f64::from_be_bytes(bytes.try_into().ok()?), f64::NAN)),
            Self::Date(values) => values.append_value(word()?.checked_sub(1)?.checked_add(DAYS_SINCE_1970 + 1)?),
            Self::Time(values) => values.append_value(long().filter(|micros| *micros < MICROS_IN_A_DAY)?),
            Self::Timestamp(values) => values.append_value(long()?.checked_sub(1)?.checked_add(MICROS_SINCE_1970 + 1)?),
            Self::Decimal128(values, scale, limit) => {
                values.append_value(binary::numeric(bytes, *scale).filter(|units| units.unsigned_abs() < *limit)?)
            }
            Self::Decimal256(values, scale, limit) => {
                values.append_value(binary::wide_numeric(bytes, *scale).filter(|units| units.wrapping_abs() < *limit)?)
            }
            Self::Bytes(values) => values.append_value(bytes),
            Self::Text(values) => values.append_value(std::str::from_utf8(bytes).ok()?),
            Self::List(ends, nulls, items) => {
                let count = items.push_items(bytes)?;
                ends.push(ends[ends.len() - 1].checked_add(count)?);
                nulls.append_non_null();
            }
        }
        Some(())
    }

    /// An array starts with its dimensions, a flag and its items' type. Each dimension has its length and first index.
    #[inline(never)]
    fn push_items(&mut self, mut array: &[u8]) -> Option<i32> {
        let bytes = &mut array;
        let count = match [integer(bytes)?, integer(bytes)?, integer(bytes)?] {
            [0, ..] => 0,
            [1, ..] => integer(bytes).filter(|_| integer(bytes) == Some(1))?,
            _ => return None,
        };
        (0..count).try_for_each(|_| self.push(value(bytes)?)).map(|()| count)
    }

    /// A value that [`push`](Self::push) has refused.
    fn shown(&self, bytes: &[u8]) -> String {
        match (self, bytes) {
            (Self::Decimal128(..) | Self::Decimal256(..), _) => binary::numeric_text(bytes),
            (Self::Date(_) | Self::Timestamp(_), [0x80, ..]) => "-infinity".into(),
            (Self::Date(_) | Self::Timestamp(_), [0x7F, 0xFF, 0xFF, 0xFF, ..]) => "infinity".into(),
            (Self::Timestamp(_), _) => "a time after the year 294246".into(),
            (Self::Time(_), _) => "24:00:00".into(),
            (Self::List(..), _) => "an array with several dimensions, another first index or an unusual item".into(),
            _ => bytes.escape_ascii().to_string(),
        }
    }

    fn finish(&mut self, data_type: &DataType) -> Result<ArrayRef> {
        let array: ArrayRef = match (self, data_type) {
            (Self::Bool(values), _) => Arc::new(values.finish()),
            (Self::Int16(values), _) => Arc::new(values.finish()),
            (Self::Int32(values) | Self::Date(values), _) => Arc::new(values.finish()),
            (Self::Int64(values) | Self::Time(values) | Self::Timestamp(values), _) => Arc::new(values.finish()),
            (Self::Float32(values), _) => Arc::new(values.finish()),
            (Self::Float64(values), _) => Arc::new(values.finish()),
            (Self::Decimal128(values, ..), _) => Arc::new(values.finish()),
            (Self::Decimal256(values, ..), _) => Arc::new(values.finish()),
            (Self::Bytes(values), _) => Arc::new(values.finish()),
            (Self::Text(values), _) => Arc::new(values.finish()),
            (Self::List(ends, nulls, items), DataType::List(item)) => {
                let ends = OffsetBuffer::new(std::mem::replace(ends, vec![0]).into());
                Arc::new(ListArray::try_new(item.clone(), ends, items.finish(item.data_type())?, nulls.finish())?)
            }
            (Self::List(..), _) => unreachable!("it was made for a list"),
        };
        cast(&array, data_type)
    }
}

/// The server has a value that its column's Arrow type cannot hold.
#[derive(Debug, thiserror::Error)]
#[error("the column {} has the value {value}, which {} cannot hold. Cast it to text in a source with query=", field.name(), field.data_type())]
pub struct Misfit {
    field: Field,
    value: String,
}

pub struct Decoder {
    schema: SchemaRef,
    /// Each with its [`plain`] type.
    builders: Vec<(Builder, DataType)>,
    has_started: bool,
    rows: usize,
    bytes: usize,
}

impl Decoder {
    pub fn new(schema: SchemaRef) -> Result<Self> {
        let builder = |field: &Arc<Field>| {
            let own = plain(field.data_type()).with_context(|| format!("COPY has no {}", field.data_type()))?;
            Ok((Builder::new(&own), own))
        };
        let builders = schema.fields().iter().map(builder).collect::<Result<_>>()?;
        Ok(Self { schema, builders, has_started: false, rows: 0, bytes: 0 })
    }

    /// The server sends a message for each row. The first has the header before it, and the last is the trailer.
    pub fn push(&mut self, mut message: &[u8]) -> Result<()> {
        let malformed = || anyhow!("the server's COPY is malformed");
        if !std::mem::replace(&mut self.has_started, true) {
            message = message.strip_prefix(HEADER).ok_or_else(malformed)?;
        }
        if message == TRAILER {
            return Ok(());
        }
        let mut row = message.strip_prefix(&(self.builders.len() as i16).to_be_bytes()).ok_or_else(malformed)?;
        for (place, (builder, _)) in self.builders.iter_mut().enumerate() {
            let bytes = value(&mut row).ok_or_else(malformed)?;
            if builder.push(bytes).is_none() {
                let value = builder.shown(bytes.unwrap_or_default());
                return Err(Misfit { field: self.schema.field(place).clone(), value }.into());
            }
        }
        (self.rows, self.bytes) = (self.rows + 1, self.bytes + message.len());
        if row.is_empty() { Ok(()) } else { Err(malformed()) }
    }

    pub fn is_full(&self) -> bool {
        self.rows >= BATCH_ROWS || self.bytes >= BATCH_BYTES
    }

    /// The rows since the last batch, if there are any.
    pub fn take_batch(&mut self) -> Result<Option<RecordBatch>> {
        let (rows, _) = (std::mem::take(&mut self.rows), std::mem::take(&mut self.bytes));
        let columns = self.builders.iter_mut().zip(self.schema.fields());
        let columns = columns.map(|((builder, own), field)| cast(&builder.finish(own)?, field.data_type()));
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_>>()?, &options)?;
        Ok((rows > 0).then_some(batch))
    }
}
