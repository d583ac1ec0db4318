//! Making of a column what a CSV or JSON reader would have made of its text.
//!
//! Only what every reader agrees on is done here: `12` as an integer that can hold it, or as the nearest float. For
//! anything else the answer is `None`, and the importer's own library parses the column's text.

use super::strings::{date_views, offsets_of, view_within, Gathered};
use crate::parse::ParseNumber;
use bytemuck::Pod;
use pipegen_pipe::number::{Class, Number};
use pipegen_pipe::table::{days_of_text, is_set, Block, Bytes, Column, Plain, Strings, Type, Values};
use std::ops::Range;
use std::str::FromStr;

/// How a library reads text. It must have no option that goes beyond this.
#[derive(Debug, Clone, Copy)]
pub enum Reading {
    Csv {
        delimiter: u8,
        quote: u8,
        has_header: bool,
        /// Whether two quotes are NULL, as an empty field is, rather than an empty string.
        quoted_empty_is_null: bool,
        /// Whether a time in UTC can be read as one with no zone.
        drops_zones: bool,
    },
    JsonLines,
}

/// Up to here a double holds every integer, and every power of ten up to `EXACT_POWERS`.
const EXACT_INTS: u128 = 1 << 53;
const EXACT_POWERS: u8 = 22;

pub(super) fn convert(block: &Block, index: usize, reading: Reading, target: Type) -> Option<Plain> {
    let cells = Cells::of(block, index, reading);
    if let Column::Plain(plain) = &block.columns[index] {
        let spells_null = block.style()?.csv().is_some_and(|csv| !csv.null.is_empty());
        if spells_null && plain.validity.is_some() {
            return None;
        }
        if let Some(converted) = convert_whole(plain, &cells, target) {
            return Some(converted);
        }
    }
    convert_each(&cells, target)
}

/// Whether a column of JSON lines holds only values that no parser can object to.
pub(super) fn is_simple_json(block: &Block, index: usize) -> bool {
    let (cells, scratch) = (Cells::of(block, index, Reading::JsonLines), &mut Vec::new());
    (0..block.rows).all(|row| match cells.get(row, scratch) {
        Unquoted::Null | Unquoted::Number(_) | Unquoted::Quoted(_) | Unquoted::Bare(b"true" | b"false") => true,
        Unquoted::Bare(text) => float::<f64>(text).is_some(),
        Unquoted::Other => false,
    })
}

/// Converts a column at once, where that takes no look at its text.
fn convert_whole(plain: &Plain, cells: &Cells<'_>, target: Type) -> Option<Plain> {
    let (rows, source) = (cells.block.rows, plain.data_type);
    let drops_zones = matches!(cells.reading, Reading::Csv { drops_zones: true, .. });
    let values = match (plain.typed(), target) {
        (Values::Text(strings), _) if target.is_text() => return convert_strings(plain, &strings, cells, target),
        // The text of a NaN has neither its sign nor its payload.
        (Values::Float64(values), Type::Float64) if !any(values, f64::is_nan) => plain.values.clone(),
        (Values::Float32(values), Type::Float32) if !any(values, f32::is_nan) => plain.values.clone(),
        (Values::Bool(_) | Values::Int(_) | Values::Date(_) | Values::Timestamp(..), _) if source == target => {
            plain.values.clone()
        }
        (Values::Decimal(units, own), Type::Decimal { precision, scale }) if own == scale => {
            let limit = 10u128.pow(precision.into());
            (!any(units, |units| units.unsigned_abs() >= limit)).then(|| plain.values.clone())?
        }
        (Values::Decimal(units, scale @ ..=EXACT_POWERS), Type::Float64)
            if !any(units, |units| units.unsigned_abs() > EXACT_INTS) =>
        {
            // One division of two exact doubles is rounded as a parser rounds.
            let one = 10u128.pow(scale.into()) as f64;
            units.iter().map(|units| *units as i64 as f64 / one).collect::<Vec<_>>().into()
        }
        (Values::Int(_), Type::Int { bytes: 8, is_signed: true })
            if source == (Type::Int { bytes: 4, is_signed: true }) =>
        {
            plain.values.values::<i32>().iter().map(|value| i64::from(*value)).collect::<Vec<_>>().into()
        }
        (Values::Timestamp(values, own, is_own_utc), Type::Timestamp { digits, is_utc })
            if is_own_utc == is_utc || is_own_utc && drops_zones =>
        {
            let factor = 10i64.pow(own.abs_diff(digits).into());
            let scaled = |value: &i64| match own < digits {
                true => value.checked_mul(factor),
                false => (value % factor == 0).then(|| value / factor),
            };
            values.iter().map(scaled).collect::<Option<Vec<_>>>()?.into()
        }
        (Values::Date(days), Type::TextView) => date_views(days).into(),
        (Values::Text(strings), Type::Date) if plain.validity.is_none() => {
            let mut days = vec![0; rows];
            for (row, day) in days.iter_mut().enumerate() {
                *day = days_of_text(strings.get(row))?;
            }
            days.into()
        }
        _ => return None,
    };
    Some(Plain { data_type: target, validity: plain.validity.clone(), values, texts: Vec::new() })
}

