//! The dataflow graph: a workspace's source as one program, and the facts that follow from it.
//!
//! syn knows no types, so names and a light inference stand in for them. A wrong guess here can only give an edit that
//! fails to compile or to verify, and the ladder takes such edits back.

mod branches;
mod build;
mod calls;
mod complaints;
pub mod deferral;
mod exits;
mod expressions;
mod foreign;
pub mod handle;
mod items;
mod macros;
mod modules;
pub mod opens;
mod order;
pub mod owner;
mod path;
mod patterns;
mod scope;
pub mod standard;
mod status;
mod syntax;
#[cfg(test)]
mod tests;
mod types;

pub(crate) use items::is_test as is_test_item;
pub use modules::{CrateRoot, RootKind};
pub(crate) use modules::{blank_prefix, normalize};
pub use syntax::*;
pub use types::Typed;

use std::collections::{HashMap, HashSet};
use std::ops::Index;
use std::path::PathBuf;

#[derive(Default)]
pub struct Graph {
    pub files: Vec<SourceFile>,
    /// Files that could not be read or parsed, and why.
    pub skipped: Vec<(PathBuf, String)>,
    nodes: Vec<Node>,
    vars: Vec<Var>,
    functions: Vec<Function>,
    types: Vec<TypeDef>,
    fields: Vec<Field>,
    /// Trait impls: the trait, and the type.
    impls: Vec<(Ty, Ty)>,
    /// The names in each `pub use` of a library. A glob gives its module's name.
    reexported: HashSet<String>,
    /// Every import of something from `std`, by the name it was given: what a glob or a re-export may bring in.
    std_imports: HashMap<String, Vec<String>>,
    functions_by_name: HashMap<String, Vec<FnId>>,
    types_by_name: HashMap<String, Vec<TypeId>>,
    /// Each path, method call, macro call, field access and struct literal, by the names in it.
    mentions: HashMap<String, Vec<NodeId>>,
    answers: calls::Answers,
}

macro_rules! arenas {
    ($($id:ty => $field:ident: $item:ty,)*) => {$(
        impl Index<$id> for Graph {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$field[id.0]
            }
        }
    )*};
}

arenas! {
    FileId => files: SourceFile,
    NodeId => nodes: Node,
    VarId => vars: Var,
    FnId => functions: Function,
    TypeId => types: TypeDef,
    FieldId => fields: Field,
}

