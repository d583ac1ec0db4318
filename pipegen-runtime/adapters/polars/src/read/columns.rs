//! The runtime's plain columns as Polars' own.

use pipegen::batch::{Bytes, Plain, Type};
use polars::prelude::*;
use polars_arrow::array::{Array, BinaryViewArray, BooleanArray, PrimitiveArray, Utf8ViewArray};
use polars_arrow::bitmap::Bitmap;
use polars_arrow::datatypes::{ArrowDataType as Arrow, TimeUnit as Unit};
use polars_arrow::types::NativeType;
use polars_buffer::Buffer;
use std::marker::PhantomData;

/// `None` if only Polars' parser can make such a column.
pub fn plain_type(data_type: &DataType) -> Option<Type> {
    let int = |bytes, is_signed| Type::Int { bytes, is_signed };
    Some(match data_type.try_to_arrow(CompatLevel::newest()).ok()? {
        Arrow::Boolean => Type::Bool,
        Arrow::Int32 => int(4, true),
        Arrow::Int64 => int(8, true),
        Arrow::UInt32 => int(4, false),
        Arrow::UInt64 => int(8, false),
        Arrow::Float32 => Type::Float32,
        Arrow::Float64 => Type::Float64,
        Arrow::Decimal(precision @ 1..=38, scale) if scale <= precision => {
            Type::Decimal { precision: precision as u8, scale: scale as u8 }
        }
        Arrow::Date32 => Type::Date,
        Arrow::Timestamp(unit, zone) if zone.as_ref().is_none_or(|zone| zone == "UTC") => {
            let units = [Unit::Second, Unit::Millisecond, Unit::Microsecond, Unit::Nanosecond];
            Type::Timestamp { digits: 3 * units.iter().position(|known| *known == unit)? as u8, is_utc: zone.is_some() }
        }
        Arrow::Utf8View => Type::TextView,
        _ => return None,
    })
}

struct Typed<T>(Bytes, PhantomData<T>);

impl<T: bytemuck::Pod> AsRef<[T]> for Typed<T> {
    fn as_ref(&self) -> &[T] {
        self.0.values()
    }
}

/// With no copy.
fn buffer<T: bytemuck::Pod + Send>(bytes: Bytes) -> Buffer<T> {
    if bytes.is_empty() {
        return Buffer::new();
    }
    Buffer::from_owner(Typed(bytes, PhantomData))
}

/// Polars checks the buffers, as it would those of an IPC file.
pub fn column_of(plain: Plain, field: &Field, rows: usize) -> Option<Column> {
    fn primitive<T: NativeType>(arrow: Arrow, values: Bytes, validity: Option<Bitmap>) -> Option<Box<dyn Array>> {
        Some(PrimitiveArray::<T>::try_new(arrow, buffer(values), validity).ok()?.boxed())
    }
    let bitmap = |bits: Bytes| Bitmap::try_new(bits.to_vec(), rows);
    let (arrow, values) = (field.dtype.try_to_arrow(CompatLevel::newest()).ok()?, plain.values);
    let validity = plain.validity.map(bitmap).transpose().ok()?;
    let array = match plain.data_type {
        Type::Bool => BooleanArray::try_new(arrow, bitmap(values).ok()?, validity).ok()?.boxed(),
        Type::Int { bytes: 4, is_signed: true } | Type::Date => primitive::<i32>(arrow, values, validity)?,
        Type::Int { bytes: 8, is_signed: true } | Type::Timestamp { .. } => primitive::<i64>(arrow, values, validity)?,
        Type::Int { bytes: 4, .. } => primitive::<u32>(arrow, values, validity)?,
        Type::Int { bytes: 8, .. } => primitive::<u64>(arrow, values, validity)?,
        Type::Float32 => primitive::<f32>(arrow, values, validity)?,
        Type::Float64 => primitive::<f64>(arrow, values, validity)?,
        Type::Decimal { .. } => primitive::<i128>(arrow, values, validity)?,
        Type::TextView => strings(values, plain.texts, validity)?.boxed(),
        _ => return None,
    };
    Series::from_arrow(field.name.clone(), array).ok().map(Column::from)
}

/// Polars checks UTF-8 with a call for each string, which takes a fifth of an import. ASCII is checked in bulk.
fn strings(views: Bytes, texts: Vec<Bytes>, validity: Option<Bitmap>) -> Option<Utf8ViewArray> {
    let is_ascii = texts.iter().all(|text| text.is_ascii()) && inline_strings_are_ascii(views.values());
    let (views, texts) = (buffer(views), texts.into_iter().map(buffer).collect());
    if !is_ascii {
        return Utf8ViewArray::try_new(Arrow::Utf8View, views, texts, validity).ok();
    }
    let binary = BinaryViewArray::try_new(Arrow::BinaryView, views, texts, validity).ok()?;
    // SAFETY: Polars has checked that each string lies in its view or in a buffer. All of those bytes are ASCII, and
    // any run of ASCII is UTF-8.
    Some(unsafe { binary.to_utf8view_unchecked() })
}

/// A view is a length, and then the string itself if that has at most 12 bytes.
fn inline_strings_are_ascii(views: &[[u32; 4]]) -> bool {
    let inline_bits = |[len, a, b, c]: &[u32; 4]| if *len <= 12 { a | b | c } else { 0 };
    views.iter().fold(0, |bits, view| bits | inline_bits(view)) & 0x8080_8080 == 0
}
