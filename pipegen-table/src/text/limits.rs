//! How large a table of text may be.

/// Places in a split are counted in 32 bits.
pub const LONGEST_RECORD: usize = 1 << 30;
pub const NO_END: &str = "a record from here on has no end within 1 GB. Look for an open quote";

const MOST_COLUMNS: usize = 20_000;
/// Each key is a column that all rows get. Beyond so many, a row must hold a fair share of them.
const MOST_SPARSE_KEYS: usize = 2000;
/// A split's columns hold about so many values at most, NULLs included.
const MOST_CELLS: f64 = 8e6;

pub fn check_columns(count: usize, bytes_per_row: f64) -> Result<(), String> {
    if count > MOST_COLUMNS {
        return Err(format!("it has over {MOST_COLUMNS} columns, which is the limit"));
    }
    if count > MOST_SPARSE_KEYS && count as f64 > 2.0 * bytes_per_row {
        return Err(format!(
            "its rows have ever new keys, and the limit for those is {MOST_SPARSE_KEYS}. \
             Put them under one key, or read the lines as text with delimiter=none and quote=none"
        ));
    }
    Ok(())
}

/// The most bytes to convert at once.
pub fn longest_split(columns: usize, bytes_per_row: f64) -> usize {
    (MOST_CELLS / columns.max(1) as f64 * bytes_per_row) as usize
}
