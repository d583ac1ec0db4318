//! How an exporter's library writes plain columns as text.

use crate::fields::{field, hex, unhex};
use std::fmt::Display;

/// All that decides the text of plain columns.
#[derive(Debug, Clone, PartialEq)]
pub struct TextStyle {
    pub format: TextFormat,
    pub floats: Floats,
    /// Whether a timestamp has all the digits of its unit. If not, it has the fewest of 0, 3, 6 and 9 that hold it.
    pub pads_fractions: bool,
    /// What follows a timestamp in UTC.
    pub utc: String,
}

#[derive(Debug, Clone, PartialEq)]
pub enum TextFormat {
    Csv(CsvStyle),
    /// One object in each line, with no spaces. A NULL is left out unless `writes_nulls`.
    JsonLines {
        writes_nulls: bool,
    },
}

/// A string gets quotes if it holds the delimiter, the quote or a line end. A quote within quotes is doubled.
#[derive(Debug, Clone, PartialEq)]
pub struct CsvStyle {
    pub delimiter: u8,
    pub quote: u8,
    pub null: String,
    pub ends_with_crlf: bool,
    /// Further strings that get quotes.
    pub quoted: Vec<String>,
    /// Whether a record that is one empty field is written as two quotes, as the csv crate does.
    pub quotes_lone_empty: bool,
}

/// Whose shortest form a float has. They differ in when and how they write an exponent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Floats {
    Ryu,
    Zmij,
    Lexical,
    /// Rust's `{:?}`.
    Debug,
}

const FLOATS: [(Floats, &str); 4] =
    [(Floats::Ryu, "ryu"), (Floats::Zmij, "zmij"), (Floats::Lexical, "lexical"), (Floats::Debug, "debug")];

impl CsvStyle {
    /// Whether the two can be told from each other, and from all that a number, a date or a time holds.
    pub fn are_plain_signs(delimiter: u8, quote: u8) -> bool {
        let is_sign = |byte: u8| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"+-.:\r\n\0".contains(&byte);
        is_sign(delimiter) && is_sign(quote) && delimiter != quote && !quote.is_ascii_whitespace()
    }

    pub(super) fn line_end(&self) -> &'static [u8] {
        if self.ends_with_crlf {
            b"\r\n"
        } else {
            b"\n"
        }
    }
}

impl TextStyle {
    pub fn csv(&self) -> Option<&CsvStyle> {
        match &self.format {
            TextFormat::Csv(csv) => Some(csv),
            TextFormat::JsonLines { .. } => None,
        }
    }

    /// Whether nothing but strings ever needs quotes.
    pub fn is_plain(&self) -> bool {
        let is_plain_utc = self.utc.bytes().all(|byte| b"Z+:0".contains(&byte));
        is_plain_utc
            && self.csv().is_none_or(|csv| {
                let is_special = |byte: u8| [csv.delimiter, csv.quote, b'\r', b'\n'].contains(&byte);
                CsvStyle::are_plain_signs(csv.delimiter, csv.quote) && !csv.null.bytes().any(is_special)
            })
    }

    /// As `key=value` lines.
    pub(super) fn describe(&self) -> String {
        let line = |key: &str, value: &dyn Display| format!("{key}={value}\n");
        let format = match &self.format {
            TextFormat::Csv(csv) => {
                let quoted: String = csv.quoted.iter().map(|text| hex(text.as_bytes()) + ",").collect();
                line("format", &"csv")
                    + &line("delimiter", &csv.delimiter)
                    + &line("quote", &csv.quote)
                    + &line("null", &hex(csv.null.as_bytes()))
                    + &line("crlf", &csv.ends_with_crlf)
                    + &line("quoted", &quoted)
                    + &line("lone", &csv.quotes_lone_empty)
            }
            TextFormat::JsonLines { writes_nulls } => line("format", &"json") + &line("nulls", writes_nulls),
        };
        format
            + &line("floats", &FLOATS[self.floats as usize].1)
            + &line("padded", &self.pads_fractions)
            + &line("utc", &self.utc)
    }

    pub(super) fn described(lines: &[u8]) -> Option<Self> {
        let word = |key| field::<String>(lines, key);
        let text = |digits: &str| String::from_utf8(unhex(digits)?).ok();
        let format = match word("format")?.as_str() {
            "csv" => TextFormat::Csv(CsvStyle {
                delimiter: field(lines, "delimiter")?,
                quote: field(lines, "quote")?,
                null: text(&word("null")?)?,
                ends_with_crlf: field(lines, "crlf")?,
                quoted: word("quoted")?.split_terminator(',').map(text).collect::<Option<_>>()?,
                quotes_lone_empty: field(lines, "lone")?,
            }),
            "json" => TextFormat::JsonLines { writes_nulls: field(lines, "nulls")? },
            _ => return None,
        };
        let floats = word("floats")?;
        let floats = FLOATS.iter().find(|(_, name)| *name == floats)?.0;
        Some(Self { format, floats, pads_fractions: field(lines, "padded")?, utc: word("utc")? }).filter(Self::is_plain)
    }
}
