//! The pipe behind a library's reader or writer, and writing batches to it.

use crate::cast::peel;
use crate::handle::reach::{reader_route, writer_route};
use crate::handle::{wrong_way, Port};
use pipegen_pipe::{Batch, TextStyle};
use std::fs::File;
use std::io;

fn port_behind<T: ?Sized>(handle: &T) -> Option<&Port> {
    let route = reader_route(handle).or_else(|| writer_route(handle))?;
    (!route.holds_bytes).then_some(route.port)
}

/// Runs `act` on the pipe behind `handle`. `None` if there is none, or if a buffer holds bytes of it.
pub fn with_pipe<T: ?Sized, R>(handle: &mut T, act: impl FnOnce(&Port) -> R) -> Option<R> {
    port_behind(handle).filter(|port| port.as_file().is_none()).map(act)
}

/// A second handle on the ordinary file behind `handle`, for a library that would map it.
pub fn file_behind<T: ?Sized>(handle: &mut T) -> Option<File> {
    peel::<T, File>(handle).or_else(|| port_behind(handle)?.as_file())?.try_clone().ok()
}

/// Whether this is an export that batches can be written to. They cannot follow text, unless a batch came before that.
pub fn takes_batches(pipe: &Port) -> bool {
    pipe.with_export(|export| export.can_be_table()) == Some(true)
}

/// Writes the line of column names that a table's text starts with, and any byte order mark before it.
pub fn write_header_line(pipe: &Port, line: &[u8]) -> io::Result<()> {
    pipe.with_export(|export| export.write_header_line(line)).ok_or_else(wrong_way)?
}

/// `style` is `None` if the library's options are beyond what a style can say.
pub fn write_batch<B: Batch>(pipe: &Port, batch: &mut B, style: Option<&TextStyle>) -> Result<(), B::Error> {
    pipe.with_export(|export| export.write_batch(batch, style)).ok_or_else(wrong_way)?
}
