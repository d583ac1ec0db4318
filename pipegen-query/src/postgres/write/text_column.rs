//! A column's values as the text from which the server reads them as some type.

use crate::postgres::keys::{CYCLE_DAYS, NANOS_IN_A_DAY};
use crate::postgres::types::{Kind, Type};
use anyhow::Result;
use bigdecimal::BigDecimal;
use chrono::{Datelike, NaiveDate};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, IntervalMonthDayNanoArray, LargeBinaryArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use pipegen_table::Cells;
use std::io::Write;

enum Values {
    /// As in CSV.
    Plain(Cells),
    Json(Cells),
    /// A float or a decimal for a column of integers, which takes `3` and not `3.0`.
    Whole(Cells),
    /// With the locale's decimal mark.
    Money(Cells, char),
    /// With what stands before the digits.
    Hex(LargeBinaryArray, &'static str),
    /// With the nanoseconds of a tick, and whether it has a zone. A date has no such flag.
    Moment(Int64Array, i128, Option<bool>),
    Duration(Int64Array, i128),
    Interval(IntervalMonthDayNanoArray),
    Array(OffsetBuffer<i64>, Box<TextColumn>),
}

pub struct TextColumn {
    nulls: Option<NullBuffer>,
    values: Values,
}

fn nanos_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

fn write_clock(out: &mut Vec<u8>, nanos: u128) -> std::io::Result<()> {
    let (seconds, fraction) = (nanos / 1_000_000_000, nanos % 1_000_000_000);
    write!(out, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    if fraction > 0 {
        write!(out, ".{}", format!("{fraction:09}").trim_end_matches('0'))?;
    }
    Ok(())
}

/// The server's calendar goes further than Arrow's, and has `BC` where that has a year 0.
fn write_moment(out: &mut Vec<u8>, nanos: i128, has_zone: Option<bool>) -> std::io::Result<()> {
    let days = nanos.div_euclid(NANOS_IN_A_DAY) as i64;
    let date = NaiveDate::from_epoch_days(days.rem_euclid(CYCLE_DAYS) as i32).expect("it is within 400 years");
    let year = i64::from(date.year()) + 400 * days.div_euclid(CYCLE_DAYS);
    write!(out, "{:04}-{:02}-{:02}", if year > 0 { year } else { 1 - year }, date.month(), date.day())?;
    if let Some(has_zone) = has_zone {
        out.push(b' ');
        write_clock(out, nanos.rem_euclid(NANOS_IN_A_DAY) as u128)?;
        out.extend_from_slice(if has_zone { b"+00" } else { b"" });
    }
    out.write_all(if year > 0 { b"" } else { b" BC" })
}

/// Each part has its sign, so that it means the same in every style of intervals.
fn write_interval(out: &mut Vec<u8>, months: i32, days: i32, nanos: i128) -> std::io::Result<()> {
    write!(out, "{months:+} mons {days:+} days {}", if nanos < 0 { '-' } else { '+' })?;
    write_clock(out, nanos.unsigned_abs())
}

impl TextColumn {
    pub fn new(array: &ArrayRef, target: &Type) -> Result<Self> {
        use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
        let ticks = || cast(array, &DataType::Int64).map(|ticks| ticks.as_primitive().clone());
        let bytes = || cast(array, &DataType::LargeBinary).map(|bytes| bytes.as_binary().clone());
        let is_for_time = matches!(target.kind, Kind::Date | Kind::Timestamp { .. });
        let values = match (array.data_type(), &target.kind) {
            (DataType::Dictionary(_, values), _) => return Self::new(&cast(array, values)?, target),
            (own, _) if own.is_string() || own.is_null() => Values::Plain(Cells::new(array)?),
            (_, Kind::Json) => Values::Json(Cells::new(array)?),
            (own, Kind::Integer(_)) if own.is_numeric() && !own.is_integer() => Values::Whole(Cells::new(array)?),
            (own, Kind::Money(mark, _)) if own.is_numeric() => Values::Money(Cells::new(array)?, *mark),
            (own, Kind::Bytes) if own.is_binary() => Values::Hex(bytes()?, "\\x"),
            (DataType::FixedSizeBinary(16), Kind::Uuid) => Values::Hex(bytes()?, ""),
            (DataType::Date32, _) if is_for_time => Values::Moment(ticks()?, NANOS_IN_A_DAY, None),
            (DataType::Timestamp(unit, zone), _) if is_for_time => {
                Values::Moment(ticks()?, nanos_in(*unit), Some(zone.is_some()))
            }
            (DataType::Duration(unit), Kind::Interval { .. }) => Values::Duration(ticks()?, nanos_in(*unit)),
            (DataType::Interval(_), Kind::Interval { .. }) => {
                Values::Interval(cast(array, &DataType::Interval(IntervalUnit::MonthDayNano))?.as_primitive().clone())
            }
            (
                List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _),
                Kind::Array(own),
            ) => {
                let lists = cast(array, &LargeList(item.clone()))?;
                let (ends, items) = (lists.as_list::<i64>().offsets(), lists.as_list::<i64>().values());
                // A list within a list is one more dimension.
                let is_list = item.data_type().is_nested() && !matches!(item.data_type(), DataType::Struct(_));
                let own = if is_list && own.kind != Kind::Json { target } else { own };
                Values::Array(ends.clone(), Self::new(items, own)?.into())
            }
            _ => Values::Plain(Cells::new(array)?),
        };
        Ok(Self { nulls: array.logical_nulls(), values })
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// A value that is not NULL.
    pub fn write(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        match &self.values {
            Values::Plain(cells) => cells.write_bare(row, out)?,
            Values::Json(cells) => cells.write_json(row, out)?,
            Values::Whole(cells) | Values::Money(cells, _) => {
                let mut text = Vec::new();
                cells.write_bare(row, &mut text)?;
                let text = String::from_utf8(text)?;
                let plain = text.parse::<BigDecimal>().map_or(text, |number| number.normalized().to_plain_string());
                let mark = if let Values::Money(_, mark) = self.values { mark } else { '.' };
                out.write_all(plain.replace('.', &mark.to_string()).as_bytes())?;
            }
            Values::Hex(bytes, start) => {
                out.write_all(start.as_bytes())?;
                let digits = |byte: &u8| [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]);
                out.extend(bytes.value(row).iter().flat_map(digits));
            }
            Values::Moment(ticks, unit, has_zone) => write_moment(out, i128::from(ticks.value(row)) * unit, *has_zone)?,
            Values::Duration(ticks, unit) => write_interval(out, 0, 0, i128::from(ticks.value(row)) * unit)?,
            Values::Interval(all) => {
                write_interval(out, all.value(row).months, all.value(row).days, all.value(row).nanoseconds.into())?
            }
            Values::Array(ends, items) => items.write_array(ends[row] as usize..ends[row + 1] as usize, out)?,
        }
        Ok(())
    }

    fn write_array(&self, items: std::ops::Range<usize>, out: &mut Vec<u8>) -> Result<()> {
        let (first, mut text) = (items.start, Vec::new());
        out.push(b'{');
        for item in items {
            out.extend((item > first).then_some(b','));
            if self.is_null(item) {
                out.extend_from_slice(b"NULL");
            } else if let Values::Array(..) = self.values {
                self.write(item, out)?;
            } else {
                self.write(item, &mut text)?;
                out.push(b'"');
                for byte in text.drain(..) {
                    out.extend(b"\"\\".contains(&byte).then_some(b'\\'));
                    out.push(byte);
                }
                out.push(b'"');
            }
        }
        out.push(b'}');
        Ok(())
    }
}
