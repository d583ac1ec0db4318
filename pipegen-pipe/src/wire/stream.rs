//! The two ends of one stream of data frames, over any reader and writer.

use super::codec::{self, Codec};
use super::frame::{self, Header, Kind, MAX_PAYLOAD};
use super::page_pool::PagePool;
use super::tables::PartDecoder;
use super::{Corrupt, Decoder, Form, Translator};
use crate::chunk::Chunk;
use crate::fields::{field, hex};
use crate::table::{Schema, Takes};
use std::io::{self, Read, Write};

/// What the trailer says of all data frames, so that none can be lost, repeated or moved.
#[derive(Default, Clone, Copy)]
pub struct Totals {
    pub bytes: u64,
    digest: u64,
}

impl Totals {
    fn add(&mut self, header: &Header) {
        self.bytes += (frame::HEADER + header.len) as u64;
        self.digest = (self.digest ^ u64::from(header.checksum)).wrapping_mul(0x100_0000_01B3);
    }
}

pub struct Outbound {
    codec: Codec,
    packed: Vec<u8>,
    pub totals: Totals,
}

impl Outbound {
    pub fn new(codec: Codec) -> Self {
        Self { codec, packed: Vec::new(), totals: Totals::default() }
    }

    pub fn send(&mut self, out: &mut impl Write, frames: &[u8]) -> io::Result<()> {
        if self.codec == Codec::None {
            self.count(frames);
            return out.write_all(frames);
        }
        for (header, plain) in frame::split(frames) {
            let frame = if self.codec.pack(header, plain, &mut self.packed) { &self.packed[..] } else { plain };
            frame::split(frame).for_each(|(header, _)| self.totals.add(&header));
            out.write_all(frame)?;
        }
        Ok(())
    }

    /// Takes note of frames that go out as they are.
    pub fn count(&mut self, frames: &[u8]) {
        frame::split(frames).for_each(|(header, _)| self.totals.add(&header));
    }

    /// `schema` is that of a table whose workers are to be compared.
    pub fn trailer(&self, form: Form, schema: Option<&Schema>) -> Vec<u8> {
        let (Totals { bytes, digest }, form) = (self.totals, form as u8);
        let mut fields: Vec<(_, &dyn std::fmt::Display)> =
            vec![("bytes", &bytes), ("digest", &digest), ("form", &form)];
        let schema = schema.map(|schema| hex(&schema.message));
        if let Some(schema) = &schema {
            fields.push(("schema", schema));
        }
        frame::message(Kind::End, &fields)
    }
}

pub enum Arrival {
    /// A frame that only prepares for later ones.
    Nothing,
    /// With the frame's flags.
    Data(Chunk, u8),
    Sync,
    End(Form),
    /// The exporter gave up, or a check failed.
    Abort(String),
}

#[derive(Default)]
pub struct Inbound {
    decoder: Decoder,
    marked: PagePool,
    payload: Vec<u8>,
    /// What the next data must start with, and how many records have been checked.
    expected: Option<Vec<u8>>,
    checked: u64,
    translator: Option<Translator>,
    /// The end, if the translator's last field has gone out in its place.
    postponed_end: Option<Form>,
    takes: Takes,
    parts: PartDecoder,
    /// The schema in the trailer, in hex.
    pub schema: Option<String>,
    pub totals: Totals,
}

impl Inbound {
    pub fn new(translator: Option<Translator>, takes: Takes) -> Self {
        Self { translator, takes, ..Self::default() }
    }

    /// Whether `next` has something to give without reading.
    pub fn is_ready(&self) -> bool {
        self.postponed_end.is_some()
    }

    pub fn next(&mut self, source: &mut impl Read) -> io::Result<Arrival> {
        if let Some(form) = self.postponed_end.take() {
            return Ok(Arrival::End(form));
        }
        let (translated, flags) = match (self.next_frame(source)?, &mut self.translator) {
            (table @ Arrival::Data(Chunk::Table(_), _), _) => return Ok(table),
            (Arrival::Data(chunk, flags), Some(translator)) => (translator.translate(chunk), flags),
            (Arrival::End(form), Some(translator)) => {
                self.postponed_end = Some(form);
                // It is part of the header only if that has not ended, which the merge knows.
                (translator.finish(), frame::FIRST)
            }
            (other, _) => return Ok(other),
        };
        Ok(match translated {
            Ok(chunk) if chunk.skeleton().is_empty() => Arrival::Nothing,
            Ok(chunk) => Arrival::Data(chunk, flags),
            Err(reason) => Arrival::Abort(reason),
        })
    }

    fn next_frame(&mut self, source: &mut impl Read) -> io::Result<Arrival> {
        let header = frame::read(source, &mut self.payload, MAX_PAYLOAD)?;
        if header.codec != 0 {
            self.payload = codec::unpack(&header, &self.payload)?;
        }
        let payload = &self.payload;
        let arrival = match header.kind {
            Kind::Schema | Kind::Table if self.takes > Takes::Rows => {
                let part = self.parts.take(&header, std::mem::take(&mut self.payload), self.takes < Takes::Table)?;
                part.map_or(Arrival::Nothing, |part| Arrival::Data(Chunk::Table(part.into()), header.flags))
            }
            // The schema has the names.
            Kind::Text if self.takes == Takes::Table && header.flags & frame::HEADER_LINE != 0 => Arrival::Nothing,
            Kind::Template => self.decoder.learn(payload).map(|()| Arrival::Nothing)?,
            Kind::Batch => Arrival::Data(self.decoder.decode(payload)?, header.flags),
            Kind::Marked => Arrival::Data(super::marked::read(payload, &mut self.marked)?, header.flags),
            Kind::Text => Arrival::Data(Chunk::Text(std::mem::take(&mut self.payload)), header.flags),
            Kind::Check => {
                self.expected = Some(payload.clone());
                Arrival::Nothing
            }
            Kind::Sync => return Ok(Arrival::Sync),
            Kind::Abort => {
                return Ok(Arrival::Abort(field(payload, "reason").unwrap_or_else(|| "the exporter gave up".into())))
            }
            Kind::End => return Ok(self.end()?),
            _ => return Err(Corrupt("a frame is out of place").into()),
        };
        self.totals.add(&header);
        Ok(self.check(&arrival).map_or(arrival, Arrival::Abort))
    }

    fn check(&mut self, arrival: &Arrival) -> Option<String> {
        let Arrival::Data(chunk, _) = arrival else { return None };
        let own = self.expected.take()?;
        let difference = super::check::difference(&own, &chunk.clone().into_text(), self.checked);
        self.checked += memchr::memchr_iter(b'\n', &own).count() as u64;
        difference
    }

    fn end(&mut self) -> Result<Arrival, Corrupt> {
        if self.parts.is_in_message() {
            return Err(Corrupt("the stream ends within a batch"));
        }
        self.schema = field(&self.payload, "schema");
        let stated = |key| field::<u64>(&self.payload, key);
        if (stated("bytes"), stated("digest")) != (Some(self.totals.bytes), Some(self.totals.digest)) {
            return Err(Corrupt("the trailer's totals differ from what arrived"));
        }
        Ok(Arrival::End(Form::from_code(stated("form").unwrap_or(0))))
    }
}
