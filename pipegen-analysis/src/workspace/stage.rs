//! A scratch copy of the workspace that can be put back to the original plus a set of changes.

use super::tree::{copy_file, copy_tree, sources};
use super::{Changes, RUNTIME_DIR, Workspace, surroundings};
use crate::error::{At, Error};
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tempfile::TempDir;
use walkdir::DirEntry;

pub const LOCK_FILE: &str = "Cargo.lock";

pub struct Stage {
    scratch: TempDir,
    original: PathBuf,
    /// Changes that every reset keeps.
    base: Changes,
    pub root: PathBuf,
    changes: Changes,
    /// Each file as we left it, to tell which ones a test has rewritten.
    stamps: BTreeMap<PathBuf, (u64, SystemTime)>,
}

impl Stage {
    /// The copy lies at the end of a chain of folders that mirror those above the workspace, with links to everything
    /// beside it. So path dependencies, `include_str!` and Cargo settings that reach outside still find their files.
    pub fn new(workspace: &Workspace) -> Result<Self, Error> {
        let scratch = tempfile::Builder::new().prefix("pipegen-").tempdir().at(std::env::temp_dir())?;
        let (mut real, mut root) = (PathBuf::from("/"), scratch.path().canonicalize().at(scratch.path())?.join("root"));
        for step in workspace.root.iter().skip(1) {
            fs::create_dir(&root).at(&root)?;
            for name in fs::read_dir(&real).into_iter().flatten().flatten().map(|entry| entry.file_name()) {
                if name != step && name != ".git" && !(workspace.is_stray && name == "Cargo.toml") {
                    symlink(real.join(&name), root.join(&name)).at(&root)?;
                }
            }
            (real, root) = (real.join(step), root.join(step));
        }
        copy_tree(&workspace.root, &root)?;
        surroundings::bring_history(workspace, &root)?;
        let mut stage = Self {
            scratch,
            original: workspace.root.clone(),
            root,
            base: Changes::new(),
            changes: Changes::new(),
            stamps: BTreeMap::new(),
        };
        stage.stamps = stage.survey();
        Ok(stage)
    }

    /// A folder for logs and sockets.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    fn survey(&self) -> BTreeMap<PathBuf, (u64, SystemTime)> {
        let stamp = |entry: DirEntry| {
            let found = entry.metadata().ok().filter(fs::Metadata::is_file)?;
            Some((entry.path().strip_prefix(&self.root).ok()?.to_owned(), (found.len(), found.modified().ok()?)))
        };
        sources(&self.root).flatten().filter_map(stamp).collect()
    }

    pub fn set_base(&mut self, base: Changes) -> Result<(), Error> {
        self.base = base;
        self.reset(Changes::new())
    }

    /// Makes the copy the original with `changes`, undoing earlier changes and whatever the tests wrote.
    /// The lock file stays as Cargo left it, unless it is among the changes.
    pub fn reset(&mut self, changes: Changes) -> Result<(), Error> {
        let (now, changes) = (self.survey(), self.base.clone().into_iter().chain(changes).collect::<Changes>());
        let mut paths: Vec<_> = now.keys().chain(self.stamps.keys()).chain(changes.keys()).collect();
        paths.sort();
        paths.dedup();
        for path in paths.into_iter().filter(|path| *path != LOCK_FILE || changes.contains_key(*path)) {
            let (target, original) = (self.root.join(path), self.original.join(path));
            if now.get(path) == self.stamps.get(path) && changes.get(path) == self.changes.get(path) {
                continue;
            }
            match changes.get(path) {
                Some(text) => write(&target, path, text)?,
                None if original.is_file() => copy_file(&original, &target)?,
                None => drop(fs::remove_file(&target)),
            }
        }
        (self.changes, self.stamps) = (changes, self.survey());
        Ok(())
    }

    pub fn lock_file(&self) -> Option<String> {
        fs::read_to_string(self.root.join(LOCK_FILE)).ok()
    }
}

/// `place` is the file's path in the workspace. The runtime's files get the time in `SOURCE_DATE_EPOCH`, so that engines
/// which share a target folder can share the runtime's build too.
pub(super) fn write(path: &Path, place: &Path, text: &str) -> Result<(), Error> {
    path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, text)).at(path)?;
    let seconds = std::env::var("SOURCE_DATE_EPOCH").ok().and_then(|seconds| seconds.parse::<u32>().ok());
    if let Some(seconds) = seconds
        && place.starts_with(RUNTIME_DIR)
    {
        let time = UNIX_EPOCH + Duration::from_secs(seconds.into());
        fs::File::open(path).and_then(|file| file.set_modified(time)).at(path)?;
    }
    Ok(())
}
