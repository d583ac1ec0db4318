//! A column as the 64-bit words that generated code reads.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, make_array};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type};

pub(super) fn bytes(bits: &BooleanBuffer) -> Buffer {
    let mut bytes = Vec::with_capacity(bits.len() + 64);
    for byte in bits.bit_chunks().iter_padded().flat_map(u64::to_le_bytes) {
        let spread = (u64::from(byte) * 0x0101_0101_0101_0101) & 0x8040_2010_0804_0201;
        let ones = ((spread + 0x7F7F_7F7F_7F7F_7F7F) >> 7) & 0x0101_0101_0101_0101;
        bytes.extend_from_slice(&(ones * 0xFF).to_le_bytes());
    }
    bytes.truncate(bits.len());
    bytes.into()
}

/// The values as 64 bits each.
pub fn words(array: &ArrayRef) -> Option<Int64Array> {
    let retyped = |data_type| array.to_data().into_builder().data_type(data_type).build().ok().map(make_array);
    let integers = match array.data_type() {
        DataType::Decimal128(..) => return array.as_primitive::<Decimal128Type>().try_unary(i64::try_from).ok(),
        DataType::Float64 | DataType::Decimal64(..) | DataType::Timestamp(..) => retyped(DataType::Int64)?,
        DataType::Decimal32(..) | DataType::Date32 => retyped(DataType::Int32)?,
        _ => array.clone(),
    };
    Some(cast(&integers, &DataType::Int64).ok()?.as_primitive().clone())
}
