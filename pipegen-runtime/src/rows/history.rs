//! What an importer has read so far, kept so that it can go back to the start once.

use super::Chunk;
use crate::os;
use std::fs::File;
use std::io::{self, Read, Seek, Write};

/// A reader that goes further than this before it seeks gets its text back from a temporary file.
const MEMORY_LIMIT: usize = 1 << 20;
const SPILL_READ: u64 = 128 << 10;

#[derive(Default)]
pub(super) struct History {
    /// These come first, and then the file.
    chunks: std::collections::VecDeque<Chunk>,
    len: usize,
    spill: Option<File>,
    pub is_replaying: bool,
}

impl History {
    pub fn record(&mut self, chunk: &Chunk) -> io::Result<()> {
        if self.len < MEMORY_LIMIT {
            self.len += chunk.skeleton().len();
            self.chunks.push_back(chunk.clone());
            return Ok(());
        }
        let file = match &mut self.spill {
            Some(file) => file,
            none => none.insert(os::anonymous_file()?),
        };
        file.write_all(&chunk.clone().into_text())
    }

    pub fn start_replay(&mut self) -> io::Result<()> {
        self.is_replaying = true;
        self.spill.iter_mut().try_for_each(File::rewind)
    }

    pub fn replay(&mut self) -> io::Result<Option<Chunk>> {
        let (None, Some(file)) = (self.chunks.front(), &self.spill) else { return Ok(self.chunks.pop_front()) };
        let mut text = Vec::new();
        Ok((file.take(SPILL_READ).read_to_end(&mut text)? > 0).then_some(Chunk::Text(text)))
    }
}
