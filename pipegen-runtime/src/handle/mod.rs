//! What rewritten engines hold in place of files, and the ways a typed call finds the pipe behind a generic handle.

mod ask;
mod buffered;
mod data_pipe;
pub mod fs;
mod paths;
mod reopen;
mod spool;
mod typed_file;

#[cfg(feature = "json")]
pub(crate) use ask::ask;
pub use ask::{importing, unreachable_lines, LineSource, Lines, TextSource};
pub use buffered::{BufReader, BufWriter};
pub use data_pipe::DataPipe;
pub(crate) use spool::{offer_to_file, Spool};

use crate::name::Name;
use crate::proxy;
use crate::transfer::{Export, Import};
use std::fs::File;
use std::io;
use std::path::Path;

/// The export that a writer is, where its type says so. This spares the usual case the way through `write_fmt`.
#[inline(always)]
pub(crate) fn export_in<W: ?Sized>(out: &mut W) -> Option<&mut Export> {
    use crate::cast::peel_mut;
    if peel_mut::<W, DataPipe>(out).is_some() {
        return peel_mut::<W, DataPipe>(out)?.as_export();
    }
    peel_mut::<W, BufWriter<DataPipe>>(out)?.as_pipe()?.as_export()
}

/// The pipe that a library's reader or writer holds, bare or under a buffer.
#[cfg(feature = "csv")]
#[inline(always)]
pub(crate) fn data_pipe_in<T>(inner: &T) -> Option<&DataPipe> {
    use crate::cast::peel;
    (peel::<T, DataPipe>(inner))
        .or_else(|| peel::<T, BufWriter<DataPipe>>(inner).map(BufWriter::get_ref))
        .or_else(|| peel::<T, BufReader<DataPipe>>(inner).map(BufReader::get_ref))
        .or_else(|| peel::<T, io::BufWriter<DataPipe>>(inner).map(io::BufWriter::get_ref))
        .or_else(|| peel::<T, io::BufReader<DataPipe>>(inner).map(io::BufReader::get_ref))
}

/// What a path stands for.
enum Target<T> {
    File(File),
    Pipe(T),
    /// A file that the engine opened, and the proxy's pipe in its place.
    Proxied(File, T),
}

#[track_caller]
fn export_target(path: &Path, open: impl FnOnce() -> io::Result<File>) -> io::Result<Target<Export>> {
    if let Some(name) = Name::of(path)? {
        return Export::open(name).map(Target::Pipe);
    }
    let file = open()?;
    Ok(match proxy::export(&file, path)? {
        Some(export) => Target::Proxied(file, export),
        None => Target::File(file),
    })
}

#[track_caller]
fn import_target(path: &Path, open: impl FnOnce() -> io::Result<File>) -> io::Result<Target<Import>> {
    let target = match Name::of(path)? {
        Some(name) => Target::Pipe(Import::open(name)?),
        None => {
            let file = open()?;
            match proxy::import(&file, path)? {
                Some(import) => Target::Proxied(file, import),
                None => Target::File(file),
            }
        }
    };
    if let Target::Pipe(import) | Target::Proxied(_, import) = &target {
        crate::guard::entrust(crate::guard::Ward::Import(import.status().clone()));
    }
    Ok(target)
}
