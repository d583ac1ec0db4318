//! Bringing what a workspace reaches outside itself into its copy, so that the copy builds anywhere.

use super::tree::{copy_file, copy_tree};
use super::{Changes, Workspace, manifest};
use crate::error::Error;
use crate::graph::normalize;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use toml_edit::visit_mut::{VisitMut, visit_table_like_kv_mut};
use toml_edit::{Item, KeyMut};

const EXTERNAL_DIR: &str = "pipegen/external";
const INCLUDES: [&str; 4] = ["include_str!(\"", "include_bytes!(\"", "include!(\"", "#[path = \""];

struct Relocation<'a> {
    root: &'a Path,
    /// The file whose paths are being read, relative to the root.
    file: &'a Path,
    outside: &'a mut BTreeSet<PathBuf>,
}

/// Outside files keep their places relative to each other: `../a` goes to `up/a`, and `../../b` to `b`.
fn new_home(root: &Path, outside: &Path, depth: usize) -> PathBuf {
    let shared = root.ancestors().position(|ancestor| outside.starts_with(ancestor)).unwrap_or(0);
    let rest = outside.strip_prefix(root.ancestors().nth(shared).unwrap_or(root)).unwrap_or(outside);
    let mut home = PathBuf::from(EXTERNAL_DIR);
    home.extend(root.iter().rev().take(depth).skip(shared).collect::<Vec<_>>().into_iter().rev());
    home.join(rest)
}

impl Relocation<'_> {
    /// Notes a path if it leaves the workspace, and returns where it leads.
    fn leaves(&mut self, written: &str) -> Option<PathBuf> {
        let path = normalize(&self.root.join(self.file).parent()?.join(written));
        (!path.starts_with(self.root) && path.exists()).then(|| self.outside.insert(path.clone()))?;
        Some(path)
    }
}

/// Calls a function on each `path = ".."` of a manifest, and puts in what it returns.
struct Paths<F>(F);

impl<F: FnMut(&str) -> Option<String>> VisitMut for Paths<F> {
    fn visit_table_like_kv_mut(&mut self, key: KeyMut<'_>, item: &mut Item) {
        match item {
            Item::Value(value) if key.get() == "path" => {
                value.as_str().and_then(&mut self.0).into_iter().for_each(|new| {
                    let decor = value.decor().clone();
                    *value = new.into();
                    *value.decor_mut() = decor;
                })
            }
            _ => visit_table_like_kv_mut(self, key, item),
        }
    }
}

/// Copies the outside files into `out`, and adds the changes that point at them there.
pub fn bring_in(
    workspace: &Workspace,
    sources: &[(&Path, &str)],
    out: &Path,
    changes: &mut Changes,
) -> Result<(), Error> {
    let root = &workspace.root;
    let mut manifests: BTreeSet<_> = workspace.packages.iter().map(|package| package.manifest.clone()).collect();
    manifests.insert("Cargo.toml".into());
    let mut outside = BTreeSet::new();
    for_each_path(root, &manifests, sources, &mut changes.clone(), &mut outside, &|_, _| None)?;
    let outside = with_their_dependencies(root, outside);
    let Some(depth) =
        outside.iter().filter_map(|path| root.ancestors().position(|ancestor| path.starts_with(ancestor))).max()
    else {
        return Ok(());
    };
    for path in &outside {
        let home = out.join(new_home(root, path, depth));
        if path.is_dir() { copy_tree(path, &home) } else { copy_file(path, &home) }?;
    }
    let repoint = |file: &Path, path: &Path| Some(manifest::path_from(file, &new_home(root, path, depth)));
    for_each_path(root, &manifests, sources, changes, &mut BTreeSet::new(), &repoint)
}

fn for_each_path(
    root: &Path,
    manifests: &BTreeSet<PathBuf>,
    sources: &[(&Path, &str)],
    changes: &mut Changes,
    outside: &mut BTreeSet<PathBuf>,
    repoint: &dyn Fn(&Path, &Path) -> Option<String>,
) -> Result<(), Error> {
    for file in manifests {
        let mut relocation = Relocation { root, file, outside };
        let mut paths = Paths(|written: &str| repoint(file, &relocation.leaves(written)?));
        manifest::edit(root, file, changes, |document| paths.visit_document_mut(document))?;
    }
    for &(file, original) in sources {
        let mut relocation = Relocation { root, file, outside };
        for opening in INCLUDES {
            for written in original.split(opening).skip(1).filter_map(|rest| rest.split('"').next()) {
                if let Some(new) = relocation.leaves(written).and_then(|path| repoint(file, &path)) {
                    let text = changes.entry(file.to_owned()).or_insert_with(|| original.to_owned());
                    *text = text.replace(&format!("{opening}{written}\""), &format!("{opening}{new}\""));
                }
            }
        }
    }
    Ok(())
}

/// Adds the path dependencies of outside packages, and the manifests of the workspaces that they inherit from.
fn with_their_dependencies(root: &Path, mut outside: BTreeSet<PathBuf>) -> BTreeSet<PathBuf> {
    let mut pending: Vec<_> = outside.iter().map(|folder| folder.join("Cargo.toml")).collect();
    while let Some(file) = pending.pop() {
        let Some(mut document) =
            std::fs::read_to_string(&file).ok().and_then(|text| text.parse::<toml_edit::DocumentMut>().ok())
        else {
            continue;
        };
        let mut found = BTreeSet::new();
        let mut relocation = Relocation { root, file: &file, outside: &mut found };
        Paths(|written: &str| relocation.leaves(written).and(None)).visit_document_mut(&mut document);
        if document.to_string().replace(' ', "").contains("workspace=true") {
            found.extend(
                file.ancestors().skip(2).map(|folder| folder.join("Cargo.toml")).find(|manifest| manifest.is_file()),
            );
        }
        for path in found.into_iter().filter(|path| {
            !file.parent().is_some_and(|own| path.starts_with(own) && file.with_file_name("src").exists())
        }) {
            if outside.insert(path.clone()) {
                pending.push(if path.is_dir() { path.join("Cargo.toml") } else { path });
            }
        }
    }
    outside
}
