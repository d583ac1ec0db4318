//! What an engine's importer reads from, and the cursor that serves lines and bytes out of it.

mod history;
mod import;
mod reader;
mod source;

pub(crate) use history::History;
pub(crate) use import::{fail_without_return, EngineImport, ImportStatus};
pub(crate) use reader::RowReader;
pub use source::importing;
pub(crate) use source::{Importing, RowSource};
