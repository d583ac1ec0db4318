//! What arrives at an importer.

use crate::page::Page;
use crate::stats::Tally;
use crate::table::Part;
use std::sync::Arc;

/// A stretch of an importer's input. It may start and end anywhere in a line.
#[derive(Clone)]
pub enum Chunk {
    Rows(Arc<Page>),
    Text(Vec<u8>),
    /// Whole records. Only an importer that has asked for batches or a table gets these.
    Table(Arc<Part>),
}

impl Chunk {
    /// Whether it holds nothing but white space.
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Table(part) => part.rows == 0,
            _ => self.skeleton().trim_ascii().is_empty(),
        }
    }

    /// About how much memory it holds.
    pub fn weight(&self) -> usize {
        match self {
            Self::Rows(page) => 64 + page.skeleton().len() + 16 * page.number_count(),
            Self::Text(text) => 64 + text.len(),
            Self::Table(part) => 64 + part.message.len(),
        }
    }

    pub fn count_into(&self, tally: &Tally) {
        match self {
            Self::Rows(page) => tally.count(self.skeleton(), page.number_count()),
            Self::Text(text) => tally.count(text, 0),
            Self::Table(part) => tally.count_batch(part.rows, part.numbers, part.attached_text()),
        }
    }

    /// A batch has none.
    pub fn skeleton(&self) -> &[u8] {
        match self {
            Self::Rows(page) => page.skeleton().as_bytes(),
            Self::Text(text) => text,
            Self::Table(_) => &[],
        }
    }

    pub fn into_text(self) -> Vec<u8> {
        match self {
            Self::Text(text) => text,
            Self::Table(part) => part.to_text(),
            Self::Rows(page) => {
                let mut text = Vec::with_capacity(3 * page.skeleton().len());
                page.spell(0..page.skeleton().len(), &mut text);
                text
            }
        }
    }
}

/// What a reader says as it asks for the next chunk.
#[derive(Default, Clone, Copy)]
pub struct Demand {
    /// The reader is about to format any number in the chunk.
    pub wants_text: bool,
    /// The reader has yet to get the last chunk. A source that would take this call as proof of that gives an empty one.
    pub is_ahead: bool,
    /// The reader takes all of its input before it looks at any.
    pub is_whole: bool,
}
