//! The binary format of `COPY`, to and from Arrow. Nothing here talks to a server.

use super::types::plain;
use anyhow::{Context, Result, bail, ensure};
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, PrimitiveArray, RecordBatch, RecordBatchOptions,
    StringViewArray,
};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::*;
use std::io::{BufRead, Read};
use std::sync::Arc;

pub const HEADER: &[u8] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";
pub const TRAILER: &[u8] = b"\xFF\xFF";
/// PostgreSQL counts from the year 2000.
const DAYS_SINCE_1970: i32 = 10_957;
const MICROS_SINCE_1970: i64 = DAYS_SINCE_1970 as i64 * 86_400_000_000;
const NEGATIVE: u16 = 0x4000;
const BATCH_ROWS: usize = 8192;

pub fn strictly(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, data_type, &CastOptions { safe: false, ..Default::default() })?)
}

/// Fails where a value would change. Text is parsed.
pub fn exactly(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    let (new, old) = (strictly(array, data_type)?, array.data_type());
    let is_safe =
        old == data_type || old.is_string() || data_type.is_string() || old.is_null() || data_type.is_floating();
    ensure!(
        is_safe || &strictly(&new, old)? == array,
        "a value of the type {old} would change as {data_type}. Round it in the query"
    );
    Ok(new)
}

fn put(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(&(bytes.len() as i32).to_be_bytes());
    out.extend_from_slice(bytes);
}

/// Digits of base 10,000, after their count, the power of the first, the sign and the scale.
fn put_numeric(out: &mut Vec<u8>, units: i128, scale: u32) {
    let (mut rest, mut digits, mut count) = (units.unsigned_abs(), [0u16; 12], 0);
    let mut take = |base: u64| {
        let (high, low) = u64::try_from(rest)
            .map_or_else(|_| (rest / base as u128, (rest % base as u128) as u64), |it| ((it / base).into(), it % base));
        (rest, digits[count], count) = (high, (low * (10_000 / base)) as u16, count + 1);
        rest > 0
    };
    let mut has_more = take(10u64.pow(if scale.is_multiple_of(4) { 4 } else { scale % 4 }));
    while has_more {
        has_more = take(10_000);
    }
    let head = [
        count as u16,
        (count as i16 - 1 - scale.div_ceil(4) as i16) as u16,
        if units < 0 { NEGATIVE } else { 0 },
        scale as u16,
    ];
    out.extend_from_slice(&(8 + 2 * count as i32).to_be_bytes());
    head.iter().chain(digits[..count].iter().rev()).for_each(|word| out.extend_from_slice(&word.to_be_bytes()));
}

fn numeric(bytes: &[u8], scale: i8) -> Option<i128> {
    let mut words = bytes.as_chunks().0.iter().map(|word| u16::from_be_bytes(*word));
    let (weight, sign) = (words.nth(1)? as i16, words.next().filter(|sign| [0, NEGATIVE].contains(sign))?);
    let add = |units: i128, (place, digit): (usize, u16)| {
        let (power, digit) = (4 * (i32::from(weight) - place as i32) + i32::from(scale), i128::from(digit));
        let unit = || 10i128.checked_pow(power.unsigned_abs());
        units.checked_add(match power {
            _ if digit == 0 => 0,
            0.. => digit.checked_mul(unit()?)?,
            _ => unit().filter(|unit| digit % unit == 0).map(|unit| digit / unit)?,
        })
    };
    words.skip(1).enumerate().try_fold(0, add).map(|units| if sign == NEGATIVE { -units } else { units })
}

type Put<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;

/// The rows of columns that have [`plain`] types.
pub struct Encoder<'a>(Vec<(Option<&'a NullBuffer>, Put<'a>)>);

impl<'a> Encoder<'a> {
    pub fn new(columns: &'a [ArrayRef]) -> Self {
        fn fixed<T: ArrowPrimitiveType, const N: usize>(
            array: &ArrayRef,
            bytes: impl Fn(T::Native) -> [u8; N] + 'static,
        ) -> Put<'_> {
            let values = array.as_primitive::<T>().values();
            Box::new(move |row, out| put(out, &bytes(values[row])))
        }
        let way = |array: &'a ArrayRef| -> Put<'a> {
            match *array.data_type() {
                DataType::Int16 => fixed::<Int16Type, _>(array, i16::to_be_bytes),
                DataType::Int32 => fixed::<Int32Type, _>(array, i32::to_be_bytes),
                DataType::Int64 => fixed::<Int64Type, _>(array, i64::to_be_bytes),
                DataType::Float32 => fixed::<Float32Type, _>(array, f32::to_be_bytes),
                DataType::Float64 => fixed::<Float64Type, _>(array, f64::to_be_bytes),
                DataType::Date32 => {
                    fixed::<Date32Type, _>(array, |days| days.saturating_sub(DAYS_SINCE_1970).to_be_bytes())
                }
                DataType::Timestamp(..) => {
                    fixed::<TimestampMicrosecondType, _>(array, |it| it.saturating_sub(MICROS_SINCE_1970).to_be_bytes())
                }
                DataType::Decimal128(_, scale) => Box::new(move |row, out| {
                    put_numeric(out, array.as_primitive::<Decimal128Type>().value(row), scale as u32)
                }),
                DataType::Boolean => Box::new(|row, out| put(out, &[array.as_boolean().value(row).into()])),
                DataType::Binary => Box::new(|row, out| put(out, array.as_binary::<i32>().value(row))),
                _ => {
                    let texts = array.as_string_view();
                    Box::new(|row, out| put(out, texts.value(row).as_bytes()))
                }
            }
        };
        Self(columns.iter().map(|array| (array.nulls(), way(array))).collect())
    }

    pub fn row(&self, row: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(&(self.0.len() as i16).to_be_bytes());
        for (nulls, put) in &self.0 {
            if nulls.is_some_and(|nulls| nulls.is_null(row)) {
                out.extend_from_slice(&(-1i32).to_be_bytes())
            } else {
                put(row, out)
            }
        }
    }
}

