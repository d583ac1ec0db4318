//! A ring of shared memory. Its writer tells each count of bytes over the socket, so that either side can wait on that
//! and notices the other's death. Its reader adds what it has taken to the counter at the ring's start.

use super::line::Line;
use crate::os::Mapping;
use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;

const START: usize = 4096;
/// Each is a power of two, so that the counters can wrap. The larger holds a few record batches.
const SIZES: [usize; 2] = [1 << 20, 4 << 20];
const PATIENCE: Duration = Duration::from_millis(100);

pub struct Ring {
    memory: Mapping,
    size: usize,
    pub is_writer: bool,
    /// How many bytes this side has written or read.
    position: u32,
    /// How many more the reader has been told of, and how many it has read without saying so.
    unread: usize,
    untold: u32,
}

impl Ring {
    pub fn create(is_for_tables: bool) -> io::Result<(Self, File)> {
        let file = Mapping::new_file(START + SIZES[usize::from(is_for_tables)])?;
        Ok((Self { is_writer: true, ..Self::open(&file)? }, file))
    }

    pub fn open(file: &File) -> io::Result<Self> {
        let size = SIZES[usize::from(file.metadata()?.len() > (START + SIZES[0]) as u64)];
        Ok(Self {
            memory: Mapping::of_sealed(file, START + size)?,
            size,
            is_writer: false,
            position: 0,
            unread: 0,
            untold: 0,
        })
    }

    pub fn has_buffered(&self) -> bool {
        self.unread > 0
    }

    fn offset(&self) -> usize {
        self.position as usize % self.size
    }

    /// Whether `len` more bytes fit, when the reader has `taken` so many.
    fn has_room(&self, taken: u32, len: usize) -> bool {
        self.position.wrapping_sub(taken) as usize + len <= self.size
    }

    /// Writes all of `bytes` or else nothing. It waits once, for at most `patience`, for the reader to make room.
    pub(super) fn try_write_all(&mut self, line: &Line, bytes: &[u8], patience: Duration) -> bool {
        let taken = self.memory.counter().load(Acquire);
        if !self.has_room(taken, bytes.len()) && !patience.is_zero() {
            self.memory.wait(taken, patience);
        }
        if !self.has_room(self.memory.counter().load(Acquire), bytes.len()) {
            return false;
        }
        let (head, tail) = bytes.split_at(bytes.len().min(self.size - self.offset()));
        self.memory.write(START + self.offset(), head);
        self.memory.write(START, tail);
        // A local socket takes four bytes whole or not at all, and what the reader is not told of is written over.
        let is_told = line.socket.send(&(bytes.len() as u32).to_le_bytes()).is_ok();
        if is_told {
            self.position = self.position.wrapping_add(bytes.len() as u32);
        }
        is_told
    }

    pub(super) fn write(&mut self, line: &mut Line, bytes: &[u8]) -> io::Result<usize> {
        let len = bytes.len().min(self.size - self.offset()).min(SIZES[0] / 4);
        loop {
            let taken = self.memory.counter().load(Acquire);
            if self.has_room(taken, len) {
                break;
            }
            self.memory.wait(taken, PATIENCE);
            // A write of nothing fails once the reader is gone.
            line.socket.send(&[])?;
        }
        self.memory.write(START + self.offset(), &bytes[..len]);
        self.position = self.position.wrapping_add(len as u32);
        line.write_all(&(len as u32).to_le_bytes()).map(|()| len)
    }

    pub(super) fn read(&mut self, line: &mut Line, bytes: &mut [u8]) -> io::Result<usize> {
        while self.unread == 0 {
            let mut counts = [0; 64];
            let len = line.read(&mut counts)?;
            let whole = len.next_multiple_of(4).max(4);
            line.read_exact(&mut counts[len..whole])?;
            let count = |bytes: &[u8]| u32::from_le_bytes(bytes.try_into().expect("four bytes")) as usize;
            self.unread = counts[..whole].chunks_exact(4).map(count).fold(0, usize::saturating_add);
        }
        let len = bytes.len().min(self.unread).min(self.size - self.offset());
        self.memory.read(START + self.offset(), &mut bytes[..len]);
        (self.position, self.unread) = (self.position.wrapping_add(len as u32), self.unread - len);
        // Each word to a writer that waits costs the reader a wake-up, so it gives few.
        self.untold += len as u32;
        if self.untold as usize >= SIZES[0] / 2 {
            self.memory.advance(std::mem::take(&mut self.untold));
        }
        Ok(len)
    }
}
