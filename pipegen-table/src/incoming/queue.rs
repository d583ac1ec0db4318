//! The blocks that have arrived and are not yet read. What memory should not hold goes to a spool.

use super::block::Block;
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::number::{Number, Spelling};
use pipegen_pipe::os;
use pipegen_pipe::page::Page;
use std::borrow::Cow;
use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

const MOST_HELD: usize = 64 << 20;
/// A number's bits, and its spelling.
const NUMBER_LEN: usize = 9;

enum Entry {
    Held(Block),
    /// Its skeleton and then its numbers lie at `at`.
    Spooled {
        at: u64,
        skeleton_len: usize,
        numbers: usize,
        range: Range<usize>,
        line: usize,
    },
}

#[derive(Default)]
pub struct Queue {
    entries: VecDeque<Entry>,
    held_bytes: usize,
    spool: Option<(File, u64)>,
}

impl Queue {
    pub fn push(&mut self, block: Block) -> io::Result<()> {
        if self.held_bytes < MOST_HELD {
            self.held_bytes += block.chunk.weight();
            self.entries.push_back(Entry::Held(block));
            return Ok(());
        }
        let numbers = match &block.chunk {
            Chunk::Rows(page) if page.is_as_decoded() => page.numbers(),
            Chunk::Rows(_) => return self.push(Block::of_text(block.whole_text().into_owned(), block.line)),
            _ => &[],
        };
        let (mut bytes, skeleton_len) = (block.chunk.skeleton().to_vec(), block.chunk.skeleton().len());
        for number in numbers {
            bytes.extend(number.bits.to_le_bytes());
            bytes.push(number.spelling.0);
        }
        let (file, end) = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert((os::anonymous_file()?, 0)),
        };
        file.write_all_at(&bytes, *end).map_err(|error| io::Error::other(os::spool_failure(&error)))?;
        let (numbers, range, line) = (numbers.len(), block.range.clone(), block.line);
        self.entries.push_back(Entry::Spooled { at: *end, skeleton_len, numbers, range, line });
        *end += bytes.len() as u64;
        Ok(())
    }

    fn load<'a>(&self, entry: &'a Entry) -> io::Result<Cow<'a, Block>> {
        let (at, skeleton_len, numbers, range, line) = match entry {
            Entry::Held(block) => return Ok(Cow::Borrowed(block)),
            Entry::Spooled { at, skeleton_len, numbers, range, line } => {
                (*at, *skeleton_len, *numbers, range.clone(), *line)
            }
        };
        let mut bytes = vec![0; skeleton_len + numbers * NUMBER_LEN];
        self.spool.as_ref().ok_or(io::ErrorKind::NotFound)?.0.read_exact_at(&mut bytes, at)?;
        let number = |[bits @ .., spelling]: &[u8; NUMBER_LEN]| Number {
            bits: u64::from_le_bytes(*bits),
            spelling: Spelling(*spelling),
        };
        let numbers: Vec<_> = bytes[skeleton_len..].as_chunks().0.iter().map(number).collect();
        bytes.truncate(skeleton_len);
        let chunk = if numbers.is_empty() {
            Chunk::Text(bytes)
        } else {
            Chunk::Rows(Page::decoded(String::from_utf8(bytes).map_err(io::Error::other)?, numbers).into())
        };
        Ok(Cow::Owned(Block { chunk, range, line }))
    }

    pub fn iter(&self) -> impl Iterator<Item = io::Result<Cow<'_, Block>>> {
        self.entries.iter().map(|entry| self.load(entry))
    }

    pub fn pop(&mut self) -> io::Result<Option<Block>> {
        match self.entries.pop_front() {
            Some(Entry::Held(block)) => {
                self.held_bytes = self.held_bytes.saturating_sub(block.chunk.weight());
                Ok(Some(block))
            }
            Some(spooled) => Ok(Some(self.load(&spooled)?.into_owned())),
            None => Ok(None),
        }
    }
}
