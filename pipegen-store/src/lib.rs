//! Columns parsed from raw files, loaded and sorted a little on each read.
//!
//! A [`Store`] has one table for each file and parser. A job runs its own parser on whatever the store lacks, and leaves
//! a share of the result behind. The raw file stays the truth: the store can be deleted at any moment, and no answer
//! changes. `examples/orders.rs` is a whole program.

mod arrow;
mod catalog;
mod checksum;
mod column;
mod listing;
#[cfg(feature = "operators")]
mod operators;
mod order;
mod os;
mod reading;
mod records;
mod room;
mod sheet;
mod store;
mod table_folder;

pub use column::{Column, Kind, Value};
#[cfg(feature = "operators")]
pub use operators::{Filter, Parser, Summary, Table};
pub use records::Records;
pub use store::Store;

/// What PipeGen's own crates use. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::catalog::Split;
    pub use crate::column::Values;
    pub use crate::listing::{list, ColumnState, TableState};
    #[cfg(feature = "operators")]
    pub use crate::operators::{Columns, Found, Sorted};
    pub use crate::os::settled_stamp;
    pub use crate::reading::Reading;
    pub use crate::records::Cutter;
    pub use crate::room::clear;
    pub use crate::store::size as parse_size;
    pub use crate::table_folder::TableFolder;
}

fn hash(seed: u64, bytes: &[u8]) -> u128 {
    twox_hash::XxHash3_128::oneshot_with_seed(seed, bytes)
}
