//! The frames that an exporter has made and its importer has yet to take.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const MEMORY_LIMIT: usize = 2 << 20;
const SPILL_READ: u64 = 256 << 10;

/// Bytes in order: first those in memory, then those that were spilled to a file.
#[derive(Default)]
pub(super) struct Backlog {
    queue: VecDeque<Vec<u8>>,
    queued: usize,
    spare: Vec<Vec<u8>>,
    /// The file, and the range of it that is still to be sent.
    spill: Option<(File, std::ops::Range<u64>)>,
}

impl Backlog {
    pub fn is_full(&self) -> bool {
        self.queued >= MEMORY_LIMIT || self.spill.is_some()
    }

    pub fn is_spilling(&self) -> bool {
        self.spill.is_some()
    }

    /// Takes the frames out of `buffer`, and leaves it empty.
    pub fn push(&mut self, buffer: &mut Vec<u8>) -> io::Result<()> {
        if !self.is_full() {
            self.queued += buffer.capacity();
            self.queue.push_back(std::mem::replace(buffer, self.spare.pop().unwrap_or_default()));
            return Ok(());
        }
        let (file, range) = match &mut self.spill {
            Some(spill) => spill,
            none => none.insert((crate::os::anonymous_file()?, 0..0)),
        };
        file.write_all_at(buffer, range.end)?;
        range.end += buffer.len() as u64;
        buffer.clear();
        Ok(())
    }

    pub fn pop(&mut self) -> io::Result<Option<Vec<u8>>> {
        if let Some(bytes) = self.queue.pop_front() {
            self.queued -= bytes.capacity();
            return Ok(Some(bytes));
        }
        let Some((file, range)) = &mut self.spill else { return Ok(None) };
        let mut bytes = vec![0; SPILL_READ.min(range.end - range.start) as usize];
        file.read_exact_at(&mut bytes, range.start)?;
        range.start += bytes.len() as u64;
        if range.is_empty() {
            self.spill = None;
        }
        Ok(Some(bytes))
    }

    pub fn recycle(&mut self, mut buffer: Vec<u8>) {
        if self.spare.len() < 4 {
            buffer.clear();
            self.spare.push(buffer);
        }
    }
}
