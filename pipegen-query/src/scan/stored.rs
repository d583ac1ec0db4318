//! One column of one split as the store holds it: an Arrow IPC stream, in a form that is small and quick to widen.
//!
//! Integers take as few bytes as their extent allows. Text with few values is a dictionary. Long text stays in the raw
//! file, and the column holds its positions: the start of each field in the upper half of a `UInt64`, its end in the lower.

use crate::compact;
use crate::compact::Extent;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array, UInt64Array};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, UInt64Type};
use datafusion::arrow::error::Result;
use datafusion::arrow::ipc::{reader::StreamDecoder, writer::StreamWriter};
use pipegen_table::text::Span;
use std::sync::Arc;

/// Text is long if its values have more bytes than this on average.
const LONG: usize = 24;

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
        DataType::Int64 => extent.map(|extent| compact::narrow(array, extent)),
        DataType::Utf8View => {
            compact::dictionary(array.as_string_view(), array.len() / 8).map(|it| Arc::new(it) as _).or_else(positions)
        }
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

/// The column in its stored form.
pub fn decode(stream: Vec<u8>) -> Option<ArrayRef> {
    StreamDecoder::new().decode(&mut Buffer::from_vec(stream)).ok()??.columns().first().cloned()
}

/// `rows` are the wanted ones, or all.
pub fn expand(all: &ArrayRef, data_type: &DataType, rows: Option<&UInt32Array>) -> Option<Stored> {
    let array = rows.map_or(Ok(all.clone()), |rows| take(all, rows, None)).ok()?;
    let (DataType::Utf8View, Some(positions)) = (data_type, array.as_primitive_opt::<UInt64Type>()) else {
        return compact::widen(&array, data_type).ok().map(Stored::Values);
    };
    let span = |both: &u64| Span { start: (both >> 32) as u32, end: *both as u32 };
    Some(Stored::Positions(positions.values().iter().map(span).collect()))
}
