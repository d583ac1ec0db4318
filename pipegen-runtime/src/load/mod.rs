//! `load://PATH`: a raw file, read through the store.
//!
//! The store holds the numbers of the fields that jobs parse, each with its spelling. They are put back into the
//! file's text as markers, so the engine's own parser runs on every row, and sees what it would see in the file.

#[cfg(feature = "store")]
mod columns;
#[cfg(feature = "store")]
mod decimal;
#[cfg(feature = "store")]
mod fields;
#[cfg(feature = "fuzz")]
pub(crate) mod fuzz;
#[cfg(feature = "store")]
mod layout;
#[cfg(feature = "store")]
mod loader;
#[cfg(feature = "store")]
mod pages;
#[cfg(feature = "store")]
mod source;

#[cfg(feature = "store")]
pub(crate) use source::Loading;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const SCHEME: &str = "load://";

static IS_IN_USE: AtomicBool = AtomicBool::new(false);

/// Whether any number in this process may have come from the store.
#[cfg_attr(not(feature = "json"), allow(dead_code))]
pub(crate) fn is_in_use() -> bool {
    IS_IN_USE.load(Relaxed)
}

/// The file that a name with the scheme stands for. An engine may have joined the name to a folder of its own.
pub(crate) fn file_of(name: &Path) -> Option<PathBuf> {
    let bytes = name.as_os_str().as_bytes();
    let at = memchr::memmem::find(bytes, SCHEME.as_bytes()).filter(|at| *at == 0 || bytes[at - 1] == b'/')?;
    let path = |bytes| Path::new(OsStr::from_bytes(bytes));
    Some(path(&bytes[..at]).join(path(&bytes[at + SCHEME.len()..])))
}

pub(crate) fn name_of(file: &Path) -> PathBuf {
    OsStr::from_bytes(&[SCHEME.as_bytes(), file.as_os_str().as_bytes()].concat()).into()
}

#[cfg(feature = "store")]
pub(crate) fn is_asked_for(name: &Path) -> bool {
    let is_usual = || std::env::var_os("PIPEGEN_LOAD").is_some_and(|value| !value.is_empty() && value != "0");
    file_of(name).is_some() || is_usual()
}

/// The store's reader of the `file` that `name` opened, if that is asked for and the file can be read twice.
#[cfg(feature = "store")]
pub(crate) fn start(name: &Path, file: &std::fs::File) -> std::io::Result<Option<Loading>> {
    if !is_asked_for(name) || !file.metadata()?.is_file() {
        return Ok(None);
    }
    let path = file_of(name).unwrap_or_else(|| name.into());
    Loading::open(pipegen_store::Store::from_env()?, &path, file.try_clone()?).map(Some)
}
