//! Record batches as they cross a pipe, and the text that each stands for. Nothing here does I/O or uses an Arrow crate.
//!
//! An exporter's Arrow library encodes each batch as standard IPC. An importer of tables decodes that and is done. Any
//! other importer must get what the exporter's CSV or JSON would have held, so a batch also says how that text is
//! written. Columns of the usual types are *plain*: their text can be made here, should anyone need it. For all other
//! columns, the exporter's own library writes the text, which travels with the batch.

mod block;
mod bytes;
mod calendar;
mod cut;
mod flatbuffer;
mod ipc;
mod layout;
mod part;
mod plain;
mod schema;
mod spell;
mod style;

pub use block::{Block, Column, Source};
pub use bytes::Bytes;
pub use calendar::{date_text, days_of_text};
pub use cut::{cut_csv, cut_json, Cut};
pub use ipc::{Message, MessageKind};
pub use part::Part;
pub use part::{Attached, PartText};
pub use plain::Plain;
pub use plain::{is_set, Strings, Values};
pub use schema::Schema;
pub use schema::Type;
pub use spell::{json_key, TextSink};
pub use style::{CsvStyle, Floats, TextFormat, TextStyle};

pub use layout::BatchLayout;
/// What an importer asks for, from the least to the most.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Takes {
    /// Text, or typed rows.
    #[default]
    Rows,
    /// Batches with their text, of which it makes what its own CSV or JSON reader would have.
    Batches,
    /// The exporter's table as it is.
    Table,
}

impl Takes {
    pub fn word(self) -> &'static str {
        ["rows", "batches", "table"][self as usize]
    }

    pub fn named(word: &str) -> Self {
        [Self::Batches, Self::Table].into_iter().find(|takes| takes.word() == word).unwrap_or_default()
    }
}
