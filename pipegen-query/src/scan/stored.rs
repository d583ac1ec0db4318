//! One column of one split as the store holds it: an Arrow IPC stream, in a form that is small and quick to widen.
//!
//! Integers take as few bytes as their extent allows. Text with few values is a dictionary. Long text stays in the raw
//! file, and the column holds its positions: the start of each field in the upper half of a `UInt64`, its end in the lower.

use super::notes::Extent;
use crate::text::Span;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, DictionaryArray, RecordBatch, UInt16Array, UInt32Array, UInt64Array,
};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{DataType, Int8Type, Int16Type, Int32Type, Int64Type, UInt16Type, UInt64Type};
use datafusion::arrow::error::Result;
use datafusion::arrow::ipc::{reader::StreamDecoder, writer::StreamWriter};
use foldhash::HashMap;
use std::sync::Arc;

/// Text is long if its values have more bytes than this on average.
const LONG: usize = 24;

fn narrow(array: &ArrayRef, (low, high): Extent) -> ArrayRef {
    let values = array.as_primitive::<Int64Type>();
    match low.unsigned_abs().max(high.unsigned_abs()) {
        ..0x80 => Arc::new(values.unary::<_, Int8Type>(|value| value as i8)),
        0x80..0x8000 => Arc::new(values.unary::<_, Int16Type>(|value| value as i16)),
        0x8000..0x8000_0000 => Arc::new(values.unary::<_, Int32Type>(|value| value as i32)),
        _ => array.clone(),
    }
}

/// `None` if the values are many.
fn dictionary(array: &ArrayRef) -> Option<ArrayRef> {
    let (text, most) = (array.as_string_view(), (array.len() / 8).min(u16::MAX.into()));
    let (mut short, mut long) = (HashMap::<u128, u16>::default(), HashMap::<&str, u16>::default());
    let (mut firsts, mut keys) = (Vec::new(), Vec::with_capacity(array.len()));
    for (row, view) in text.views().iter().enumerate() {
        let new = || {
            firsts.push(row as u32);
            firsts.len() as u16 - 1
        };
        // A view of up to 12 bytes is the value itself.
        keys.push(*if *view as u32 <= 12 {
            short.entry(*view).or_insert_with(new)
        } else {
            long.entry(text.value(row)).or_insert_with(new)
        });
        if firsts.len() > most || row == 1000 && firsts.len() > 990 {
            return None;
        }
    }
    let values: datafusion::arrow::array::StringViewArray =
        firsts.iter().map(|row| Some(text.value(*row as usize))).collect();
    Some(Arc::new(DictionaryArray::new(UInt16Array::new(keys.into(), text.nulls().cloned()), Arc::new(values))))
}

/// `spans` are where the values stand in the raw text, if they do.
pub fn encode(array: &ArrayRef, extent: Option<Extent>, spans: Option<&[Span]>) -> Result<Vec<u8>> {
    let positions = || {
        let spans =
            spans.filter(|spans| spans.iter().map(|span| span.range().len()).sum::<usize>() > LONG * spans.len())?;
        Some(Arc::new(UInt64Array::from_iter_values(
            spans.iter().map(|it| u64::from(it.start) << 32 | u64::from(it.end)),
        )) as _)
    };
    let compact = match array.data_type() {
        DataType::Int64 => extent.map(|extent| narrow(array, extent)),
        DataType::Utf8View => dictionary(array).or_else(positions),
        _ => None,
    };
    let batch = RecordBatch::try_from_iter([("values", compact.unwrap_or_else(|| array.clone()))])?;
    let mut writer =
        StreamWriter::try_new(Vec::with_capacity(batch.get_array_memory_size() + 2048), batch.schema_ref())?;
    writer.write(&batch)?;
    writer.into_inner()
}

pub enum Stored {
    Values(ArrayRef),
    Positions(Vec<Span>),
}

/// `rows` are the wanted ones, or all.
pub fn decode(stream: Vec<u8>, data_type: &DataType, rows: Option<&UInt32Array>) -> Option<Stored> {
    let batch = StreamDecoder::new().decode(&mut Buffer::from_vec(stream)).ok()??;
    let all = batch.columns().first()?;
    let array = rows.map_or(Ok(all.clone()), |rows| take(all, rows, None)).ok()?;
    Some(Stored::Values(match (array.data_type(), data_type) {
        (DataType::UInt64, DataType::Utf8View) => {
            let span = |both: &u64| Span { start: (both >> 32) as u32, end: *both as u32 };
            return Some(Stored::Positions(array.as_primitive::<UInt64Type>().values().iter().map(span).collect()));
        }
        (DataType::Dictionary(..), DataType::Utf8View) => {
            let dictionary = array.as_dictionary_opt::<UInt16Type>()?;
            take(dictionary.values(), dictionary.keys(), None).ok()?
        }
        (DataType::Int8, DataType::Int64) => {
            Arc::new(array.as_primitive::<Int8Type>().unary::<_, Int64Type>(i64::from))
        }
        (DataType::Int16, DataType::Int64) => {
            Arc::new(array.as_primitive::<Int16Type>().unary::<_, Int64Type>(i64::from))
        }
        (DataType::Int32, DataType::Int64) => {
            Arc::new(array.as_primitive::<Int32Type>().unary::<_, Int64Type>(i64::from))
        }
        _ => cast(&array, data_type).ok()?,
    }))
}
