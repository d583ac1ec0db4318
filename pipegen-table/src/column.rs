//! Gathering cells into Arrow arrays of a known type.

use crate::cell::{Fit, Key, Misfit, Sink, TextCell};
use crate::literal::{self, Digits};
use crate::{Error, Result};
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Decimal128Array, Float64Array, Int32Array, Int64Array, ListArray, StructArray,
    UInt64Array,
};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field, Fields, TimeUnit};
use pipegen_pipe::Value;
use std::mem::take;
use std::ops::RangeInclusive;
use std::sync::Arc;

enum Values {
    Bool(Vec<bool>),
    Int(Vec<i64>, RangeInclusive<i64>),
    Uint(Vec<u64>),
    Double(Vec<f64>),
    Single(Vec<f64>),
    Decimal(Vec<i128>, u8, i8),
    Date(Vec<i32>),
    /// With the nanoseconds in a unit, and whether the values have a time zone.
    Moment(Vec<i64>, i128, bool),
    /// Where each ends, and whether they must be UTF-8.
    Bytes(Vec<i32>, Vec<u8>, bool),
    List(Vec<i32>, Box<Column>),
    Struct(Columns),
}

struct Column {
    field: Field,
    /// Whether the caller chose the type. If not, nothing may be rounded or respelled.
    is_given: bool,
    nulls: NullBufferBuilder,
    values: Values,
}

pub struct Columns {
    all: Vec<Column>,
    pub rows: usize,
    /// How many cells the current row has had.
    filled: usize,
}

impl Column {
    fn new(field: &Field, is_given: bool) -> Result<Self> {
        let ints = |low: i64, high: i64| Values::Int(Vec::new(), low..=high);
        let values = match field.data_type() {
            DataType::Boolean => Values::Bool(Vec::new()),
            DataType::Int8 => ints(i8::MIN.into(), i8::MAX.into()),
            DataType::Int16 => ints(i16::MIN.into(), i16::MAX.into()),
            DataType::Int32 => ints(i32::MIN.into(), i32::MAX.into()),
            DataType::Int64 => ints(i64::MIN, i64::MAX),
            DataType::UInt8 => ints(0, u8::MAX.into()),
            DataType::UInt16 => ints(0, u16::MAX.into()),
            DataType::UInt32 => ints(0, u32::MAX.into()),
            DataType::UInt64 => Values::Uint(Vec::new()),
            DataType::Float32 => Values::Single(Vec::new()),
            DataType::Float64 => Values::Double(Vec::new()),
            DataType::Decimal128(precision, scale) => Values::Decimal(Vec::new(), *precision, *scale),
            DataType::Date32 => Values::Date(Vec::new()),
            DataType::Timestamp(unit, zone) => {
                let units = [TimeUnit::Nanosecond, TimeUnit::Microsecond, TimeUnit::Millisecond];
                let power = units.iter().position(|known| known == unit).unwrap_or(3);
                Values::Moment(Vec::new(), 1000i128.pow(power as u32), zone.is_some())
            }
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Values::Bytes(vec![0], Vec::new(), true),
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView => {
                Values::Bytes(vec![0], Vec::new(), false)
            }
            DataType::List(item) | DataType::LargeList(item) => {
                Values::List(vec![0], Box::new(Self::new(item, is_given)?))
            }
            DataType::Struct(fields) => Values::Struct(Columns::new(fields, &|_| is_given)?),
            other => {
                return Err(Error::Data(format!(
                    "the column `{}` cannot be read as {other}. Read it as a string.",
                    field.name()
                )));
            }
        };
        Ok(Self { field: field.clone(), is_given, nulls: NullBufferBuilder::new(0), values })
    }

    #[inline(always)]
    fn push(&mut self, cell: TextCell<'_>) -> Fit {
        match (&mut self.values, cell) {
            (Values::Int(values, range), TextCell::Typed(Value::Int(value), ..)) if range.contains(value) => {
                values.push(*value)
            }
            (Values::Double(values), TextCell::Typed(Value::Float(value), ..)) => values.push(*value),
            _ => return self.push_other(cell).map_err(|misfit| misfit.within(self.field.name())),
        }
        self.nulls.append_non_null();
        Ok(())
    }

