//! What a name means at a point in a file: a variable, or an import.

use super::VarId;
use std::collections::HashMap;

/// The functions and types of `std::fs` and `std::io` that a glob import brings in and that rules look for.
const GLOBBED: [(&str, &[&str]); 3] = [
    ("fs", &["File", "OpenOptions", "read", "read_to_string", "write"]),
    ("io", &["BufReader", "BufWriter", "LineWriter", "Lines", "Error"]),
    ("std", &["fs", "io"]),
];

#[derive(Default)]
pub(super) struct Scope {
    pub vars: Vec<(String, VarId)>,
    /// One map for each module or block that we are in.
    pub imports: Vec<HashMap<String, Vec<String>>>,
}

impl Scope {
    pub fn var(&self, name: &str) -> Option<VarId> {
        self.vars.iter().rfind(|(found, _)| found == name).map(|(_, var)| *var)
    }

    pub fn resolve(&self, path: &syn::Path) -> Vec<String> {
        self.expand(path.segments.iter().map(|segment| segment.ident.to_string()).collect())
    }

    fn expand(&self, mut path: Vec<String>) -> Vec<String> {
        // An import may itself start with an imported name, as in `use std::fs; use fs::File;`.
        for _ in 0..4 {
            let is_imported = |name: &String| self.imports.iter().any(|imports| imports.contains_key(name));
            if path.first().is_some_and(|first| first == "self") && path.get(1).is_some_and(is_imported) {
                path.remove(0);
            }
            let Some(imported) = self.imports.iter().rev().find_map(|imports| imports.get(path.first()?)) else {
                break;
            };
            let is_final = imported.first() == path.first();
            path.splice(..1, imported.iter().cloned());
            if is_final {
                break;
            }
        }
        path
    }
}

/// Each name that a `use` brings in, with its path. A glob's name is `*`.
pub(super) fn imports_of(tree: &syn::UseTree, prefix: &[String]) -> Vec<(String, Vec<String>)> {
    let with =
        |ident: &syn::Ident| if ident == "self" { prefix.to_vec() } else { [prefix, &[ident.to_string()]].concat() };
    match tree {
        syn::UseTree::Path(path) => imports_of(&path.tree, &[prefix, &[path.ident.to_string()]].concat()),
        syn::UseTree::Name(name) => {
            with(&name.ident).last().map(|last| (last.clone(), with(&name.ident))).into_iter().collect()
        }
        syn::UseTree::Rename(rename) => vec![(rename.rename.to_string(), with(&rename.ident))],
        syn::UseTree::Group(group) => group.items.iter().flat_map(|tree| imports_of(tree, prefix)).collect(),
        syn::UseTree::Glob(_) => {
            let is_std = prefix.first().is_some_and(|first| first == "std");
            let known = GLOBBED.iter().filter(|(module, _)| is_std && prefix.last().is_some_and(|last| last == module));
            let names = known.flat_map(|(_, names)| *names).map(|name| name.to_string());
            let named = names.map(|name| (name.clone(), [prefix, &[name]].concat()));
            named.chain([("*".to_owned(), prefix.to_vec())]).collect()
        }
    }
}
