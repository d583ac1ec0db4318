//! What rewritten engines hold in place of files, and how a typed call finds the pipe behind a handle.

mod buffered;
mod data_pipe;
mod destination;
mod ends;
mod lines;
mod objects;
pub(crate) mod open;
mod port;
pub(crate) mod reach;
mod standard;

pub use buffered::{BufReader, BufWriter};
pub use data_pipe::DataPipe;
#[cfg(feature = "json")]
pub(crate) use destination::is_stand_in;
pub use destination::{bytes_or_text, FmtDestination, IoDestination};
pub(crate) use ends::End;
#[cfg(feature = "placeholders")]
pub(crate) use ends::WriteHook;
#[cfg(feature = "csv")]
pub(crate) use ends::{ExportEnd, ImportEnd, ReadHook};
pub use lines::{unreachable_lines, LineSource, Lines, TextSource};
#[cfg(feature = "tokio")]
pub(crate) use objects::take_port;
pub use objects::{boxed, dyn_buf_read, dyn_read, dyn_write, FromHandle};
pub(crate) use port::wrong_way;
pub use port::Port;
pub use standard::{printer, printing, stdin, stdout, Printing, Standard};

crate::cast::lifetime_free!(BufWriter<DataPipe>);
