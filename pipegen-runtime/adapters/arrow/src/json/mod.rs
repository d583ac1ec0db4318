//! Stand-ins for arrow-json. JSON Lines cross as batches, and a JSON array as text.

mod read;
mod write;

pub use read::{Reader, ReaderBuilder};
#[doc(hidden)]
pub use write::BatchWriter;
pub use write::{build, LineDelimitedWriter, Writer};