    fn push_other(&mut self, cell: TextCell<'_>) -> Fit {
        match (&mut self.values, cell) {
            (_, TextCell::Null) if !self.field.is_nullable() => {
                return Err(Misfit::new("it is NULL. Let the schema allow that."));
            }
            (_, TextCell::Null) => {
                self.push_null();
                return Ok(());
            }
            (Values::List(ends, items), TextCell::Nested(json)) if !json.is_object() => {
                json.for_each(&mut |_, cell| items.push(cell))?;
                ends.push(items.nulls.len() as i32);
            }
            (Values::Struct(members), TextCell::Nested(json)) if json.is_object() => {
                json.for_each(&mut |key, cell| members.cell(key, cell))?;
                members.end_row()?;
            }
            _ => {
                let scratch = &mut Vec::new();
                let text = cell.text(scratch);
                self.parse(text).ok_or_else(|| self.misfit(text))?;
            }
        }
        self.nulls.append_non_null();
        Ok(())
    }

    #[cold]
    fn misfit(&self, text: &[u8]) -> Box<Misfit> {
        let (shown, data_type) = (String::from_utf8_lossy(&text[..text.len().min(60)]), self.field.data_type());
        let whence = if self.is_given { "the schema gives it" } else { "the first rows have" };
        Misfit::new(format!(
            "`{shown}` does not fit {data_type}, the type that {whence}. Give a schema in which the column has a wider type, such as string."
        ))
    }

    fn parse(&mut self, bytes: &[u8]) -> Option<()> {
        let (text, is_given) = (std::str::from_utf8(bytes).ok(), self.is_given);
        let digits = || if is_given { Digits::of(text?) } else { Digits::of_plain(text?) };
        match &mut self.values {
            Values::Bool(values) => {
                let short = ["f", "t", "0", "1"].iter().position(|word| is_given && text == Some(word));
                values.push(short.map(|place| place % 2 == 1).or(literal::boolean(text?))?);
            }
            Values::Int(values, range) => {
                values.push(digits()?.units(0)?.try_into().ok().filter(|value| range.contains(value))?)
            }
            Values::Uint(values) => values.push(digits()?.units(0)?.try_into().ok()?),
            Values::Double(values) => {
                values.push(if is_given { parse_in_range::<f64>(text?) } else { literal::exact_float(text?) }?)
            }
            Values::Single(values) => values.push(parse_in_range::<f32>(text?)?),
            Values::Decimal(values, precision, scale) => {
                let units = digits()?.units((*scale).into());
                values.push(units.filter(|units| units.unsigned_abs() < 10u128.pow((*precision).into()))?);
            }
            Values::Date(values) => values.push(literal::date(text?)?),
            Values::Moment(values, unit, is_zoned) => {
                let (nanos, has_zone) = literal::moment(text?)?;
                if nanos % *unit != 0 || !(is_given || has_zone == *is_zoned) {
                    return None;
                }
                values.push((nanos / *unit).try_into().ok()?);
            }
            Values::Bytes(ends, all, is_text) if text.is_some() || !*is_text => {
                all.extend_from_slice(bytes);
                ends.push(all.len().try_into().ok()?);
            }
            _ => return None,
        }
        Some(())
    }

