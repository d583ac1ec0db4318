//! Finding the fields of CSV or JSON Lines that hold a number.
//!
//! A wrong guess costs speed and nothing else, since a number and its spelling stand for its text wherever that is.

use pipegen_pipe::number::Numeral;
use pipegen_pipe::search::find_byte;
use pipegen_store::Records;
use std::collections::HashMap;

pub(super) const MOST_FIELDS: usize = 1024;
const LONGEST_NAME: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Syntax {
    Delimited(u8),
    Json,
}

/// A number in a split.
#[derive(Clone, Copy)]
pub(super) struct FieldSpan {
    pub start: u32,
    pub numeral: Numeral,
    /// The field's place in [`Fields::names`].
    pub slot: u16,
}

/// Fields are named by their number from 1 on, or by the keys and indexes that lead to them.
#[derive(Default)]
pub(super) struct Fields {
    pub names: Vec<String>,
    slots: HashMap<Vec<u8>, u16>,
    takes_any: bool,
}

impl Fields {
    /// Takes each field that it meets.
    pub fn any() -> Self {
        Self { takes_any: true, ..Self::default() }
    }

    pub fn of<'a>(names: impl Iterator<Item = &'a String>) -> Self {
        let mut fields = Self::any();
        names.for_each(|name| _ = fields.slot(name.as_bytes()));
        Self { takes_any: false, ..fields }
    }

    fn slot(&mut self, name: &[u8]) -> Option<u16> {
        let known = self.slots.get(name).copied();
        if known.is_some() || !self.takes_any || self.names.len() == MOST_FIELDS || name.len() > LONGEST_NAME {
            return known;
        }
        self.names.push(std::str::from_utf8(name).ok()?.into());
        Some(*self.slots.entry(name.into()).or_insert(self.names.len() as u16 - 1))
    }
}

impl Syntax {
    /// The delimiter is the punctuation that most often stands next to a digit, outside quotes.
    pub fn infer(start: &[u8]) -> Self {
        let text = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start);
        if matches!(text.trim_ascii_start().first(), Some(b'{' | b'[')) {
            return Self::Json;
        }
        let bare = || text.split(|byte| *byte == b'"').step_by(2).flat_map(|part| part.windows(2));
        let votes = |mark: &u8| bare().filter(|two| two.contains(mark) && two.iter().any(u8::is_ascii_digit)).count();
        // Spaces stand in times and in words too, so they delimit only where nothing else does. Among equals the last wins.
        let best = b"|;\t,".iter().map(|mark| (votes(mark), *mark)).max_by_key(|(votes, _)| *votes);
        Self::Delimited(
            best.filter(|(votes, _)| *votes >= memchr::memchr_iter(b'\n', text).count() / 2).map_or(b' ', |it| it.1),
        )
    }

    pub fn records(self) -> Records {
        match self {
            Self::Delimited(delimiter) => Records::Quoted { delimiter, quote: b'"' },
            Self::Json => Records::Lines,
        }
    }

    /// Replaces `cells` with the numbers that `fields` have in `text`, in their order.
    pub fn find(self, text: &[u8], fields: &mut Fields, cells: &mut Vec<FieldSpan>) {
        cells.clear();
        match self {
            Self::Delimited(delimiter) => find_delimited(text, delimiter, fields, cells),
            Self::Json => find_json(text, fields, cells),
        }
    }
}

fn find_delimited(text: &[u8], delimiter: u8, fields: &mut Fields, cells: &mut Vec<FieldSpan>) {
    let (mut at, mut column, mut slots) = (0, 0, Vec::new());
    while at < text.len() {
        at += text[at..].iter().take_while(|byte| **byte == b' ').count();
        if column == slots.len() && column < 4 * MOST_FIELDS {
            slots.push(fields.slot((column + 1).to_string().as_bytes()));
        }
        if let Some(numeral) = Numeral::starting(&text[at..]) {
            let start = at as u32;
            at += numeral.len();
            if text.get(at).is_none_or(|next| *next == delimiter || matches!(next, b'\n' | b'\r' | b' ')) {
                cells.extend(slots.get(column).copied().flatten().map(|slot| FieldSpan { start, numeral, slot }));
            }
        } else {
            while text.get(at) == Some(&b'"') {
                at = find_byte(b'"', &text[at + 1..]).map_or(text.len(), |found| at + found + 2);
            }
        }
        at += text[at..].iter().take_while(|byte| **byte != delimiter && **byte != b'\n').count();
        column = if text.get(at) == Some(&delimiter) { column + 1 } else { 0 };
        at += 1;
    }
}

fn find_json(text: &[u8], fields: &mut Fields, cells: &mut Vec<FieldSpan>) {
    // For each open object or array: the length of its own path, and an array's next index.
    let (mut path, mut open) = (Vec::new(), Vec::<(usize, Option<usize>)>::new());
    // Most lines have their numbers under the same paths as the line before.
    let (mut earlier, mut count) = (Vec::<(Vec<u8>, Option<u16>)>::new(), 0);
    let mut at = 0;
    while let Some(&byte) = text.get(at) {
        at += 1;
        match byte {
            b'"' => {
                let start = at;
                while let Some(&byte) = text.get(at).filter(|byte| !matches!(byte, b'"' | b'\n')) {
                    at += 1 + usize::from(byte == b'\\' && text.get(at + 1).is_some_and(|next| *next != b'\n'));
                }
                let key = &text[start..at];
                at += usize::from(text.get(at) == Some(&b'"'));
                if let (Some(&(len, None)), [b':', ..] | [b' ', b':', ..]) = (open.last(), &text[at..]) {
                    path.truncate(len);
                    path.extend((len > 0).then_some(b'.'));
                    path.extend(key.iter().take(LONGEST_NAME + 1));
                }
            }
            b'{' | b'[' | b',' => {
                open.extend((byte != b',').then_some((path.len(), (byte == b'[').then_some(0))));
                if let Some((len, Some(index))) = open.last_mut() {
                    path.truncate(*len);
                    path.extend([b"[", itoa::Buffer::new().format(*index).as_bytes(), b"]"].into_iter().flatten());
                    *index += 1;
                }
            }
            b'}' | b']' => drop(open.pop()),
            b'\n' => {
                open.clear();
                path.clear();
                count = 0;
            }
            b'-' | b'0'..=b'9' => {
                let (start, numeral) = (at - 1, Numeral::starting(&text[at - 1..]));
                at = start + numeral.map_or(1, Numeral::len);
                let rest = text[at..].iter().take_while(|byte| !matches!(byte, b',' | b'}' | b']' | ..=b' ')).count();
                at += rest;
                count = count.min(4 * MOST_FIELDS);
                if earlier.get(count).is_none_or(|(known, _)| *known != path) {
                    earlier.truncate(count);
                    earlier.push((path.clone(), fields.slot(&path)));
                }
                let found = if rest == 0 { numeral.zip(earlier[count].1) } else { None };
                cells.extend(found.map(|(numeral, slot)| FieldSpan { start: start as u32, numeral, slot }));
                count += 1;
            }
            _ => {}
        }
    }
}
