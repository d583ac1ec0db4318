//! Reading: the library gets each number as a marker character, and a [`Record`] maps the markers back.
//!
//! The analysis asks for markers only if it has rewritten every read on the library's reader.

use crate::handle::data_pipe_in;
use crate::number::Number;
use crate::stats::Tally;
use crate::string::{marker, marker_code, AStr, AString, Page, MARKER_LEAD, MARKER_LEN};
use csv::{Position, StringRecord};
use serde::de::DeserializeOwned;
use std::borrow::BorrowMut;
use std::io::Read;
use std::sync::Arc;

const RING: usize = Page::MAX_DECODED_NUMBERS;

/// What the markers that the library may still hold stand for.
pub(crate) struct Markers {
    ring: Vec<Result<Number, char>>,
    next: usize,
    /// How many were given out since a record last came back. A huge record goes on as text.
    pending: usize,
    /// The start of a character that a chunk of text ended in.
    cut: Vec<u8>,
    pub tally: Option<Arc<Tally>>,
}

impl Markers {
    pub fn new(tally: Option<Arc<Tally>>) -> Self {
        Self { ring: vec![Err(' '); RING], next: 0, pending: 0, cut: Vec::new(), tally }
    }

    pub fn has_room(&self) -> bool {
        self.pending < RING / 2 && !super::has_odd_dialect()
    }

    #[inline]
    pub fn issue(&mut self, meaning: Result<Number, char>) -> [u8; MARKER_LEN] {
        let code = self.next;
        self.ring[code] = meaning;
        (self.next, self.pending) = ((code + 1) % RING, self.pending + 1);
        marker(code)
    }

    /// Gives the characters in real text that look like markers a marker of their own.
    pub fn escape(&mut self, text: &mut Vec<u8>) {
        text.splice(..0, std::mem::take(&mut self.cut));
        let mut at = 0;
        while let Some(found) = memchr::memchr(MARKER_LEAD, &text[at..]) {
            at += found + 1;
            match text.get(at - 1..at + 3).map(std::str::from_utf8) {
                Some(Ok(character)) => {
                    let escaped = self.issue(Err(character.chars().next().unwrap_or(' ')));
                    text[at - 1..at + 3].copy_from_slice(&escaped);
                }
                None if text[at..].iter().all(|byte| byte & 0xC0 == 0x80) => return self.cut = text.split_off(at - 1),
                _ => {}
            }
        }
    }

    /// What `escape` held back, for when no more text follows.
    pub fn rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.cut)
    }

    #[inline]
    fn resolve(&self, mut field: &str, out: &mut AString) {
        while let Some(at) = crate::string::find_byte(MARKER_LEAD, field.as_bytes()) {
            out.push_str(&field[..at]);
            match self.ring[marker_code(&field.as_bytes()[at..])] {
                Ok(number) => out.push_number(number),
                Err(character) => out.push(character),
            }
            field = &field[at + MARKER_LEN..];
        }
        out.push_str(field);
    }
}

/// Makes a pipe give its numbers as markers, for a `csv::Reader` whose reads all go through [`csv!`](crate::csv!).
pub fn typed<R>(source: R) -> R {
    data_pipe_in(&source).into_iter().for_each(|pipe| pipe.with_rows(|rows| rows.use_markers()));
    source
}

/// A `csv::StringRecord` whose numbers may be unformatted.
#[derive(Clone, Default)]
pub struct Record {
    raw: StringRecord,
    /// Empty unless the record came from a pipe.
    fields: Vec<AString>,
}

impl Record {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn len(&self) -> usize {
        self.raw.len()
    }

    pub fn is_empty(&self) -> bool {
        self.raw.is_empty()
    }

    /// Its byte offset counts each number from a pipe as four bytes.
    pub fn position(&self) -> Option<&Position> {
        self.raw.position()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<AStr<'_>> {
        if self.fields.is_empty() {
            self.raw.get(index).map(AStr::new)
        } else {
            self.fields.get(index).map(AString::as_str)
        }
    }

    /// `&record[index]`.
    #[inline]
    #[track_caller]
    pub fn field(&self, index: usize) -> AStr<'_> {
        self.get(index).unwrap_or_else(|| AStr::new(&self.raw[index]))
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = AStr<'_>> + ExactSizeIterator + Clone {
        (0..self.len()).map(|index| self.field(index))
    }

    /// The library's own record, unless this one came from a pipe.
    pub(super) fn raw(&self) -> Option<&StringRecord> {
        self.fields.is_empty().then_some(&self.raw)
    }

    /// The library's own record, with every number formatted.
    pub fn text(&self) -> StringRecord {
        if self.fields.is_empty() {
            return self.raw.clone();
        }
        let mut record: StringRecord = self.iter().map(String::from).collect();
        record.set_position(self.position().cloned());
        record
    }

    #[inline]
    fn resolve<R>(&mut self, source: &R) {
        self.fields.clear();
        let Some(pipe) = crate::handle::importing().then(|| data_pipe_in(source)).flatten() else { return };
        pipe.with_rows(|rows| {
            let Some(markers) = rows.markers() else { return };
            markers.pending = 0;
            self.fields.extend(self.raw.iter().map(|field| {
                let mut resolved = AString::new();
                markers.resolve(field, &mut resolved);
                if let Some(tally) = &markers.tally {
                    resolved.count_in(tally);
                }
                resolved
            }));
        });
    }
}

