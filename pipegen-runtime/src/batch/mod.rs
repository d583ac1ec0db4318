//! What the adapters for arrow-rs, DataFusion and Polars are built on.
//!
//! Those adapters are crates of their own, since each is compiled against its engine's release of the library. This
//! module has all that they share, and knows no Arrow crate. It may change in any release.

mod convert;
mod named;
mod port;
mod records;
mod replay;
mod scan;
mod spooled;
mod strings;
mod workers;

pub use crate::handle::Port;
pub use convert::Reading;
pub use named::{is_pipe, is_routed, Exporter, Site};
pub use pipegen_pipe::table::{Bytes, CsvStyle, Floats, Part, Plain, TextFormat, TextStyle, Type};
pub use pipegen_pipe::transfer::Batch;
pub use port::{file_behind, takes_batches, with_pipe, write_batch, write_header_line};
pub use records::{Converted, Place, Records};
pub use replay::Replayable;
pub use scan::{Next, Scanner};
pub use spooled::{into_file, spool, temporary_file, with_spooled};
pub use workers::convert_all;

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
