//! The user's Cargo workspace, and the staged copy in which everything is built and tested.

mod command;
pub mod earlier;
pub mod lock;
pub mod manifest;
pub mod output;
mod programs;
mod relocate;
pub mod rustfmt;
mod stage;
mod surroundings;
mod tree;

pub use command::{Ending, Run, Runner, interrupt};
pub use programs::KeptPrograms;
pub use stage::{LOCK_FILE, Stage};

use crate::error::{At, Error};
use crate::graph::{CrateRoot, RootKind};
use cargo_metadata::{MetadataCommand, TargetKind};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const RUNTIME_DIR: &str = "pipegen/runtime";

/// New contents by relative path.
pub type Changes = BTreeMap<PathBuf, String>;

pub struct Workspace {
    pub root: PathBuf,
    /// Where the commands run. Like all other paths here, it is relative to the root.
    pub crate_dir: PathBuf,
    pub packages: Vec<Package>,
    pub crate_roots: Vec<CrateRoot>,
    /// Where Cargo builds it. This path alone is absolute.
    target: PathBuf,
    /// Whether the crate lies inside the folder of a workspace that does not list it, which Cargo refuses.
    is_stray: bool,
}

pub struct Package {
    pub name: String,
    pub manifest: PathBuf,
    pub edition: String,
    pub binaries: Vec<String>,
    build_script: Option<PathBuf>,
}

impl Workspace {
    pub fn find(crate_dir: &Path) -> Result<Self, Error> {
        let folder =
            if crate_dir.ends_with("Cargo.toml") { crate_dir.parent().unwrap_or(crate_dir) } else { crate_dir };
        if !folder.join("Cargo.toml").is_file() {
            let what = if folder.is_dir() { "has no Cargo.toml" } else { "is not a folder" };
            return Err(Error::Usage(format!("{} {what}. Give the folder of the engine's crate.", folder.display())));
        }
        let folder = folder.join(".").canonicalize().at(folder)?;
        match Self::describe(&folder) {
            Err(Error::Baseline(why)) if why.contains("believes it's in a workspace") => {
                let alone = tempfile::tempdir().at(std::env::temp_dir())?;
                tree::copy_tree(&folder, alone.path())?;
                Ok(Self {
                    root: folder,
                    is_stray: true,
                    ..Self::describe(&alone.path().canonicalize().at(alone.path())?)?
                })
            }
            described => described,
        }
    }

    fn describe(folder: &Path) -> Result<Self, Error> {
        let metadata = MetadataCommand::new().current_dir(folder).no_deps().exec();
        let metadata =
            metadata.map_err(|why| Error::Baseline(format!("Cargo cannot read the crate. Fix this first:\n{why}")))?;
        let root = PathBuf::from(&metadata.workspace_root);
        let inside = |path: &Path| path.strip_prefix(&root).ok().map(Path::to_owned);
        let (mut packages, mut crate_roots) = (Vec::new(), Vec::new());
        for package in &metadata.packages {
            let Some(manifest) = inside(package.manifest_path.as_ref()) else { continue };
            for target in &package.targets {
                let kind = match target.kind.first() {
                    Some(TargetKind::Bin) => RootKind::Binary,
                    Some(TargetKind::ProcMacro) => RootKind::ProceduralMacro,
                    Some(TargetKind::Test | TargetKind::Bench | TargetKind::Example | TargetKind::CustomBuild) => {
                        RootKind::Test
                    }
                    _ => RootKind::Library,
                };
                crate_roots.extend(inside(target.src_path.as_ref()).map(|path| CrateRoot {
                    path,
                    package: packages.len(),
                    kind,
                }));
            }
            let binaries =
                package.targets.iter().filter(|target| target.is_bin()).map(|target| target.name.clone()).collect();
            let build_script = package.targets.iter().find(|target| target.is_custom_build());
            packages.push(Package {
                build_script: build_script.and_then(|target| inside(target.src_path.as_ref())),
                name: package.name.to_string(),
                manifest,
                edition: package.edition.to_string(),
                binaries,
            });
        }
        let target = match std::env::var_os("CARGO_TARGET_DIR") {
            Some(target) => std::path::absolute(&target).at(target)?,
            None => metadata.target_directory.into(),
        };
        Ok(Self { crate_dir: inside(folder).unwrap_or_default(), root, packages, crate_roots, target, is_stray: false })
    }
}

/// The procedural macros that a workspace's packages use directly, and whose source holds code that opens a file.
pub fn macros_that_open_files(folder: &Path) -> Vec<String> {
    let Ok(metadata) = MetadataCommand::new().current_dir(folder).exec() else { return Vec::new() };
    let own = metadata.workspace_packages();
    let is_used =
        |name: &str| own.iter().flat_map(|package| &package.dependencies).any(|dependency| dependency.name == name);
    let opens_files = |target: &cargo_metadata::Target| {
        let source = std::fs::read_to_string(&target.src_path).unwrap_or_default();
        target.is_proc_macro() && ["File::open", "File::create", "from_path"].iter().any(|open| source.contains(open))
    };
    let macros =
        metadata.packages.iter().filter(|package| is_used(&package.name) && package.targets.iter().any(opens_files));
    macros.map(|package| package.name.to_string()).collect()
}
