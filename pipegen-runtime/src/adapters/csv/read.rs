//! The reader's methods in their typed form.
//!
//! The analysis asks for markers only if it has rewritten every read on the library's reader.

use super::feed::Feed;
use super::fields::Fields;
use super::position::Lead;
use super::record::{ByteRecord, Record};
use crate::cast::by_words;
use crate::handle::reach::{reader_route, with_import};
use crate::rows::importing;
use csv::{Position, Reader, StringRecord};
use serde::de::DeserializeOwned;
use std::borrow::BorrowMut;
use std::io::Read;

/// Makes a pipe give its numbers as markers, for a `csv::Reader` whose reads all go through [`csv!`](crate::csv!).
pub fn typed<R: Read>(mut source: R) -> R {
    // A standard buffer would read ahead of the library, and keep markers from being put back.
    if importing() && reader_route(&source).is_some_and(|route| !route.has_std_buffer) {
        with_import(&mut source, |end| {
            let (rows, mut feed) = (&mut end.rows, Feed::new());
            rows.text.drain(..std::mem::take(&mut rows.text_at));
            feed.escape(&mut rows.text);
            end.hook = Some(feed);
        });
    }
    source
}

/// One of the library's two kinds of record.
trait Raw: Default + Clone {
    fn read<R: Read>(&mut self, reader: &mut Reader<R>) -> csv::Result<bool>;

    fn bytes(&self) -> &csv::ByteRecord;

    fn replace(&mut self, bytes: csv::ByteRecord);

    fn place(&mut self, position: Position);
}

macro_rules! raw {
    ($($raw:ty: $read:ident, $bytes:expr, $from_bytes:expr;)*) => {$(
        impl Raw for $raw {
            #[inline(always)]
            fn read<R: Read>(&mut self, reader: &mut Reader<R>) -> csv::Result<bool> {
                reader.$read(self)
            }

            fn bytes(&self) -> &csv::ByteRecord {
                $bytes(self)
            }

            fn replace(&mut self, bytes: csv::ByteRecord) {
                *self = $from_bytes(bytes);
            }

            fn place(&mut self, position: Position) {
                self.set_position(Some(position));
            }
        }
    )*};
}

raw! {
    StringRecord: read_record, StringRecord::as_byte_record, StringRecord::from_byte_record_lossy;
    csv::ByteRecord: read_byte_record, std::convert::identity, std::convert::identity;
}

fn lead<R: Read>(reader: &mut Reader<R>) -> Option<Lead> {
    if !importing() {
        return None;
    }
    with_import(reader.get_mut(), |end| Feed::of(end).map(|(feed, _)| feed.lead))?
}

#[inline(always)]
fn read<R: Read, T: Raw>(
    reader: &mut Reader<R>,
    raw: &mut Option<T>,
    fields: &mut Option<Box<Fields>>,
) -> csv::Result<bool> {
    if !importing() {
        fields.iter_mut().for_each(|fields| fields.clear());
        return raw.get_or_insert_with(T::default).read(reader);
    }
    let (position, fields) = (reader.position().clone(), fields.get_or_insert_with(Box::default));
    // The first record may be held back as the headers, to be given again.
    if position.record() > 1 && with_import(reader.get_mut(), |end| Feed::pass_by(end, &position, fields)) == Some(true)
    {
        return Ok(true);
    }
    read_through_library(reader, raw.get_or_insert_with(T::default), fields)
}

#[inline(never)]
fn read_through_library<R: Read, T: Raw>(
    reader: &mut Reader<R>,
    raw: &mut T,
    fields: &mut Fields,
) -> csv::Result<bool> {
    fields.clear();
    let is_first = reader.position().record() == 0;
    if is_first && reader.has_headers() && lead(reader).is_some() {
        settle_headers(reader)?;
    }
    let Some(lead) = lead(reader) else { return raw.read(reader) };
    let (start, found) = (reader.position().byte(), raw.read(reader));
    let position = raw.bytes().position().map(|own| if own.record() == 0 { own.clone() } else { lead.correct(own) });
    with_import(reader.get_mut(), |end| {
        let Some((feed, rows)) = Feed::of(end).filter(|(feed, _)| !feed.is_plain_from(start)) else { return };
        if matches!(found, Ok(true)) {
            feed.learn(&rows.text, raw.bytes());
        }
        feed.resolve(raw.bytes(), fields).into_iter().for_each(|spelled| raw.replace(spelled));
        if rows.tally.is_some() && !fields.is_empty() {
            fields.line.seal(rows.tally.as_ref());
        }
    });
    position.iter().for_each(|position| fields.position = position.clone());
    position.into_iter().for_each(|position| raw.place(position));
    if is_first && !reader.has_headers() {
        settle_headers(reader)?;
    }
    found.map_err(|error| lead.correct_error(error))
}

