//! Even rows, which hold only numbers and differ in nothing but their bits. They go between a draft, Arrow columns and a
//! page in one step each.

use super::arrow::MessageWriter;
use super::column::HoleReader;
use super::page_pool::PagePool;
use crate::number::{Number, Spelling};
use crate::page::{marker, Page, MARKER_LEN};
use std::ops::Range;
use std::sync::Arc;

/// This many rows are turned at a time, so that they stay in the nearest cache.
const BLOCK: usize = 64;

/// Adds the columns of rows that have `width` numbers each.
pub(super) fn write_columns(bits: &[u64], width: usize, message: &mut MessageWriter<'_>) {
    let rows = bits.len() / width;
    let all = message.store(|out| {
        let start = out.len();
        // One sweep takes the memory over from the thread that last sent it, far faster than scattered stores do.
        out.resize(start + 8 * rows * width, 0);
        let columns: &mut [[u8; 8]] = bytemuck::cast_slice_mut(&mut out[start..]);
        // Eight rows fill a cache line of each column, for one check of bounds.
        let groups = bits.chunks_exact(8 * width);
        let (last_rows, whole) = (groups.remainder(), rows - rows % 8);
        for (group, first) in groups.zip((0..).step_by(8)) {
            let group: [&[u64]; 8] = std::array::from_fn(|row| &group[row * width..][..width]);
            for column in 0..width {
                let line = &mut columns[column * rows + first..][..8];
                line.copy_from_slice(&group.map(|row| row[column].to_le_bytes()));
            }
        }
        for (at, bits) in last_rows.iter().enumerate() {
            columns[at % width * rows + whole + at / width] = bits.to_le_bytes();
        }
    });
    all.step_by(8 * rows).for_each(|start| message.column(0, [start..start, start..start + 8 * rows]));
}

/// Makes pages of even rows. One that its reader has let go of is filled again, and needs nothing new but its bits.
#[derive(Default)]
pub(super) struct Pages {
    template: usize,
    spellings: Vec<u8>,
    /// That of the longest page so far. Any other's is a start of it.
    skeleton: String,
    pool: PagePool,
}

impl Pages {
    /// `None` if the template is not UTF-8. Each hole must have numbers of one spelling in all of its `rows`.
    pub fn fill(
        &mut self,
        (template, literals): (usize, &[Vec<u8>]),
        holes: &[HoleReader<'_>],
        rows: usize,
    ) -> Option<Arc<Page>> {
        let spellings = holes.iter().filter_map(|hole| hole.uniform);
        if self.template != template || !spellings.clone().eq(self.spellings.iter().copied()) {
            *self = Self { template, spellings: spellings.collect(), ..Self::default() };
        }
        let width = holes.len();
        let row_len = literals.iter().map(Vec::len).sum::<usize>() + width * MARKER_LEN;
        self.lengthen(literals, self.skeleton.len() / row_len..rows)?;
        let (mut skeleton, mut numbers) = self.pool.take();
        skeleton.truncate(rows * row_len);
        skeleton.push_str(&self.skeleton[skeleton.len()..rows * row_len]);
        numbers.truncate(rows * width);
        numbers.reserve(rows * width - numbers.len());
        for _ in numbers.len() / width..rows {
            numbers.extend(self.spellings.iter().map(|code| Number { bits: 0, spelling: Spelling(*code) }));
        }
        for (first, block) in (0..).step_by(BLOCK).zip(numbers.chunks_mut(BLOCK * width)) {
            for (column, hole) in holes.iter().enumerate() {
                block
                    .chunks_exact_mut(width)
                    .zip(hole.bits_from(first))
                    .for_each(|(row, bits)| row[column].bits = bits);
            }
        }
        Some(self.pool.keep(Page::repeated(skeleton, numbers, row_len)))
    }

    fn lengthen(&mut self, literals: &[Vec<u8>], rows: Range<usize>) -> Option<()> {
        let (width, mut added) = (literals.len() - 1, Vec::new());
        for row in rows {
            added.extend_from_slice(&literals[0]);
            for (column, literal) in literals[1..].iter().enumerate() {
                added.extend(marker(row * width + column).iter().chain(literal));
            }
        }
        std::str::from_utf8(&added).ok().map(|added| self.skeleton.push_str(added))
    }
}
