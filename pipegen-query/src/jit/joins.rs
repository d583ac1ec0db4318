//! The table that a compiled join probes.

use super::words::words;
use crate::scan::slots::Expression;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{max, min};

/// The golden ratio's fraction, which spreads keys that rise evenly.
pub const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;
pub const ROTATION: u32 = 23;
/// Keys are places themselves if they leave at most this many places for each row.
const SPARSEST: u64 = 32;

/// What the code is specialised to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Probing {
    /// Whether a key, less the least, is its place. Otherwise its hash is.
    pub is_direct: bool,
    /// Whether no place has two rows.
    pub is_unique: bool,
}

/// Rows are counted from 1 here, and 0 ends a chain.
pub struct Table {
    pub probing: Probing,
    /// The first row at each place.
    pub heads: Vec<u32>,
    /// The row after each.
    pub next: Vec<u32>,
    /// The keys of each row, side by side, if they are hashed.
    pub keys: Vec<i64>,
    /// The least key, or how far a hash is shifted.
    pub base: i64,
}

impl Table {
    pub fn new(rows: &RecordBatch, keys: &[Expression]) -> Option<Self> {
        let count = u32::try_from(rows.num_rows()).ok().filter(|count| *count < u32::MAX)?;
        let column = |key: &Expression| words(&key.evaluate(rows).ok()?.into_array(rows.num_rows()).ok()?);
        let columns = keys.iter().map(column).collect::<Option<Vec<_>>>()?;
        let valid = columns.iter().fold(None, |all, own| NullBuffer::union(all.as_ref(), own.nulls()));
        let extent = if columns.len() == 1 { min(&columns[0]).zip(max(&columns[0])) } else { None };
        let direct =
            extent.filter(|(low, high)| high.abs_diff(*low) < (1 << 16).max(SPARSEST * u64::from(count)).min(1 << 28));
        let hashed = (2 * rows.num_rows()).next_power_of_two().max(1024);
        let (len, base) =
            direct.map_or((hashed, (64 - hashed.ilog2()).into()), |(low, high)| (high.abs_diff(low) as usize + 1, low));
        let keys: Vec<_> = match direct {
            Some(_) => Vec::new(),
            None => (0..rows.num_rows()).flat_map(|row| columns.iter().map(move |own| own.value(row))).collect(),
        };
        let (mut heads, mut next, mut is_unique) = (vec![0; len], vec![0; rows.num_rows() + 1], true);
        // Each place is read before it is written, which would cost a fresh page two faults.
        pipegen_pipe::os::make_present(&mut heads);
        for row in (0..rows.num_rows()).rev().filter(|row| valid.as_ref().is_none_or(|valid| valid.is_valid(*row))) {
            let place = match direct {
                Some(_) => columns[0].value(row).abs_diff(base),
                None => {
                    let mix =
                        |hash: u64, key: &i64| (hash.rotate_left(ROTATION) ^ *key as u64).wrapping_mul(MULTIPLIER);
                    keys[row * columns.len()..][..columns.len()].iter().fold(0, mix) >> base
                }
            };
            let before = std::mem::replace(&mut heads[place as usize], row as u32 + 1);
            if before != 0 {
                (next[row + 1], is_unique) = (before, false);
            }
        }
        Some(Self { probing: Probing { is_direct: direct.is_some(), is_unique }, heads, next, keys, base })
    }
}
