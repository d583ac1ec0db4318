//! Stand-ins for arrow-csv.

mod format;
mod read;
mod write;

pub use format::Format;
pub use read::{BufReader, Reader, ReaderBuilder};
#[doc(hidden)]
pub use write::BatchWriter;
pub use write::{build, Writer};