    fn push_null(&mut self) {
        self.nulls.append_null();
        match &mut self.values {
            Values::Bool(values) => values.push(false),
            Values::Int(values, _) | Values::Moment(values, ..) => values.push(0),
            Values::Uint(values) => values.push(0),
            Values::Double(values) | Values::Single(values) => values.push(0.0),
            Values::Decimal(values, ..) => values.push(0),
            Values::Date(values) => values.push(0),
            Values::Bytes(ends, ..) | Values::List(ends, _) => ends.push(ends[ends.len() - 1]),
            Values::Struct(members) => {
                members.all.iter_mut().for_each(Self::push_null);
                members.rows += 1;
            }
        }
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        /// The next batch is likely to be as long.
        fn renew<T>(values: &mut Vec<T>) -> Vec<T> {
            std::mem::replace(values, Vec::with_capacity(values.len() + values.len() / 8))
        }
        let (nulls, offsets) =
            (self.nulls.finish(), |ends: &mut Vec<i32>| OffsetBuffer::new(std::mem::replace(ends, vec![0]).into()));
        let array: ArrayRef = match &mut self.values {
            Values::Bool(values) => Arc::new(BooleanArray::new(take(values).into(), nulls)),
            Values::Int(values, _) | Values::Moment(values, ..) => {
                Arc::new(Int64Array::new(renew(values).into(), nulls))
            }
            Values::Uint(values) => Arc::new(UInt64Array::new(renew(values).into(), nulls)),
            Values::Double(values) | Values::Single(values) => Arc::new(Float64Array::new(renew(values).into(), nulls)),
            Values::Decimal(values, precision, scale) => Arc::new(
                Decimal128Array::new(renew(values).into(), nulls).with_precision_and_scale(*precision, *scale)?,
            ),
            Values::Date(values) => Arc::new(Int32Array::new(renew(values).into(), nulls)),
            Values::Bytes(ends, all, _) => Arc::new(BinaryArray::try_new(offsets(ends), renew(all).into(), nulls)?),
            Values::List(ends, items) => {
                Arc::new(ListArray::try_new(items.field.clone().into(), offsets(ends), items.finish()?, nulls)?)
            }
            Values::Struct(members) => {
                let (fields, rows) = (members.all.iter().map(|member| member.field.clone()).collect(), members.rows);
                Arc::new(StructArray::try_new_with_length(fields, members.finish()?, nulls, rows)?)
            }
        };
        Ok(cast_with_options(&array, self.field.data_type(), &CastOptions { safe: false, ..CastOptions::default() })?)
    }
}

/// The standard parser makes an infinity of a number that is too large.
fn parse_in_range<F: std::str::FromStr + Into<f64>>(text: &str) -> Option<f64> {
    let value: f64 = text.parse::<F>().ok()?.into();
    (value.is_finite() || !text.contains(|c: char| c.is_ascii_digit())).then_some(value)
}

impl Columns {
    pub fn new(fields: &Fields, is_given: &dyn Fn(usize) -> bool) -> Result<Self> {
        let all = fields.iter().enumerate().map(|(place, field)| Column::new(field, is_given(place)));
        Ok(Self { all: all.collect::<Result<_>>()?, rows: 0, filled: 0 })
    }

    pub fn finish(&mut self) -> Result<Vec<ArrayRef>> {
        self.rows = 0;
        self.all.iter_mut().map(Column::finish).collect()
    }

    fn place_of(&self, name: &str) -> Fit<usize> {
        let is_it = |place: &usize| self.all[*place].field.name() == name;
        match (self.filled..self.all.len()).chain(0..self.filled.min(self.all.len())).find(is_it) {
            Some(place) if self.all[place].nulls.len() == self.rows => Ok(place),
            Some(_) => Err(Misfit::new("the key comes twice in one object. Receive the pipe as text.").within(name)),
            None => Err(Misfit::new("the first rows have no such key. Give a schema that has it.").within(name)),
        }
    }
}

impl Sink for Columns {
    #[inline(always)]
    fn cell(&mut self, key: Key<'_>, cell: TextCell<'_>) -> Fit {
        let place = match key {
            Key::Place(place) => place,
            Key::Name(name) => self.place_of(name)?,
        };
        self.filled += 1;
        match self.all.get_mut(place) {
            Some(column) => column.push(cell),
            None => Err(Misfit::new(format!(
                "it has more than {place} fields. Give a schema that has them all, or state the delimiter=."
            ))),
        }
    }

    #[inline]
    fn end_row(&mut self) -> Fit {
        if take(&mut self.filled) < self.all.len() {
            self.all
                .iter_mut()
                .filter(|column| column.nulls.len() == self.rows)
                .try_for_each(|column| column.push(TextCell::Null))?;
        }
        self.rows += 1;
        Ok(())
    }
}