/// With no early exit, so that the compiler can test several values at once.
fn any<T: Copy>(values: &[T], test: impl Fn(T) -> bool) -> bool {
    values.iter().fold(false, |any, value| any | test(*value))
}

fn convert_strings(plain: &Plain, strings: &Strings<'_>, cells: &Cells<'_>, target: Type) -> Option<Plain> {
    let rows = cells.block.rows;
    let mut validity = plain.validity.clone();
    if cells.is_empty_string_null() && strings.has_empty() {
        let mut bits = validity.map_or_else(|| vec![u8::MAX; rows.div_ceil(8)], |bits| bits.to_vec());
        (0..rows).filter(|row| strings.get(*row).is_empty()).for_each(|row| clear(&mut bits, row));
        validity = Some(bits.into());
    }
    let (values, texts) = match (strings, target) {
        _ if plain.data_type == target => (plain.values.clone(), plain.texts.clone()),
        (Strings::Offsets(ends, text), Type::TextView) => {
            let view = |ends: &[i32]| view_within(text, ends[0] as usize..ends[1] as usize);
            (ends.windows(2).map(view).collect::<Vec<_>>().into(), plain.texts.clone())
        }
        (Strings::Views(views, _), Type::Text) => {
            let (ends, text) = offsets_of(views, strings)?;
            (ends.into(), vec![text.into()])
        }
        _ => {
            let mut gathered = Gathered::new(rows, target)?;
            (0..rows).try_for_each(|row| gathered.push(strings.get(row)))?;
            gathered.finish()
        }
    };
    Some(Plain { data_type: target, validity, values, texts })
}

fn clear(bits: &mut [u8], index: usize) {
    bits[index / 8] &= !(1 << (index % 8));
}

/// Converts a column cell by cell.
fn convert_each(cells: &Cells<'_>, target: Type) -> Option<Plain> {
    fn ints<T: Pod + Send + Sync + TryFrom<i128>>(cells: &Cells<'_>) -> Option<(Bytes, Option<Bytes>)> {
        cells.gather(|cell| T::try_from(cells.units(cell, 0)?).ok())
    }
    let mut texts = Vec::new();
    let (values, validity) = match target {
        Type::Int { bytes: 1, is_signed: true } => ints::<i8>(cells)?,
        Type::Int { bytes: 2, is_signed: true } => ints::<i16>(cells)?,
        Type::Int { bytes: 4, is_signed: true } => ints::<i32>(cells)?,
        Type::Int { is_signed: true, .. } => ints::<i64>(cells)?,
        Type::Int { bytes: 1, .. } => ints::<u8>(cells)?,
        Type::Int { bytes: 2, .. } => ints::<u16>(cells)?,
        Type::Int { bytes: 4, .. } => ints::<u32>(cells)?,
        Type::Int { .. } => ints::<u64>(cells)?,
        Type::Float32 => cells.gather(|cell| cells.float::<f32>(cell))?,
        Type::Float64 => cells.gather(|cell| cells.float::<f64>(cell))?,
        Type::Decimal { precision, scale } => {
            let limit = 10u128.pow(precision.into());
            cells.gather(|cell| cells.units(cell, scale).filter(|units| units.unsigned_abs() < limit))?
        }
        Type::Date => cells.gather(|cell| days_of_text(cells.string(cell, &mut Vec::new())?))?,
        Type::Bool => {
            let truth =
                |cell: Unquoted<'_>| [&b"false"[..], b"true"].iter().position(|word| cells.bare(cell) == Some(word));
            let (truths, validity) = cells.gather(|cell| Some(truth(cell)? as u8))?;
            let bits = truths.chunks(8).map(|eight| eight.iter().rev().fold(0u8, |bits, truth| bits << 1 | truth));
            (bits.collect::<Vec<_>>().into(), validity)
        }
        Type::Text | Type::TextView => {
            let (mut gathered, digits) = (Gathered::new(cells.block.rows, target)?, &mut Vec::new());
            let validity =
                cells.for_each(|cell| gathered.push(cell.map_or(Some(&[][..]), |cell| cells.string(cell, digits))?))?;
            let values;
            (values, texts) = gathered.finish();
            (values, validity)
        }
        Type::Timestamp { .. } | Type::LargeText => return None,
    };
    Some(Plain { data_type: target, validity, values, texts })
}

