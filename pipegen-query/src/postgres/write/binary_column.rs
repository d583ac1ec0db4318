//! A column's values in `COPY`'s binary format, where its Arrow type is so near to the target's that nothing is parsed.

use crate::postgres::binary::{DAYS_SINCE_1970, MICROS_IN_A_DAY, MICROS_SINCE_1970, put_numeric};
use crate::postgres::types::{Kind, Type};
use anyhow::Result;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, LargeBinaryArray, StringViewArray};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type, TimeUnit,
    TimestampMicrosecondType, TimestampNanosecondType,
};
use std::ops::RangeInclusive;

/// From 4714 BC to the year 5874897.
const DAYS: RangeInclusive<i32> = -2_440_588..=2_145_042_905;

enum Values {
    Bool(BooleanArray),
    Int16(ScalarBuffer<i16>),
    Int32(ScalarBuffer<i32>),
    Int64(ScalarBuffer<i64>),
    Float32(ScalarBuffer<f32>),
    Float64(ScalarBuffer<f64>),
    Date(ScalarBuffer<i32>),
    Timestamp(ScalarBuffer<i64>),
    Numeric(ScalarBuffer<i128>, u32),
    Bytes(LargeBinaryArray),
    Text(StringViewArray),
}

pub struct BinaryColumn {
    nulls: Option<NullBuffer>,
    values: Values,
}

