//! Rows out of pieces that may start and end anywhere.

use crate::cell::{Fit, Sink};
use crate::delimited::Delimited;
use crate::json::JsonRows;
use pipegen_pipe::{Name, TypedText};

const BOM: &[u8] = "\u{feff}".as_bytes();
/// How much of the start tells the format and the delimiter.
pub const START_LEN: usize = 16 << 10;

enum Format {
    Delimited(Delimited),
    Json(JsonRows),
}

pub struct RowParser {
    format: Format,
    /// The start of a row whose end has yet to come, and its length when it was last looked at.
    held: Vec<u8>,
    tried: usize,
    /// How much of a byte order mark is still to be passed over.
    mark_len: usize,
}

impl RowParser {
    pub fn new<'a>(pipe: &Name, first: impl IntoIterator<Item = &'a TypedText>) -> Self {
        let (mut start, scratch) = (Vec::new(), &mut Vec::new());
        for piece in first {
            if start.len() < START_LEN {
                start.extend_from_slice(piece.text(0..piece.bytes().len(), scratch));
            }
        }
        let text = start.strip_prefix(BOM).unwrap_or(&start);
        let format = match JsonRows::of(text) {
            Some(json) if pipe.dialect.delimiter.is_none() => Format::Json(json),
            _ => Format::Delimited(Delimited::new(&pipe.dialect, pipe.header, text)),
        };
        Self { format, held: Vec::new(), tried: 0, mark_len: start.len() - text.len() }
    }

    pub fn is_json(&self) -> bool {
        matches!(self.format, Format::Json(_))
    }

    pub fn header(&self) -> &[String] {
        match &self.format {
            Format::Delimited(delimited) => delimited.names.as_deref().unwrap_or_default(),
            Format::Json(_) => &[],
        }
    }

    pub fn feed(&mut self, piece: &TypedText, sink: &mut impl Sink) -> Fit {
        let len = piece.bytes().len();
        let mut done = self.mark_len.min(len);
        self.mark_len -= done;
        if let Format::Delimited(delimited) = &mut self.format
            && self.held.is_empty()
            && delimited.spares_numbers()
        {
            done = delimited.read(piece, done, false, sink)?;
        }
        self.held.extend_from_slice(piece.text(done..len, &mut Vec::new()));
        // A long row is looked at again only once it has doubled.
        if self.held.len() > 2 * self.tried { self.read_held(false, sink) } else { Ok(()) }
    }

    pub fn finish(&mut self, sink: &mut impl Sink) -> Fit {
        self.read_held(true, sink)
    }

    fn read_held(&mut self, is_last: bool, sink: &mut impl Sink) -> Fit {
        let piece = TypedText::of_text(std::mem::take(&mut self.held));
        let done = match &mut self.format {
            Format::Delimited(delimited) => delimited.read(&piece, 0, is_last, sink)?,
            Format::Json(json) => json.read(piece.bytes(), 0, is_last, sink)?,
        };
        self.held = piece.bytes()[done..].to_vec();
        self.tried = self.held.len();
        Ok(())
    }
}
