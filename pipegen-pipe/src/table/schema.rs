//! What the runtime needs of an Arrow schema: which columns can be plain, and whether two schemas differ.
//!
//! The codes of types and the places of fields are those of Arrow's `Schema.fbs`.

use super::flatbuffer::Object;
use super::ipc::{Message, MessageKind};

const MAX_DEPTH: usize = 64;
/// Objects of a flatbuffer can be shared, so a short message could otherwise stand for a vast schema.
const MAX_GROWTH: usize = 16;

/// A type that a plain column can have, in Arrow's layout.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Type {
    Bool,
    Int {
        bytes: usize,
        is_signed: bool,
    },
    Float32,
    Float64,
    /// Of 128 bits.
    Decimal {
        precision: u8,
        scale: u8,
    },
    /// Days, in 32 bits.
    Date,
    /// `digits` are those of its unit after the second's point: 0, 3, 6 or 9. Unless it is in UTC, it has no zone.
    Timestamp {
        digits: u8,
        is_utc: bool,
    },
    /// UTF-8 with offsets of 32 bits.
    Text,
    LargeText,
    TextView,
}

impl Type {
    pub fn is_number(self) -> bool {
        matches!(self, Self::Int { .. } | Self::Float32 | Self::Float64 | Self::Decimal { .. })
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::LargeText | Self::TextView)
    }
}

pub struct Schema {
    /// The IPC message that it was read from.
    pub message: Vec<u8>,
    pub fields: Vec<Field>,
}

#[derive(Default)]
pub struct Field {
    pub name: String,
    pub plain: Option<Type>,
    /// Its type in words, with all that can make it differ from another.
    description: String,
    /// What it and its children take up in a record batch. Each array of views has further buffers of its own.
    pub(super) arrays: usize,
    pub(super) buffers: usize,
    pub(super) views: usize,
}

impl Schema {
    /// Reads the message that `bytes` start with.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let Message { kind: MessageKind::Schema, header, body } = Message::first(bytes)? else { return None };
        let mut room = MAX_GROWTH * body.end;
        let fields = header.objects(1).map(|field| Field::of(field, 0, &mut room)).collect::<Option<_>>()?;
        let is_little_endian = header.number(0, 0i16) == 0;
        is_little_endian.then(|| Self { message: bytes[..body.end].to_vec(), fields })
    }

    /// Why rows of the two cannot be one table. The schemas' own metadata may differ, as pandas' does between parts.
    pub fn conflict(&self, other: &Self) -> Option<String> {
        let place = (0..self.fields.len().max(other.fields.len())).find(|place| {
            let [own, theirs] = [self, other].map(|schema| schema.fields.get(*place));
            own.map(Field::identity) != theirs.map(Field::identity)
        })?;
        let what = match (self.fields.get(place), other.fields.get(place)) {
            (Some(own), Some(theirs)) if own.name == theirs.name => {
                format!("the column `{}` is {} in one and {} in another", own.name, own.description, theirs.description)
            }
            (Some(own), Some(theirs)) => {
                format!("column {} is `{}` in one and `{}` in another", place + 1, own.name, theirs.name)
            }
            (own, theirs) => format!("only one of them has the column `{}`", own.or(theirs)?.name),
        };
        Some(format!("the exported schemas differ: {what}. Export the same columns with the same types from each."))
    }
}

impl Field {
    fn identity(&self) -> (&str, &str) {
        (&self.name, &self.description)
    }

    fn of(field: Object<'_>, depth: usize, room: &mut usize) -> Option<Self> {
        if depth > MAX_DEPTH {
            return None;
        }
        let (code, details) = (field.number(2, 0u8), field.object(3)?);
        let (mut description, buffers) = describe(code, details)?;
        let mut own = Self {
            name: field.text(0).unwrap_or_default().to_owned(),
            plain: plain_type(code, details),
            arrays: 1,
            buffers,
            views: usize::from(matches!(code, 23 | 24)),
            ..Self::default()
        };
        *room = room.checked_sub(own.name.len() + description.len())?;
        let mut members = Vec::new();
        for child in field.objects(5) {
            let child = Self::of(child, depth + 1, room)?;
            own.arrays += child.arrays;
            own.buffers += child.buffers;
            own.views += child.views;
            members.push(format!("{}: {}", child.name, child.description));
        }
        if !members.is_empty() {
            (own.plain, description) = (None, format!("{description}<{}>", members.join(", ")));
        }
        if let Some(dictionary) = field.object(4) {
            let keys = dictionary.object(1).map_or_else(|| "int32".to_owned(), describe_int);
            let order = if dictionary.number(2, 0u8) != 0 { ", ordered" } else { "" };
            description = format!("dictionary<{keys}, {description}{order}>");
            (own.plain, own.arrays, own.buffers, own.views) = (None, 1, 2, 0);
        }
        if field.number(1, 0u8) == 0 {
            description += " not null";
        }
        let mut metadata = Vec::new();
        for pair in field.objects(6) {
            let (key, value) = (pair.text(0).unwrap_or_default(), pair.text(1).unwrap_or_default());
            *room = room.checked_sub(4 + key.len() + value.len())?;
            metadata.push(format!(" [{key}={value}]"));
        }
        metadata.sort();
        Some(Self { description: description + &metadata.concat(), ..own })
    }
}

