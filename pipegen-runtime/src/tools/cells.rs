//! A pipe's text and numbers as they are, for programs that make tables of them.

use super::{pipe_name, Receiver};
use crate::capture::Sink;
use crate::directory::Notice;
use crate::number::{Number, Spelling};
use crate::rows::{Chunk, Demand, RowSource};
use crate::string::{MARKER_LEAD, MARKER_LEN};
use crate::transfer::Export;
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

/// A stretch of a pipe's data. It may start and end anywhere.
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
pub fn peek(name: &str, goes_on: &dyn Fn() -> bool) -> io::Result<Vec<Piece>> {
    Ok(crate::transfer::peek(pipe_name(name)?, goes_on)?.into_iter().map(Piece).collect())
}

impl Receiver {
    pub fn next_piece(&mut self) -> io::Result<Option<Piece>> {
        let chunk = self.import.next_chunk(Demand::default())?;
        if let (Some(tally), Some(chunk)) = (&self.tally, &chunk) {
            tally.count(chunk.skeleton(), if let Chunk::Rows(page) = chunk { page.number_count() } else { 0 });
        }
        Ok(chunk.map(Piece))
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

/// An export that fails unless it is committed.
pub struct Sender(Export);

impl Sender {
    pub fn open(name: &str) -> io::Result<Self> {
        let export = Export::open(pipe_name(name)?)?;
        export.link().settle().map(|()| Self(export))
    }

    #[inline]
    pub fn text(&mut self, text: &[u8]) -> io::Result<()> {
        match *text {
            [..=0x7F] => self.0.write_short(text),
            _ => self.0.write(text),
        }
    }

    #[inline]
    pub fn int(&mut self, value: i64) {
        self.0.number(Number::int(value));
    }

    /// Written as `{:?}` does.
    #[inline]
    pub fn float(&mut self, value: f64) {
        match Number::float(value, Spelling::F64_DEBUG) {
            Some(number) => self.0.number(number),
            None => self.0.text(&value.to_string()),
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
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
