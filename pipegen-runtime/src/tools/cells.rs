//! A pipe's text and numbers as they are, for programs that make tables of them.

use super::{pipe_name, Receiver};
use crate::directory::Notice;
use crate::name::Name;
use crate::number::{Number, Spelling};
use crate::rows::{Chunk, Demand, RowSource};
use crate::string::{MARKER_LEAD, MARKER_LEN};
use crate::table::{Part, Takes, TextStyle};
use crate::transfer::{Batch, Export, Import};
use crate::wire::Dialect;
use std::io;
use std::ops::Range;

/// What a pipe's name says of its text.
pub struct Layout {
    /// Without the options.
    pub name: String,
    pub query: String,
    pub header: bool,
    pub dialect: Dialect,
}

pub fn layout(name: &str) -> io::Result<Layout> {
    pipe_name(name).map(|name| Layout {
        name: name.name,
        query: name.query,
        header: name.header,
        dialect: name.dialect,
    })
}

/// Fails a transfer from another thread.
pub type Stopper = Box<dyn Fn() + Send + Sync>;

/// What a reader of tables gets next.
pub enum Delivery {
    Text(Piece),
    Table(std::sync::Arc<Part>),
}

impl Delivery {
    /// In bytes.
    pub fn size(&self) -> usize {
        match self {
            Self::Text(piece) => piece.bytes().len(),
            Self::Table(part) => part.message.len(),
        }
    }
}

impl From<Chunk> for Delivery {
    fn from(chunk: Chunk) -> Self {
        match chunk {
            Chunk::Table(part) => Self::Table(part),
            text => Self::Text(Piece(text)),
        }
    }
}

/// A stretch of a pipe's text. It may start and end anywhere.
pub struct Piece(pub(super) Chunk);

pub enum Value {
    Int(i64),
    Float(f64),
}

impl Piece {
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
            Chunk::Rows(page) if crate::string::holds_reserved(&self.bytes()[range.clone()]) => {
                scratch.clear();
                page.spell(range, scratch);
                scratch
            }
            _ => &self.bytes()[range],
        }
    }
}

/// A copy of an export's first rows, which are still there for its importers. `goes_on` is asked now and then.
pub fn peek(name: &str, goes_on: &dyn Fn() -> bool) -> io::Result<Vec<Delivery>> {
    let name = Name { takes: Takes::Table, ..pipe_name(name)? };
    Ok(crate::transfer::peek(name, goes_on)?.into_iter().map(Delivery::from).collect())
}

impl Receiver {
    /// An import that gets an exporter's table as it is. It is read with `next_delivery`.
    pub fn of_tables(name: &str) -> io::Result<Self> {
        Import::open(Name { takes: Takes::Table, ..pipe_name(name)? }).map(Self::of)
    }

    pub fn next_delivery(&mut self) -> io::Result<Option<Delivery>> {
        let chunk = self.import.next_chunk(Demand::default())?;
        if let (Some(tally), Some(chunk)) = (&self.tally, &chunk) {
            chunk.count_into(tally);
        }
        Ok(chunk.map(Delivery::from))
    }

    /// Fails the transfer, and tells the exporter why.
    pub fn refuse(&mut self, reason: &str) {
        self.import.fail(reason);
    }

    pub fn stopper(&self) -> Stopper {
        let worker = self.import.worker();
        Box::new(move || worker.heed(Notice::Failed("the importer was interrupted".into())))
    }
}

/// An export of a table, which fails unless it is committed.
pub struct Sender(Export);

impl Sender {
    /// Its dialect counts as stated, even where that is the default one.
    pub fn open(name: &str, is_csv: bool) -> io::Result<Self> {
        let mut name = pipe_name(name)?;
        if is_csv {
            name.dialect.delimiter.get_or_insert(b',');
        }
        let export = Export::open(name)?;
        export.link().settle().map(|()| Self(export))
    }

    pub fn write_header_line(&mut self, line: &[u8]) -> io::Result<()> {
        self.0.write_header_line(line)
    }

    pub fn write_batch<B: Batch>(&mut self, batch: &mut B, style: Option<&TextStyle>) -> Result<(), B::Error> {
        self.0.write_batch(batch, style)
    }

    pub fn commit(self) -> io::Result<()> {
        self.0.commit()
    }

    /// `reason` ends the sentence "the exporter ...".
    pub fn abort(self, reason: &str) {
        self.0.link().abort(reason);
    }

    pub fn stopper(&self) -> Stopper {
        let link = self.0.link().clone();
        Box::new(move || link.abort("was interrupted"))
    }
}
