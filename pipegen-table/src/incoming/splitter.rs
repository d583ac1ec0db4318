//! Blocks of whole records, out of chunks that may start and end anywhere.

use super::block::Block;
use crate::text::{Format, limits, totals};
use pipegen_pipe::chunk::Chunk;
use std::sync::Arc;

const USUAL_LEN: usize = 256 << 10;
/// Fewer typed rows are not worth a block of their own.
const LEAST_TYPED_LEN: usize = 512;

pub struct Splitter {
    format: Arc<dyn Format>,
    /// Whether records can be cut with their numbers left unformatted.
    pub spares_numbers: bool,
    /// Whether the last line is kept back until the end, in case it is a total.
    pub skips_total: bool,
    pub block_len: usize,
    held: Vec<u8>,
    /// How much was held when it last had no end of a record.
    tried: usize,
    pub line: usize,
}

impl Splitter {
    pub fn new(format: Arc<dyn Format>, line: usize) -> Self {
        Self {
            format,
            spares_numbers: false,
            skips_total: false,
            block_len: USUAL_LEN,
            held: Vec::new(),
            tried: 0,
            line,
        }
    }

    fn emit(&mut self, mut block: Block, blocks: &mut Vec<Block>) {
        if !block.range.is_empty() {
            block.line = self.line;
            self.line = block.line_at(block.range.len());
            blocks.push(block);
        }
    }

    fn emit_held(&mut self, len: usize, blocks: &mut Vec<Block>) {
        let rest = self.held.split_off(len);
        let text = std::mem::replace(&mut self.held, rest);
        self.emit(Block::of_text(text, 0), blocks);
        self.tried = 0;
    }

    pub fn push(&mut self, chunk: Chunk) -> Result<Vec<Block>, &'static str> {
        let (mut blocks, len) = (Vec::new(), chunk.skeleton().len());
        let mut rest = Block { chunk, range: 0..len, line: 0 };
        if matches!(rest.chunk, Chunk::Rows(_)) && self.spares_numbers && !self.skips_total && len >= LEAST_TYPED_LEN {
            self.take_typed(&mut rest, &mut blocks);
        }
        self.held.extend_from_slice(&rest.whole_text());
        // A long record is looked at again only once it has doubled.
        if self.held.len() >= self.block_len.max(2 * self.tried) {
            self.flush(&mut blocks);
        }
        if self.held.len() > limits::LONGEST_RECORD { Err(limits::NO_END) } else { Ok(blocks) }
    }

    /// Gives the held records that are whole.
    pub fn flush(&mut self, blocks: &mut Vec<Block>) {
        let open = if self.skips_total { totals::last_line_start(&self.held) } else { self.held.len() };
        let (whole, mut at) = (self.format.whole_len(&self.held[..open]), 0);
        while whole - at > 2 * self.block_len {
            let Some(len) = self.format.record_end(&self.held[at..whole], self.block_len) else { break };
            self.emit(Block::of_text(self.held[at..at + len].to_vec(), 0), blocks);
            at += len;
        }
        self.held.drain(..at);
        self.emit_held(whole - at, blocks);
        self.tried = self.held.len();
    }

    /// Makes a block of the whole records in `rest`, after those that are held.
    fn take_typed(&mut self, rest: &mut Block, blocks: &mut Vec<Block>) {
        if self.tried > self.block_len {
            return;
        }
        if !self.held.is_empty() && !self.held.ends_with(b"\n") {
            let Some(end) = memchr::memchr(b'\n', rest.skeleton()) else { return };
            self.held.extend_from_slice(&rest.text(0..end + 1));
            rest.range.start += end + 1;
        }
        if !self.held.is_empty() {
            self.flush(blocks);
        }
        if self.held.is_empty() {
            let range = rest.range.start..rest.range.start + self.format.whole_len(rest.skeleton());
            rest.range.start = range.end;
            self.emit(Block { range, ..rest.clone() }, blocks);
        }
    }

    /// All that is left.
    pub fn finish(&mut self) -> Vec<Block> {
        let (mut blocks, last) = (Vec::new(), totals::last_line_start(&self.held));
        if self.skips_total && totals::is_labelled(&*self.format, &self.held[last..]) {
            self.held.truncate(last);
        }
        self.flush(&mut blocks);
        self.emit_held(self.held.len(), &mut blocks);
        blocks
    }
}
