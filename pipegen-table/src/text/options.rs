//! What follows the `?` of a source.

use crate::text::{Mark, Order};
use arrow_schema::{DataType, Field};
use encoding_rs::Encoding;
use std::path::PathBuf;

const OF_ALL: [&str; 2] = ["format", "filename"];
const OF_TEXT: [&str; 3] = ["encoding", "types", "rejects"];
const OF_CSV: [&str; 11] =
    ["delimiter", "quote", "escape", "header", "skip", "null", "decimal", "dates", "ragged", "blank", "totals"];

pub fn is_option(name: &str) -> bool {
    OF_ALL.iter().chain(&OF_TEXT).chain(&OF_CSV).any(|known| *known == name)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Csv,
    Json,
    JsonLines,
    Parquet,
    Arrow,
}

/// Whatever is `None` is detected.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub kind: Option<Kind>,
    pub delimiter: Option<u8>,
    pub quote: Option<Option<u8>>,
    pub has_escapes: Option<bool>,
    pub header: Option<bool>,
    pub skip: Option<usize>,
    pub null: Option<String>,
    pub mark: Option<Mark>,
    pub order: Option<Order>,
    pub encoding: Option<&'static Encoding>,
    pub types: Vec<Field>,
    pub is_ragged: bool,
    pub skips_blank: bool,
    /// What becomes of a last row that is labelled as a total.
    pub keeps_totals: Option<bool>,
    pub rejects: Option<PathBuf>,
    pub has_filename: bool,
    /// The names of those that the user gave.
    pub stated: Vec<String>,
}

/// A `?` that no `NAME=` follows is part of a glob.
pub fn split(source: &str) -> (&str, &str) {
    let starts_options = |(at, _): &(usize, _)| {
        source[at + 1..].split_once('=').is_some_and(|(name, _)| name.bytes().all(|byte| byte.is_ascii_lowercase()))
    };
    source.match_indices('?').find(starts_options).map_or((source, ""), |(at, _)| (&source[..at], &source[at + 1..]))
}

fn choose<T: Copy>(value: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
    let chosen = choices.iter().find(|(word, _)| value.eq_ignore_ascii_case(word));
    chosen.map(|(_, choice)| *choice).ok_or_else(|| format!("Give one of {}", words.join(", ")))
}

fn sign(value: &str) -> Result<Option<u8>, String> {
    match value.as_bytes() {
        b"none" | b"" => Ok(None),
        b"tab" | b"\\t" => Ok(Some(b'\t')),
        b"space" => Ok(Some(b' ')),
        [sign] if !sign.is_ascii_alphanumeric() && !b"\0\r\n\\.-".contains(sign) => Ok(Some(*sign)),
        _ => Err("Give one sign that no number has, or tab, space or none".into()),
    }
}

fn parse_types(value: &str) -> Result<Vec<Field>, String> {
    let own = |field: Field| match field.data_type() {
        DataType::Utf8 => field.with_data_type(DataType::Utf8View),
        _ => field,
    };
    Ok(super::types::parse_schema(value)?.into_iter().map(own).collect())
}

/// Each name with its value, in which `%` and two hex digits stand for a byte.
pub fn pairs(text: &str) -> impl Iterator<Item = (&str, String)> {
    let pairs = text.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.map(|(name, value)| (name, percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned()))
}

impl Options {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut options = Self::default();
        for (name, value) in pairs(text) {
            let refusal =
                |advice: String| format!("{name}={value} is not understood. {}.", advice.trim_end_matches('.'));
            options.set(name, &value).map_err(refusal)?;
            options.stated.push(name.into());
        }
        Ok(options)
    }

    /// An option that would do nothing is likely a mistake about the source.
    pub fn check_for(&self, kind: Kind) -> Result<(), String> {
        let (own, what): (&[&str], _) = match kind {
            Kind::Csv => return Ok(()),
            Kind::Json | Kind::JsonLines => (&OF_TEXT, "JSON"),
            Kind::Parquet => (&[], "Parquet, which has types of its own"),
            Kind::Arrow => (&[], "an Arrow table, which has types of its own"),
        };
        let stray = self.stated.iter().find(|name| !OF_ALL.iter().chain(own).any(|known| known == name));
        stray.map_or(Ok(()), |name| Err(format!("{name}= does not apply to {what}. Leave it out.")))
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        let flag = || choose(value, &[("true", true), ("false", false)]);
        match name {
            "format" => {
                let texts = [("csv", Kind::Csv), ("json", Kind::Json), ("jsonl", Kind::JsonLines)];
                self.kind =
                    Some(choose(value, &[&texts[..], &[("parquet", Kind::Parquet), ("arrow", Kind::Arrow)]].concat())?);
            }
            "delimiter" => self.delimiter = Some(sign(value)?.unwrap_or(b'\n')),
            "quote" => self.quote = Some(sign(value)?),
            "escape" => self.has_escapes = Some(choose(value, &[("backslash", true), ("none", false)])?),
            "header" => self.header = Some(flag()?),
            "skip" => self.skip = Some(value.parse().map_err(|_| "Give a count of lines")?),
            "null" => self.null = Some(value.into()),
            "decimal" => {
                self.mark = Some(choose(
                    value,
                    &[("point", Mark::Point), ("comma", Mark::Comma), (".", Mark::Point), (",", Mark::Comma)],
                )?)
            }
            "dates" => self.order = Some(choose(value, &[("dmy", Order::DayFirst), ("mdy", Order::MonthFirst)])?),
            "encoding" => {
                let label = value.replace("latin-1", "latin1");
                self.encoding = Some(
                    Encoding::for_label(label.as_bytes()).ok_or("Give a name such as utf-8, latin1 or shift_jis")?,
                );
            }
            "types" => self.types = parse_types(value)?,
            "ragged" => self.is_ragged = flag()?,
            "blank" => self.skips_blank = choose(value, &[("keep", false), ("skip", true)])?,
            "totals" => self.keeps_totals = Some(choose(value, &[("keep", true), ("skip", false)])?),
            "rejects" => self.rejects = Some(value.into()),
            "filename" => self.has_filename = flag()?,
            _ => return Err(format!("The options are {}", [&OF_ALL[..], &OF_TEXT, &OF_CSV].concat().join(", "))),
        }
        Ok(())
    }
}
