//! Pipes for async engines that must keep their library's `File`, on any executor. Waiting happens on a thread of the transfer's own.
//!
//! Each function takes the engine's own way to do the job, and uses that for an ordinary path. A pipe's data goes
//! through a temporary file.

use crate::blocking::on_thread;
use crate::handle::open::exported_name;
use crate::{drafts, fs, guard, parked, proxy};
use pipegen_pipe::name::{is_pipe, Name};
use pipegen_pipe::transfer::Export;
use std::fs::File;
use std::future::Future;
use std::io;
use std::panic::Location;
use std::path::{Path, PathBuf};

/// Runs `ours` on a thread for a pipe or under the proxy, and `theirs` otherwise.
#[track_caller]
fn either<P: AsRef<Path>, T: Send + 'static, U: From<T>, Theirs: Future<Output = io::Result<U>>>(
    path: P,
    ours: impl FnOnce(PathBuf) -> io::Result<T> + Send + 'static,
    theirs: impl FnOnce(P) -> Theirs,
) -> impl Future<Output = io::Result<U>> {
    either_at(Location::caller(), path, ours, theirs)
}

async fn either_at<P: AsRef<Path>, T: Send + 'static, U: From<T>, Theirs: Future<Output = io::Result<U>>>(
    site: &'static Location<'static>,
    path: P,
    ours: impl FnOnce(PathBuf) -> io::Result<T> + Send + 'static,
    theirs: impl FnOnce(P) -> Theirs,
) -> io::Result<U> {
    if !is_pipe(path.as_ref()) && crate::load::file_of(path.as_ref()).is_none() && proxy::address().is_none() {
        return theirs(path).await;
    }
    let (is_piped, path) = (is_pipe(path.as_ref()), path.as_ref().to_owned());
    let done = on_thread(move || proxy::on_behalf_of(site, || ours(path))).await;
    if let (Err(error), true) = (&done, is_piped) {
        guard::note_failure(error);
    }
    done.map(U::from)
}

/// Opens a file for reading.
#[track_caller]
pub fn open<P: AsRef<Path>, F: From<File>, Theirs: Future<Output = io::Result<F>>>(
    path: P,
    open: impl FnOnce(P) -> Theirs,
) -> impl Future<Output = io::Result<F>> {
    either(path, fs::open, open)
}

/// `create` is only tried out, to see whether it appends.
pub(crate) async fn open_export<F, Theirs: Future<Output = io::Result<F>>>(
    name: Name,
    path: &Path,
    create: impl FnOnce(PathBuf) -> Theirs,
) -> io::Result<Export> {
    let mut appends = false;
    if parked::holds(&name) {
        let probe = parked::Probe::new()?;
        let opened = create(probe.path()).await;
        appends = probe.shows_append(opened);
    }
    let export = parked::open(name, appends)?;
    drafts::note_open(path, export.link());
    Ok(export)
}

/// Opens a file for writing.
#[track_caller]
pub fn create<P: AsRef<Path>, F: From<File>, Theirs: Future<Output = io::Result<F>>>(
    path: P,
    create: impl FnOnce(PathBuf) -> Theirs,
) -> impl Future<Output = io::Result<F>> {
    let site = Location::caller();
    async move {
        if let Some(name) = exported_name(path.as_ref())? {
            let path = path.as_ref().to_owned();
            return fs::spooled_whole(open_export(name, &path, create).await?).map(F::from);
        }
        let proxied = proxy::address().map(|_| path.as_ref().to_owned());
        let file = create(path.as_ref().to_owned()).await?;
        if let Some(path) = proxied {
            proxy::on_behalf_of(site, || fs::create_with(File::options().append(true), path))?;
        }
        Ok(file)
    }
}

/// Reads a whole file.
#[track_caller]
pub fn read<P: AsRef<Path>, Theirs: Future<Output = io::Result<Vec<u8>>>>(
    path: P,
    read: impl FnOnce(P) -> Theirs,
) -> impl Future<Output = io::Result<Vec<u8>>> {
    either(path, fs::read, read)
}

/// Reads a whole file as text.
#[track_caller]
pub fn read_to_string<P: AsRef<Path>, Theirs: Future<Output = io::Result<String>>>(
    path: P,
    read: impl FnOnce(P) -> Theirs,
) -> impl Future<Output = io::Result<String>> {
    either(path, fs::read_to_string, read)
}

/// Writes a whole file.
#[track_caller]
pub fn write<P: AsRef<Path>, C: AsRef<[u8]>, Theirs: Future<Output = io::Result<()>>>(
    path: P,
    contents: C,
    write: impl FnOnce(P, C) -> Theirs,
) -> impl Future<Output = io::Result<()>> {
    let site = Location::caller();
    async move {
        let Some(name) = exported_name(path.as_ref())? else {
            let copy = if proxy::address().is_some() { contents.as_ref().to_vec() } else { Vec::new() };
            return either_at(site, path, move |path| fs::write(path, copy), move |path| write(path, contents)).await;
        };
        let (mut export, copy) = (parked::open(name, false)?, contents.as_ref().to_vec());
        drafts::note_open(path.as_ref(), export.link());
        let written = on_thread(move || export.write(&copy).map(|()| export)).await?;
        guard::conclude_async(vec![written]).await
    }
}

/// Renames a file that was opened through [`staged`](crate::fs::staged).
pub async fn rename<P: AsRef<Path>, Q: AsRef<Path>, Theirs: Future<Output = io::Result<()>>>(
    temporary: P,
    target: Q,
    rename: impl FnOnce(P, Q) -> Theirs,
) -> io::Result<()> {
    if is_pipe(target.as_ref()) {
        let exports = fs::publish(temporary.as_ref())?;
        guard::conclude_async(exports).await
    } else {
        rename(temporary, target).await
    }
}

/// As [`fs::remove_file`].
pub async fn remove_file<P: AsRef<Path>, Theirs: Future<Output = io::Result<()>>>(
    path: P,
    remove: impl FnOnce(P) -> Theirs,
) -> io::Result<()> {
    if fs::withdraw(path.as_ref())? {
        Ok(())
    } else {
        remove(path).await
    }
}

/// Makes a path canonical, unless it is a pipe.
pub async fn canonicalize<P: AsRef<Path>, Theirs: Future<Output = io::Result<PathBuf>>>(
    path: P,
    canonicalize: impl FnOnce(P) -> Theirs,
) -> io::Result<PathBuf> {
    if is_pipe(path.as_ref()) || crate::load::file_of(path.as_ref()).is_some() {
        fs::canonicalize(path)
    } else {
        canonicalize(path).await
    }
}
