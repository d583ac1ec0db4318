//! Opens for libraries that are given a file's name, and would open it themselves.

use crate::handle::{DataPipe, End, Port};
use crate::proxy;
use std::io;
use std::panic::Location;
use std::path::Path;

pub fn is_pipe(path: impl AsRef<Path>) -> bool {
    pipegen_pipe::name::is_pipe(path.as_ref())
}

/// Whether a name must be opened here rather than by the library: it is a pipe, or the proxy may stand in for its file.
pub fn is_routed(path: impl AsRef<Path>, is_export: bool) -> bool {
    let path = path.as_ref();
    let is_new_file = || {
        let has_folder = path.parent().is_some_and(|folder| folder.as_os_str().is_empty() || folder.is_dir());
        is_export && !path.exists() && has_folder && path.extension().is_some()
    };
    is_pipe(path) || proxy::address().is_some() && (path.is_file() || is_new_file())
}

/// The call in the engine's source that an open is made for, perhaps much later and on another thread.
#[derive(Debug, Clone, Copy)]
pub struct Site(&'static Location<'static>);

impl Site {
    #[track_caller]
    pub fn here() -> Self {
        Self(Location::caller())
    }

    pub(super) fn run<R>(self, open: impl FnOnce() -> R) -> R {
        proxy::on_behalf_of(self.0, open)
    }

    /// Opens a name for a reader of batches.
    pub fn open(self, path: impl AsRef<Path>) -> io::Result<DataPipe> {
        self.run(|| DataPipe::open(path)).map(DataPipe::with_batches)
    }

    pub fn create(self, path: impl AsRef<Path>) -> io::Result<Exporter> {
        self.run(|| DataPipe::create(path)).map(Exporter)
    }
}

/// An export that fails unless it is committed.
#[derive(Debug)]
pub struct Exporter(DataPipe);

impl Exporter {
    pub fn pipe(&self) -> &Port {
        &self.0 .0
    }

    /// Fails the export from any thread, unless it has been committed. It is given the end of "the exporter ...".
    pub fn stopper(&self) -> impl Fn(&str) + Send + Sync + 'static {
        let link = self.pipe().with_export(|export| export.link().clone());
        move |reason| link.iter().for_each(|link| link.abort(reason))
    }

    /// Returns once the importer has had everything.
    pub fn commit(self) -> io::Result<()> {
        match self.pipe().take_end() {
            End::Export(end) => end.export.commit(),
            _ => Ok(()),
        }
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        // Dropping the handle with the export in it would commit.
        drop(self.pipe().take_end());
    }
}
