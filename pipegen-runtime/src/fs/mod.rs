//! The functions of [`std::fs`] that open a data file, for names that may be pipes.

mod open;
mod paths;
mod reopen;

pub use crate::drafts::stage;
pub(crate) use open::spooled_whole;
pub use open::{
    create, create_typed, create_with, open, open_typed, open_with, prepare, read, read_to_string, read_typed, write,
    write_part, write_typed,
};
pub use paths::{
    as_exported, as_file, as_folder, as_written, beside, build, canonicalize, not_piped, placeholder, remove_file,
    rename, staged,
};
pub(crate) use paths::{publish, withdraw};
pub use reopen::{as_kept, as_whole, keep_imports, open_kept, open_shared, Keeper};