impl<'a> IntoIterator for &'a Record {
    type Item = AStr<'a>;
    type IntoIter = Box<dyn Iterator<Item = AStr<'a>> + 'a>;

    fn into_iter(self) -> Self::IntoIter {
        Box::new(self.iter())
    }
}

impl From<StringRecord> for Record {
    fn from(raw: StringRecord) -> Self {
        Self { raw, fields: Vec::new() }
    }
}

impl std::fmt::Debug for Record {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.text().fmt(f)
    }
}

impl crate::IntoPlain for Record {
    type Plain = StringRecord;

    fn into_plain(self) -> StringRecord {
        if self.fields.is_empty() {
            self.raw
        } else {
            self.text()
        }
    }
}

pub trait RecordSource<R>: Sized {
    fn pipegen_read_record(&mut self, record: &mut Record) -> csv::Result<bool>;

    fn pipegen_headers(&mut self) -> csv::Result<&StringRecord>;

    fn pipegen_records(&mut self) -> impl Iterator<Item = csv::Result<Record>>;

    fn pipegen_into_records(self) -> impl Iterator<Item = csv::Result<Record>>;

    fn pipegen_deserialize<T: DeserializeOwned>(&mut self) -> impl Iterator<Item = csv::Result<T>>;

    fn pipegen_into_deserialize<T: DeserializeOwned>(self) -> impl Iterator<Item = csv::Result<T>>;
}

fn records<R: Read>(mut reader: impl BorrowMut<csv::Reader<R>>) -> impl Iterator<Item = csv::Result<Record>> {
    let mut record = Record::new();
    std::iter::from_fn(move || {
        let found = reader.borrow_mut().pipegen_read_record(&mut record);
        found
            .map(|found| found.then(|| Record { raw: record.raw.clone(), fields: std::mem::take(&mut record.fields) }))
            .transpose()
    })
}

fn values<R: Read, T: DeserializeOwned>(
    mut reader: impl BorrowMut<csv::Reader<R>>,
) -> impl Iterator<Item = csv::Result<T>> {
    let (own, mut record) = (reader.borrow_mut(), Record::new());
    let headers = own.has_headers().then(|| own.pipegen_headers().ok().cloned()).flatten();
    std::iter::from_fn(move || match reader.borrow_mut().pipegen_read_record(&mut record) {
        Ok(found) => found.then(|| super::deserialize::deserialize(&record, headers.as_ref())),
        Err(error) => Some(Err(error)),
    })
}

/// Reads the headers if that is still to do, and formats the numbers in them.
fn settle_headers<R: Read>(reader: &mut csv::Reader<R>, were_just_read: bool) -> csv::Result<()> {
    if (were_just_read || reader.position().record() == 0) && crate::handle::importing() {
        let mut record = Record { raw: reader.headers()?.clone(), fields: Vec::new() };
        record.resolve(reader.get_ref());
        if crate::string::holds_reserved(record.raw.as_slice().as_bytes()) {
            reader.set_headers(record.text());
        }
    }
    Ok(())
}

impl<R: Read> RecordSource<R> for csv::Reader<R> {
    fn pipegen_deserialize<T: DeserializeOwned>(&mut self) -> impl Iterator<Item = csv::Result<T>> {
        values::<R, T>(self)
    }

    fn pipegen_into_deserialize<T: DeserializeOwned>(self) -> impl Iterator<Item = csv::Result<T>> {
        values::<R, T>(self)
    }

    #[inline]
    fn pipegen_read_record(&mut self, record: &mut Record) -> csv::Result<bool> {
        let is_first = self.position().record() == 0;
        let found = self.read_record(&mut record.raw);
        record.resolve(self.get_ref());
        if is_first {
            // The library has kept the first record as its headers, and the markers in it will not last.
            let _ = settle_headers(self, true);
        }
        found
    }

    fn pipegen_headers(&mut self) -> csv::Result<&StringRecord> {
        settle_headers(self, false)?;
        self.headers()
    }

    fn pipegen_records(&mut self) -> impl Iterator<Item = csv::Result<Record>> {
        records::<R>(self)
    }

    fn pipegen_into_records(self) -> impl Iterator<Item = csv::Result<Record>> {
        records::<R>(self)
    }
}
