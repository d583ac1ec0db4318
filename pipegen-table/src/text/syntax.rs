//! How one file spells its values.

use super::number::{self, Ambiguous};
use super::{Mark, Order};
use pipegen_pipe::quotes::unquote;
use std::borrow::Cow;

#[derive(Debug, Clone)]
pub struct Syntax {
    pub is_json: bool,
    pub quote: Option<u8>,
    /// Whether a backslash inside quotes takes a quote as it is.
    pub has_escapes: bool,
    /// Whether spaces follow each delimiter.
    pub is_padded: bool,
    /// Whether every field has quotes, so that `""` is NULL.
    pub is_all_quoted: bool,
    /// What stands for NULL, besides nothing.
    pub null: Option<String>,
    pub mark: Mark,
    pub order: Order,
    /// Whether the column is known to group thousands, so that `101,102` is no list.
    pub has_groups: bool,
}

pub enum Cell<'a> {
    Null,
    /// Text that may be a value of any type.
    Word(Cow<'a, str>),
    /// A JSON string, which is no number.
    String(Cow<'a, str>),
    /// A JSON array or object.
    Nested(&'a [u8]),
}

/// A record that is not UTF-8 is a fault, so only messages ever show a replacement.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// `raw` is a well-formed JSON string, with its quotes.
pub fn json_string(raw: &[u8]) -> Cow<'_, str> {
    match raw.contains(&b'\\') {
        true => serde_json::from_str::<String>(&decode(raw)).unwrap_or_default().into(),
        false => decode(&raw[1..raw.len() - 1]),
    }
}

impl Syntax {
    pub fn json() -> Self {
        Self { is_json: true, quote: Some(b'"'), mark: Mark::Point, order: Order::Iso, ..Self::csv() }
    }

    pub fn csv() -> Self {
        Self {
            is_json: false,
            quote: Some(b'"'),
            has_escapes: false,
            is_padded: false,
            is_all_quoted: false,
            null: None,
            mark: Mark::Either,
            order: Order::Either,
            has_groups: false,
        }
    }

    /// The number that a word stands for, as a program would write it. `is_given` says that the user takes it for one.
    pub fn number(&self, word: &str, is_given: bool) -> Result<Option<String>, Ambiguous> {
        let is_sure = |plain: &String| is_given || self.has_groups || !number::may_be_a_list(word, plain);
        Ok(self.mark.respell(word)?.filter(is_sure))
    }

    /// Whether a word means NULL in a column of numbers, dates or booleans.
    pub fn means_none(&self, word: &str) -> bool {
        let usual = ["null", "\\N", "NA", "N/A", "#N/A"];
        !self.is_json && self.null.is_none() && usual.iter().any(|usual| word.eq_ignore_ascii_case(usual))
    }

    /// Whether a field is NULL in a column of numbers, dates or booleans.
    pub fn is_null(&self, raw: &[u8]) -> bool {
        match self.cell(raw) {
            Cell::Word(word) => word.trim().is_empty() || self.means_none(word.trim()),
            other => matches!(other, Cell::Null),
        }
    }

    pub fn cell<'a>(&self, raw: &'a [u8]) -> Cell<'a> {
        if self.is_json {
            return match raw.first() {
                None | Some(b'n') => Cell::Null,
                Some(b'"') => Cell::String(json_string(raw)),
                Some(b'{' | b'[') => Cell::Nested(raw),
                Some(_) => Cell::Word(decode(raw)),
            };
        }
        let raw = if self.is_padded { raw.trim_ascii() } else { raw };
        let is_null = |text: &[u8]| text.is_empty() || self.null.as_ref().is_some_and(|null| null.as_bytes() == text);
        match raw.trim_ascii_end() {
            field @ [first, inside @ .., _] if Some(*first) == self.quote => {
                match self.is_all_quoted && is_null(inside) {
                    true => Cell::Null,
                    false => Cell::Word(self.value_of(field, *first)),
                }
            }
            _ if is_null(raw) => Cell::Null,
            _ => Cell::Word(decode(raw)),
        }
    }

    /// `field` has its quotes around it.
    fn value_of<'a>(&self, field: &'a [u8], quote: u8) -> Cow<'a, str> {
        let inside = &field[1..field.len() - 1];
        if !inside.iter().any(|byte| *byte == quote || self.has_escapes && *byte == b'\\') {
            return decode(inside);
        }
        let mut value = Vec::with_capacity(field.len());
        let len = unquote(field, quote, self.has_escapes, &mut value).unwrap_or(field.len());
        value.extend(field[len..].iter().filter(|byte| **byte != quote));
        String::from_utf8(value).unwrap_or_else(|error| decode(error.as_bytes()).into_owned()).into()
    }
}
