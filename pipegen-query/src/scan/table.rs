//! Raw files as the table that one query sees.

use super::file::RawFile;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use indexmap::IndexSet;
use pipegen_table::TEXT_OF;
use std::sync::Arc;

/// The column that names each row's file.
pub const FILENAME: &str = "filename";

#[derive(Debug, Clone)]
pub struct RawTable {
    pub files: Arc<[RawFile]>,
    pub schema: SchemaRef,
    /// The columns whose types the user chose.
    pub given: Vec<String>,
    /// Whether it has a column for the name of each row's file.
    pub has_filename: bool,
    /// Whether a key that is no column is a misfit.
    pub wants_all: bool,
}

impl RawTable {
    /// With the text of those of the columns whose types were guessed.
    pub fn with_texts(&self, names: &[&str]) -> Self {
        let guessed: IndexSet<_> = names.iter().filter(|name| !self.given.iter().any(|given| given == *name)).collect();
        let texts =
            guessed.into_iter().map(|name| Arc::new(Field::new(format!("{TEXT_OF}{name}"), DataType::Utf8View, true)));
        let fields: Vec<_> = self.schema.fields().iter().cloned().chain(texts).collect();
        Self { schema: Schema::new(fields).into(), ..self.clone() }
    }
}
