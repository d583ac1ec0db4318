//! What an importer has read so far, kept so that it can be read again.

use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::number::{Number, Spelling};
use pipegen_pipe::os;
use pipegen_pipe::page::Page;
use pipegen_pipe::table::{Bytes, Part, Schema};
use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// What comes after this many bytes goes to a temporary file.
const MEMORY_LIMIT: usize = 4 << 20;
/// A number's bits and its spelling.
const NUMBER_LEN: usize = 9;

#[derive(Default)]
pub(crate) struct History {
    entries: Vec<Entry>,
    in_memory: usize,
    spill: Option<File>,
    spilled: u64,
    /// The places of the entries that are `Shared`.
    shared: VecDeque<usize>,
}

/// A chunk, or where it lies in the file.
enum Entry {
    Kept(Chunk),
    Text(Range<u64>),
    /// The skeleton, and the numbers.
    Page(Range<u64>, Range<u64>),
    Table(Arc<Schema>, Range<u64>),
    /// A batch stays in memory for as long as the engine's own arrays hold its message, since that costs nothing.
    Shared(Arc<Schema>, Bytes),
}

impl History {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn record(&mut self, chunk: &Chunk) -> io::Result<()> {
        let entry = match chunk {
            // Whoever reads a history wants text, and so has no use for dictionaries.
            Chunk::Table(part) if part.rows == 0 => Entry::Kept(Chunk::Text(Vec::new())),
            _ if self.in_memory < MEMORY_LIMIT => {
                self.in_memory += chunk.weight();
                Entry::Kept(chunk.clone())
            }
            Chunk::Table(part) => {
                self.spill_unshared()?;
                self.shared.push_back(self.entries.len());
                Entry::Shared(part.schema.clone(), part.message.clone())
            }
            Chunk::Rows(page) if page.is_as_decoded() => {
                let mut numbers = Vec::with_capacity(NUMBER_LEN * page.number_count());
                for number in page.numbers() {
                    numbers.extend(number.bits.to_le_bytes());
                    numbers.push(number.spelling.0);
                }
                Entry::Page(self.write(page.skeleton().as_bytes())?, self.write(&numbers)?)
            }
            _ => Entry::Text(self.write(&chunk.clone().into_text())?),
        };
        self.entries.push(entry);
        Ok(())
    }

    /// Looks at a few entries in turn, more than are added, so that all are seen in time.
    fn spill_unshared(&mut self) -> io::Result<()> {
        for _ in 0..self.shared.len().min(8) {
            let Some(place) = self.shared.pop_front() else { break };
            match &self.entries[place] {
                Entry::Shared(schema, message) if !message.is_shared() => {
                    let (schema, message) = (schema.clone(), message.clone());
                    self.entries[place] = Entry::Table(schema, self.write(&message)?);
                }
                _ => self.shared.push_back(place),
            }
        }
        Ok(())
    }

    pub fn get(&self, index: usize) -> io::Result<Option<Chunk>> {
        let Some(entry) = self.entries.get(index) else { return Ok(None) };
        let changed = || io::Error::other("the spool has changed since it was written");
        let table = |schema: &Arc<Schema>, message: Bytes| {
            let part = Part::decode(schema.clone(), Bytes::default(), message, true);
            part.map(|part| Chunk::Table(part.into())).ok_or_else(changed)
        };
        Ok(Some(match entry {
            Entry::Kept(chunk) => chunk.clone(),
            Entry::Text(text) => Chunk::Text(self.read(text)?),
            Entry::Page(skeleton, numbers) => {
                let number = |bytes: &[u8]| Number {
                    bits: bytemuck::pod_read_unaligned::<u64>(&bytes[..8]).to_le(),
                    spelling: Spelling(bytes[8]),
                };
                let skeleton = String::from_utf8(self.read(skeleton)?).map_err(|_| changed())?;
                let numbers = self.read(numbers)?.chunks_exact(NUMBER_LEN).map(number).collect();
                Chunk::Rows(Page::decoded(skeleton, numbers).into())
            }
            Entry::Table(schema, message) => table(schema, self.read(message)?.into())?,
            Entry::Shared(schema, message) => table(schema, message.clone())?,
        }))
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<Range<u64>> {
        let file = match &mut self.spill {
            Some(file) => file,
            none => none.insert(os::anonymous_file()?),
        };
        let start = self.spilled;
        file.write_all_at(bytes, start).map_err(|error| io::Error::other(os::spool_failure(&error)))?;
        self.spilled += bytes.len() as u64;
        Ok(start..self.spilled)
    }

    fn read(&self, range: &Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        if let Some(file) = &self.spill {
            file.read_exact_at(&mut bytes, range.start)?;
        }
        Ok(bytes)
    }
}
