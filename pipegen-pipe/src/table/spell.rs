//! The text of plain values.

use super::calendar::{date_text, time_text, SECONDS_IN_A_DAY};
use super::{CsvStyle, Floats, TextFormat, TextStyle, Values};
use crate::number::{shortest, Number, Spelling};
use std::fmt::Debug;
use std::io::Write;

/// Takes text in which numbers may stay typed.
pub trait TextSink {
    fn text(&mut self, text: &[u8]);

    fn number(&mut self, number: Number);

    fn end_record(&mut self) {}
}

impl TextSink for Vec<u8> {
    #[inline]
    fn text(&mut self, text: &[u8]) {
        self.extend_from_slice(text);
    }

    #[inline]
    fn number(&mut self, number: Number) {
        number.push_to_bytes(self);
    }
}

impl Values<'_> {
    /// Writes a value as it stands in a record, with any quotes.
    #[inline]
    pub fn write(&self, row: usize, style: &TextStyle, out: &mut impl TextSink) {
        match (self, &style.format) {
            (Self::Text(strings), TextFormat::Csv(csv)) => write_csv_string(strings.get(row), csv, out),
            (Self::Text(strings), _) => write_json_string(strings.get(row), out),
            (Self::Date(_) | Self::Timestamp(..), TextFormat::JsonLines { .. }) => {
                out.text(b"\"");
                self.write_bare(row, style, out);
                out.text(b"\"");
            }
            _ => self.write_bare(row, style, out),
        }
    }

    #[inline]
    pub fn write_bare(&self, row: usize, style: &TextStyle, out: &mut impl TextSink) {
        match self {
            Self::Bool(bits) => out.text(if super::is_set(bits, row) { b"true" } else { b"false" }),
            Self::Int(ints) => write_decimal(ints.get(row), 0, out),
            Self::Float32(values) => write_float(values[row], Spelling::F32_DEBUG, style.floats, out),
            Self::Float64(values) => write_float(values[row], Spelling::F64_DEBUG, style.floats, out),
            Self::Decimal(values, scale) => write_decimal(values[row], (*scale).into(), out),
            Self::Date(values) => out.text(&date_text(values[row])),
            Self::Timestamp(values, digits, is_utc) => {
                write_timestamp(values[row], (*digits).into(), style.pads_fractions, out);
                if *is_utc {
                    out.text(style.utc.as_bytes());
                }
            }
            Self::Text(strings) => out.text(strings.get(row)),
        }
    }
}

#[inline]
fn write_decimal(units: i128, scale: usize, out: &mut impl TextSink) {
    let spelling = if scale == 0 { Some(Spelling::INT) } else { Spelling::decimal(scale) };
    match (i64::try_from(units), spelling) {
        (Ok(units), Some(spelling)) => out.number(Number { bits: units as u64, spelling }),
        _ if scale == 0 && u64::try_from(units).is_ok() => out.number(Number::uint(units as u64)),
        _ => {
            let (sign, width) = (if units < 0 { "-" } else { "" }, scale + 1);
            let digits = format!("{:0width$}", units.unsigned_abs());
            let (whole, fraction) = digits.split_at(digits.len() - scale);
            out.text(format!("{sign}{whole}{}{fraction}", if scale > 0 { "." } else { "" }).as_bytes());
        }
    }
}

#[inline]
fn write_float<F: zmij::Float + Into<f64> + Debug>(
    value: F,
    spelling: Spelling,
    floats: Floats,
    out: &mut impl TextSink,
) {
    let wide: f64 = value.into();
    let typed = match floats {
        Floats::Debug => Number::float(wide, spelling),
        Floats::Lexical if wide.abs() >= 1e9 => None,
        _ => shortest(wide, spelling),
    };
    if let Some(number) = typed {
        return out.number(number);
    }
    if !wide.is_finite() {
        return out.text(format!("{value:?}").as_bytes());
    }
    // All three find the same digits. ryu lays them out as zmij does, but for the sign of an exponent.
    let mut buffer = zmij::Buffer::new();
    let text = buffer.format_finite(value);
    match floats {
        Floats::Lexical => out.text(as_lexical_writes(text).as_bytes()),
        Floats::Ryu => text.split('+').for_each(|part| out.text(part.as_bytes())),
        _ => out.text(text.as_bytes()),
    }
}

/// lexical has an exponent unless that is from -5 to 9, and always a digit after the point. `text` is not zero.
fn as_lexical_writes(text: &str) -> String {
    let (sign, text) = text.strip_prefix('-').map_or(("", text), |rest| ("-", rest));
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    let zeros_in_front = digits.len() - digits.trim_start_matches('0').len();
    let exponent = exponent.parse::<i32>().unwrap_or(0) + whole.len() as i32 - zeros_in_front as i32 - 1;
    if (-5..=9).contains(&exponent) {
        return format!("{sign}{text}");
    }
    let (first, rest) = digits.trim_matches('0').split_at(1);
    format!("{sign}{first}.{}e{exponent}", if rest.is_empty() { "0" } else { rest })
}

fn write_timestamp(value: i64, mut digits: usize, pads: bool, out: &mut impl TextSink) {
    let units = 10i64.pow(digits as u32);
    let (seconds, mut fraction) = (value.div_euclid(units), value.rem_euclid(units));
    out.text(&date_text(seconds.div_euclid(SECONDS_IN_A_DAY) as i32));
    out.text(&time_text(seconds.rem_euclid(SECONDS_IN_A_DAY) as u32));
    while !pads && digits > 0 && fraction % 1000 == 0 {
        (fraction, digits) = (fraction / 1000, digits - 3);
    }
    if digits > 0 {
        let mut text = [0; 10];
        let _ = write!(&mut text[..], ".{fraction:0digits$}");
        out.text(&text[..=digits]);
    }
}

#[inline]
fn write_csv_string(text: &[u8], csv: &CsvStyle, out: &mut impl TextSink) {
    let is_special = |byte: u8| (byte == csv.delimiter) | (byte == csv.quote) | (byte == b'\n') | (byte == b'\r');
    let needs_quotes = text.iter().fold(false, |needs, byte| needs | is_special(*byte));
    if !needs_quotes && !csv.quoted.iter().any(|quoted| quoted.as_bytes() == text) {
        return out.text(text);
    }
    // Each part between quotes goes into quotes of its own, which doubles those in the text.
    for part in text.split(|byte| *byte == csv.quote) {
        out.text(&[csv.quote]);
        out.text(part);
        out.text(&[csv.quote]);
    }
}

/// With the escapes that serde_json uses.
fn write_json_string(mut text: &[u8], out: &mut impl TextSink) {
    out.text(b"\"");
    while let Some(at) = text.iter().position(|byte| matches!(byte, ..b' ' | b'"' | b'\\')) {
        out.text(&text[..at]);
        match b"\"\\\x08\x0C\n\r\t".iter().position(|byte| *byte == text[at]) {
            Some(place) => out.text(&[b'\\', b"\"\\bfnrt"[place]]),
            None => out.text(format!("\\u{:04x}", text[at]).as_bytes()),
        }
        text = &text[at + 1..];
    }
    out.text(text);
    out.text(b"\"");
}

/// A column's name as the key of a JSON object, with its quotes.
pub fn json_key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    write_json_string(name.as_bytes(), &mut key);
    key
}
