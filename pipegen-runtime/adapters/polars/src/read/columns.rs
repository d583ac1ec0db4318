//! The runtime's plain columns as Polars' own.

use pipegen::batch::{Bytes, Plain, Type};
use polars::prelude::*;
use polars_arrow::array::{Array, BooleanArray, PrimitiveArray, Utf8ViewArray, View};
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
    let is_ascii = are_ascii_views(views.values(), &texts.iter().map(|text| &text[..]).collect::<Vec<_>>());
    let (views, texts) = (buffer::<View>(views), texts.into_iter().map(buffer).collect());
    if !is_ascii || validity.as_ref().is_some_and(|bits| bits.len() != views.len()) {
        return Utf8ViewArray::try_new(Arrow::Utf8View, views, texts, validity).ok();
    }
    // SAFETY: the views pass the checks of `try_new`, and the validity has a bit for each. Any run of ASCII is UTF-8.
    Some(unsafe { Utf8ViewArray::new_unchecked_unknown_md(Arrow::Utf8View, views, texts, validity, None) })
}

/// Whether each view is well formed, and is that of an ASCII string.
///
/// A view starts with the length. A string of up to 12 bytes follows it, and then zeros. For a longer one follow its
/// first four bytes, the index of its buffer, and where it starts in that.
fn are_ascii_views(views: &[u128], texts: &[&[u8]]) -> bool {
    const ASCII: u128 = u128::from_le_bytes([0x7F; 16]);
    let allowed_bits: [u128; 13] = std::array::from_fn(|len| ASCII >> (8 * (12 - len)));
    let is_well_formed = |view: &u128| {
        let [len, prefix, text, start] = [0, 32, 64, 96].map(|shift| (view >> shift) as u32);
        if let Some(allowed) = allowed_bits.get(len as usize) {
            return view & !allowed == 0;
        }
        let string = texts.get(text as usize).and_then(|text| text.get(start as usize..)?.get(..len as usize));
        string.is_some_and(|string| string[..4] == prefix.to_le_bytes())
    };
    texts.iter().all(|text| text.is_ascii()) && views.iter().all(is_well_formed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_passes_only_if_polars_takes_it_and_it_is_ascii() {
        let text = b"a string that no view can hold".to_vec();
        for len in [0, 1, 11, 12, 13, 27] {
            let sound = View::new_from_bytes(&text[3..3 + len], 0, 3).as_u128();
            assert!(are_ascii_views(&[sound], &[&text]));
            for damaged in (0..128).map(|bit| sound ^ 1 << bit) {
                let texts = vec![Buffer::from(text.clone())];
                let array = Utf8ViewArray::try_new(Arrow::Utf8View, vec![damaged.into()].into(), texts.into(), None);
                let is_ascii = array.is_ok_and(|array| array.value(0).is_ascii());
                assert_eq!(are_ascii_views(&[damaged], &[&text]), is_ascii, "{damaged:032x}");
            }
        }
    }
}
