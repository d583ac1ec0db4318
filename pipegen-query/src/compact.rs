//! Columns in forms that are small and quick to widen: narrow integers, and dictionaries of text.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, DictionaryArray, StringViewArray, UInt16Array};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{DataType, Int8Type, Int16Type, Int32Type, Int64Type, UInt16Type};
use datafusion::arrow::error::Result;
use foldhash::HashMap;
use std::sync::Arc;

/// The least and the greatest value, as integers that rise as the values do.
pub type Extent = (i64, i64);

pub fn narrowest((low, high): Extent) -> DataType {
    match low.unsigned_abs().max(high.unsigned_abs()) {
        ..0x80 => DataType::Int8,
        0x80..0x8000 => DataType::Int16,
        0x8000..0x8000_0000 => DataType::Int32,
        _ => DataType::Int64,
    }
}

/// `array` has 64-bit integers.
pub fn narrow(array: &ArrayRef, extent: Extent) -> ArrayRef {
    let values = array.as_primitive::<Int64Type>();
    match narrowest(extent) {
        DataType::Int8 => Arc::new(values.unary::<_, Int8Type>(|value| value as i8)),
        DataType::Int16 => Arc::new(values.unary::<_, Int16Type>(|value| value as i16)),
        DataType::Int32 => Arc::new(values.unary::<_, Int32Type>(|value| value as i32)),
        _ => array.clone(),
    }
}

/// `None` if there are more than `most` values, or if the first thousand nearly all differ.
pub fn dictionary(text: &StringViewArray, most: usize) -> Option<DictionaryArray<UInt16Type>> {
    let (mut short, mut long) = (HashMap::<u128, u16>::default(), HashMap::<&str, u16>::default());
    let (mut firsts, mut keys, most) = (Vec::new(), Vec::with_capacity(text.len()), most.min(u16::MAX as usize - 1));
    for (row, view) in text.views().iter().enumerate() {
        let new = || {
            firsts.push(row);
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
    let values: StringViewArray = firsts.iter().map(|row| Some(text.value(*row))).collect();
    Some(DictionaryArray::new(UInt16Array::new(keys.into(), text.nulls().cloned()), Arc::new(values)))
}

pub fn widen(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    Ok(match (array.data_type(), data_type) {
        (DataType::Dictionary(..), DataType::Utf8View) => {
            let dictionary = array.as_any_dictionary();
            take(dictionary.values(), dictionary.keys(), None)?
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
        _ => cast(array, data_type)?,
    })
}