/// A field as a reader sees it, once any quotes are taken off.
#[derive(Clone, Copy)]
enum Unquoted<'a> {
    Null,
    Number(Number),
    Bare(&'a [u8]),
    Quoted(&'a [u8]),
    /// JSON that has escapes or members.
    Other,
}

struct Cells<'a> {
    block: &'a Block,
    reading: Reading,
    column: Contents<'a>,
}

enum Contents<'a> {
    Plain(Values<'a>, Option<&'a [u8]>),
    Written(&'a [Range<usize>], &'a [u8]),
}

/// Catches a value's text, or the number if that is all of it.
struct Caught<'a>(&'a mut Vec<u8>, Option<Number>);

impl pipegen_pipe::table::TextSink for Caught<'_> {
    fn text(&mut self, text: &[u8]) {
        self.0.extend_from_slice(text);
    }

    fn number(&mut self, number: Number) {
        self.1 = Some(number);
    }
}

impl<'a> Cells<'a> {
    fn of(block: &'a Block, index: usize, reading: Reading) -> Self {
        let column = match &block.columns[index] {
            Column::Plain(plain) => Contents::Plain(plain.typed(), plain.validity.as_deref()),
            Column::Written(cells) => Contents::Written(cells, block.source.bytes()),
        };
        Self { block, reading, column }
    }

    fn is_json(&self) -> bool {
        matches!(self.reading, Reading::JsonLines)
    }

    /// What becomes of an empty string in a plain column.
    fn is_empty_string_null(&self) -> bool {
        let csv = self.block.style().and_then(|style| style.csv());
        let is_quoted = csv.is_some_and(|csv| csv.quoted.iter().any(String::is_empty));
        matches!(self.reading, Reading::Csv { quoted_empty_is_null, .. } if quoted_empty_is_null || !is_quoted)
    }

    #[inline(always)]
    fn get<'s>(&'s self, row: usize, scratch: &'s mut Vec<u8>) -> Unquoted<'s> {
        let cell = match (&self.column, self.block.style()) {
            (Contents::Written(cells, source), _) => match self.block.source.number(&cells[row]) {
                Some(number) => Unquoted::Number(number),
                None => self.written(&cells[row], source, scratch),
            },
            (Contents::Plain(_, Some(validity)), _) if !is_set(validity, row) => Unquoted::Null,
            (Contents::Plain(Values::Text(strings), _), _) => match strings.get(row) {
                [] if self.is_empty_string_null() => Unquoted::Null,
                text => Unquoted::Quoted(text),
            },
            (Contents::Plain(values, _), Some(style)) => {
                scratch.clear();
                let mut caught = Caught(scratch, None);
                values.write_bare(row, style, &mut caught);
                match (caught.1, values) {
                    (Some(number), _) => Unquoted::Number(number),
                    (None, Values::Date(_) | Values::Timestamp(..)) => Unquoted::Quoted(scratch),
                    (None, _) => Unquoted::Bare(scratch),
                }
            }
            (Contents::Plain(..), None) => Unquoted::Other,
        };
        match cell {
            // JSON has no zeros in front of a number.
            Unquoted::Number(number) if self.is_json() && matches!(number.spelling.class(), Some(Class::Zeros(_))) => {
                Unquoted::Other
            }
            other => other,
        }
    }

    fn written<'s>(&self, range: &Range<usize>, source: &'s [u8], scratch: &'s mut Vec<u8>) -> Unquoted<'s> {
        let mut text = &source[range.clone()];
        let quote = if let Reading::Csv { quote, .. } = self.reading { quote } else { b'"' };
        let has_inner_quote = text.len() > 2 && text[1..text.len() - 1].contains(&quote);
        if has_inner_quote || pipegen_pipe::page::holds_reserved(text) {
            scratch.clear();
            self.block.source.spell(range.clone(), scratch);
            if has_inner_quote && !self.is_json() {
                // Of each pair of quotes within, the second goes.
                let (mut quotes, last) = (0, scratch.pop());
                scratch.retain(|byte| {
                    quotes += usize::from(*byte == quote);
                    *byte != quote || quotes == 1 || quotes % 2 == 0
                });
                scratch.extend(last);
            }
            text = scratch;
        }
        match (self.reading, text) {
            (_, []) | (Reading::JsonLines, b"null") => Unquoted::Null,
            (Reading::Csv { quoted_empty_is_null: true, .. }, [first, _]) if *first == quote => Unquoted::Null,
            (Reading::Csv { .. }, [first, inner @ .., _]) if *first == quote => Unquoted::Quoted(inner),
            (Reading::Csv { .. }, _) => Unquoted::Bare(text),
            (_, [b'"', inner @ .., b'"']) if !inner.iter().any(|byte| matches!(byte, ..b' ' | b'"' | b'\\')) => {
                Unquoted::Quoted(inner)
            }
            (_, [b'"' | b'[' | b'{', ..]) => Unquoted::Other,
            _ => Unquoted::Bare(text),
        }
    }

