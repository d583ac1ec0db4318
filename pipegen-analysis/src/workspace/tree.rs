//! Copying a workspace's files.

use crate::error::{At, Error};
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use walkdir::{DirEntry, WalkDir};

/// Starts the name of a folder that holds a result while it is being written.
pub(super) const DRAFT_PREFIX: &str = ".pipegen-draft-";

/// Everything but version control and Cargo's output. Ignored files stay, since builds may need them.
pub(super) fn sources(root: &Path) -> impl Iterator<Item = walkdir::Result<DirEntry>> {
    let is_output = |path: &Path| {
        path.join("CACHEDIR.TAG").exists()
            || path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(DRAFT_PREFIX))
            || crate::report::Report::read(path).is_ok_and(|earlier| earlier.is_copy)
            || path.ends_with("target") && path.with_file_name("Cargo.toml").exists() && !path.join("mod.rs").exists()
    };
    let is_wanted = move |entry: &DirEntry| {
        !([".git", ".hg", ".jj"].iter().any(|name| entry.file_name() == *name)
            || entry.file_type().is_dir() && is_output(entry.path()))
    };
    WalkDir::new(root).min_depth(1).into_iter().filter_entry(is_wanted)
}

/// A link that stays inside the tree is kept, and any other is replaced by what it points to.
pub(super) fn copy_tree(from: &Path, to: &Path) -> Result<(), Error> {
    fs::create_dir_all(to).at(to)?;
    let own = to.canonicalize().at(to)?;
    for entry in sources(from) {
        let entry = entry.map_err(std::io::Error::from).at(from)?;
        let (source, target) = (entry.path(), to.join(entry.path().strip_prefix(from).unwrap_or(entry.path())));
        let real = source.canonicalize().unwrap_or_else(|_| source.to_owned());
        let is_kept_link = entry.path_is_symlink() && (real.starts_with(from) || from.starts_with(&real));
        if source.starts_with(&own) {
            continue;
        } else if is_kept_link {
            let link = fs::read_link(source).at(source)?;
            let up: PathBuf = (1..entry.depth()).map(|_| "..").collect();
            symlink(link.strip_prefix(from).map_or(link.clone(), |inside| up.join(inside)), &target).at(&target)?;
        } else if source.is_file() {
            copy_file(source, &target)?;
        } else if entry.path_is_symlink() && source.is_dir() {
            copy_tree(&real, &target)?;
        } else if source.is_dir() {
            fs::create_dir_all(&target).at(&target)?;
        }
    }
    Ok(())
}

pub(super) fn copy_file(from: &Path, to: &Path) -> Result<(), Error> {
    to.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::copy(from, to)).at(from)?;
    let mode = fs::metadata(to).at(to)?.permissions().mode();
    fs::set_permissions(to, fs::Permissions::from_mode(mode | 0o200)).at(to)
}
