//! A table's messages in frames. A long message takes several, of which the last is flagged as whole.

use super::frame::{self, Header, Kind, HEADER, WHOLE};
use super::Corrupt;
use crate::table::{Bytes, Part, Schema};
use std::sync::Arc;

const PIECE: usize = 4 << 20;
/// The most that a batch with its text, or a schema with its dictionaries, may take.
pub const MAX_MESSAGE: u64 = 8 << 30;

/// Starts a message in an empty buffer, with room for the header of its frame.
pub fn start_message(buffer: &mut Vec<u8>) {
    buffer.resize(HEADER, 0);
}

/// Turns the buffer's message into frames.
pub fn finish_message(buffer: &mut Vec<u8>, kind: Kind, flags: u8) {
    if buffer.len() - HEADER <= PIECE {
        return frame::seal(buffer, Header::new(kind, flags | WHOLE));
    }
    let message = std::mem::take(buffer);
    let mut pieces = message[HEADER..].chunks(PIECE).peekable();
    buffer.reserve(message.len() + pieces.len() * HEADER);
    while let Some(piece) = pieces.next() {
        let flags = if pieces.peek().is_none() { flags | WHOLE } else { flags };
        frame::put(buffer, kind, flags, |out| out.extend_from_slice(piece));
    }
}

/// Joins the frames of one stream into parts.
#[derive(Default)]
pub struct PartDecoder {
    unfinished: Vec<u8>,
    latest: Option<(Arc<Schema>, Bytes)>,
}

impl PartDecoder {
    pub fn is_in_message(&self) -> bool {
        !self.unfinished.is_empty()
    }

    pub fn take(&mut self, header: &Header, payload: Vec<u8>, needs_text: bool) -> Result<Option<Part>, Corrupt> {
        if self.unfinished.is_empty() {
            self.unfinished = payload;
        } else if (self.unfinished.len() + payload.len()) as u64 <= MAX_MESSAGE {
            self.unfinished.extend_from_slice(&payload);
        } else {
            return Err(Corrupt("a batch is beyond the limits"));
        }
        if header.flags & WHOLE == 0 {
            return Ok(None);
        }
        let message = Bytes::from(std::mem::take(&mut self.unfinished));
        if header.kind == Kind::Table {
            let (schema, preamble) = self.latest.clone().ok_or(Corrupt("a batch comes before its schema"))?;
            let part = Part::decode(schema, preamble, message, needs_text);
            return part.map(Some).ok_or(Corrupt("a batch does not fit its schema"));
        }
        let schema = match self.latest.take() {
            Some((same, _)) if message.starts_with(&same.message) => same,
            _ => Schema::of(&message).ok_or(Corrupt("a schema cannot be read"))?.into(),
        };
        self.latest = Some((schema.clone(), message.clone()));
        Ok(Some(Part::of_schema(schema, message)))
    }
}