    /// Gives `take` each cell, or `None` for a NULL. Returns the column's validity.
    #[inline(always)]
    fn for_each(&self, mut take: impl FnMut(Option<Unquoted<'_>>) -> Option<()>) -> Option<Option<Bytes>> {
        let (rows, mut validity, scratch) = (self.block.rows, None, &mut Vec::new());
        for row in 0..rows {
            match self.get(row, scratch) {
                Unquoted::Null => {
                    clear(validity.get_or_insert_with(|| vec![u8::MAX; rows.div_ceil(8)]), row);
                    take(None)?;
                }
                cell => take(Some(cell))?,
            }
        }
        Some(validity.map(Bytes::from))
    }

    /// The column's values and its validity.
    fn gather<T: Pod + Send + Sync>(
        &self,
        value: impl Fn(Unquoted<'_>) -> Option<T>,
    ) -> Option<(Bytes, Option<Bytes>)> {
        let mut values = Vec::with_capacity(self.block.rows);
        let validity = self.for_each(|cell| cell.map_or(Some(T::zeroed()), &value).map(|value| values.push(value)))?;
        Some((values.into(), validity))
    }

    /// The text of a cell that can be a string.
    #[inline(always)]
    fn string<'s>(&self, cell: Unquoted<'s>, digits: &'s mut Vec<u8>) -> Option<&'s [u8]> {
        match cell {
            Unquoted::Quoted(text) => Some(text),
            Unquoted::Bare(text) if !self.is_json() => Some(text),
            Unquoted::Number(number) if !self.is_json() => {
                digits.clear();
                number.push_to_bytes(digits);
                Some(digits)
            }
            _ => None,
        }
    }

    /// The text of a cell that can be a number or a truth.
    fn bare<'s>(&self, cell: Unquoted<'s>) -> Option<&'s [u8]> {
        match cell {
            Unquoted::Bare(text) => Some(text),
            Unquoted::Quoted(text) if !self.is_json() => Some(text),
            _ => None,
        }
    }

    /// A cell as a count of units that have `scale` decimals, if it has no more.
    #[inline(always)]
    fn units(&self, cell: Unquoted<'_>, scale: u8) -> Option<i128> {
        let (units, own) = match cell {
            Unquoted::Number(Number { bits, spelling }) => match spelling.class()? {
                Class::Int => ((bits as i64).into(), 0),
                Class::Uint | Class::Zeros(_) => (bits.into(), 0),
                Class::Decimal(own) => ((bits as i64).into(), own),
                Class::F32 | Class::F64 => return None,
            },
            _ => {
                let (text, decimals, false) = numeral(self.bare(cell)?)? else { return None };
                (text.replace('.', "").parse::<i128>().ok()?, decimals.try_into().ok()?)
            }
        };
        if own == scale {
            return Some(units);
        }
        units.checked_mul(10i128.checked_pow(scale.checked_sub(own)?.into())?)
    }

    #[inline(always)]
    fn float<F: FromStr + Into<f64> + Copy>(&self, cell: Unquoted<'_>) -> Option<F> {
        let Unquoted::Number(number) = cell else { return float(self.bare(cell)?) };
        // A large float can be written with no point, and a JSON reader then takes it for too large an integer.
        let is_usual = |value: &F| (*value).into().abs() < 1e18 && (*value).into().to_bits() != (-0.0f64).to_bits();
        number.parse::<F>().and_then(Result::ok).filter(is_usual).or_else(|| {
            let mut text = Vec::new();
            number.push_to_bytes(&mut text);
            float(&text)
        })
    }
}

fn float<F: FromStr + Into<f64> + Copy>(text: &[u8]) -> Option<F> {
    let (text, decimals, has_exponent) = numeral(text)?;
    let is_long_integer = decimals == 0 && !has_exponent && text.len() > 18;
    text.parse().ok().filter(|value: &F| (*value).into().is_finite() && !is_long_integer)
}

/// A number as JSON allows it, but for `-0`. Gives its text, its count of decimals, and whether it has an exponent.
fn numeral(text: &[u8]) -> Option<(&str, usize, bool)> {
    let text = std::str::from_utf8(text).ok()?;
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let (mantissa, exponent) = text.split_once('e').map_or((text, None), |(front, back)| (front, Some(back)));
    let unsigned = mantissa.strip_prefix('-').unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once('.').map_or((unsigned, None), |(front, back)| (front, Some(back)));
    let is_valid = is_digits(whole)
        && (whole == "0" || !whole.starts_with('0'))
        && text != "-0"
        && fraction.is_none_or(is_digits)
        && exponent.is_none_or(|exponent| {
            exponent.len() <= 4 && is_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent))
        });
    is_valid.then_some((text, fraction.map_or(0, str::len), exponent.is_some()))
}