impl Graph {
    pub fn mentions(&self, name: &str) -> &[NodeId] {
        self.mentions.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn functions_named(&self, name: &str) -> &[FnId] {
        self.functions_by_name.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn functions(&self) -> impl Iterator<Item = FnId> {
        (0..self.functions.len()).map(FnId)
    }

    pub fn kind(&self, node: NodeId) -> &Kind {
        &self[node].kind
    }

    pub fn method(&self, node: NodeId) -> Option<&Method> {
        if let Kind::Method(method) = self.kind(node) { Some(method) } else { None }
    }

    pub fn file_of(&self, node: NodeId) -> FileId {
        FileId(self[self[node].function].file)
    }

    pub fn text(&self, node: NodeId) -> &str {
        &self[self.file_of(node)].text[self[node].span.clone()]
    }

    pub fn line(&self, node: NodeId) -> usize {
        line_at(&self[self.file_of(node)].text, self[node].span.start)
    }

    /// Whether a function is the engine's own, and may be rewritten.
    pub fn is_editable(&self, function: FnId) -> bool {
        let file = &self[FileId(self[function].file)];
        !(self[function].is_test || file.is_test || file.is_off_limits)
    }

    pub fn is_test(&self, node: NodeId) -> bool {
        self[self[node].function].is_test || self[self.file_of(node)].is_test
    }

    /// Whether a node stands in the definition of a macro.
    pub fn is_in_macro(&self, node: NodeId) -> bool {
        let around = |id: &FnId| self[*id].is_macro && self[*id].file == self.file_of(node).0;
        self.functions()
            .filter(around)
            .filter_map(|id| self[id].body)
            .any(|body| self[body].span.contains(&self[node].span.start))
    }

    pub fn ancestors(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(self[node].parent, |node| self[*node].parent)
    }

    /// A node and everything under it.
    pub fn descendants(&self, node: NodeId) -> Vec<NodeId> {
        let mut all = vec![node];
        let mut next = 0;
        while let Some(node) = all.get(next) {
            all.extend(self.kind(*node).children());
            next += 1;
        }
        all
    }

    /// What is left of an expression without the parentheses, borrows and dereferences around it.
    pub fn peel(&self, node: NodeId) -> NodeId {
        match self.kind(node) {
            Kind::Through(inner) | Kind::Ref { inner, .. } | Kind::Deref(inner) => self.peel(*inner),
            _ => node,
        }
    }

    /// The `.await` on an expression, if there is one.
    pub fn awaited(&self, node: NodeId) -> Option<NodeId> {
        self[node]
            .parent
            .filter(|outer| matches!(self.kind(*outer), Kind::Through(_)) && self.text(*outer).ends_with("await"))
    }

    /// Whether a node can run more than once for each time that the code at offset `since` does.
    pub fn repeats(&self, node: NodeId, since: usize) -> bool {
        let is_loop = |outer: NodeId| match self.kind(outer) {
            Kind::For { items, .. } => !self[*items].span.contains(&self[node].span.start),
            Kind::Closure { params, .. } => !params.is_empty(),
            Kind::Other(parts) => parts.iter().any(|part| matches!(self.kind(*part), Kind::Block { .. })),
            _ => false,
        };
        self.ancestors(node).any(|outer| self[outer].span.start > since && is_loop(outer))
    }

    /// The innermost closure around a node, if any.
    pub fn closure_around(&self, node: NodeId) -> Option<NodeId> {
        self.ancestors(node).find(|outer| matches!(self.kind(*outer), Kind::Closure { .. }))
    }

    /// The expressions that give a function's or a closure's value.
    pub fn results(&self, body: NodeId) -> Vec<NodeId> {
        let closure = self.closure_around(body);
        let returned = self.descendants(body).into_iter().filter_map(|node| match self.kind(node) {
            Kind::Return(value) if self.closure_around(node) == closure => *value,
            _ => None,
        });
        returned.chain([body]).collect()
    }

    /// Whether other crates can name the function.
    pub fn is_public(&self, id: FnId) -> bool {
        let function = &self[id];
        match function.owner.as_ref().and_then(|owner| self.definition(owner.ty.as_ref()?, id)) {
            Some(definition) => function.is_pub && self.is_public_type(definition),
            None if function.owner.is_some() => function.is_pub,
            None => {
                let is_reexported =
                    [&function.name, &function.module].iter().any(|name| self.reexported.contains(*name));
                function.is_pub && (function.in_public_module || is_reexported)
            }
        }
    }

    pub fn is_public_type(&self, id: TypeId) -> bool {
        let definition = &self[id];
        let module = module_name(&self[definition.file].path);
        let is_reexported = self.reexported.contains(&definition.name) || self.reexported.contains(&module);
        definition.is_pub && (definition.in_public_module || is_reexported)
    }

    /// The path of something in `std`, without that first segment.
    pub fn std_path(&self, path: &[String]) -> Option<String> {
        if matches!(path.first()?.as_str(), "std" | "core" | "alloc") {
            return Some(path[1..].join("::"));
        }
        // What is left may have come through a glob, an alias, or a re-export in the workspace.
        let is_local = |segment: &String| matches!(segment.as_str(), "crate" | "super" | "self");
        let tried = if is_local(&path[0]) { path.len() } else { 1 };
        (0..tried).find_map(|at| {
            let imported = match self.types_by_name.get(&path[at]) {
                Some(defined) => match &self[defined[0]].aliased.as_ref()?.kind {
                    TyKind::Path(aliased, _) if aliased[0] == "std" => aliased,
                    _ => return None,
                },
                None if self.functions_named(&path[at]).is_empty() => self.std_imports.get(&path[at])?,
                None => return None,
            };
            Some([&imported[1..], &path[at + 1..]].concat().join("::"))
        })
    }

    /// The path of something in `std` or in tokio, whose `fs` has the same names, and whether it is tokio's.
    pub fn fs_path(&self, path: &[String]) -> Option<(String, bool)> {
        if path.first()? == "tokio" { Some((path[1..].join("::"), true)) } else { Some((self.std_path(path)?, false)) }
    }

    pub fn path(&self, node: NodeId) -> Option<&[String]> {
        if let Kind::Path(path, _) = self.kind(node) { Some(path) } else { None }
    }

    /// The last two segments of a path expression, as in `BufWriter::new`, or the only one.
    pub fn short_path(&self, node: NodeId) -> String {
        self.path(node).map_or_else(String::new, |path| path[path.len().saturating_sub(2)..].join("::"))
    }
}

pub fn line_at(text: &str, offset: usize) -> usize {
    text.as_bytes()[..offset].iter().filter(|byte| **byte == b'\n').count() + 1
}
