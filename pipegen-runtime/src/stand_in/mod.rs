//! Real `File`s that stand in for pipes, for engines whose interface names that type.
//!
//! A typed call knows such a handle by its type too: a `File`, or a standard buffer right around one.

pub(crate) mod spool;
pub(crate) mod typed_file;
