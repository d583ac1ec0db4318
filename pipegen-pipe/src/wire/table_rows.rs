//! Turning a table's frames into text or typed rows, for an importer that takes no tables.

use super::frame::{self, Header, Kind, WHOLE};
use super::tables::PartDecoder;
use super::{Draft, Encoder, Style};
use crate::number::Number;
use crate::table::{PartText, TextSink};
use std::io;

const BATCH: usize = 32 << 10;
/// Longer text goes in frames of its own.
const LONG_TEXT: usize = 16 << 10;
const TEXT_FRAME: usize = 128 << 10;

#[derive(Default)]
pub struct TableRows {
    decoder: PartDecoder,
    draft: Draft,
    encoder: Encoder,
}

/// Gathers rows, and hands on their frames whenever there is a batch of them.
struct Sink<'a> {
    draft: &'a mut Draft,
    encoder: &'a mut Encoder,
    frames: Vec<u8>,
    send: &'a mut dyn FnMut(&[u8]) -> io::Result<()>,
    outcome: io::Result<()>,
    /// Whether the last frame ended within a record.
    is_in_record: bool,
}

impl TableRows {
    pub fn convert(
        &mut self,
        (header, payload): (&Header, &[u8]),
        style: Style,
        send: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let Some(part) = self.decoder.take(header, payload.to_vec(), true)? else { return Ok(()) };
        self.encoder.style = style;
        self.draft.set_limit(BATCH + LONG_TEXT);
        let (draft, encoder) = (&mut self.draft, &mut self.encoder);
        let mut sink = Sink { draft, encoder, frames: Vec::new(), send, outcome: Ok(()), is_in_record: false };
        match &part.text {
            PartText::Whole(text) => sink.send_text(text, WHOLE),
            PartText::Columns(block) => {
                block.write(0..block.rows, block.style().expect("a batch has a style"), &mut sink);
                sink.send_draft(WHOLE);
            }
        }
        sink.outcome
    }
}

impl Sink<'_> {
    fn send_frames(&mut self, flags: u8) {
        if self.outcome.is_ok() {
            self.outcome = (self.send)(&self.frames);
        }
        self.frames.clear();
        self.is_in_record = flags & WHOLE == 0;
    }

    fn send_draft(&mut self, flags: u8) {
        while !self.draft.is_empty() {
            let len = if flags & WHOLE != 0 { self.encoder.even_len(self.draft.bytes()) } else { self.draft.len() };
            // A line may end inside quotes, so only the draft's own end is known to be a record's.
            let flags = if len == self.draft.len() { flags } else { 0 };
            self.encoder.encode(self.draft, (len, flags), &mut self.frames, |_, _| ());
            self.send_frames(flags);
        }
    }

    fn send_text(&mut self, text: &[u8], flags: u8) {
        let mut pieces = text.chunks(TEXT_FRAME).peekable();
        while let Some(piece) = pieces.next() {
            let flags = if pieces.peek().is_none() { flags } else { 0 };
            frame::put(&mut self.frames, Kind::Text, flags, |out| out.extend_from_slice(piece));
            self.send_frames(flags);
        }
    }

    #[cold]
    fn text_slowly(&mut self, text: &[u8]) {
        self.send_draft(0);
        if text.len() < LONG_TEXT && Draft::can_hold(text) {
            self.draft.push_text(text);
        } else {
            self.send_text(text, 0);
        }
    }
}

impl TextSink for Sink<'_> {
    #[inline(always)]
    fn text(&mut self, text: &[u8]) {
        if !(Draft::can_hold(text) && self.draft.try_text(text)) {
            self.text_slowly(text);
        }
    }

    #[inline(always)]
    fn number(&mut self, number: Number) {
        if !self.draft.try_number(number) {
            self.send_draft(0);
            self.draft.push_number(number);
        }
    }

    #[inline(always)]
    fn end_record(&mut self) {
        if self.draft.len() >= BATCH || self.is_in_record {
            self.send_draft(WHOLE);
        }
    }
}