/// Formats the numbers in the first record, which the library keeps for longer than its markers last.
fn settle_headers<R: Read>(reader: &mut Reader<R>) -> csv::Result<()> {
    let marked = reader.byte_headers()?.clone();
    if pipegen_pipe::page::holds_reserved(marked.as_slice()) {
        let spell = |feed: &Feed| marked.iter().map(|field| feed.spell(field)).collect::<csv::ByteRecord>();
        if let Some(Some(mut headers)) = with_import(reader.get_mut(), |end| Feed::of(end).map(|(feed, _)| spell(feed)))
        {
            headers.set_position(marked.position().cloned());
            reader.set_byte_headers(headers);
        }
    }
    Ok(())
}

fn settle_unread_headers<R: Read>(reader: &mut Reader<R>) -> csv::Result<()> {
    if importing() && reader.position().record() == 0 {
        settle_headers(reader)?;
    }
    Ok(())
}

/// Each record, as the library's iterators give them: what it read is a copy, and its buffer is used again.
fn records<R: Read, T: Raw>(
    mut reader: impl BorrowMut<Reader<R>>,
) -> impl Iterator<Item = csv::Result<(Option<T>, Option<Box<Fields>>)>> {
    let (mut raw, mut fields) = (None, None);
    std::iter::from_fn(move || match read(reader.borrow_mut(), &mut raw, &mut fields) {
        Ok(found) => found.then(|| {
            Ok(fields.take_if(|it| !it.is_empty()).map_or_else(|| (raw.clone(), None), |it| (None, Some(it))))
        }),
        Err(error) => Some(Err(error)),
    })
}

fn values<R: Read, T: DeserializeOwned>(mut reader: impl BorrowMut<Reader<R>>) -> impl Iterator<Item = csv::Result<T>> {
    let (own, mut record) = (reader.borrow_mut(), Record::new());
    // The library drops an error in the headers. That of a pipe must not be lost, since it comes only once.
    let (headers, mut failure) = match own.has_headers().then(|| own.pipegen_headers().cloned()).transpose() {
        Ok(headers) => (headers, None),
        Err(error) => (None, Some(error).filter(|error| importing() && error.is_io_error())),
    };
    std::iter::from_fn(move || {
        match failure.take().map_or_else(|| reader.borrow_mut().pipegen_read_record(&mut record), Err) {
            Ok(found) => found.then(|| by_words(record.deserialize(headers.as_ref()))),
            Err(error) => Some(Err(error)),
        }
    })
}

pub trait RecordSource<R: Read>: BorrowMut<Reader<R>> + Sized {
    #[inline(always)]
    fn pipegen_read_record(&mut self, record: &mut Record) -> csv::Result<bool> {
        read(self.borrow_mut(), &mut record.raw, &mut record.fields)
    }

    #[inline(always)]
    fn pipegen_read_byte_record(&mut self, record: &mut ByteRecord) -> csv::Result<bool> {
        read(self.borrow_mut(), &mut record.raw, &mut record.fields)
    }

    fn pipegen_headers<'a>(&'a mut self) -> csv::Result<&'a StringRecord>
    where
        R: 'a,
    {
        settle_unread_headers(self.borrow_mut())?;
        self.borrow_mut().headers()
    }

    fn pipegen_byte_headers<'a>(&'a mut self) -> csv::Result<&'a csv::ByteRecord>
    where
        R: 'a,
    {
        settle_unread_headers(self.borrow_mut())?;
        self.borrow_mut().byte_headers()
    }

    fn pipegen_position(&mut self) -> Position {
        let reader = self.borrow_mut();
        lead(reader).unwrap_or_default().correct(reader.position())
    }

    fn pipegen_records<'a>(&'a mut self) -> impl Iterator<Item = csv::Result<Record>>
    where
        R: 'a,
    {
        records::<R, _>(self.borrow_mut()).map(|read| read.map(|(raw, fields)| Record { raw, fields }))
    }

    fn pipegen_into_records(self) -> impl Iterator<Item = csv::Result<Record>> {
        records::<R, _>(self).map(|read| read.map(|(raw, fields)| Record { raw, fields }))
    }

    fn pipegen_byte_records<'a>(&'a mut self) -> impl Iterator<Item = csv::Result<ByteRecord>>
    where
        R: 'a,
    {
        records::<R, _>(self.borrow_mut()).map(|read| read.map(|(raw, fields)| ByteRecord { raw, fields }))
    }

    fn pipegen_into_byte_records(self) -> impl Iterator<Item = csv::Result<ByteRecord>> {
        records::<R, _>(self).map(|read| read.map(|(raw, fields)| ByteRecord { raw, fields }))
    }

    fn pipegen_deserialize<'a, T: DeserializeOwned>(&'a mut self) -> impl Iterator<Item = csv::Result<T>>
    where
        R: 'a,
    {
        values::<R, T>(self.borrow_mut())
    }

    fn pipegen_into_deserialize<T: DeserializeOwned>(self) -> impl Iterator<Item = csv::Result<T>> {
        values::<R, T>(self)
    }
}

impl<R: Read> RecordSource<R> for Reader<R> {}