fn describe_int(details: Object<'_>) -> String {
    format!("{}int{}", if details.number(1, 0u8) != 0 { "" } else { "u" }, details.number(0, 0i32))
}

/// A type in words, and how many buffers an array of it has.
fn describe(code: u8, details: Object<'_>) -> Option<(String, usize)> {
    let choice = |words: &[&'static str], default: i16| words.get(details.number(0, default) as usize).copied();
    let unit = |default| choice(&["s", "ms", "us", "ns"], default);
    let number = |field, default: i32| details.number(field, default);
    Some(match code {
        1 => ("null".into(), 0),
        2 => (describe_int(details), 2),
        3 => (choice(&["float16", "float", "double"], 0)?.into(), 2),
        4 => ("binary".into(), 3),
        5 => ("string".into(), 3),
        6 => ("bool".into(), 2),
        7 => (format!("decimal{}({}, {})", number(2, 128), number(0, 0), number(1, 0)), 2),
        8 => (choice(&["date32", "date64"], 1)?.into(), 2),
        9 => (format!("time({})", unit(1)?), 2),
        10 => (format!("timestamp({}, {})", unit(0)?, details.text(1).unwrap_or("no zone")), 2),
        11 => (format!("interval({})", choice(&["year_month", "day_time", "month_day_nano"], 0)?), 2),
        12 => ("list".into(), 2),
        13 => ("struct".into(), 1),
        14 if details.number(0, 0i16) == 0 => (format!("sparse_union{:?}", details.numbers::<i32>(1)), 1),
        14 => (format!("dense_union{:?}", details.numbers::<i32>(1)), 2),
        15 => (format!("fixed_size_binary({})", number(0, 0)), 2),
        16 => (format!("fixed_size_list({})", number(0, 0)), 1),
        17 => (if details.number(0, 0u8) != 0 { "sorted_map" } else { "map" }.into(), 2),
        18 => (format!("duration({})", unit(1)?), 2),
        19 => ("large_binary".into(), 3),
        20 => ("large_string".into(), 3),
        21 => ("large_list".into(), 2),
        22 => ("run_end_encoded".into(), 0),
        23 => ("binary_view".into(), 2),
        24 => ("string_view".into(), 2),
        25 => ("list_view".into(), 3),
        26 => ("large_list_view".into(), 3),
        _ => return None,
    })
}

fn plain_type(code: u8, details: Object<'_>) -> Option<Type> {
    let number = |field, default: i32| details.number(field, default);
    Some(match (code, details.number(0, i16::from(code == 8))) {
        (2, _) if [8, 16, 32, 64].contains(&number(0, 0)) => {
            Type::Int { bytes: number(0, 0) as usize / 8, is_signed: details.number(1, 0u8) != 0 }
        }
        (3, 1) => Type::Float32,
        (3, 2) => Type::Float64,
        (5, _) => Type::Text,
        (6, _) => Type::Bool,
        (7, _) if number(2, 128) == 128 && (1..=38).contains(&number(0, 0)) && (0..=38).contains(&number(1, 0)) => {
            Type::Decimal { precision: number(0, 0) as u8, scale: number(1, 0) as u8 }
        }
        (8, 0) => Type::Date,
        (10, unit @ 0..=3) if matches!(details.text(1), None | Some("UTC" | "+00:00")) => {
            Type::Timestamp { digits: 3 * unit as u8, is_utc: details.text(1).is_some() }
        }
        (20, _) => Type::LargeText,
        (24, _) => Type::TextView,
        _ => return None,
    })
}
