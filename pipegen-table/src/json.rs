//! Cutting JSON into cells. Numbers keep their text, so that no digit is lost before a column's type is known.

use crate::cell::{Fit, Json, Key, Misfit, Sink, TextCell};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

fn invalid(error: serde_json::Error) -> Box<Misfit> {
    Misfit::new(format!("this is not JSON ({error})."))
}

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

impl<'a> Json<'a> {
    /// What lies deeper stays JSON text.
    pub const MAX_DEPTH: usize = 32;

    /// `text` must be well-formed.
    pub fn new(text: &'a str) -> Self {
        Self { text, depth: 0 }
    }

    pub fn text(self) -> &'a str {
        self.text
    }

    pub fn is_object(self) -> bool {
        self.text.starts_with('{')
    }

    pub fn is_too_deep(self) -> bool {
        self.depth > Self::MAX_DEPTH
    }

    pub fn for_each(self, visit: &mut dyn FnMut(Key<'_>, TextCell<'_>) -> Fit) -> Fit {
        let mut give = |key: Key<'_>, value: &RawValue| match value.get().as_bytes() {
            b"null" => visit(key, TextCell::Null),
            [b'{' | b'[', ..] => visit(key, TextCell::Nested(Json { text: value.get(), depth: self.depth + 1 })),
            [b'"', inside @ .., _] if !inside.contains(&b'\\') => visit(key, TextCell::Quoted(inside)),
            [b'"', ..] => {
                visit(key, TextCell::Quoted(serde_json::from_str::<String>(value.get()).map_err(invalid)?.as_bytes()))
            }
            word => visit(key, TextCell::Bare(word)),
        };
        if self.is_object() {
            let members = serde_json::Deserializer::from_str(self.text).deserialize_map(Members).map_err(invalid)?;
            return members.iter().try_for_each(|(name, value)| give(Key::Name(name), value));
        }
        let items: Vec<&RawValue> = serde_json::from_str(self.text).map_err(invalid)?;
        items.iter().enumerate().try_for_each(|(place, value)| give(Key::Place(place), value))
    }
}

/// Where the reading of JSON Lines, or of one array of rows, stands.
#[derive(Clone, Copy, PartialEq)]
pub enum JsonRows {
    Lines,
    BeforeArray,
    BeforeRow,
    AfterRow,
    AfterArray,
}

impl JsonRows {
    /// `None` unless the text starts as JSON rows do. An array of anything but objects is taken for a row.
    pub fn of(start: &[u8]) -> Option<Self> {
        let (first, rest) = start.trim_ascii_start().split_first()?;
        match (first, rest.trim_ascii_start().first()) {
            (b'{', Some(b'"' | b'}')) => Some(Self::Lines),
            (b'[', Some(b'{' | b']')) => Some(Self::BeforeArray),
            (b'[', _) => {
                serde_json::Deserializer::from_slice(start).into_iter::<&RawValue>().next()?.ok().map(|_| Self::Lines)
            }
            _ => None,
        }
    }

    /// Gives `sink` the whole rows from `at` on, and returns where they end.
    pub fn read(&mut self, text: &[u8], mut at: usize, is_last: bool, sink: &mut impl Sink) -> Fit<usize> {
        loop {
            at = text.len() - text[at..].trim_ascii_start().len();
            let next = match (*self, text.get(at)) {
                (Self::Lines | Self::AfterArray, None) => return Ok(at),
                (_, None) if is_last => return Err(Misfit::new("the data ends inside its array.")),
                (_, None) => return Ok(at),
                (Self::BeforeArray, Some(b'[')) | (Self::AfterRow, Some(b',')) => Self::BeforeRow,
                (Self::BeforeRow | Self::AfterRow, Some(b']')) => Self::AfterArray,
                (Self::Lines | Self::BeforeRow, Some(b'{' | b'[')) => {
                    let row = match serde_json::Deserializer::from_slice(&text[at..]).into_iter::<&RawValue>().next() {
                        Some(Err(error)) if is_last || !error.is_eof() => return Err(invalid(error)),
                        Some(Ok(row)) => row.get(),
                        _ => return Ok(at),
                    };
                    Json { text: row, depth: 0 }.for_each(&mut |key, cell| sink.cell(key, cell))?;
                    sink.end_row()?;
                    at += row.len() - 1;
                    if *self == Self::Lines { Self::Lines } else { Self::AfterRow }
                }
                _ => return Err(Misfit::new("this is neither a JSON object nor an array. Receive the pipe as text.")),
            };
            (*self, at) = (next, at + 1);
        }
    }
}
