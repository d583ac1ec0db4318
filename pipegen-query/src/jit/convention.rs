//! Where generated code finds its arguments.

use super::joins::Table;

/// The words of the one argument: these, then [`WORDS`] for each input, and as many for each level.
pub const ROWS: usize = 0;
pub const COUNTS: usize = 1;
pub const GROUPS: usize = 2;
pub const SLOTS: usize = 3;
pub const FIRST_INPUT: usize = 4;
pub const WORDS: usize = 5;

/// The rows of a level.
pub enum RowSet<'a> {
    Source(usize),
    /// Where each list's items start, and where the last one's end.
    Items(&'a [i32]),
    Build(&'a Table),
}
