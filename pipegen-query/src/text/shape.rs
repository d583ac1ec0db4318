//! The types that values allow.
//!
//! A type is the first in a fixed list that every value fits. So the type of a file's start is that of the whole file,
//! unless some later value does not fit it, and a scan finds that out as it converts.

use super::json::members;
use super::span::Span;
use super::syntax::{Cell, Syntax};
use super::{Mark, date, number};
use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};
use indexmap::IndexMap;
use pipegen_table::literal;
use serde::{Deserialize, Serialize};

const BOOL: u16 = 1;
const INT: u16 = 1 << 1;
const WIDE: u16 = 1 << 2;
const FLOAT: u16 = 1 << 3;
const DATE: u16 = 1 << 4;
const LOCAL: u16 = 1 << 5;
const ZONED: u16 = 1 << 6;
const MICROS: u16 = 1 << 7;
const NANOS: u16 = 1 << 8;
/// Such as `NA` and `nan`, which are text unless a true value stands beside them.
const WORD: u16 = 1 << 9;

/// An object with more keys is a map, and what lies deeper is rarely queried. Both stay JSON text.
const MOST_KEYS: usize = 1000;
pub const DEEPEST: usize = 32;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub enum Shape {
    #[default]
    Null,
    /// With a bit for each thing that all values can be. They can always be text.
    Plain(u16),
    List(Box<Shape>),
    Struct(IndexMap<String, Shape>),
}

/// Which of `wanted` a value can be.
fn readings(text: &str, is_string: bool, wanted: u16, syntax: &Syntax) -> u16 {
    let (text, bit) = (if is_string { text } else { text.trim() }, |bit: u16, holds: bool| u16::from(holds) * bit);
    if !is_string && (text.is_empty() || syntax.means_none(text)) {
        return u16::MAX;
    }
    if !is_string && wanted & (INT | WIDE | FLOAT) != 0 {
        let Ok(plain) = syntax.mark.respell(text) else { return FLOAT };
        if let Some(plain) = plain {
            let int = number::int(&plain);
            return bit(INT, int.is_some_and(|int| i64::try_from(int).is_ok()))
                | bit(WIDE, int.is_some())
                | bit(FLOAT, number::float(&plain).is_some())
                | bit(WORD, !syntax.is_json && number::is_float_word(&plain));
        }
    }
    match date::moment(text, syntax.order) {
        Ok(None) => bit(BOOL, !is_string && literal::boolean(text).is_some()),
        Ok(Some(moment)) => {
            bit(DATE, !moment.has_time)
                | if moment.has_zone { ZONED } else { LOCAL }
                | bit(MICROS, moment.nanos % 1000 == 0)
                | bit(NANOS, i64::try_from(moment.nanos).is_ok())
        }
        Err(_) => DATE | LOCAL | MICROS | NANOS,
    }
}

impl Shape {
    /// As [`see`](Self::see), but quick where a column goes on as it began.
    #[inline]
    pub fn see_in(&mut self, text: &[u8], span: Span, syntax: &Syntax) {
        let decimal = || number::quick_decimal(text, span.start as usize, span.end as usize);
        let is_nothing_new = match *self {
            Self::Plain(FLOAT) => syntax.mark == Mark::Point && decimal().is_some(),
            Self::Plain(fits) if fits == INT | WIDE | FLOAT => {
                decimal().is_some_and(|(.., end)| end == span.end as usize)
            }
            _ => false,
        };
        if !is_nothing_new {
            self.see(&text[span.range()], syntax, 1);
        }
    }

    pub fn see(&mut self, raw: &[u8], syntax: &Syntax, depth: usize) {
        if *self == Self::Plain(0) {
            return;
        }
        let wanted = if let Self::Plain(fits) = self { *fits } else { u16::MAX };
        match syntax.cell(raw) {
            Cell::Null => {}
            Cell::Word(text) => self.merge(&Self::Plain(readings(&text, false, wanted, syntax))),
            Cell::String(text) => self.merge(&Self::Plain(readings(&text, true, wanted, syntax))),
            Cell::Nested(_) if depth >= DEEPEST => *self = Self::Plain(0),
            Cell::Nested(json) => {
                self.merge(&if json[0] == b'[' { Self::List(Box::default()) } else { Self::Struct(IndexMap::new()) });
                for (key, value) in members(json) {
                    match self {
                        Self::List(item) => item.see(value, syntax, depth + 1),
                        Self::Struct(_) => self.member(&key).see(value, syntax, depth + 1),
                        _ => break,
                    }
                }
                self.limit_keys(depth);
            }
        }
    }

    /// Makes it a struct that has `name`.
    pub fn member(&mut self, name: &str) -> &mut Self {
        if !matches!(self, Self::Struct(_)) {
            *self = Self::Struct(IndexMap::new());
        }
        let Self::Struct(members) = self else { unreachable!("it was just made a struct") };
        let place = members.get_index_of(name).unwrap_or_else(|| members.insert_full(name.into(), Self::Null).0);
        &mut members[place]
    }

    fn limit_keys(&mut self, depth: usize) {
        if depth > 0 && matches!(self, Self::Struct(members) if members.len() > MOST_KEYS) {
            *self = Self::Plain(0);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        match (&mut *self, other) {
            (_, Self::Null) => {}
            (Self::Null, _) => *self = other.clone(),
            (Self::Plain(own), Self::Plain(other)) => *own &= other,
            (Self::List(own), Self::List(other)) => {
                own.merge(other);
                own.limit_keys(1);
            }
            (Self::Struct(_), Self::Struct(others)) => others.iter().for_each(|(name, other)| {
                let own = self.member(name);
                own.merge(other);
                own.limit_keys(1);
            }),
            _ => *self = Self::Plain(0),
        }
    }

    /// Whether it is text only for want of a telling value, so that no later value would fail to fit.
    pub fn is_open(&self) -> bool {
        match self {
            Self::Null => false,
            Self::Plain(fits) => fits & WORD != 0,
            Self::List(item) => item.is_open(),
            Self::Struct(members) => members.is_empty() || members.values().any(Self::is_open),
        }
    }

    pub fn is_typed(&self) -> bool {
        !matches!(self.data_type(), DataType::Null | DataType::Utf8View)
    }

    pub fn fields(&self) -> Vec<Field> {
        let Self::Struct(members) = self else { return Vec::new() };
        members.iter().map(|(name, shape)| Field::new(name, shape.data_type(), true)).collect()
    }

    pub fn data_type(&self) -> DataType {
        let fits = match self {
            Self::Null => return DataType::Null,
            Self::List(item) => return DataType::new_list(item.data_type(), true),
            Self::Struct(members) if !members.is_empty() => return DataType::Struct(self.fields().into()),
            Self::Struct(_) => 0,
            Self::Plain(fits) => *fits,
        };
        let has = |bits: u16| fits & bits != 0;
        match () {
            () if has(WORD) => DataType::Utf8View,
            () if has(BOOL) => DataType::Boolean,
            () if has(INT) => DataType::Int64,
            () if has(WIDE) => DataType::Decimal128(38, 0),
            () if has(FLOAT) => DataType::Float64,
            () if has(DATE) => DataType::Date32,
            () if has(LOCAL | ZONED) && has(MICROS | NANOS) => DataType::Timestamp(
                if has(MICROS) { TimeUnit::Microsecond } else { TimeUnit::Nanosecond },
                has(ZONED).then(|| "+00:00".into()),
            ),
            () => DataType::Utf8View,
        }
    }
}
