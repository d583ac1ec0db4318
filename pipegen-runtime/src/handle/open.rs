//! What a path stands for: a file, a pipe, or a file for which the proxy stands in.

use crate::guard::{self, Guarded};
use crate::rows::{EngineImport, RowReader};
use crate::{drafts, load, parked, proxy};
use pipegen_pipe::transfer::{Export, Import};
use pipegen_pipe::Name;
use std::fs::{File, OpenOptions};
use std::io;
use std::path::Path;

pub(crate) enum Opened<T> {
    File(File),
    Pipe(T),
    /// A file that the engine opened, and the proxy's pipe in its place.
    Proxied(File, T),
}

/// The pipe that an export to `path` goes to, by its own name or a temporary one.
pub(crate) fn exported_name(path: &Path) -> io::Result<Option<Name>> {
    Name::of(drafts::pipe_of(path).as_deref().unwrap_or(path))
}

/// The export of a pipe's name. If the options append, it may be one that an earlier open began.
pub(crate) fn export_named(name: Name, path: &Path, options: &OpenOptions) -> io::Result<Export> {
    let appends =
        parked::holds(&name) && parked::Probe::new().is_ok_and(|probe| probe.shows_append(options.open(probe.path())));
    let export = parked::open(name, appends)?;
    drafts::note_open(path, export.link());
    export.link().settle()?;
    Ok(export)
}

pub(crate) fn file_for_writing(options: &OpenOptions, path: &Path) -> io::Result<File> {
    let Some(file) = load::file_of(path) else { return options.open(path) };
    let advice = format!("{}: this name can only be read. Write to {}.", path.display(), file.display());
    Err(io::Error::new(io::ErrorKind::InvalidInput, advice))
}

#[track_caller]
pub(crate) fn export(path: &Path, options: &OpenOptions) -> io::Result<Opened<Export>> {
    if let Some(name) = exported_name(path)? {
        return export_named(name, path, options).map(Opened::Pipe);
    }
    let file = file_for_writing(options, path)?;
    Ok(match proxy::export(&file, path)? {
        Some(export) => Opened::Proxied(file, export),
        None => Opened::File(file),
    })
}

/// Puts an import in the care of the guard around its open.
pub(crate) fn guarded(import: Import) -> EngineImport {
    let import = EngineImport::new(import);
    guard::register(Guarded::Import(import.status()));
    import
}

#[track_caller]
pub(crate) fn import(path: &Path, open: impl FnOnce(&Path) -> io::Result<File>) -> io::Result<Opened<EngineImport>> {
    if let Some(name) = Name::of(path)? {
        return Ok(Opened::Pipe(guarded(Import::open(name).inspect_err(guard::note_failure)?)));
    }
    let raw = load::file_of(path);
    let path = raw.as_deref().unwrap_or(path);
    let file = open(path)?;
    Ok(match proxy::import(&file, path)? {
        Some(import) => Opened::Proxied(file, guarded(import)),
        None => Opened::File(file),
    })
}

/// The rows of an import, or the file if it is to be read as it is.
#[track_caller]
pub(crate) fn rows(path: &Path, open: impl FnOnce(&Path) -> io::Result<File>) -> io::Result<Result<RowReader, File>> {
    Ok(match import(path, open)? {
        Opened::Pipe(import) | Opened::Proxied(_, import) => Ok(import.into_rows()),
        #[cfg(feature = "store")]
        Opened::File(file) => load::start(path, &file)?.map(load::Loading::into_rows).ok_or(file),
        #[cfg(not(feature = "store"))]
        Opened::File(file) => Err(file),
    })
}
