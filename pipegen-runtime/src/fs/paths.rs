//! What engines do with a name before and after they open it. With an ordinary path each call changes nothing.

use crate::load;
use pipegen_pipe::directory;
use pipegen_pipe::name::{is_pipe, Name};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

/// Engines take an empty file for one with no rows, and size their buffers by a large one.
const STAND_IN_LEN: u64 = 1 << 20;

/// The parent of `db://orders` is `db:`.
fn is_pipe_or_parent(path: &Path) -> bool {
    is_pipe(path) || path.ends_with("db:")
}

/// `path`, or for a pipe a file that exists. For `exists`, `is_file` and `metadata` before an import.
pub fn as_file<P: AsRef<Path>>(path: P) -> PathBuf {
    let stand_in = || {
        let file = directory::scratch()?.join("stand-in");
        File::options().append(true).create(true).open(&file)?.set_len(STAND_IN_LEN).map(|()| file)
    };
    let stand_in = is_pipe(path.as_ref()).then(stand_in).and_then(Result::ok);
    stand_in.or_else(|| load::file_of(path.as_ref())).unwrap_or_else(|| path.as_ref().to_owned())
}

/// `path`, or for a pipe whose export can be appended to, a file that exists. For `exists` before an append.
pub fn as_written<P: AsRef<Path>>(path: P) -> PathBuf {
    if Name::of(path.as_ref()).is_ok_and(|name| name.is_some_and(|name| crate::parked::holds(&name))) {
        as_file(path)
    } else {
        path.as_ref().to_owned()
    }
}

/// `path`, or for a pipe or its parent an empty folder. For `create_dir_all` and `read_dir` before an export.
pub fn as_folder<P: AsRef<Path>>(path: P) -> PathBuf {
    let stand_in = || {
        let folder = directory::scratch()?.join("empty");
        fs::create_dir_all(&folder).map(|()| folder)
    };
    is_pipe_or_parent(path.as_ref()).then(stand_in).and_then(Result::ok).unwrap_or_else(|| path.as_ref().to_owned())
}

/// `path`, or nowhere if it was made from a pipe's name. For a log or a marker that is written beside the data.
pub fn beside<P: AsRef<Path>>(path: P) -> PathBuf {
    if path.as_ref().ancestors().any(is_pipe_or_parent) {
        "/dev/null".into()
    } else {
        path.as_ref().to_owned()
    }
}

/// The name to open for a file that is later renamed to `target`. A pipe needs no temporary name.
pub fn staged<P: AsRef<Path>, Q: AsRef<Path>>(temporary: P, target: Q) -> PathBuf {
    if is_pipe(target.as_ref()) { target.as_ref() } else { temporary.as_ref() }.to_owned()
}

/// As [`std::fs::rename`], for a file that was opened through [`staged`].
pub fn rename<P: AsRef<Path>, Q: AsRef<Path>>(temporary: P, target: Q) -> io::Result<()> {
    if is_pipe(target.as_ref()) {
        Ok(())
    } else {
        fs::rename(temporary, target)
    }
}

/// As [`std::fs::remove_file`].
pub fn remove_file<P: AsRef<Path>>(path: P) -> io::Result<()> {
    if is_pipe(path.as_ref()) {
        Ok(())
    } else {
        fs::remove_file(path)
    }
}

/// As [`std::fs::canonicalize`].
pub fn canonicalize<P: AsRef<Path>>(path: P) -> io::Result<PathBuf> {
    if is_pipe(path.as_ref()) {
        Ok(path.as_ref().to_owned())
    } else if let Some(file) = load::file_of(path.as_ref()) {
        fs::canonicalize(file).map(|file| load::name_of(&file))
    } else {
        fs::canonicalize(path)
    }
}

/// Hands an opened file to a builder, in place of the builder's own `from_path`.
pub fn build<B, F, T>(builder: B, file: io::Result<F>, build: impl FnOnce(B, F) -> T) -> io::Result<T> {
    file.map(|file| build(builder, file))
}
