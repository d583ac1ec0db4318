//! Arrow IPC record batch messages, in the one flatbuffer layout that the wire uses.
//!
//! The arrow crates would add dozens of dependencies to each engine's lock file, and minutes to its build.
//! The tests check that they read these messages.

use super::fields::{pad, put_u32, Cursor};
use super::Corrupt;
use std::ops::Range;

const CONTINUATION: [u8; 4] = [0xFF; 4];

/// The root offset, a `Message` table's vtable, and that table up to its body length.
const MESSAGE: [u8; 24] = [16, 0, 0, 0, 12, 0, 20, 0, 16, 0, 18, 0, 4, 0, 8, 0, 12, 0, 0, 0, 28, 0, 0, 0];
/// Metadata version 5, header type `RecordBatch`, that table's vtable, and the table up to its row count.
const RECORD_BATCH: [u8; 24] = [4, 0, 3, 0, 10, 0, 20, 0, 8, 0, 4, 0, 16, 0, 0, 0, 12, 0, 0, 0, 16, 0, 0, 0];

fn metadata_len(columns: usize, buffers: usize) -> usize {
    80 + 16 * (columns + buffers)
}

/// Writes a message in place: the body first, and then the metadata in the room left before it.
pub(super) struct MessageWriter<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
    body: usize,
    null_counts: Vec<usize>,
    buffers: Vec<Range<usize>>,
}

impl<'a> MessageWriter<'a> {
    pub fn new(out: &'a mut Vec<u8>, columns: usize, buffers: usize) -> Self {
        let start = out.len();
        let body = start + 8 + metadata_len(columns, buffers);
        out.resize(body, 0);
        Self { out, start, body, null_counts: Vec::with_capacity(columns), buffers: Vec::with_capacity(buffers) }
    }

    /// Adds bytes to the body, which any number of columns can then name as a buffer.
    pub fn store(&mut self, fill: impl FnOnce(&mut Vec<u8>)) -> Range<usize> {
        let start = self.out.len() - self.body;
        fill(self.out);
        let end = self.out.len() - self.body;
        pad(self.out, self.body);
        start..end
    }

    pub fn column(&mut self, null_count: usize, buffers: impl IntoIterator<Item = Range<usize>>) {
        self.null_counts.push(null_count);
        self.buffers.extend(buffers);
    }

    pub fn finish(self, rows: usize) {
        let mut head = Vec::with_capacity(self.body - self.start);
        let put_size = |head: &mut Vec<u8>, value: usize| head.extend_from_slice(&(value as u64).to_le_bytes());
        head.extend_from_slice(&CONTINUATION);
        put_u32(&mut head, metadata_len(self.null_counts.len(), self.buffers.len()));
        head.extend_from_slice(&MESSAGE);
        put_size(&mut head, self.out.len() - self.body);
        head.extend_from_slice(&RECORD_BATCH);
        put_size(&mut head, rows);
        put_u32(&mut head, 12 + 16 * self.null_counts.len());
        put_u32(&mut head, self.null_counts.len());
        for null_count in &self.null_counts {
            put_size(&mut head, rows);
            put_size(&mut head, *null_count);
        }
        put_u32(&mut head, 0);
        put_u32(&mut head, self.buffers.len());
        for buffer in &self.buffers {
            put_size(&mut head, buffer.start);
            put_size(&mut head, buffer.len());
        }
        self.out[self.start..self.body].copy_from_slice(&head);
    }
}

/// A message's row count and buffers. A column without nulls has an empty validity buffer.
pub(super) struct Message<'a> {
    pub rows: usize,
    buffers: Cursor<'a>,
    body: &'a [u8],
}

impl<'a> Message<'a> {
    pub fn read(frame: &mut Cursor<'a>, columns: usize) -> Result<Self, Corrupt> {
        let expect = |holds: bool| holds.then_some(()).ok_or(Corrupt("an Arrow message has an unknown layout"));
        expect(frame.take(4)? == CONTINUATION)?;
        let len = frame.u32()?;
        let mut head = Cursor(frame.take(len)?);
        expect(head.take(MESSAGE.len())? == MESSAGE)?;
        let body = frame.take(head.size()?)?;
        expect(head.take(RECORD_BATCH.len())? == RECORD_BATCH)?;
        let rows = head.size()?;
        expect(head.u32()? == 12 + 16 * columns && head.u32()? == columns)?;
        head.take(16 * columns + 8)?;
        Ok(Self { rows, buffers: head, body })
    }

    pub fn next_buffer(&mut self) -> Result<&'a [u8], Corrupt> {
        let (start, len) = (self.buffers.size()?, self.buffers.size()?);
        self.body.get(start..start + len).ok_or(Corrupt("an Arrow buffer lies outside its message"))
    }
}