/// The Arrow type that such a column is written from. `None` if the server has to read its text.
///
/// That holds for a domain too, since only then does the server's error show the value.
pub fn binary_type(from: &DataType, target: &Type) -> Option<DataType> {
    use DataType::*;
    let is_narrower = |to: &DataType| from.primitive_width() < to.primitive_width();
    let scale = match from {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) => {
            Some(*scale).filter(|scale| (0..=38).contains(scale))
        }
        _ => from.is_integer().then_some(0),
    };
    match (from, &target.kind) {
        _ if target.is_domain => None,
        (Dictionary(_, values), _) => binary_type(values, target),
        (Null, _) | (Boolean, Kind::Bool) => Some(Boolean),
        (_, Kind::Integer(to)) if from.is_integer() && to.is_signed_integer() => Some(to.clone()),
        (_, Kind::Float(to)) if from == to || (from.is_floating() || from.is_integer()) && is_narrower(to) => {
            Some(to.clone())
        }
        (_, Kind::Numeric(size)) if size.is_none_or(|(_, most)| scale.is_some_and(|own| i32::from(own) <= most)) => {
            Some(Decimal128(38, scale?))
        }
        (_, Kind::Text(_) | Kind::Padded(_)) if from.is_string() => Some(Utf8View),
        (_, Kind::Bytes) if from.is_binary() => Some(LargeBinary),
        (Date32, Kind::Date) => Some(Date32),
        (Timestamp(_, zone), Kind::Timestamp { has_zone, decimals: 6 }) if zone.is_some() == *has_zone => {
            Some(Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        _ => None,
    }
}

/// The first row that is not NULL and for which `is_refused` holds, with `why`.
fn first(array: &ArrayRef, why: &'static str, is_refused: impl Fn(usize) -> bool) -> Option<(usize, &'static str)> {
    let nulls = array.logical_nulls();
    let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    (0..array.len()).find(|row| is_refused(*row) && is_valid(*row)).map(|row| (row, why))
}

impl BinaryColumn {
    /// `own` is its [`binary_type`]. The inner error is a row that does not fit, and why.
    pub fn new(array: &ArrayRef, own: &DataType, target: &Type) -> Result<Result<Self, (usize, &'static str)>> {
        let array =
            &if let DataType::Dictionary(_, values) = array.data_type() { cast(array, values)? } else { array.clone() };
        // This cast makes NULL of what does not fit.
        let new = cast(array, own)?;
        let values = match own {
            DataType::Boolean => Values::Bool(new.as_boolean().clone()),
            DataType::Int16 => Values::Int16(new.as_primitive::<Int16Type>().values().clone()),
            DataType::Int32 => Values::Int32(new.as_primitive::<Int32Type>().values().clone()),
            DataType::Int64 => Values::Int64(new.as_primitive::<Int64Type>().values().clone()),
            DataType::Float32 => Values::Float32(new.as_primitive::<Float32Type>().values().clone()),
            DataType::Float64 => Values::Float64(new.as_primitive::<Float64Type>().values().clone()),
            DataType::Date32 => Values::Date(new.as_primitive::<Date32Type>().values().clone()),
            DataType::Timestamp(..) => {
                Values::Timestamp(new.as_primitive::<TimestampMicrosecondType>().values().clone())
            }
            DataType::Decimal128(_, scale) => {
                Values::Numeric(new.as_primitive::<Decimal128Type>().values().clone(), *scale as u32)
            }
            DataType::LargeBinary => Values::Bytes(new.as_binary().clone()),
            _ => Values::Text(new.as_string_view().clone()),
        };
        let column = Self { nulls: new.logical_nulls(), values };
        let lost = if new.null_count() > array.logical_null_count() {
            first(array, OUT_OF_RANGE, |row| new.is_null(row))
        } else {
            None
        };
        Ok(lost.or_else(|| column.first_misfit(array, target)).map_or(Ok(column), Err))
    }

    /// The server would refuse most of these too, but with no word of the value.
    fn first_misfit(&self, source: &ArrayRef, target: &Type) -> Option<(usize, &'static str)> {
        match (&self.values, &target.kind) {
            (Values::Date(days), _) => first(source, OUT_OF_RANGE, |row| !DAYS.contains(&days[row])),
            (Values::Timestamp(_), _) if let Some(nanos) = source.as_primitive_opt::<TimestampNanosecondType>() => {
                first(source, ROUNDED, |row| nanos.value(row) % 1000 != 0)
            }
            (Values::Timestamp(micros), _) => {
                first(source, OUT_OF_RANGE, |row| micros[row] < i64::from(*DAYS.start()) * MICROS_IN_A_DAY)
            }
            (Values::Numeric(units, own), Kind::Numeric(Some((precision, scale)))) => {
                let limit = 10u128.checked_pow((precision - scale + *own as i32).max(0) as u32)?;
                first(source, OUT_OF_RANGE, |row| units[row].unsigned_abs() >= limit)
            }
            (Values::Text(texts), Kind::Text(most) | Kind::Padded(most)) => {
                let (most, is_padded) = (most.unwrap_or(usize::MAX), matches!(target.kind, Kind::Padded(_)));
                let counted = |row| if is_padded { texts.value(row).trim_end_matches(' ') } else { texts.value(row) };
                first(source, "is too long", |row| texts.value(row).len() > most && counted(row).chars().count() > most)
                    .or_else(|| {
                        first(source, HAS_NUL, |row| {
                            texts.value(row).bytes().fold(false, |any, byte| any | (byte == 0))
                        })
                    })
            }
            _ => None,
        }
    }

    /// With its length before it.
    #[inline(always)]
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        #[inline(always)]
        fn put(out: &mut Vec<u8>, bytes: &[u8]) {
            out.extend_from_slice(&(bytes.len() as i32).to_be_bytes());
            out.extend_from_slice(bytes);
        }
        match &self.values {
            _ if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => {
                out.extend_from_slice(&(-1i32).to_be_bytes())
            }
            Values::Bool(values) => put(out, &[values.value(row).into()]),
            Values::Int16(values) => put(out, &values[row].to_be_bytes()),
            Values::Int32(values) => put(out, &values[row].to_be_bytes()),
            Values::Int64(values) => put(out, &values[row].to_be_bytes()),
            Values::Float32(values) => put(out, &values[row].to_be_bytes()),
            Values::Float64(values) => put(out, &values[row].to_be_bytes()),
            Values::Date(days) => put(out, &(days[row] - DAYS_SINCE_1970).to_be_bytes()),
            Values::Timestamp(micros) => put(out, &(micros[row] - MICROS_SINCE_1970).to_be_bytes()),
            Values::Numeric(units, scale) => put_numeric(out, units[row], *scale),
            Values::Bytes(values) => put(out, values.value(row)),
            Values::Text(values) => put(out, values.value(row).as_bytes()),
        }
    }
}

const OUT_OF_RANGE: &str = "is out of range";
const ROUNDED: &str = "would be rounded";
pub const HAS_NUL: &str = "has a NUL character, which cannot be stored";
