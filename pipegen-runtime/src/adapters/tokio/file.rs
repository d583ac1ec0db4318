//! Opening, and the handle that stands where a `tokio::fs::File` stood.

use super::prefetch::Prefetched;
use crate::blocking::on_thread;
use crate::guard;
use crate::handle::{open, DataPipe};
use crate::rows::Importing;
use crate::{load, nonblocking, proxy};
use pipegen_pipe::name::Name;
use pipegen_pipe::transfer::Import;
use std::future::Future;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::{fmt, io};

/// A `tokio::fs::File`, or for a name such as `db://orders` one end of a pipe.
pub struct File(pub(super) Inner);

pub(super) enum Inner {
    File(tokio::fs::File),
    Export(DataPipe),
    Import(Box<Prefetched>, #[allow(dead_code)] Importing),
}

/// Opens a file for writing.
#[track_caller]
pub fn create<P: AsRef<Path>, Theirs: Future<Output = io::Result<tokio::fs::File>>>(
    path: P,
    create: impl FnOnce(PathBuf) -> Theirs,
) -> impl Future<Output = io::Result<File>> {
    let (site, path) = (Location::caller(), path.as_ref().to_owned());
    async move {
        let mut export = match open::exported_name(&path)? {
            Some(name) => nonblocking::open_export(name, &path, create).await?,
            None => {
                let file = create(path.clone()).await?;
                let Some(export) = proxied(site, &path, proxy::export)? else { return Ok(file.into()) };
                export
            }
        };
        export.may_block = export.is_proxied;
        Ok(File(Inner::Export(DataPipe::exporting(export))))
    }
}

/// Opens a file for reading.
#[track_caller]
pub fn open<P: AsRef<Path>, Theirs: Future<Output = io::Result<tokio::fs::File>>>(
    path: P,
    open: impl FnOnce(PathBuf) -> Theirs,
) -> impl Future<Output = io::Result<File>> {
    let (site, path) = (Location::caller(), path.as_ref().to_owned());
    async move {
        let import = match Name::of(&path)? {
            Some(name) => on_thread(|| Import::open(name)).await.inspect_err(guard::note_failure)?,
            None => {
                let raw = load::file_of(&path).unwrap_or_else(|| path.clone());
                let file = open(raw.clone()).await?;
                let Some(import) = proxied(site, &raw, proxy::import)? else { return loaded(&path, file).await };
                import
            }
        };
        let import = open::guarded(import);
        Ok(File(Inner::Import(Prefetched::start(import.tally(), Box::new(import))?.into(), Importing::start())))
    }
}

#[cfg(feature = "store")]
async fn loaded(name: &Path, file: tokio::fs::File) -> io::Result<File> {
    if !load::is_asked_for(name) {
        return Ok(file.into());
    }
    let file = file.into_std().await;
    let Some(loading) = load::start(name, &file)? else { return Ok(tokio::fs::File::from_std(file).into()) };
    let mut import = Prefetched::start(loading.tally.clone(), Box::new(loading))?;
    import.rows.holds_back = false;
    Ok(File(Inner::Import(import.into(), Importing::start())))
}

#[cfg(not(feature = "store"))]
async fn loaded(_: &Path, file: tokio::fs::File) -> io::Result<File> {
    Ok(file.into())
}

fn proxied<T>(
    site: &'static Location<'static>,
    path: &Path,
    ask: fn(&std::fs::File, &Path) -> io::Result<Option<T>>,
) -> io::Result<Option<T>> {
    if proxy::address().is_none() || !path.is_file() {
        return Ok(None);
    }
    std::fs::File::open(path).map_or(Ok(None), |file| proxy::on_behalf_of(site, || ask(&file, path)))
}

impl File {
    /// As `tokio::fs::File::sync_all`. On a pipe it is a flush.
    pub async fn sync_all(&self) -> io::Result<()> {
        match &self.0 {
            Inner::File(file) => file.sync_all().await,
            Inner::Export(pipe) => pipe.sync_all(),
            Inner::Import(..) => Ok(()),
        }
    }

    /// As `tokio::fs::File::sync_data`. On a pipe it is a flush.
    pub async fn sync_data(&self) -> io::Result<()> {
        match &self.0 {
            Inner::File(file) => file.sync_data().await,
            _ => self.sync_all().await,
        }
    }
}

impl From<tokio::fs::File> for File {
    fn from(file: tokio::fs::File) -> Self {
        Self(Inner::File(file))
    }
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Inner::File(file) => file.fmt(f),
            _ => f.write_str("DataPipe"),
        }
    }
}
