//! The frames that an exporter has made and its importer has yet to take.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const MEMORY_LIMIT: usize = 2 << 20;

/// Buffers of whole frames: first those in memory, then those that were spilled to a file, each after its length.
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
            // Many small flushes share a buffer.
            if let Some(last) = self.queue.back_mut().filter(|last| last.capacity() - last.len() >= buffer.len()) {
                last.append(buffer);
                return Ok(());
            }
            self.queued += buffer.capacity();
            self.queue.push_back(std::mem::replace(buffer, self.spare.pop().unwrap_or_default()));
            return Ok(());
        }
        let (file, range) = match &mut self.spill {
            Some(spill) => spill,
            none => none.insert((crate::os::anonymous_file()?, 0..0)),
        };
        file.write_all_at(&(buffer.len() as u64).to_le_bytes(), range.end)?;
        file.write_all_at(buffer, range.end + 8)?;
        range.end += 8 + buffer.len() as u64;
        buffer.clear();
        Ok(())
    }

    pub fn pop(&mut self) -> io::Result<Option<Vec<u8>>> {
        if let Some(bytes) = self.queue.pop_front() {
            self.queued -= bytes.capacity();
            return Ok(Some(bytes));
        }
        let Some((file, range)) = &mut self.spill else { return Ok(None) };
        let mut len = [0; 8];
        file.read_exact_at(&mut len, range.start)?;
        let mut bytes = vec![0; u64::from_le_bytes(len) as usize];
        file.read_exact_at(&mut bytes, range.start + 8)?;
        range.start += 8 + bytes.len() as u64;
        if range.is_empty() {
            self.spill = None;
        }
        Ok(Some(bytes))
    }

    /// A copy of the frames in memory.
    pub fn front(&self) -> Vec<u8> {
        self.queue.iter().flatten().copied().collect()
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty() && self.spill.is_none()
    }

    pub fn recycle(&mut self, mut buffer: Vec<u8>) {
        if self.spare.len() < 4 && buffer.capacity() <= 2 * MEMORY_LIMIT {
            buffer.clear();
            self.spare.push(buffer);
        }
    }
}