fn array<'a>(values: impl Iterator<Item = Option<&'a [u8]>>, data_type: &DataType) -> Option<ArrayRef> {
    fn each<'a, T, A: FromIterator<Option<T>>>(
        values: impl Iterator<Item = Option<&'a [u8]>>,
        read: impl Fn(&'a [u8]) -> Option<T>,
    ) -> Option<A> {
        values.map(|value| value.map_or(Some(None), |bytes| read(bytes).map(Some))).collect()
    }
    fn fixed<'a, T: ArrowPrimitiveType, const N: usize>(
        values: impl Iterator<Item = Option<&'a [u8]>>,
        data_type: &DataType,
        read: impl Fn([u8; N]) -> Option<T::Native>,
    ) -> Option<ArrayRef> {
        Some(Arc::new(
            each::<_, PrimitiveArray<T>>(values, |bytes| read(bytes.try_into().ok()?))?
                .with_data_type(data_type.clone()),
        ))
    }
    match data_type {
        DataType::Int16 => fixed::<Int16Type, _>(values, data_type, |it| Some(i16::from_be_bytes(it))),
        DataType::Int32 => fixed::<Int32Type, _>(values, data_type, |it| Some(i32::from_be_bytes(it))),
        DataType::Int64 => fixed::<Int64Type, _>(values, data_type, |it| Some(i64::from_be_bytes(it))),
        DataType::Float32 => fixed::<Float32Type, _>(values, data_type, |it| Some(f32::from_be_bytes(it))),
        DataType::Float64 => fixed::<Float64Type, _>(values, data_type, |it| Some(f64::from_be_bytes(it))),
        // The least and the greatest number stand for the infinities.
        DataType::Date32 => fixed::<Date32Type, _>(values, data_type, |it| {
            i32::from_be_bytes(it).checked_sub(1)?.checked_add(DAYS_SINCE_1970 + 1)
        }),
        DataType::Timestamp(..) => fixed::<TimestampMicrosecondType, _>(values, data_type, |it| {
            i64::from_be_bytes(it).checked_sub(1)?.checked_add(MICROS_SINCE_1970 + 1)
        }),
        DataType::Decimal128(_, scale) => Some(Arc::new(
            each::<_, PrimitiveArray<Decimal128Type>>(values, |it| numeric(it, *scale))?
                .with_data_type(data_type.clone()),
        )),
        DataType::Boolean => Some(Arc::new(each::<_, BooleanArray>(values, |it| Some(it != [0]))?)),
        DataType::Binary => Some(Arc::new(values.collect::<BinaryArray>())),
        _ => Some(Arc::new(each::<_, StringViewArray>(values, |it| std::str::from_utf8(it).ok())?)),
    }
}

/// The batches of one whole `COPY`.
pub struct Decoder<R> {
    copy: R,
    schema: SchemaRef,
    has_ended: bool,
}

impl<R: BufRead> Decoder<R> {
    pub fn new(mut copy: R, schema: SchemaRef) -> Result<Self> {
        let mut header = [0; HEADER.len()];
        copy.read_exact(&mut header)?;
        ensure!(header == HEADER, "the server's COPY has an unknown header");
        Ok(Self { copy, schema, has_ended: false })
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.copy.read_exact(&mut bytes).map(|()| bytes).context("the server's COPY ends early")
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let (mut all, mut values, mut rows, width) = (Vec::new(), Vec::new(), 0, self.schema.fields().len());
        while !self.has_ended && rows < BATCH_ROWS && all.len() < 64 << 20 {
            match i16::from_be_bytes(self.bytes()?) {
                -1 => self.has_ended = true,
                count if count as usize == width => rows += 1,
                count => bail!("the server's COPY has {count} columns in place of {width}"),
            }
            for _ in 0..if self.has_ended { 0 } else { width } {
                let (len, start) = (u64::try_from(i32::from_be_bytes(self.bytes()?)).ok(), all.len());
                (&mut self.copy).take(len.unwrap_or(0)).read_to_end(&mut all)?;
                values.push(len.map(|_| start..all.len()));
            }
        }
        let column = |(place, field): (usize, &FieldRef)| {
            let own = values.iter().skip(place).step_by(width).map(|range| Some(&all[range.clone()?]));
            let array = plain(field.data_type()).and_then(|plain| array(own, &plain));
            strictly(
                &array.with_context(|| {
                    format!("a value from the server is no {}. Cast its column in a view there", field.data_type())
                })?,
                field.data_type(),
            )
        };
        let (columns, options) =
            (self.schema.fields().iter().enumerate().map(column), RecordBatchOptions::new().with_row_count(Some(rows)));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_>>()?, &options)?;
        Ok((rows > 0).then_some(batch))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_come_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let (limit, scale, mut bytes) = (10i128.pow(rng.u32(..=38)), rng.u32(..=38), Vec::new());
            let units = rng.i128(1 - limit..limit);
            put_numeric(&mut bytes, units, scale);
            assert_eq!(numeric(&bytes[4..], scale as i8), Some(units), "{scale}");
        }
    }
}
