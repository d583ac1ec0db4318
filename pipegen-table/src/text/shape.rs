//! The types that values allow.
//!
//! A type is the first in a fixed list that every value fits. So the type of a file's start is that of the whole file,
//! unless some later value does not fit it, and a scan finds that out as it converts.

use super::json::members;
use super::literal::{self, Digits};
use super::span::Span;
use super::syntax::{Cell, Syntax};
use super::{Mark, date, number};
use arrow_schema::{DataType, Field, TimeUnit};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use std::ops::Range;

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
const DECIMAL: u16 = 1 << 10;
/// An integer, or a number such as `12E3`. The latter are text too unless some value is plainly a float.
const CODE: u16 = 1 << 11;
const DECIMAL_DIGITS: u8 = 38;

/// An object with more keys is a map, and what lies deeper is rarely queried. Both stay JSON text.
const MOST_KEYS: usize = 1000;
pub const DEEPEST: usize = 32;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub enum Shape {
    #[default]
    Null,
    Plain(Fits),
    List(Box<Shape>),
    Struct(IndexMap<String, Shape>),
}

/// What all values can be. They can always be text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Fits {
    types: u16,
    /// The most digits before a point, and after one.
    whole: u8,
    scale: u8,
}

const TEXT: Shape = Shape::Plain(Fits::only(0));

impl Fits {
    const fn only(types: u16) -> Self {
        Self { types, whole: 0, scale: 0 }
    }

    fn has(self, types: u16) -> bool {
        self.types & types != 0
    }

    fn make_room(&mut self, whole: usize, scale: usize) {
        (self.whole, self.scale) = (self.whole.max(whole.min(99) as u8), self.scale.max(scale.min(99) as u8));
    }

    fn lacks_a_telling_value(self) -> bool {
        self.has(WORD) || self.has(CODE) && !self.has(WIDE)
    }

    fn data_type(self) -> DataType {
        // With no decimals it would be the type of wide integers, which takes no exponent.
        let scale = self.scale.max(1);
        if self.lacks_a_telling_value() {
            DataType::Utf8View
        } else if self.has(BOOL) {
            DataType::Boolean
        } else if self.has(INT) {
            DataType::Int64
        } else if self.has(WIDE) {
            DataType::Decimal128(DECIMAL_DIGITS, 0)
        } else if self.has(FLOAT) {
            DataType::Float64
        } else if self.has(DECIMAL) && self.whole + scale <= DECIMAL_DIGITS {
            DataType::Decimal128(DECIMAL_DIGITS, scale as i8)
        } else if self.has(DATE) {
            DataType::Date32
        } else if self.has(LOCAL | ZONED) && self.has(MICROS | NANOS) {
            let unit = if self.has(MICROS) { TimeUnit::Microsecond } else { TimeUnit::Nanosecond };
            DataType::Timestamp(unit, self.has(ZONED).then(|| "UTC".into()))
        } else {
            DataType::Utf8View
        }
    }
}

fn bit(bit: u16, holds: bool) -> u16 {
    u16::from(holds) * bit
}

fn number_readings(plain: &str, syntax: &Syntax) -> Fits {
    let (int, digits) = (number::int(plain), Digits::of_plain(plain));
    let mut fits = Fits::only(
        bit(INT, int.is_some_and(|int| i64::try_from(int).is_ok()))
            | bit(WIDE, int.is_some())
            | bit(FLOAT, number::float(plain).is_some())
            | bit(DECIMAL, digits.is_some())
            | bit(CODE, int.is_some() || !syntax.is_json && number::may_be_a_code(plain))
            | bit(WORD, !syntax.is_json && number::is_float_word(plain)),
    );
    let (whole, scale) = digits.map_or((0, 0), |digits| digits.size());
    fits.make_room(whole, scale);
    fits
}

