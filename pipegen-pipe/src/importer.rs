//! The reading end of a pipe, for programs that open one by hand.

use crate::chunk::{Chunk, Demand};
use crate::name::Name;
use crate::number::{Number, Spelling};
use crate::page::{holds_reserved, MARKER_LEAD, MARKER_LEN};
use crate::table::{Part, Takes};
use crate::told::Told;
use crate::transfer::{self, Import, Stopper};
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

/// The reading end of a pipe. The export fails unless it is [acknowledged](Self::acknowledge).
pub struct Importer {
    import: Import,
    /// What is left of the chunk that `read` is in.
    pending: io::Cursor<Vec<u8>>,
}

impl Importer {
    /// Does not wait for an exporter. `name` is `db://NAME`, with any options. A table arrives as its text.
    pub fn open(name: &str) -> io::Result<Self> {
        Self::of(Name::of_pipe(name)?)
    }

    /// As [`open`](Self::open), but an exporter's table arrives as it is, as [`Delivery::Table`].
    pub fn of_tables(name: &str) -> io::Result<Self> {
        Self::of(Name { takes: Takes::Table, ..Name::of_pipe(name)? })
    }

    fn of(name: Name) -> io::Result<Self> {
        Import::open(name).map(Self::from_import)
    }

    pub(crate) fn from_import(import: Import) -> Self {
        Self { import, pending: io::Cursor::default() }
    }

    /// A copy of an export's first rows, which are still there for its importers. `goes_on` is asked now and then.
    pub fn peek(name: &str, goes_on: &dyn Fn() -> bool) -> io::Result<(Told, Vec<Delivery>)> {
        let name = Name { takes: Takes::Table, ..Name::of_pipe(name)? };
        let (told, chunks) = transfer::peek(name, goes_on)?;
        Ok((told, chunks.into_iter().map(Delivery::from).collect()))
    }

    /// What the exporter has told of its text. It is known from the first delivery on.
    pub fn told(&self) -> Told {
        self.import.told()
    }

    /// What has arrived of the text that `read` gives next. It does not wait.
    pub fn take_unread(&mut self) -> Vec<u8> {
        let (at, mut text) = (self.pending.position() as usize, std::mem::take(&mut self.pending).into_inner());
        text.split_off(at)
    }

    /// `None` once the exporter has committed and all has been delivered.
    pub fn next_delivery(&mut self) -> io::Result<Option<Delivery>> {
        let unread = self.take_unread();
        if !unread.is_empty() {
            return Ok(Some(Delivery::Text(TypedText::of_text(unread))));
        }
        let Some(chunk) = self.import.next_chunk(Demand::default())? else { return Ok(None) };
        if let Some(tally) = self.import.tally() {
            chunk.count_into(tally);
        }
        Ok(Some(chunk.into()))
    }

    /// Tells the exporter of its success. Call this once all is read and stored.
    pub fn acknowledge(mut self) {
        self.import.acknowledge();
    }

    /// Fails the transfer, and tells the exporter why.
    pub fn refuse(&mut self, reason: &str) {
        self.import.fail(reason);
    }

    pub fn stopper(&self) -> Stopper {
        self.import.stopper("the importer was interrupted")
    }
}

impl Read for Importer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.pending.position() == self.pending.get_ref().len() as u64 {
            let Some(chunk) = self.import.next_chunk(Demand::default())? else { break };
            let text = chunk.into_text();
            if let Some(tally) = self.import.tally() {
                tally.count(&text, 0);
            }
            self.pending = io::Cursor::new(text);
        }
        self.pending.read(buffer)
    }
}

/// What an importer gets next.
pub enum Delivery {
    Text(TypedText),
    /// Only an importer of tables gets these.
    Table(Arc<Part>),
}

impl Delivery {
    /// In bytes.
    pub fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.bytes().len(),
            Self::Table(part) => part.message.len(),
        }
    }
}

impl From<Chunk> for Delivery {
    fn from(chunk: Chunk) -> Self {
        match chunk {
            Chunk::Table(part) => Self::Table(part),
            text => Self::Text(TypedText(text)),
        }
    }
}

/// A stretch of a pipe's text whose numbers may still be unformatted. It may start and end anywhere.
pub struct TypedText(pub(crate) Chunk);

impl From<TypedText> for Chunk {
    fn from(text: TypedText) -> Self {
        text.0
    }
}

/// A number that crossed typed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Value {
    Int(i64),
    Float(f64),
}

impl TypedText {
    pub fn of_text(text: Vec<u8>) -> Self {
        Self(Chunk::Text(text))
    }

    /// The text, with four bytes that are not ASCII in place of each typed number.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.0.skeleton()
    }

    /// The length of the typed number that starts `rest`, which is a slice of the bytes, or else zero.
    #[inline(always)]
    pub fn number_len(&self, rest: &[u8]) -> usize {
        usize::from(matches!((&self.0, rest), (Chunk::Rows(_), [MARKER_LEAD, ..]))) * MARKER_LEN
    }

    /// What a slice of the bytes is, if it is exactly one typed integer or double.
    #[inline(always)]
    pub fn value(&self, part: &[u8]) -> Option<Value> {
        let (Chunk::Rows(page), [MARKER_LEAD, _, _, _]) = (&self.0, part) else { return None };
        match page.number(part) {
            Number { bits, spelling: Spelling::INT } => Some(Value::Int(bits as i64)),
            Number { bits, spelling: Spelling::F64 | Spelling::F64_DEBUG } => Some(Value::Float(f64::from_bits(bits))),
            _ => None,
        }
    }

    /// The text of a range of the bytes. It is made in `scratch` if it holds a typed number.
    #[inline]
    pub fn text<'a>(&'a self, range: Range<usize>, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        match &self.0 {
            Chunk::Rows(page) if holds_reserved(&self.bytes()[range.clone()]) => {
                scratch.clear();
                page.spell(range, scratch);
                scratch
            }
            _ => &self.bytes()[range],
        }
    }
}
