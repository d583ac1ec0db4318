//! What the adapters for arrow-rs, DataFusion and Polars are built on.
//!
//! Those adapters are crates of their own, since each is compiled against its engine's release of the library. This
//! module has all that they share, and knows no Arrow crate. It may change in any release.

mod convert;
mod handle;
mod named;
mod records;
mod replay;
mod scan;
mod spooled;

pub use crate::table::{Bytes, CsvStyle, Floats, Part, Plain, TextFormat, TextStyle, Type};
pub use crate::transfer::Batch;
pub use handle::{boxed, file_behind, with_pipe, Boxed};
pub use named::{is_pipe, is_routed, Exporter, Site};
pub use records::{Converted, Place, Records};
pub use replay::Replayable;
pub use scan::{Next, Reading, Scanner};
pub use spooled::{into_file, spool, temporary_file, with_spooled};

use crate::handle::wrong_way;
use crate::DataPipe;
use std::io;

/// Whether this is an export that batches can be written to. They cannot follow text, unless a batch came before that.
pub fn takes_batches(pipe: &DataPipe) -> bool {
    pipe.with_export(|export| export.can_be_table()) == Some(true)
}

/// Writes the line of column names that a table's text starts with, and any byte order mark before it.
pub fn write_header_line(pipe: &DataPipe, line: &[u8]) -> io::Result<()> {
    pipe.with_export(|export| export.write_header_line(line)).ok_or_else(wrong_way)?
}

/// `style` is `None` if the library's options are beyond what a style can say.
pub fn write_batch<B: Batch>(pipe: &DataPipe, batch: &mut B, style: Option<&TextStyle>) -> Result<(), B::Error> {
    pipe.with_export(|export| export.write_batch(batch, style)).ok_or_else(wrong_way)?
}

/// How many rows to send at a time of a batch that takes `bytes`, so that both ends work within their caches.
///
/// It is a power of two, as readers' batch sizes are, so that they seldom have to join two pieces.
pub fn rows_per_piece(rows: usize, bytes: usize) -> usize {
    const PIECE: usize = 3 << 19;
    if bytes <= PIECE {
        return rows.max(1);
    }
    1 << (rows / bytes.div_ceil(PIECE)).max(1).ilog2()
}