/// Which of `wanted` a value can be.
fn readings(text: &str, is_string: bool, wanted: u16, syntax: &Syntax) -> Fits {
    let text = if is_string { text } else { text.trim() };
    if !is_string && (text.is_empty() || syntax.means_none(text)) {
        return Fits::only(u16::MAX);
    }
    if !is_string && wanted & (INT | WIDE | FLOAT | DECIMAL) != 0 {
        match syntax.number(text, false) {
            // Its conversion says what is in doubt.
            Err(_) => return Fits::only(FLOAT),
            Ok(Some(plain)) => return number_readings(&plain, syntax),
            Ok(None) => {}
        }
    }
    Fits::only(match date::moment(text, syntax.order) {
        Ok(None) => bit(BOOL, !is_string && literal::boolean(text).is_some()),
        Ok(Some(moment)) => {
            bit(DATE, !moment.has_time)
                | if moment.has_zone { ZONED } else { LOCAL }
                | bit(MICROS, moment.nanos % 1000 == 0)
                | bit(NANOS, i64::try_from(moment.nanos).is_ok())
        }
        Err(_) => DATE | LOCAL | MICROS | NANOS,
    })
}

impl Shape {
    /// The quick way for a number in a column of numbers. Returns whether it is one.
    #[inline(always)]
    fn see_number(&mut self, text: &[u8], Range { start, end }: Range<usize>, syntax: &Syntax) -> bool {
        if let Self::Plain(fits) = self
            && !fits.has(WORD)
            && fits.has(FLOAT | DECIMAL)
            && syntax.null.is_none()
            && let Some((_, first, point)) = number::quick_decimal(text, start, end)
            && (point == end
                || !fits.has(CODE) && syntax.mark == Mark::Point && number::is_quick_float(text, start, end))
        {
            fits.make_room(point - first, end.saturating_sub(point + 1));
            return true;
        }
        false
    }

    /// As [`see`](Self::see), but quicker, since it may read beyond the field.
    #[inline]
    pub fn see_in(&mut self, text: &[u8], span: Span, syntax: &Syntax) {
        if !self.see_number(text, span.range(), syntax) {
            self.see(&text[span.range()], syntax, 1);
        }
    }

    pub fn see(&mut self, raw: &[u8], syntax: &Syntax, depth: usize) {
        let wanted = if let Self::Plain(fits) = self { fits.types } else { u16::MAX };
        if wanted == 0 || self.see_number(raw, 0..raw.len(), syntax) {
            return;
        }
        match syntax.cell(raw) {
            Cell::Null => {}
            Cell::Word(text) => self.merge(&Self::Plain(readings(&text, false, wanted, syntax))),
            Cell::String(text) => self.merge(&Self::Plain(readings(&text, true, wanted, syntax))),
            Cell::Nested(_) if depth >= DEEPEST => *self = TEXT,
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
            *self = TEXT;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        match (&mut *self, other) {
            (_, Self::Null) => {}
            (Self::Null, _) => *self = other.clone(),
            (Self::Plain(own), Self::Plain(other)) => {
                own.types &= other.types;
                own.make_room(other.whole.into(), other.scale.into());
            }
            (Self::List(own), Self::List(other)) => {
                own.merge(other);
                own.limit_keys(1);
            }
            (Self::Struct(_), Self::Struct(others)) => others.iter().for_each(|(name, other)| {
                let own = self.member(name);
                own.merge(other);
                own.limit_keys(1);
            }),
            _ => *self = TEXT,
        }
    }

    /// Whether it is text only for want of a telling value, so that no later value would fail to fit.
    pub fn is_open(&self) -> bool {
        match self {
            Self::Null => false,
            Self::Plain(fits) => fits.lacks_a_telling_value() && fits.has(FLOAT | DECIMAL),
            Self::List(item) => item.is_open(),
            Self::Struct(members) => members.is_empty() || members.values().any(Self::is_open),
        }
    }

    pub fn is_typed(&self) -> bool {
        !matches!(self.data_type(), DataType::Null | DataType::Utf8View)
    }

    /// The count of columns.
    pub fn width(&self) -> usize {
        if let Self::Struct(members) = self { members.len() } else { 0 }
    }

    pub fn fields(&self) -> Vec<Field> {
        let Self::Struct(members) = self else { return Vec::new() };
        members.iter().map(|(name, shape)| Field::new(name, shape.data_type(), true)).collect()
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Plain(fits) => fits.data_type(),
            Self::List(item) => DataType::new_list(item.data_type(), true),
            Self::Struct(members) if members.is_empty() => DataType::Utf8View,
            Self::Struct(_) => DataType::Struct(self.fields().into()),
        }
    }

    /// That of one field.
    pub fn of(raw: &[u8], syntax: &Syntax) -> Self {
        let mut shape = Self::Null;
        shape.see(raw, syntax, 1);
        shape
    }
}
