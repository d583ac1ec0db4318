//! The bytes that a walk reads, and the signs that it compares them with.

use super::spot::{Spot, bare, bound_at, changes_to, var_at, writes};
use super::walk::Walk;
use crate::graph::{Kind, NodeId, Op, Origin, Pat, PatKind, VarId};
use proc_macro2::{TokenStream, TokenTree};

pub const WHITE: [&str; 2] = ["is_whitespace", "is_ascii_whitespace"];
const SAME_BYTE: [&str; 3] = ["copied", "cloned", "unwrap"];

/// Whether source text is a literal or a pattern of literals, and names only signs.
pub fn are_signs(text: &str) -> bool {
    fn all(tokens: TokenStream) -> bool {
        tokens.into_iter().all(|token| match token {
            TokenTree::Group(group) => all(group.stream()),
            TokenTree::Ident(name) => name == "Some" || name == "None",
            TokenTree::Punct(mark) => "|&,".contains(mark.as_char()),
            TokenTree::Literal(literal) => {
                let text = literal.to_string();
                let is_odd =
                    ["\\x", "\\u"].iter().any(|odd| text.contains(odd)) || text.trim_start_matches('b') == "\"\"";
                text.is_ascii() && !is_odd && !text.contains(|c| "0123456789.-+e".contains(c))
            }
        })
    }
    text.parse().is_ok_and(all)
}

impl<'g> Walk<'g> {
    /// Accounts for what a byte is compared with, or a text is searched for.
    pub(super) fn sign(&mut self, node: NodeId) -> Option<()> {
        let (graph, node) = (self.graph, bare(self.graph, node));
        let is_name = |part: NodeId| match graph.kind(part) {
            Kind::Var(var) => writes(graph, *var).is_empty() && !self.offsets.contains_key(var),
            Kind::Path(path, _) => path.last().is_some_and(|name| !name.contains(char::is_lowercase)),
            other => matches!(other, Kind::Field { .. } | Kind::Through(_)),
        };
        match graph.kind(node) {
            _ if are_signs(graph.text(node)) => Some(()),
            Kind::Through(inner) if are_signs(graph.text(*inner)) => Some(()),
            Kind::Array(parts) => parts.iter().try_for_each(|part| self.sign(*part)),
            Kind::Call { callee, args } if graph.short_path(*callee) == "Some" => self.sign(*args.first()?),
            _ if graph.descendants(node).into_iter().all(is_name) && self.byte_at(node).is_none() => {
                let is_assigned = |change: &NodeId| graph.method(*change).is_none();
                let is_field = matches!(graph.kind(graph.peel(node)), Kind::Field { .. });
                (!is_field || !changes_to(graph, graph.peel(node)).iter().any(is_assigned)).then_some(())?;
                self.signs.insert(graph.text(node).to_owned(), self.vars_in(node));
                Some(())
            }
            _ => None,
        }
    }

    /// Whether each sign can be named wherever the walk is edited.
    pub(super) fn has_its_signs(&self) -> bool {
        let graph = self.graph;
        let is_in_scope = |var: VarId, at: NodeId| {
            let is_hidden = |other: VarId| {
                other != var && graph[other].name == graph[var].name && bound_at(graph, other) > bound_at(graph, var)
            };
            let is_seen = match graph[var].origin {
                Origin::Param(_) => true,
                Origin::Node(binding) => {
                    graph[binding].span.end <= graph[at].span.start
                        && graph.ancestors(at).any(|outer| Some(outer) == graph[binding].parent)
                }
            };
            is_seen && !graph[graph[at].function].body.is_some_and(|body| self.vars_in(body).into_iter().any(is_hidden))
        };
        let edited = || self.measures.iter().chain(&self.cuts).chain(self.appends.keys());
        self.signs.values().flatten().all(|var| edited().all(|at| is_in_scope(*var, *at)))
    }

    /// The bytes and the offset of `bytes[offset]` or `bytes.get(offset)`.
    pub(super) fn read_at(&self, node: NodeId) -> Option<(NodeId, NodeId)> {
        let (bytes, offset) = match self.graph.kind(node) {
            Kind::Index { base, index } => (*base, *index),
            Kind::Method(method) if method.name == "get" => (method.receiver, *method.args.first()?),
            _ => return None,
        };
        (self.is_bytes(bytes) && !matches!(self.graph.kind(offset), Kind::Range(_))).then_some((bytes, offset))
    }

    /// Where the byte or character lies that an expression gives, or gives an option of.
    pub(super) fn byte_at(&self, node: NodeId) -> Option<Spot> {
        let (graph, node) = (self.graph, bare(self.graph, node));
        if let Some((bytes, offset)) = self.read_at(node) {
            return Some(self.at(&self.locate(bytes)?, offset));
        }
        match graph.kind(node) {
            Kind::Through(inner) if graph.text(node).ends_with("as char") => self.byte_at(*inner),
            Kind::Try(inner) => self.byte_at(*inner),
            Kind::Method(method) if SAME_BYTE.contains(&method.name.as_str()) => self.byte_at(method.receiver),
            Kind::Var(var) if writes(graph, *var).is_empty() => self.byte_in(*var),
            _ => None,
        }
    }

