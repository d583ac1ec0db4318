//! Records that a reader of batches has been given, and the columns that it can have of them with no parsing.

use super::convert::{convert, is_simple_json};
use super::Reading;
use pipegen_pipe::stats::Tally;
use pipegen_pipe::table::{json_key, Block, Bytes, Column, Plain, Type};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

/// At least one record, and only whole ones.
pub struct Records {
    block: Arc<Block>,
    reading: Reading,
    tally: Option<Arc<Tally>>,
}

/// Where a column stands in a record.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    Index(usize),
    Key(&'a str),
}

pub struct Converted {
    /// For each column that was asked for, what the library would have made of its text, where that is sure.
    pub columns: Vec<Option<Plain>>,
    /// The text of all other columns, for the library to parse. Each CSV record has a field `0` before them, so that
    /// none is blank or starts as something else than CSV does.
    pub rest: Vec<u8>,
    /// Whether the records have fields that were not asked for.
    pub has_others: bool,
}

/// Columns that lie in their message keep all of it alive. If much of it is of no more use, they move out, so that its
/// memory serves the next message. Fresh memory costs an importer more than a copy does.
fn free_the_message(columns: &mut [Option<Plain>]) {
    let mut buffers: Vec<&mut Bytes> = Vec::new();
    for plain in columns.iter_mut().flatten() {
        buffers.extend(plain.validity.iter_mut().chain([&mut plain.values]).chain(&mut plain.texts));
    }
    let Some(whole) = buffers.iter().find_map(|bytes| bytes.len_of_whole()) else { return };
    let used: usize = buffers.iter().filter(|bytes| bytes.len_of_whole().is_some()).map(|bytes| bytes.len()).sum();
    if used < whole / 4 * 3 {
        Bytes::move_together(&mut buffers);
    }
}

impl Records {
    pub(super) fn new(block: Arc<Block>, reading: Reading, tally: Option<Arc<Tally>>) -> Self {
        Self { block, reading, tally }
    }

    pub fn rows(&self) -> usize {
        self.block.rows
    }

    /// How many fields each CSV record has.
    pub fn width(&self) -> usize {
        self.block.columns.len()
    }

    /// These rows as they would have stood in a file.
    pub fn text(&self, rows: Range<usize>) -> Vec<u8> {
        self.block.text(rows)
    }

    /// Each column is wanted as a type, or as `None` if only the library can make it. No place may come twice.
    ///
    /// Gives `None` if the library might object to a field that is not asked for.
    pub fn convert(&self, wanted: &[(Place<'_>, Option<Type>)]) -> Option<Converted> {
        let block = &*self.block;
        let by_key: HashMap<_, _> = block.keys.iter().enumerate().map(|(index, key)| (&key[..], index)).collect();
        let mut is_other = vec![true; block.columns.len()];
        let (mut columns, mut unconverted) = (Vec::with_capacity(wanted.len()), Vec::new());
        for (place, target) in wanted {
            let index = match place {
                Place::Index(index) => Some(*index),
                Place::Key(name) => by_key.get(&json_key(name)[..]).copied(),
            };
            let Some(index) = index else {
                columns.push(None);
                continue;
            };
            if !std::mem::take(is_other.get_mut(index)?) {
                return None;
            }
            let column = target.and_then(|target| convert(block, index, self.reading, target));
            if column.is_none() {
                unconverted.push(index);
            }
            columns.push(column);
        }
        let is_harmless = |index: usize| {
            let is_valid = || block.style().is_some() || is_simple_json(block, index);
            block.keys.get(index).is_none_or(|key| !key.contains(&b'\\') && is_valid())
        };
        if (0..is_other.len()).any(|index| is_other[index] && !is_harmless(index)) {
            return None;
        }
        self.count_typed(&unconverted);
        free_the_message(&mut columns);
        let rest = if columns.iter().all(Option::is_some) { Vec::new() } else { self.text_of(&unconverted) };
        Some(Converted { columns, rest, has_others: is_other.contains(&true) })
    }

    fn text_of(&self, columns: &[usize]) -> Vec<u8> {
        let Some(last) = columns.last() else { return b"{}\n".repeat(self.rows()) };
        let (mut text, mut is_at_start) = (Vec::new(), true);
        self.block.for_each_cell(columns, |column, cell| {
            let ends_record = column == *last;
            if let Reading::Csv { delimiter, .. } = self.reading {
                text.extend(is_at_start.then_some(b'0'));
                text.push(delimiter);
                text.extend_from_slice(cell);
                text.extend(ends_record.then_some(b'\n'));
                is_at_start = ends_record;
                return;
            }
            if !cell.is_empty() {
                text.push(if is_at_start { b'{' } else { b',' });
                text.extend([&self.block.keys[column][..], b":", cell].into_iter().flatten());
                is_at_start = false;
            }
            if ends_record {
                text.extend_from_slice(if is_at_start { b"{}\n" } else { b"}\n" });
                is_at_start = true;
            }
        });
        text
    }

    fn count_typed(&self, unconverted: &[usize]) {
        let Some(tally) = &self.tally else { return };
        let columns = self.block.columns.iter().enumerate().filter(|(index, _)| !unconverted.contains(index));
        let numbers = columns.map(|(_, column)| match column {
            Column::Plain(plain) if plain.data_type.is_number() => self.rows(),
            Column::Plain(_) => 0,
            Column::Written(cells) => cells.iter().filter(|cell| self.block.source.number(cell).is_some()).count(),
        });
        tally.batched.fetch_add(numbers.sum::<usize>() as u64, Relaxed);
    }
}
