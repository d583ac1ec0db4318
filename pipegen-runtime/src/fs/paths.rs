//! What engines do with a name before and after they open it. With an ordinary path each call changes nothing.

use crate::stand_in::spool::Spool;
use crate::{drafts, guard, load, parked};
use pipegen_pipe::name::{is_pipe, Name};
use pipegen_pipe::transfer::{Export, Link};
use pipegen_pipe::{directory, exit, os};
use std::cell::RefCell;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The parent of `db://orders` is `db:`.
fn is_pipe_or_parent(path: &Path) -> bool {
    is_pipe(path) || path.ends_with("db:")
}

/// A file of this length, which lasts until the thread asks for another.
fn stand_in(len: u64) -> Option<PathBuf> {
    thread_local!(static LATEST: RefCell<Option<File>> = const { RefCell::new(None) });
    let file = os::anonymous_file().ok()?;
    file.set_len(len).ok()?;
    let path = os::path_of(&file);
    LATEST.set(Some(file));
    Some(path)
}

/// `path`, or for a pipe a file that exists. For `exists` and `is_file` before an import: its length means nothing.
pub fn as_file<P: AsRef<Path>>(path: P) -> PathBuf {
    let path = path.as_ref();
    let found = if is_pipe(path) { stand_in(0) } else { load::file_of(path) };
    found.unwrap_or_else(|| path.to_owned())
}

/// `path`, or for a pipe whose export can be appended to, a file that exists. It is empty only if the export is, and has
/// the export's length if that is spooled.
pub fn as_written<P: AsRef<Path>>(path: P) -> PathBuf {
    with_len(path.as_ref(), |name| parked::len_of(name).or_else(|| Spool::open_len(name)))
}

/// `path`, or for a pipe a file of the length of its latest export, which must be spooled. For `metadata` after an export.
pub fn as_exported<P: AsRef<Path>>(path: P) -> PathBuf {
    with_len(path.as_ref(), |name| {
        Spool::open_len(name).or_else(|| parked::len_of(name)).or_else(|| Spool::ended_len(name))
    })
}

fn with_len(path: &Path, len_of: impl FnOnce(&Name) -> Option<u64>) -> PathBuf {
    let name = Name::of(path).ok().flatten();
    name.as_ref().and_then(len_of).and_then(stand_in).unwrap_or_else(|| path.to_owned())
}

/// `path`, or for a pipe or its parent an empty folder. For `create_dir_all` and `read_dir` before an export.
pub fn as_folder<P: AsRef<Path>>(path: P) -> PathBuf {
    let stand_in = || {
        let folder = directory::scratch()?.join("empty");
        fs::create_dir_all(&folder).map(|()| folder)
    };
    is_pipe_or_parent(path.as_ref()).then(stand_in).and_then(Result::ok).unwrap_or_else(|| path.as_ref().to_owned())
}

/// For a log or a file of rejected rows that is named after the data. As a path, `db://t.log` lies in a folder `db:`, which
/// this makes.
pub fn beside<P: AsRef<Path>>(path: P) -> PathBuf {
    let path = path.as_ref();
    if path.ancestors().any(is_pipe_or_parent) && !path.exists() {
        // If this fails, so does the engine's open.
        let _ = path.parent().map(fs::create_dir_all);
        let place = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let _ = writeln!(io::stderr(), "{}: this is no pipe, and is written to {}.", path.display(), place.display());
    }
    path.to_owned()
}

/// `path`, or nowhere if it was made from a pipe's name. For an open that only locks or touches a file, and writes nothing.
pub fn placeholder<P: AsRef<Path>>(path: P) -> PathBuf {
    if path.as_ref().ancestors().any(is_pipe_or_parent) { Path::new("/dev/null") } else { path.as_ref() }.to_owned()
}

/// `path`, for an open that appends to an export's file and that no test reached. For a pipe it fails the export and the
/// exit of the process, since the engine may pass over the open's error.
pub fn not_piped<P: AsRef<Path>>(path: P) -> P {
    if let Ok(Some(name)) = Name::of(path.as_ref()) {
        exit::fail_later(&name.error(
            "the engine appends to it in code that no test reached. Add a test, and run `pipegen generate` again.",
        ));
        for link in Link::all().iter().filter(|link| link.is_resumable_as(&name) && !link.has_ended()) {
            link.withdraw("appended in code that is not piped");
        }
    }
    path
}

/// `temporary`, once it has been given to [`stage`](drafts::stage).
pub fn staged<P: AsRef<Path>, Q: AsRef<Path>>(temporary: P, target: Q) -> P {
    drafts::stage(&temporary, &target);
    temporary
}

/// As [`std::fs::rename`], for a file that was opened through [`staged`].
pub fn rename<P: AsRef<Path>, Q: AsRef<Path>>(temporary: P, target: Q) -> io::Result<()> {
    if is_pipe(target.as_ref()) {
        guard::conclude(publish(temporary.as_ref())?)
    } else {
        fs::rename(temporary, target)
    }
}

/// Makes a draft an ordinary export. Gives it if its function has returned, and so left nobody to commit it.
pub(crate) fn publish(temporary: &Path) -> io::Result<Vec<Export>> {
    let unknown = || io::Error::new(io::ErrorKind::NotFound, format!("{} was not written", temporary.display()));
    let link = drafts::take(temporary).ok_or_else(unknown)?;
    link.set_draft(false);
    Spool::commit_closed();
    Ok(parked::take_kept(&link).into_iter().collect())
}

/// As [`std::fs::remove_file`]. An export that is not yet delivered fails, as its file would be gone.
pub fn remove_file<P: AsRef<Path>>(path: P) -> io::Result<()> {
    if withdraw(path.as_ref())? {
        Ok(())
    } else {
        fs::remove_file(path)
    }
}

/// Aborts what has been written to `path`. Returns false for an ordinary file.
pub(crate) fn withdraw(path: &Path) -> io::Result<bool> {
    let doomed = if drafts::pipe_of(path).is_some() {
        drafts::take(path).into_iter().collect()
    } else {
        let Some(name) = Name::of(path)? else { return Ok(false) };
        // A draft is another file, whose way the engine may be clearing.
        let mut exports = Link::all();
        exports.retain(|link| link.is_resumable_as(&name) && !link.is_draft() && !link.has_ended());
        exports
    };
    for link in doomed {
        link.withdraw("removed its file");
        drop(parked::take_kept(&link));
    }
    Ok(true)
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
