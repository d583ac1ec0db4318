//! Finding and parsing the files of each crate, by following its `mod` declarations.

use super::items::{Context, Declaration, Lowering};
use super::{FileId, Graph, SourceFile};
use std::collections::HashMap;
use std::io;
use std::path::{Component, Path, PathBuf};

/// Where source text comes from. Paths are relative to the workspace.
pub trait Sources {
    fn read(&self, path: &Path) -> io::Result<String>;
}

impl Sources for PathBuf {
    fn read(&self, path: &Path) -> io::Result<String> {
        std::fs::read_to_string(self.join(path))
    }
}

#[cfg(test)]
impl Sources for HashMap<PathBuf, String> {
    fn read(&self, path: &Path) -> io::Result<String> {
        self.get(path).cloned().ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

#[derive(Debug, Clone)]
pub struct CrateRoot {
    pub path: PathBuf,
    pub package: usize,
    pub kind: RootKind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RootKind {
    Library,
    Binary,
    ProceduralMacro,
    /// A benchmark or an example too.
    Test,
}

struct Loader<'a> {
    graph: Graph,
    sources: &'a dyn Sources,
    /// A file in two crates is lowered once. `None` if it was skipped.
    loaded: HashMap<PathBuf, Option<(FileId, Vec<Declaration>)>>,
    is_no_std: bool,
}

pub(super) fn load(sources: &dyn Sources, roots: &[CrateRoot]) -> Graph {
    let mut loader = Loader { graph: Graph::default(), sources, loaded: HashMap::new(), is_no_std: false };
    let mut roots = roots.to_vec();
    roots.sort_by_key(|root| root.kind);
    for root in &roots {
        let in_library = root.kind == RootKind::Library;
        let context = Context { in_library, is_public: in_library, ..Context::default() };
        let folder = root.path.parent().unwrap_or(Path::new("")).to_owned();
        loader.is_no_std = false;
        loader.visit(&Declaration { candidates: vec![(root.path.clone(), folder)], context }, root, None);
    }
    loader.graph
}

impl Loader<'_> {
    fn visit(&mut self, declaration: &Declaration, root: &CrateRoot, root_file: Option<FileId>) {
        for (path, folder) in &declaration.candidates {
            let path = normalize(path);
            if !self.loaded.contains_key(&path) {
                let lowered = self.lower(&path, folder, &declaration.context, root_file.is_none());
                self.loaded.insert(path.clone(), lowered);
            }
            let Some((id, children)) = self.loaded[&path].clone() else { continue };
            let (file, root_file) = (&mut self.graph.files[id.0], root_file.unwrap_or(id));
            if file.roots.contains(&root_file) {
                continue;
            }
            file.roots.push(root_file);
            file.packages.extend((!file.packages.contains(&root.package)).then_some(root.package));
            file.is_test &= root.kind == RootKind::Test;
            file.is_off_limits |= self.is_no_std || root.kind == RootKind::ProceduralMacro;
            children.iter().for_each(|child| self.visit(child, root, Some(root_file)));
        }
    }

    fn lower(
        &mut self,
        path: &Path,
        folder: &Path,
        context: &Context,
        is_root: bool,
    ) -> Option<(FileId, Vec<Declaration>)> {
        let mut skip = |why: String| self.graph.skipped.push((path.to_owned(), why));
        // A module behind an inactive `cfg` need not exist, and one outside the workspace is not ours to edit.
        let text = match self.sources.read(path) {
            _ if path.starts_with("..") || path.is_absolute() => return None,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return None,
            text => text.map_err(|error| skip(error.to_string())).ok()?,
        };
        let parsed = syn::parse_str::<syn::File>(&blank_prefix(&text));
        let parsed = parsed.map_err(|error| skip(format!("line {}: {error}", error.span().start().line))).ok()?;
        self.is_no_std |= is_root && parsed.attrs.iter().any(|attribute| attribute.path().is_ident("no_std"));
        let id = FileId(self.graph.files.len());
        let (packages, roots) = Default::default();
        self.graph.files.push(SourceFile {
            path: path.to_owned(),
            text,
            packages,
            roots,
            is_test: true,
            is_off_limits: false,
        });
        Some((id, Lowering::file(&mut self.graph, id, &parsed, folder, context)))
    }
}

/// Turns a byte order mark and a shebang line into spaces, so that offsets stay those of the file.
pub(crate) fn blank_prefix(text: &str) -> String {
    let mut rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    if rest.strip_prefix("#!").is_some_and(|after| !after.trim_start().starts_with('[')) {
        rest = &rest[rest.find('\n').unwrap_or(rest.len())..];
    }
    " ".repeat(text.len() - rest.len()) + rest
}

/// Resolves `.` and `..` without asking the file system.
pub(crate) fn normalize(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if normal.file_name().is_some() => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    normal
}
