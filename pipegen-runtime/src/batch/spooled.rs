//! Temporary files in place of pipes, for libraries that can only read a file.

use super::named::is_routed;
use crate::handle::DataPipe;
use pipegen_pipe::os;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::PathBuf;

/// It has no name, so nothing is left of it however the process ends.
pub fn temporary_file() -> io::Result<File> {
    os::anonymous_file()
}

/// A temporary file with all of `source`, to be read from its start.
pub fn spool(mut source: impl Read) -> io::Result<File> {
    let mut file = io::BufWriter::with_capacity(256 << 10, temporary_file()?);
    io::copy(&mut source, &mut file)?;
    let mut file = file.into_inner()?;
    file.rewind().map(|()| file)
}

/// The ordinary file, or a spool of the pipe, for a reader of a binary format that shares its open with one of text.
///
/// If the transfer fails, so does the guard, and so does every read of the file.
pub fn into_file(mut handle: DataPipe) -> File {
    let file = match handle.as_file() {
        Some(file) => file.try_clone(),
        None => spool(&mut handle),
    };
    file.unwrap_or_else(|error| {
        crate::guard::note_failure(&error);
        File::options().write(true).open("/dev/null").unwrap_or_else(|_| panic!("{error}"))
    })
}

/// Lets a library open a pipe by a path, which is that of a temporary file with all of the pipe's text.
#[track_caller]
pub fn with_spooled<T, E: From<io::Error>>(
    path: Option<PathBuf>,
    open: impl FnOnce(Option<PathBuf>) -> Result<T, E>,
) -> Result<T, E> {
    match path {
        Some(path) if is_routed(&path, false) => {
            let file = crate::fs::open(path)?;
            open(Some(os::path_of(&file)))
        }
        other => open(other),
    }
}
