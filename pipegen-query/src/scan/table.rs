//! Raw files as the table that one query sees.

use super::file::RawFile;
use datafusion::arrow::datatypes::SchemaRef;
use std::sync::Arc;

/// The column that names each row's file.
pub const FILENAME: &str = "filename";

#[derive(Debug, Clone)]
pub struct RawTable {
    pub files: Arc<[RawFile]>,
    pub schema: SchemaRef,
    /// The columns whose types the user chose.
    pub given: Vec<String>,
    /// Whether the last column is the name of each row's file.
    pub has_filename: bool,
    /// Whether a key that is no column is a misfit.
    pub wants_all: bool,
}
