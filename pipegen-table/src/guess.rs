//! Finding the types that the first rows have, with nothing lost.

use crate::cell::{Fit, Key, Sink, TextCell};
use crate::literal::{self, Digits};
use arrow_schema::{DataType, Field, TimeUnit};
use indexmap::IndexMap;
use pipegen_pipe::Value;

const BOOL: u16 = 1;
const INT: u16 = 1 << 1;
const UINT: u16 = 1 << 2;
const FLOAT: u16 = 1 << 3;
const DECIMAL: u16 = 1 << 4;
const DATE: u16 = 1 << 5;
const LOCAL: u16 = 1 << 6;
const ZONED: u16 = 1 << 7;
const MICROS: u16 = 1 << 8;
const NANOS: u16 = 1 << 9;
const TEXT: u16 = 1 << 10;
const DECIMAL_DIGITS: usize = 38;

#[derive(Default)]
enum Guess {
    #[default]
    Unknown,
    Plain(Plain),
    List(Box<Guess>),
    Struct(Members),
}

struct Plain {
    /// The types that every value so far can have.
    fits: u16,
    /// The most digits before a point, and after one.
    size: (usize, usize),
    has_quotes: bool,
    has_fraction: bool,
}

#[derive(Default)]
struct Members(IndexMap<String, Guess>);

/// The columns of a table's first rows.
#[derive(Default)]
pub struct Survey {
    columns: Members,
    pub rows: usize,
    /// Whether some value has no quotes. If all have them, they say nothing of a type.
    has_bare: bool,
}

impl Plain {
    fn new() -> Self {
        Self { fits: u16::MAX, size: (0, 0), has_quotes: false, has_fraction: false }
    }

    fn see(&mut self, cell: TextCell<'_>) {
        self.has_quotes |= matches!(cell, TextCell::Quoted(_));
        self.fits &= match cell {
            TextCell::Typed(Value::Int(value), ..) => {
                self.size.0 = self.size.0.max(value.unsigned_abs().checked_ilog10().map_or(0, |log| log as usize + 1));
                INT | DECIMAL
                    | TEXT
                    | (u16::from(*value >= 0) * UINT)
                    | (u16::from(value.unsigned_abs() <= 1 << 53) * FLOAT)
            }
            TextCell::Typed(Value::Float(_), ..) => FLOAT | TEXT,
            TextCell::Nested(_) => TEXT,
            _ => std::str::from_utf8(cell.text(&mut Vec::new())).map_or(0, |text| self.types_of(text)),
        };
    }

    fn types_of(&mut self, text: &str) -> u16 {
        let flag = |types: u16, test: &dyn Fn() -> bool| if self.fits & types != 0 && test() { types } else { 0 };
        let mut fits = TEXT
            | flag(BOOL, &|| literal::boolean(text).is_some())
            | flag(FLOAT, &|| literal::exact_float(text).is_some());
        if let Some(digits) = Digits::of_plain(text) {
            fits |= DECIMAL
                | flag(INT, &|| text != "-0" && text.parse::<i64>().is_ok())
                | flag(UINT, &|| text.parse::<u64>().is_ok());
            self.size = (self.size.0.max(digits.size().0), self.size.1.max(digits.size().1));
            self.has_fraction |= text.contains(['.', 'e', 'E']);
        } else if let Some((nanos, is_zoned)) = literal::moment(text) {
            fits |= flag(DATE, &|| text.len() == 10)
                | flag(MICROS, &|| nanos % 1000 == 0)
                | flag(NANOS, &|| i64::try_from(nanos).is_ok());
            fits |= if is_zoned { ZONED } else { LOCAL };
        }
        fits
    }

