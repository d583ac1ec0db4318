//! Taking out the imports that the edits left unused, since many engines deny warnings.

use super::edit::{Edits, indent_at};
use crate::graph::{FileId, Graph, Span, blank_prefix, is_test_item};
use proc_macro2::{TokenStream, TokenTree};
use std::collections::{BTreeMap, BTreeSet};
use syn::spanned::Spanned;
use syn::visit::Visit;

/// The `use` items of a file, and the ranges of its test modules and functions.
#[derive(Default)]
struct Outline<'a> {
    imports: Vec<&'a syn::ItemUse>,
    tests: Vec<Span>,
    /// Whether a module in another file may take this one's imports with a glob.
    has_children: bool,
}

impl<'a> Visit<'a> for Outline<'a> {
    fn visit_item(&mut self, item: &'a syn::Item) {
        match item {
            syn::Item::Use(import) => self.imports.push(import),
            syn::Item::Mod(syn::ItemMod { content: None, .. }) => self.has_children = true,
            syn::Item::Mod(syn::ItemMod { attrs, .. }) | syn::Item::Fn(syn::ItemFn { attrs, .. })
                if is_test_item(attrs) =>
            {
                self.tests.push(item.span().byte_range());
            }
            _ => syn::visit::visit_item(self, item),
        }
    }
}

/// How often each name starts a path outside imports: in the engine, and in its tests.
fn count_names(text: &str) -> Option<BTreeMap<String, [usize; 2]>> {
    fn count(tokens: TokenStream, outline: &Outline<'_>, imports: &[Span], counts: &mut BTreeMap<String, [usize; 2]>) {
        let mut before = String::new();
        for token in tokens {
            match &token {
                TokenTree::Group(group) => count(group.stream(), outline, imports, counts),
                TokenTree::Ident(name) if !before.ends_with("::") && before != "." || name == "from_str" => {
                    let at = name.span().byte_range().start;
                    if !imports.iter().any(|import| import.contains(&at)) {
                        // A call of `from_str` is what uses that trait.
                        let name = if name == "from_str" && before.ends_with("::") {
                            "FromStr".to_owned()
                        } else {
                            name.to_string()
                        };
                        counts.entry(name).or_default()
                            [usize::from(outline.tests.iter().any(|test| test.contains(&at)))] += 1;
                    }
                }
                _ => {}
            }
            before = if let TokenTree::Punct(punct) = &token { format!("{before}{punct}") } else { String::new() };
        }
    }
    let (text, mut outline, mut counts) = (blank_prefix(text), Outline::default(), BTreeMap::new());
    let parsed = syn::parse_str::<syn::File>(&text).ok()?;
    outline.visit_file(&parsed);
    let imports: Vec<_> = outline.imports.iter().map(|import| import.span().byte_range()).collect();
    count(text.parse().ok()?, &outline, &imports, &mut counts);
    Some(counts)
}

pub fn tidy(graph: &Graph, file: FileId, edits: &mut Edits) -> Option<()> {
    let text = &graph[file].text;
    let (before, after) = (count_names(text)?, count_names(&edits.apply(graph, file, 0..text.len()).ok()?.0)?);
    let uses = |counts: &BTreeMap<String, [usize; 2]>, name: &str| counts.get(name).copied().unwrap_or_default();
    let orphans: BTreeSet<&str> = before
        .keys()
        .map(String::as_str)
        .filter(|name| uses(&before, name)[0] > 0 && uses(&after, name)[0] == 0)
        .collect();
    let parsed = syn::parse_str::<syn::File>(&blank_prefix(text)).ok()?;
    let mut outline = Outline::default();
    outline.visit_file(&parsed);
    for import in outline.imports.iter().filter(|import| !matches!(import.vis, syn::Visibility::Public(_))) {
        let (span, mut names) = (import.span().byte_range(), Vec::new());
        let rest = without(&import.tree, "", text, &orphans, &mut names);
        let glob_may_be_unused = text[span.clone()].contains('*')
            && text[span.clone()].contains("std::")
            && orphans.iter().any(|name| {
                ["File", "OpenOptions", "BufWriter", "BufReader", "write", "read", "read_to_string"].contains(name)
            });
        let is_still_wanted = outline.has_children || names.iter().any(|name| uses(&after, name)[1] > 0);
        match rest {
            _ if names.is_empty() && !glob_may_be_unused => {}
            None if !outline.has_children && names.iter().all(|name| uses(&after, name)[1] > 0) => {
                edits.insert(file, span.start, format!("#[cfg(test)]\n{}", indent_at(text, span.start)));
            }
            _ if is_still_wanted || glob_may_be_unused => {
                edits.insert(file, span.start, format!("#[allow(unused_imports)]\n{}", indent_at(text, span.start)));
            }
            Some(rest) => edits.replace(file, import.tree.span().byte_range(), rest),
            None => {
                let (start, after) =
                    (span.start - indent_at(text, span.start).len().min(span.start), &text[span.end..]);
                let line_end = after.strip_prefix("\r\n").or(after.strip_prefix('\n'));
                match line_end {
                    Some(rest) if text[start..span.start].trim().is_empty() => {
                        edits.replace(file, start..text.len() - rest.len(), "")
                    }
                    _ => edits.replace(file, span, ""),
                }
            }
        }
    }
    Some(())
}

/// The text of a tree without the orphans, which are added to `removed`. `None` if nothing is left.
fn without(
    tree: &syn::UseTree,
    parent: &str,
    text: &str,
    orphans: &BTreeSet<&str>,
    removed: &mut Vec<String>,
) -> Option<String> {
    let (written, known) = (&text[tree.span().byte_range()], removed.len());
    let name = match tree {
        syn::UseTree::Name(leaf) if leaf.ident == "self" => parent.to_owned(),
        syn::UseTree::Name(leaf) => leaf.ident.to_string(),
        syn::UseTree::Rename(leaf) => leaf.rename.to_string(),
        syn::UseTree::Glob(_) => return Some(written.to_owned()),
        syn::UseTree::Path(path) => {
            let rest = without(&path.tree, &path.ident.to_string(), text, orphans, removed)?;
            return Some(if rest == "self" { path.ident.to_string() } else { format!("{}::{rest}", path.ident) });
        }
        syn::UseTree::Group(group) => {
            let kept: Vec<_> =
                group.items.iter().filter_map(|item| without(item, parent, text, orphans, removed)).collect();
            let (opening, closing) = (
                &written[..=written[1..].len() - written[1..].trim_start().len()],
                &written[written.trim_end_matches('}').trim_end().trim_end_matches(',').len()..],
            );
            return match &kept[..] {
                _ if removed.len() == known => Some(written.to_owned()),
                [] => None,
                [only] => Some(only.clone()),
                _ if opening.contains('\n') => {
                    Some(format!("{opening}{}{closing}", kept.join(&format!(",{}", &opening[1..]))))
                }
                _ => Some(format!("{{{}}}", kept.join(", "))),
            };
        }
    };
    if orphans.contains(name.as_str()) {
        removed.push(name);
        return None;
    }
    Some(written.to_owned())
}