    fn byte_in(&self, var: VarId) -> Option<Spot> {
        let graph = self.graph;
        let Origin::Node(binding) = graph[var].origin else { return None };
        let (value, pattern) = match graph.kind(binding) {
            Kind::Let { pattern, value, .. } => ((*value)?, pattern),
            Kind::Match { value, arms } => {
                (*value, &arms.iter().find(|arm| arm.pattern.vars().contains(&var))?.pattern)
            }
            Kind::For { pattern, items, .. } => {
                let [offset, byte] = pattern.children()[..] else { return None };
                let start = self.locate(graph.method(self.indexed_iterator(*items)?)?.receiver)?;
                let offset = *graph[offset.var()?].uses.first()?;
                return byte.vars().contains(&var).then(|| start.plus(&[offset], 0));
            }
            Kind::Closure { .. } => {
                graph
                    .method(graph[binding].parent?)
                    .filter(|call| ["find", "rfind", "position"].contains(&&*call.name))?;
                return Some(tried(*graph[var].uses.first()?));
            }
            _ => return None,
        };
        let (value, _) = self.parts(value, pattern).into_iter().find(|(_, part)| part.vars().contains(&var))?;
        Some(self.byte_at(value)?.read_at(graph[binding].span.start))
    }

    /// A value with its pattern, or the parts of a tuple with theirs.
    pub(super) fn parts<'p>(&self, value: NodeId, pattern: &'p Pat) -> Vec<(NodeId, &'p Pat)> {
        match (self.graph.kind(value), &pattern.kind) {
            (Kind::Tuple(values), PatKind::Tuple(parts)) if values.len() == parts.len() => {
                values.iter().copied().zip(parts).collect()
            }
            _ => vec![(value, pattern)],
        }
    }

    /// Accounts for the reading of a byte.
    pub(super) fn read(&mut self, node: NodeId) -> Option<()> {
        let (bytes, offset) = self.read_at(node)?;
        let from = self.text(bytes)?;
        let (terms, shift) = self.sum(offset);
        // The last byte of a number is as much a number's as the first.
        match terms[..] {
            [last] if shift == -1 => self.offset(last, &from),
            _ => self.offset(offset, &from),
        }?;
        self.is_only_tested(node, &self.at(&from, offset)).then_some(())
    }

    /// Whether nothing that is done with a byte tells one of a number's bytes from another.
    fn is_only_tested(&mut self, byte: NodeId, spot: &Spot) -> bool {
        let graph = self.graph;
        let Some(user) = graph[byte].parent else { return false };
        let is_tested = match graph.kind(user) {
            Kind::Binary { op: Op::Equality, left, right } => {
                self.sign(if *left == byte { *right } else { *left }).is_some()
            }
            Kind::Macro(call) => call.name == "matches" && are_signs(self.pattern_of(user)),
            Kind::Method(method) if [&WHITE[..], &["is_some", "is_none"]].concat().contains(&&*method.name) => true,
            Kind::Let { .. } | Kind::Match { .. } => self.is_only_matched(user, byte, byte, spot),
            Kind::Tuple(_) => graph[user].parent.is_some_and(|outer| self.is_only_matched(outer, user, byte, spot)),
            _ => self.byte_at(user).is_some() && self.is_only_tested(user, spot),
        };
        is_tested || self.rules_out_number(&spot.clone().read_at(self.first_read(byte)), byte)
    }

    fn first_read(&self, byte: NodeId) -> usize {
        let own = self.graph[byte].span.start;
        var_at(self.graph, byte).and(self.byte_at(byte)).and_then(|spot| spot.since).unwrap_or(own)
    }

    fn is_only_matched(&mut self, user: NodeId, whole: NodeId, byte: NodeId, spot: &Spot) -> bool {
        let graph = self.graph;
        let patterns: Vec<_> = match graph.kind(user) {
            Kind::Let { pattern, value, .. } if *value == Some(whole) => vec![pattern],
            Kind::Match { value, arms } if *value == whole => arms.iter().map(|arm| &arm.pattern).collect(),
            _ => return false,
        };
        patterns.into_iter().all(|pattern| {
            let own = self.parts(whole, pattern).into_iter().find(|(value, _)| *value == byte);
            let Some((_, part)) = own else { return matches!(pattern.kind, PatKind::Wild) };
            let uses = part.vars().into_iter().flat_map(|var| graph[var].uses.clone());
            self.takes_number(part, byte).is_some() && uses.into_iter().all(|used| self.is_only_tested(used, spot))
        })
    }

    /// Whether a pattern matches a number's bytes. `None` if that may depend on the byte.
    pub(super) fn takes_number(&mut self, pattern: &Pat, near: NodeId) -> Option<bool> {
        let text = &self.graph[self.graph.file_of(near)].text[pattern.span.clone()];
        match &pattern.kind {
            PatKind::Wild | PatKind::Bind { inner: None, .. } => Some(true),
            PatKind::Other if are_signs(text) => Some(false),
            PatKind::Other if text.chars().all(|c| c.is_ascii_uppercase() || c == '_') => {
                self.signs.entry(text.to_owned()).or_default();
                Some(false)
            }
            PatKind::Or(_) | PatKind::Ref(_) | PatKind::Fields(..) | PatKind::Bind { .. } => {
                pattern.children().into_iter().try_fold(false, |any, part| Some(self.takes_number(part, near)? || any))
            }
            _ => None,
        }
    }

    /// What follows the value in a `matches!`.
    pub(super) fn pattern_of(&self, call: NodeId) -> &'g str {
        let graph = self.graph;
        let start = graph.kind(call).children().first().map_or(graph[call].span.start, |value| graph[*value].span.end);
        &graph[graph.file_of(call)].text[start..graph[call].span.end - 1]
    }
}

/// The place of the byte that a search is trying, by a use of its predicate's parameter.
pub fn tried(parameter: NodeId) -> Spot {
    Spot { root: parameter, terms: Vec::new(), shift: 1, since: None }
}
