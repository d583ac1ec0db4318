//! Stand-ins for the CSV and JSON Lines readers and writers of Polars.
//!
//! With an ordinary file they are the library's own. With a pipe, a frame's columns cross as they are, and a reader
//! still gets what Polars would have made of their text.

mod read;
mod write;

#[cfg(feature = "csv")]
pub use read::csv::{csv_reader, csv_reader_of, CsvReader};
#[cfg(feature = "json")]
pub use read::json::JsonReader;
#[cfg(feature = "lazy")]
pub use read::scan::scan;
#[cfg(feature = "csv")]
pub use write::csv::{BatchedWriter, CsvWriter};
#[cfg(feature = "json")]
pub use write::json::JsonWriter;
#[cfg(feature = "lazy")]
pub use write::sink::{sink, Sink};

const MOVES_BATCHES: bool = cfg!(feature = "batches");
