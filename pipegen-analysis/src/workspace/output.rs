//! Writing the result: the rewritten workspace, its patch, and its report.

use super::command::check_interrupt;
use super::stage::{LOCK_FILE, write};
use super::tree::{DRAFT_PREFIX, copy_tree};
use super::{Changes, RUNTIME_DIR, Workspace, manifest, relocate, surroundings};
use crate::error::{At, Error};
use crate::report;
use similar::TextDiff;
use std::fs;
use std::path::Path;
use std::process::Command;

pub const PATCH: &str = "pipegen/changes.patch";

/// The changes to the engine's own source and manifests as a unified diff, and how many lines it adds or alters.
pub fn patch(root: &Path, originals: &Changes, changes: &Changes) -> (String, usize) {
    let (mut patch, mut lines) = (String::new(), 0);
    for (path, after) in changes.iter().filter(|(path, _)| !path.starts_with("pipegen") && *path != LOCK_FILE) {
        let before =
            originals.get(path).cloned().unwrap_or_else(|| fs::read_to_string(root.join(path)).unwrap_or_default());
        let (diff, name) = (TextDiff::from_lines(&before, after), path.display());
        patch += &diff.unified_diff().header(&format!("a/{name}"), &format!("b/{name}")).to_string();
        let changed = diff.ops().iter().filter(|op| op.tag() != similar::DiffTag::Equal);
        lines += changed.map(|op| op.old_range().len().max(op.new_range().len())).sum::<usize>();
    }
    (patch, lines)
}

/// A folder is overwritten only if it is empty or an earlier result.
pub fn check_folder(workspace: &Workspace, out: &Path) -> Result<(), Error> {
    let is_empty = fs::read_dir(out).map_or(!out.exists(), |mut entries| entries.next().is_none());
    if out.canonicalize().is_ok_and(|out| workspace.root.starts_with(out)) {
        Err(Error::Usage(format!(
            "{} holds the engine itself. Choose another folder, or use --in-place.",
            out.display()
        )))
    } else if is_empty || report::Report::read(out).is_ok_and(|earlier| earlier.is_copy) {
        Ok(())
    } else {
        Err(Error::Usage(format!(
            "{} is not empty, and is not an earlier result. Choose another folder.",
            out.display()
        )))
    }
}

/// Changes in place must be reviewable and reversible, so the tree has to be clean if it is under git.
pub fn check_in_place(workspace: &Workspace) -> Result<(), Error> {
    let status = Command::new("git").args(["status", "--porcelain", "--", "."]).current_dir(&workspace.root).output();
    let listing = status.map(|status| String::from_utf8_lossy(&status.stdout).into_owned()).unwrap_or_default();
    let dirty: Vec<_> =
        listing.lines().filter(|line| !(line.starts_with("??") && line.ends_with("target/"))).take(10).collect();
    if dirty.is_empty() {
        return Ok(());
    }
    let root = workspace.root.display();
    Err(Error::Usage(format!(
        "{root} has uncommitted changes. Commit or stash them, or use --out.\n{}",
        dirty.join("\n")
    )))
}

/// Has `fill` make a folder beside `out`, and puts that in its place once it is whole. An earlier build is kept.
pub fn replace_folder(out: &Path, fill: impl FnOnce(&Path) -> Result<(), Error>) -> Result<(), Error> {
    let out = &out.canonicalize().or_else(|_| std::path::absolute(out)).at(out)?;
    let parent = out.parent().unwrap_or(out);
    let scratch = fs::create_dir_all(parent)
        .and_then(|()| tempfile::Builder::new().prefix(DRAFT_PREFIX).tempdir_in(parent))
        .at(parent)?;
    let (draft, old) = (scratch.path().join("new"), scratch.path().join("old"));
    fill(&draft).and_then(|()| check_interrupt())?;
    if !out.exists() {
        return fs::rename(draft, out).at(out);
    }
    // The folder itself stays, since it may be a mount or someone's working directory.
    let move_all = |from: &Path, to: &Path| {
        let mut names = fs::read_dir(from)?
            .flatten()
            .map(|entry| entry.file_name())
            .filter(|name| name != "target" && name != ".git");
        names.try_for_each(|name| fs::rename(from.join(&name), to.join(&name)))
    };
    let moved = fs::create_dir(&old).and_then(|()| move_all(out, &old)).and_then(|()| move_all(&draft, out));
    moved.inspect_err(|_| drop(move_all(&old, out))).at(out)?;
    if draft.join(".git").exists() && !out.join(".git").exists() {
        fs::rename(draft.join(".git"), out.join(".git")).at(out)?;
    }
    Ok(())
}

/// Copies the workspace to `out`, with what it needs from outside itself.
pub fn copy(workspace: &Workspace, sources: &[(&Path, &str)], out: &Path, changes: &mut Changes) -> Result<(), Error> {
    copy_tree(&workspace.root, out)?;
    surroundings::bring_history(workspace, out)?;
    surroundings::bring_settings(workspace, &out.canonicalize().at(out)?, changes)?;
    // Under another workspace's folder, Cargo builds the copy only if it says that it stands alone.
    let holds_workspace =
        |folder: &Path| fs::read_to_string(folder.join("Cargo.toml")).is_ok_and(|text| text.contains("[workspace"));
    if out.canonicalize().at(out)?.ancestors().skip(1).any(holds_workspace) {
        manifest::edit(&workspace.root, Path::new("Cargo.toml"), changes, |document| {
            document.entry("workspace").or_insert(toml_edit::table());
        })?;
        manifest::exclude(&workspace.root, "pipegen", changes)?;
    }
    relocate::bring_in(workspace, sources, out, changes)
}

/// Writes every file beside its place first, so that a full disk changes nothing. Files that already have their new
/// content are left alone, so that Cargo does not rebuild them.
pub fn apply(root: &Path, changes: &Changes) -> Result<(), Error> {
    let scratch = tempfile::Builder::new().prefix(DRAFT_PREFIX).tempdir_in(root).at(root)?;
    let differing =
        changes.iter().filter(|(path, text)| fs::read_to_string(root.join(path)).ok().as_ref() != Some(*text));
    let mut moves = Vec::new();
    for (index, (path, text)) in differing.enumerate() {
        let (draft, target) = (scratch.path().join(index.to_string()), root.join(path));
        write(&draft, path, text)?;
        target.metadata().map_or(Ok(()), |old| fs::set_permissions(&draft, old.permissions())).at(&draft)?;
        moves.push((draft, target.canonicalize().unwrap_or(target)));
    }
    check_interrupt()?;
    moves
        .iter()
        .filter_map(|(_, target)| target.parent())
        .try_for_each(|folder| fs::create_dir_all(folder).at(folder))?;
    moves.iter().try_for_each(|(draft, target)| fs::rename(draft, target).at(target))?;
    for entry in walkdir::WalkDir::new(root.join(RUNTIME_DIR)).contents_first(true).into_iter().flatten() {
        let is_stale = entry.path().strip_prefix(root).is_ok_and(|path| !changes.contains_key(path));
        if entry.file_type().is_dir() {
            // This removes only a folder that is now empty.
            let _ = fs::remove_dir(entry.path());
        } else if entry.file_type().is_file() && is_stale {
            fs::remove_file(entry.path()).at(entry.path())?;
        }
    }
    Ok(())
}
