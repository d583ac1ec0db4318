//! Making packages depend on the runtime.

use super::lock::Release;
use super::{Changes, Package, RUNTIME_DIR, Workspace};
use crate::error::{At, Error};
use crate::settings::Settings;
use cargo_metadata::semver::Version;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use toml_edit::{DocumentMut, InlineTable, Item, Table, value};

const ADAPTERS: &str = "adapters/";
/// What the rewriter writes is made for this release of the runtime and for no other.
const RELEASE: &str = concat!("=", env!("CARGO_PKG_VERSION"));

/// An adapter's crate as an engine gets it.
pub struct Adapter {
    /// The crate is `pipegen-NAME`.
    pub name: &'static str,
    /// Its dependencies whose names start with its own take this release.
    pub release: Release,
    /// The packages that call it, with the features that they need.
    pub users: BTreeMap<usize, BTreeSet<&'static str>>,
}

/// The oldest Rust that builds the runtime.
pub fn rust_version(runtime: &[(&str, &str)]) -> Option<String> {
    let manifest: DocumentMut = runtime.iter().find(|(path, _)| *path == "Cargo.toml")?.1.parse().ok()?;
    Some(manifest.get("package")?.get("rust-version")?.as_str()?.to_owned())
}

/// The library that a feature of the runtime adapts, and its oldest release that will do.
pub fn library_of(runtime: &[(&str, &str)], feature: &str) -> Option<(String, Version)> {
    let manifest: DocumentMut = runtime.iter().find(|(path, _)| *path == "Cargo.toml")?.1.parse().ok()?;
    let library = manifest.get("features")?.get(feature)?.get(0)?.as_str()?.strip_prefix("dep:")?;
    let least = manifest.get("dependencies")?.get(library)?.get("version")?.as_str()?;
    Some((library.to_owned(), Version::parse(least).ok()?))
}

/// The path from the folder of a file in the workspace to `target`.
pub fn path_from(file: &Path, target: &Path) -> String {
    let up: PathBuf = file.components().skip(1).map(|_| "..").collect();
    up.join(target).to_string_lossy().into_owned()
}

/// Changes a manifest, keeping its comments, its layout and its line ends.
pub fn edit(
    root: &Path,
    manifest: &Path,
    changes: &mut Changes,
    change: impl FnOnce(&mut DocumentMut),
) -> Result<(), Error> {
    let before =
        changes.get(manifest).cloned().map_or_else(|| std::fs::read_to_string(root.join(manifest)).at(manifest), Ok)?;
    let mut document: DocumentMut =
        before.parse().map_err(|why| Error::Failed(format!("{}: {why}", manifest.display())))?;
    let unchanged = document.to_string();
    change(&mut document);
    let after = document.to_string();
    if after != unchanged {
        changes.insert(
            manifest.to_owned(),
            if before.contains("\r\n") { after.replace("\r\n", "\n").replace('\n', "\r\n") } else { after },
        );
    }
    Ok(())
}

fn push_once(list: &mut toml_edit::Array, entry: &str) {
    if !list.iter().any(|known| known.as_str() == Some(entry)) {
        list.push(entry);
    }
}

/// Keeps a folder's packages out of the workspace, so that its commands and lints leave them alone.
pub fn exclude(root: &Path, folder: &str, changes: &mut Changes) -> Result<(), Error> {
    edit(root, Path::new("Cargo.toml"), changes, |document| {
        let Some(workspace) = document.get_mut("workspace").and_then(Item::as_table_like_mut) else { return };
        // Cargo excludes nothing that lies under a listed member. The root's own package is a member without being listed.
        if let Some(members) = workspace.get_mut("members").and_then(Item::as_array_mut) {
            members
                .retain(|member| !member.as_str().is_some_and(|path| ["", "."].contains(&path.trim_end_matches('/'))));
        }
        let excluded = workspace.entry("exclude").or_insert(value(toml_edit::Array::new())).as_array_mut();
        if let Some(list) = excluded {
            push_once(list, folder);
        }
    })
}

pub fn link_runtime(
    workspace: &Workspace,
    packages: &BTreeSet<usize>,
    features: &BTreeSet<&str>,
    (runtime, settings): (&[(&str, &str)], &Settings),
    changes: &mut Changes,
) -> Result<(), Error> {
    for manifest in packages.iter().map(|package| &workspace.packages[*package].manifest) {
        edit(&workspace.root, manifest, changes, |document| {
            let path = path_from(manifest, Path::new(RUNTIME_DIR));
            let dependencies = document.entry("dependencies").or_insert(Item::Table(Table::new()));
            if let Some(table) = dependencies.as_table_mut() {
                table.set_implicit(false);
            }
            let mut runtime = InlineTable::from_iter([("package", "pipegen-runtime")]);
            runtime.extend(runtime_source(settings, &path));
            if !features.is_empty() {
                runtime.insert("features", features.iter().copied().collect());
            }
            dependencies["pipegen"] = value(runtime);
        })?;
    }
    if settings.runtime.is_some() {
        return Ok(());
    }
    let own = runtime.iter().filter(|(path, _)| !path.starts_with(ADAPTERS));
    changes.extend(own.map(|(path, text)| (Path::new(RUNTIME_DIR).join(path), (*text).to_owned())));
    exclude(&workspace.root, "pipegen", changes)
}

