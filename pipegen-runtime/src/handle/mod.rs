//! What rewritten engines hold in place of files, and the ways a typed call finds the pipe behind a generic handle.

mod ask;
mod buffered;
mod data_pipe;
pub mod fs;
mod latch;
mod paths;
mod recent;
mod reopen;
mod shortcut;
mod spool;
mod typed_file;
pub(crate) mod visit;

#[cfg(feature = "json")]
pub(crate) use ask::ask;
#[cfg(feature = "tokio")]
pub(crate) use ask::Importing;
pub use ask::{importing, unreachable_lines, LineSource, Lines, TextSource};
pub use buffered::{BufReader, BufWriter};
pub(crate) use data_pipe::wrong_way;
pub use data_pipe::DataPipe;
pub(crate) use shortcut::export_in;
pub(crate) use spool::{offer_to_file, Spool};

use crate::name::Name;
use crate::rows::Rows;
use crate::transfer::{Export, Import};
use crate::{load, parked, proxy};
use std::fs::{File, OpenOptions};
use std::io;
use std::path::Path;

/// Whether a library reads the pipe behind `source` record by record, so that no buffer may run ahead of it.
fn feeds_library<R: io::Read>(source: &mut R) -> bool {
    visit::import(source, |rows| rows.has_feed()) == Some(true)
}

/// What a path stands for.
enum Target<T> {
    File(File),
    Pipe(T),
    /// A file that the engine opened, and the proxy's pipe in its place.
    Proxied(File, T),
}

fn open_export(name: Name, options: &OpenOptions) -> io::Result<Export> {
    let appends =
        parked::holds(&name) && parked::Probe::new().is_ok_and(|probe| probe.shows_append(options.open(probe.path())));
    parked::open(name, appends).and_then(|export| export.link().settle().map(|()| export))
}

fn open_for_writing(options: &OpenOptions, path: &Path) -> io::Result<File> {
    let Some(file) = load::file_of(path) else { return options.open(path) };
    let advice = format!("{}: this name can only be read. Write to {}.", path.display(), file.display());
    Err(io::Error::new(io::ErrorKind::InvalidInput, advice))
}

#[track_caller]
fn export_target(path: &Path, options: &OpenOptions) -> io::Result<Target<Export>> {
    if let Some(name) = Name::of(path)? {
        return open_export(name, options).map(Target::Pipe);
    }
    let file = open_for_writing(options, path)?;
    Ok(match proxy::export(&file, path)? {
        Some(export) => Target::Proxied(file, export),
        None => Target::File(file),
    })
}

pub(crate) fn note_failure(error: &io::Error) {
    crate::guard::entrust(crate::guard::Ward::Failed(error.to_string()));
}

#[track_caller]
fn import_target(path: &Path, open: impl FnOnce(&Path) -> io::Result<File>) -> io::Result<Target<Import>> {
    let target = match Name::of(path)? {
        Some(name) => Target::Pipe(Import::open(name).inspect_err(note_failure)?),
        None => {
            let raw = load::file_of(path);
            let path = raw.as_deref().unwrap_or(path);
            let file = open(path)?;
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

/// `None` for an ordinary file.
pub(crate) fn import_of(path: &Path) -> io::Result<Option<Import>> {
    Ok(match import_target(path, |path| File::open(path))? {
        Target::Pipe(import) | Target::Proxied(_, import) => Some(import),
        Target::File(_) => None,
    })
}

/// The rows of an import, or the file if it is to be read as it is.
#[track_caller]
fn import_rows(path: &Path, open: impl FnOnce(&Path) -> io::Result<File>) -> io::Result<Result<Rows, File>> {
    Ok(match import_target(path, open)? {
        Target::Pipe(import) | Target::Proxied(_, import) => Ok(import.into_rows()),
        #[cfg(feature = "store")]
        Target::File(file) => load::start(path, &file)?.map(load::Loading::into_rows).ok_or(file),
        #[cfg(not(feature = "store"))]
        Target::File(file) => Err(file),
    })
}
