//! A file that appears whole or not at all.

use pipegen_pipe::os;
use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;
use tempfile::NamedTempFile;

const PREFIX: &str = ".pipegen-draft-";
/// A named draft is locked within this time of being made.
const TIME_TO_LOCK: Duration = Duration::from_secs(2);

static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Dropping it leaves its target as it was.
pub enum Draft {
    /// It has no name until it is whole, so not even a kill leaves it behind.
    Nameless(File, PathBuf),
    /// On a file system that has no such files, such as NFS. The next draft in its folder removes one whose process has died.
    Beside(NamedTempFile, PathBuf),
    /// A device or a FIFO cannot be replaced, and is written as it is.
    Direct(File),
}

fn cannot_write(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}

fn folder_of(target: &Path) -> &Path {
    target.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."))
}

fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let is_old = || {
            entry
                .metadata()
                .and_then(|it| it.modified())
                .is_ok_and(|at| at.elapsed().is_ok_and(|age| age > TIME_TO_LOCK))
        };
        let is_unlocked = || File::options().write(true).open(entry.path()).is_ok_and(|draft| draft.try_lock().is_ok());
        if entry.file_name().to_string_lossy().starts_with(PREFIX) && is_old() && is_unlocked() {
            let _ = fs::remove_file(entry.path());
        }
    }
}

impl Draft {
    /// A link is followed to the file that it names, and that file keeps its permissions.
    pub fn new(path: &Path) -> io::Result<Self> {
        if path.exists() && !path.is_file() {
            return File::options().write(true).open(path).map(Self::Direct).map_err(|error| cannot_write(path, error));
        }
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let permissions = target.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
        let (flags, mode) = (OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::from_raw_mode(permissions.mode()));
        match rustix::fs::open(folder_of(&target), flags, mode) {
            Ok(file) => Ok(Self::Nameless(file.into(), target)),
            Err(_) => Self::beside(target, permissions).map_err(|error| cannot_write(path, error)),
        }
    }

    fn beside(target: PathBuf, permissions: Permissions) -> io::Result<Self> {
        remove_abandoned(folder_of(&target));
        let draft = tempfile::Builder::new().prefix(PREFIX).permissions(permissions).tempfile_in(folder_of(&target))?;
        // Where there are no locks, nobody can take the draft for abandoned either.
        let _ = draft.as_file().try_lock();
        PATHS.lock().expect("no holder of the lock panics").push(draft.path().into());
        Ok(Self::Beside(draft, target))
    }

    pub fn file(&self) -> &File {
        match self {
            Self::Beside(draft, _) => draft.as_file(),
            Self::Nameless(file, _) | Self::Direct(file) => file,
        }
    }

    pub fn publish(self) -> io::Result<()> {
        match self {
            Self::Nameless(file, target) => {
                // A link cannot replace a file, so it is made under another name first.
                let link =
                    |name: &Path| Ok(rustix::fs::linkat(CWD, os::path_of(&file), CWD, name, AtFlags::SYMLINK_FOLLOW)?);
                let named = tempfile::Builder::new().prefix(PREFIX).make_in(folder_of(&target), link);
                named.and_then(|named| Ok(named.persist(&target)?)).map_err(|error| cannot_write(&target, error))
            }
            Self::Beside(draft, target) => {
                draft.persist(&target).map(drop).map_err(|failure| cannot_write(&target, failure.error))
            }
            Self::Direct(_) => Ok(()),
        }
    }

    /// For a process that is about to exit without dropping its drafts.
    pub fn remove_all() {
        for path in PATHS.lock().expect("no holder of the lock panics").iter() {
            let _ = fs::remove_file(path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::SystemTime;

    #[test]
    fn a_named_draft_removes_the_abandoned_ones_beside_it_and_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let beside = || Draft::beside(folder.path().join("out"), Permissions::from_mode(0o600)).unwrap();
        let (alive, abandoned) = (beside(), File::create(folder.path().join(format!("{PREFIX}x"))).unwrap());
        for file in [alive.file(), &abandoned] {
            file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        }
        drop(beside());
        alive.publish().unwrap();
        let names: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().file_name()).collect();
        assert_eq!(names, ["out"]);
    }
}