/// The keys that say where the runtime comes from. `path` leads to its copy.
fn runtime_source<'a>(settings: &'a Settings, path: &'a str) -> Vec<(&'static str, &'a str)> {
    match settings.runtime.as_deref().map(|source| source.split_once('#').unwrap_or((source, ""))) {
        None => vec![("version", RELEASE), ("path", path)],
        Some((url, "")) if url.contains("://") => vec![("version", RELEASE), ("git", url)],
        Some((_, "")) => vec![("version", RELEASE)],
        Some((url, revision)) => vec![("version", RELEASE), ("git", url), ("rev", revision)],
    }
}

/// An adapter is always copied, since its manifest has to name the engine's release of the library.
pub fn link_adapter(
    workspace: &Workspace,
    adapter: &Adapter,
    (runtime, settings): (&[(&str, &str)], &Settings),
    changes: &mut Changes,
) -> Result<(), Error> {
    let own = format!("{ADAPTERS}{}/", adapter.name);
    let folder = Path::new(RUNTIME_DIR).join(own.trim_end_matches('/'));
    let files = runtime.iter().filter(|(path, _)| path.starts_with(&own) || *path == "rustfmt.toml");
    changes.extend(files.map(|(path, text)| (Path::new(RUNTIME_DIR).join(path), (*text).to_owned())));
    edit(&workspace.root, &folder.join("Cargo.toml"), changes, |document| {
        let Some(dependencies) = document["dependencies"].as_table_mut() else { return };
        for (name, dependency) in dependencies.iter_mut() {
            if name.starts_with(adapter.name) {
                dependency["version"] = value(format!("~{}", adapter.release));
            } else if name == "pipegen-runtime" && settings.runtime.is_some() {
                *dependency = value(InlineTable::from_iter(runtime_source(settings, "")));
            }
        }
    })?;
    for (package, features) in &adapter.users {
        let manifest = &workspace.packages[*package].manifest;
        edit(&workspace.root, manifest, changes, |document| {
            let mut dependency = InlineTable::from_iter([("path", path_from(manifest, &folder))]);
            dependency.insert("features", features.iter().copied().collect());
            document["dependencies"][&format!("pipegen-{}", adapter.name)] = value(dependency);
        })?;
    }
    exclude(&workspace.root, "pipegen", changes)
}

fn is_ours(dependency: &str) -> bool {
    dependency == "pipegen" || dependency.starts_with("pipegen-")
}

/// Makes the runtime and its adapters dependencies of a feature alone. Returns the packages that have that feature.
pub fn behind_feature<'w>(
    workspace: &'w Workspace,
    feature: &str,
    changes: &mut Changes,
) -> Result<Vec<&'w Package>, Error> {
    let is_linked =
        |package: &&Package| changes.get(&package.manifest).is_some_and(|text| text.contains("pipegen-runtime"));
    let linked: Vec<_> = workspace.packages.iter().filter(is_linked).collect();
    for package in &linked {
        edit(&workspace.root, &package.manifest, changes, |document| {
            let mut entries = Vec::new();
            for (name, dependency) in
                document["dependencies"].as_table_like_mut().into_iter().flat_map(|all| all.iter_mut())
            {
                let known_as = dependency.get("package").and_then(Item::as_str).unwrap_or(&name).to_owned();
                if is_ours(&name) {
                    dependency["optional"] = value(true);
                    if let Some(keys) = dependency.as_inline_table_mut() {
                        keys.fmt();
                    }
                    entries.push(format!("dep:{name}"));
                } else if linked.iter().any(|other| other.name == known_as) {
                    // The edits of two packages may depend on each other.
                    let is_optional = dependency.get("optional").and_then(Item::as_bool) == Some(true);
                    entries.push(format!("{name}{}/{feature}", if is_optional { "?" } else { "" }));
                }
            }
            let own = &mut document.entry("features").or_insert(Item::Table(Table::new()))[feature];
            if let Some(list) = own.or_insert(value(toml_edit::Array::new())).as_array_mut() {
                entries.iter().for_each(|entry| push_once(list, entry));
            }
        })?;
    }
    Ok(linked)
}

/// Undoes [`behind_feature`], so that any command builds the runtime.
pub fn always_linked(workspace: &Workspace, feature: &str, changes: &mut Changes) -> Result<(), Error> {
    for package in &workspace.packages {
        edit(&workspace.root, &package.manifest, changes, |document| {
            let dependencies = document.get_mut("dependencies").and_then(Item::as_table_like_mut);
            for (name, dependency) in dependencies.into_iter().flat_map(|all| all.iter_mut()) {
                if let (true, Some(keys)) = (is_ours(&name), dependency.as_table_like_mut()) {
                    keys.remove("optional");
                }
            }
            let features = document.get_mut("features").and_then(Item::as_table_like_mut);
            if let Some(list) = features.and_then(|all| all.get_mut(feature)?.as_array_mut()) {
                list.retain(|entry| !entry.as_str().and_then(|entry| entry.strip_prefix("dep:")).is_some_and(is_ours));
            }
        })?;
    }
    Ok(())
}

/// With no `rust-version`, Cargo chooses releases that suit the compiler at hand. With one that is older than some
/// dependency allows, it would choose that one's newest, which may be too new.
pub fn without_rust_versions(workspace: &Workspace, mut changes: Changes) -> Result<Changes, Error> {
    for package in &workspace.packages {
        edit(&workspace.root, &package.manifest, &mut changes, |document| {
            document["package"].as_table_like_mut().and_then(|package| package.remove("rust-version"));
        })?;
    }
    Ok(changes)
}
