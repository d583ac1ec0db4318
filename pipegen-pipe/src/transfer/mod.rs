//! The two ends of a transfer, below the handles that engines hold.

mod backlog;
mod completion;
mod connection;
mod coordinator;
mod copy;
mod export;
mod import;
mod inbox;
mod link;
mod merge;
mod messages;
mod peek;
mod pump;
mod table_export;
mod waits;
mod withheld;

pub use copy::{copy_typed, write_typed};
pub use export::{commit_all, Export};
pub use import::{Import, Stopper};
pub use link::{Link, NEVER_RENAMED};
pub use peek::peek;
pub use table_export::Batch;
pub use withheld::Prospect;
