//! What a build takes from around its workspace, and a copy elsewhere would lack: git's history and Cargo's settings.

use super::{Changes, Workspace, manifest};
use crate::error::{At, Error};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use toml_edit::{DocumentMut, Item, TableLike};

/// Crates that ask git for the version while their user is built.
const ASK_GIT: [&str; 5] = ["vergen", "git-version", "git-testament", "shadow-rs", "git2"];

fn asks_git(workspace: &Workspace) -> bool {
    let read = |path: &PathBuf| fs::read_to_string(workspace.root.join(path)).unwrap_or_default();
    workspace.packages.iter().any(|package| {
        let (manifest, script) = (read(&package.manifest), package.build_script.as_ref().map(read).unwrap_or_default());
        script.split(|sign: char| !sign.is_alphanumeric()).any(|word| word == "git")
            || ASK_GIT.iter().any(|name| manifest.contains(name))
    })
}

/// Gives a copy a repository of its own at the same commit, if its build asks git. So no command can change the user's.
pub(super) fn bring_history(workspace: &Workspace, copy: &Path) -> Result<(), Error> {
    let top = workspace.root.ancestors().find(|folder| folder.join(".git").exists());
    let Some(top) = top.filter(|_| asks_git(workspace)) else { return Ok(()) };
    let clone = tempfile::tempdir_in(copy).at(copy)?;
    // If git is missing or fails, the build says what it lacks.
    let git = |command: &mut Command| command.output().is_ok_and(|done| done.status.success());
    if git(Command::new("git").args(["clone", "--no-checkout", "--"]).arg(top).arg(clone.path())) {
        fs::rename(clone.path().join(".git"), copy.join(".git")).at(copy)?;
        git(Command::new("git").args(["read-tree", "HEAD"]).current_dir(copy));
    }
    Ok(())
}

/// Cargo prefers the older name.
fn settings_in(folder: &Path) -> Option<PathBuf> {
    [".cargo/config", ".cargo/config.toml"].into_iter().map(PathBuf::from).find(|name| folder.join(name).is_file())
}

/// Writes into the copy's own settings those of the folders above the workspace that are not above `out` too.
pub(super) fn bring_settings(workspace: &Workspace, out: &Path, changes: &mut Changes) -> Result<(), Error> {
    let home = std::env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".cargo")));
    let own = settings_in(&workspace.root).unwrap_or(".cargo/config.toml".into());
    for folder in workspace.root.ancestors().skip(1).take_while(|folder| !out.starts_with(folder)) {
        let Some(name) = settings_in(folder).filter(|_| home != Some(folder.join(".cargo"))) else { continue };
        let path = folder.join(name);
        let text = fs::read_to_string(&path).at(&path)?;
        let mut outer: DocumentMut = text.parse().map_err(|why| Error::Failed(format!("{}: {why}", path.display())))?;
        make_portable(outer.as_table_mut(), "", folder);
        if !workspace.root.join(&own).exists() {
            changes.entry(own.clone()).or_default();
        }
        manifest::edit(&workspace.root, &own, changes, |inner| fill_in(inner.as_table_mut(), outer.as_table()))?;
    }
    Ok(())
}

/// A path in the settings starts from their folder. Secrets stay behind, and so does the place of the original's builds.
fn make_portable(table: &mut dyn TableLike, within: &str, folder: &Path) {
    if within != "env" {
        ["token", "secret-key", "target-dir", "build-dir"].into_iter().for_each(|key| drop(table.remove(key)));
    }
    let is_relative = table.get("relative").and_then(Item::as_bool) == Some(true);
    for (key, item) in table.iter_mut() {
        let is_path = ["directory", "local-registry", "path", "paths"].contains(&key.get()) || is_relative;
        let is_program = ["linker", "rustc", "rustc-wrapper", "rustdoc", "runner"].contains(&key.get());
        let anchor = |value: &mut toml_edit::Value| {
            if let Some(path) = value.as_str().filter(|text| is_path || is_program && text.contains('/')) {
                *value = folder.join(path).to_string_lossy().as_ref().into();
            }
        };
        if let Some(inner) = item.as_table_like_mut() {
            make_portable(inner, key.get(), folder);
        } else if let Some(list) = item.as_array_mut() {
            list.iter_mut().take(if is_program { 1 } else { usize::MAX }).for_each(anchor);
        } else if within != "env" {
            item.as_value_mut().into_iter().for_each(anchor);
        }
    }
}

/// As Cargo merges: the inner value wins, and lists are joined with the outer first.
fn fill_in(inner: &mut dyn TableLike, outer: &dyn TableLike) {
    for (key, theirs) in outer.iter() {
        let Some(ours) = inner.get_mut(key) else {
            inner.insert(key, theirs.clone());
            continue;
        };
        if let Some((ours, theirs)) = ours.as_table_like_mut().zip(theirs.as_table_like()) {
            fill_in(ours, theirs);
        } else if let Some((ours, theirs)) = ours.as_array_mut().zip(theirs.as_array()) {
            *ours = theirs.iter().chain(ours.iter()).cloned().collect();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outer_settings_are_merged_with_their_paths_and_without_secrets() {
        let parse = |text: &str| text.parse::<DocumentMut>().unwrap();
        let mut inner = parse("[build]\nrustflags = ['-b']\njobs = 1");
        let mut outer = parse(
            "registry.token = 'secret'\n[build]\nrustflags = ['-a']\njobs = 9\n[source.own]\ndirectory = 'vendor'\n\
             [env]\nA = 'a/b'\nB = { value = 'b', relative = true }",
        );
        make_portable(outer.as_table_mut(), "", Path::new("/top"));
        fill_in(inner.as_table_mut(), outer.as_table());
        let text = inner.to_string();
        let merged: serde_json::Value = toml_edit::de::from_str(&text).unwrap();
        assert_eq!(merged["build"], serde_json::json!({"rustflags": ["-a", "-b"], "jobs": 1}));
        assert_eq!(merged["source"]["own"]["directory"], "/top/vendor");
        assert_eq!(merged["env"], serde_json::json!({"A": "a/b", "B": {"value": "/top/b", "relative": true}}));
        assert!(!text.contains("secret"));
    }
}
