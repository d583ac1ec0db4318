//! A file that appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use tempfile::NamedTempFile;

static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Dropping it leaves its target as it was. A device or a FIFO cannot be replaced, and is written as it is.
pub enum Draft {
    Beside(NamedTempFile, PathBuf),
    Direct(File),
}

fn cannot_write(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}

impl Draft {
    /// A link is followed to the file that it names, and that file keeps its permissions.
    pub fn new(path: &Path) -> io::Result<Self> {
        if path.exists() && !path.is_file() {
            return File::options().write(true).open(path).map(Self::Direct).map_err(|error| cannot_write(path, error));
        }
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let permissions = target.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
        let folder = target.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
        let draft = tempfile::Builder::new().prefix(".pipegen-").permissions(permissions).tempfile_in(folder);
        let draft = draft.map_err(|error| cannot_write(path, error))?;
        PATHS.lock().expect("no holder of the lock panics").push(draft.path().into());
        Ok(Self::Beside(draft, target))
    }

    pub fn file(&self) -> &File {
        match self {
            Self::Beside(draft, _) => draft.as_file(),
            Self::Direct(file) => file,
        }
    }

    pub fn publish(self) -> io::Result<()> {
        let Self::Beside(draft, target) = self else { return Ok(()) };
        draft.persist(&target).map(drop).map_err(|failure| cannot_write(&target, failure.error))
    }

    /// For a process that is about to exit without dropping its drafts.
    pub fn remove_all() {
        for path in PATHS.lock().expect("no holder of the lock panics").iter() {
            let _ = fs::remove_file(path);
        }
    }
}