    fn data_type(&self, quotes_mean_text: bool) -> DataType {
        let fits = if self.has_quotes && quotes_mean_text {
            self.fits & !(BOOL | INT | UINT | FLOAT | DECIMAL)
        } else {
            self.fits
        };
        let has = |types: u16| fits & types != 0;
        let decimal = (has(DECIMAL) && self.size.0 + self.size.1 <= DECIMAL_DIGITS)
            .then_some(DataType::Decimal128(38, self.size.1 as i8));
        match decimal {
            _ if has(BOOL) => DataType::Boolean,
            _ if has(INT) => DataType::Int64,
            _ if has(UINT) => DataType::UInt64,
            Some(wide_integer) if !self.has_fraction && self.size.0 > 19 => wide_integer,
            _ if has(FLOAT) => DataType::Float64,
            Some(decimal) => decimal,
            _ if has(DATE) => DataType::Date32,
            _ if has(LOCAL | ZONED) && has(MICROS | NANOS) => DataType::Timestamp(
                if has(MICROS) { TimeUnit::Microsecond } else { TimeUnit::Nanosecond },
                has(ZONED).then(|| "UTC".into()),
            ),
            _ if has(TEXT) => DataType::Utf8,
            _ => DataType::Binary,
        }
    }
}

impl Guess {
    fn see(&mut self, cell: TextCell<'_>) -> Fit {
        let nested =
            if let TextCell::Nested(json) = cell { Some(json).filter(|json| !json.is_too_deep()) } else { None };
        match (&mut *self, nested) {
            _ if matches!(cell, TextCell::Null) => return Ok(()),
            (Self::Plain(plain), _) => {
                plain.see(cell);
                return Ok(());
            }
            (Self::Struct(members), Some(json)) if json.is_object() => {
                return json.for_each(&mut |key, cell| members.see(key, cell));
            }
            (Self::List(item), Some(json)) if !json.is_object() => return json.for_each(&mut |_, cell| item.see(cell)),
            (Self::Unknown, Some(json)) if json.is_object() => *self = Self::Struct(Members::default()),
            (Self::Unknown, Some(_)) => *self = Self::List(Box::default()),
            (Self::Unknown, None) => *self = Self::Plain(Plain::new()),
            // Values of several shapes stay JSON text.
            _ => *self = Self::Plain(Plain { fits: TEXT, ..Plain::new() }),
        }
        self.see(cell)
    }

    fn data_type(&self, quotes_mean_text: bool) -> DataType {
        match self {
            Self::Plain(plain) => plain.data_type(quotes_mean_text),
            Self::List(item) => DataType::new_list(item.data_type(true), true),
            Self::Struct(members) if !members.0.is_empty() => DataType::Struct(members.fields(true).into()),
            _ => DataType::Utf8,
        }
    }
}

pub fn default_name(place: usize) -> String {
    format!("column{place}")
}

impl Members {
    #[inline]
    fn see(&mut self, key: Key<'_>, cell: TextCell<'_>) -> Fit {
        let place = match key {
            Key::Place(place) if place < self.0.len() => place,
            Key::Place(place) => self.0.insert_full(default_name(place), Guess::Unknown).0,
            Key::Name(name) => {
                self.0.get_index_of(name).unwrap_or_else(|| self.0.insert_full(name.into(), Guess::Unknown).0)
            }
        };
        self.0[place].see(cell)
    }

    fn fields(&self, quotes_mean_text: bool) -> Vec<Field> {
        self.0.iter().map(|(name, guess)| Field::new(name, guess.data_type(quotes_mean_text), true)).collect()
    }
}

impl Survey {
    pub fn fields(&self, is_json: bool) -> Vec<Field> {
        self.columns.fields(is_json || self.has_bare)
    }
}

impl Sink for Survey {
    #[inline]
    fn cell(&mut self, key: Key<'_>, cell: TextCell<'_>) -> Fit {
        self.has_bare |= matches!(cell, TextCell::Bare(_) | TextCell::Typed(..));
        self.columns.see(key, cell)
    }

    fn end_row(&mut self) -> Fit {
        self.rows += 1;
        Ok(())
    }
}
