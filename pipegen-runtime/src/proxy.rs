//! The engine's side of verification, in which `PIPEGEN_PROXY` names a server that stands in for data files.

use pipegen_pipe::proxy::Open;
use pipegen_pipe::transfer::{Export, Import};
use std::fs::File;
use std::io;
use std::panic::Location;
use std::path::{Path, PathBuf};

/// The value at build time serves tests that start the engine with an empty environment.
pub(crate) fn address() -> Option<PathBuf> {
    std::env::var_os("PIPEGEN_PROXY").map(PathBuf::from).or(option_env!("PIPEGEN_PROXY").map(PathBuf::from))
}

thread_local! {
    static ON_BEHALF_OF: std::cell::Cell<Option<&'static Location<'static>>> = const { std::cell::Cell::new(None) };
}

/// Runs an open for a site that is not among its callers.
pub(crate) fn on_behalf_of<R>(site: &'static Location<'static>, open: impl FnOnce() -> R) -> R {
    ON_BEHALF_OF.set(Some(site));
    let opened = open();
    ON_BEHALF_OF.set(None);
    opened
}

/// `None` if there is no proxy, or if this is no ordinary file. The engine has opened `file` as it always did.
#[track_caller]
fn open_of(file: &File, path: &Path) -> Option<Open> {
    let address = address()?;
    if !file.metadata().ok()?.is_file() {
        return None;
    }
    let site = ON_BEHALF_OF.get().unwrap_or(Location::caller());
    Some(Open { address, site, path: std::path::absolute(path).ok()?, is_standard: false })
}

/// As [`open_of`], for a standard stream.
#[track_caller]
pub(crate) fn standard(path: &str) -> Option<Open> {
    Some(Open { address: address()?, site: Location::caller(), path: path.into(), is_standard: true })
}

#[track_caller]
pub(crate) fn export(file: &File, path: &Path) -> io::Result<Option<Export>> {
    open_of(file, path).map_or(Ok(None), |open| open.export())
}

#[track_caller]
pub(crate) fn mirror(file: &File, path: &Path) -> io::Result<Option<Export>> {
    open_of(file, path).map_or(Ok(None), |open| open.mirror())
}

#[track_caller]
pub(crate) fn import(file: &File, path: &Path) -> io::Result<Option<Import>> {
    open_of(file, path).map_or(Ok(None), |open| open.import())
}
