//! Hand-written splitters: loops over `chars()` that copy a line into fields.
//!
//! Such a loop can run on a line in which each number is one character, if it cannot tell that from the digits.

use super::shape::Shape;
use super::{Point, Retyping};
use crate::graph::{Graph, Kind, Method, NodeId, Op, Origin, Pat, PatKind};
use std::collections::BTreeSet;

/// What a loop does with its characters.
#[derive(Default)]
struct Loop {
    /// The `push` calls that copy one.
    pushes: BTreeSet<NodeId>,
    /// The variables and fields that it compares one with.
    tested: BTreeSet<String>,
    seen: BTreeSet<NodeId>,
}

impl Retyping<'_> {
    /// Rewrites `line.chars()` and the pushes behind it. Returns false if the loop is not known to be safe.
    pub(super) fn splitter(&mut self, node: NodeId, method: &Method) -> bool {
        let (graph, mut found) = (self.graph, Loop::default());
        let (Kind::Var(line), Some(body)) = (graph.kind(method.receiver), graph[graph[node].function].body) else {
            return false;
        };
        let is_buffer = |place: NodeId| graph.type_of(place).is_some_and(|typed| typed.ty.name() == "String");
        let measures = |part: NodeId| match graph.kind(part) {
            Kind::Binary { op: Op::AddAssign, left, .. } => !is_buffer(*left) && is_in_loop(graph, part, node),
            Kind::Method(other) => {
                matches!(other.name.as_str(), "enumerate" | "len_utf8" | "nth") && is_in_loop(graph, part, node)
            }
            _ => false,
        };
        let is_safe = found.follow(graph, node, node) && !graph.descendants(body).into_iter().any(measures);
        if !is_safe || found.pushes.is_empty() || !self.choose(node) {
            return false;
        }
        let source = format!(
            "{}{}, ",
            if self.take(method.receiver, node) == Shape::String { "&" } else { "" },
            graph[*line].name
        );
        let tested = found.tested.into_iter().collect::<Vec<_>>().join(", ");
        self.round.edits.replace(
            graph.file_of(node),
            method.name_span.start..graph[node].span.end,
            format!("chars_around([{tested}])"),
        );
        for push in found.pushes.iter().filter_map(|push| Some((*push, graph.method(*push)?))) {
            let (held, point) = self.widen(push.1.receiver, &Shape::String);
            self.round.edges.push((Point::Node(node), point));
            if held != Shape::String {
                self.complain(super::Limit::Decline(node));
            }
            self.rename(push.0, push.1, "push_from");
            self.round.edits.wrap_node(graph, push.1.args[0], &source, "");
        }
        true
    }
}

/// Whether a node comes after the `chars()` call and inside a loop.
fn is_in_loop(graph: &Graph, node: NodeId, chars: NodeId) -> bool {
    graph[node].span.end > graph[chars].span.start
        && graph.ancestors(node).any(|outer| matches!(graph.kind(outer), Kind::For { .. } | Kind::Other(_)))
}

/// Whether source text holds only character literals that no number has, and no range.
fn tests_no_digit(text: &str) -> bool {
    let bytes = text.as_bytes();
    let is_numeric = |three: &[u8]| three[0] == b'\'' && three[2] == b'\'' && b"0123456789.-+e".contains(&three[1]);
    !bytes.windows(3).any(is_numeric) && !["'..", "\\x", "\\u"].iter().any(|odd| text.contains(odd))
}

impl Loop {
    /// `node` is a character, the iterator, or something that holds either. Returns whether all its uses are safe.
    fn follow(&mut self, graph: &Graph, node: NodeId, chars: NodeId) -> bool {
        let Some(parent) = graph[node].parent else { return false };
        if !self.seen.insert(node) {
            return true;
        }
        let text = &graph[graph.file_of(node)].text;
        let mut bind = |pattern: &Pat| {
            let has_constant = |pattern: &Pat| {
                matches!(pattern.kind, PatKind::Other)
                    && text[pattern.span.clone()].len() > 1
                    && text[pattern.span.clone()].chars().all(|c| c.is_uppercase() || c == '_')
            };
            let part = match (&pattern.kind, graph.kind(node)) {
                (PatKind::Tuple(parts), Kind::Tuple(values)) => parts
                    .iter()
                    .zip(values)
                    .filter(|(_, value)| self.seen.contains(value))
                    .map(|(part, _)| part)
                    .collect(),
                _ => vec![pattern],
            };
            let vars: Vec<_> = part.iter().flat_map(|part| part.vars()).collect();
            tests_no_digit(&text[pattern.span.clone()])
                && !part.iter().any(|part| has_constant(part) || part.children().into_iter().any(has_constant))
                && vars.iter().flat_map(|var| &graph[*var].uses).all(|used| self.follow(graph, *used, chars))
        };
        match graph.kind(parent) {
            Kind::Let { pattern, .. } | Kind::For { pattern, .. } => bind(pattern),
            Kind::Match { value, arms } if *value == node => arms.iter().all(|arm| bind(&arm.pattern)),
            Kind::Ref { .. } | Kind::Deref(_) | Kind::Through(_) | Kind::Tuple(_) | Kind::Try(_) => {
                self.follow(graph, parent, chars)
            }
            Kind::Binary { op: Op::Equality, left, right } => {
                self.compare(graph, if *left == node { *right } else { *left }, chars)
            }
            Kind::Macro(call) => call.name == "matches" && tests_no_digit(graph.text(parent)),
            // Dropping a character is safe only if the loop has looked at it.
            Kind::Block { tail, .. } => {
                *tail != Some(node) && graph.ancestors(parent).take(2).any(|outer| graph.text(outer).contains("peek()"))
            }
            Kind::Method(method) if method.receiver != node => method.name == "push" && self.pushes.insert(parent),
            Kind::Method(method) => match (method.name.as_str(), &method.args[..]) {
                ("peekable" | "by_ref" | "next" | "peek" | "copied" | "cloned" | "unwrap", []) => {
                    self.follow(graph, parent, chars)
                }
                ("is_whitespace" | "is_ascii_whitespace" | "is_some" | "is_none", []) => true,
                ("next_if_eq", [other]) => self.compare(graph, *other, chars),
                _ => false,
            },
            _ => false,
        }
    }

    fn compare(&mut self, graph: &Graph, other: NodeId, chars: NodeId) -> bool {
        let other = graph.peel(other);
        let is_fixed = |node: NodeId| match graph.kind(node) {
            Kind::Var(var) => {
                !matches!(graph[*var].origin, Origin::Node(binding) if graph[binding].span.start >= graph[chars].span.start)
            }
            other => matches!(other, Kind::Field { .. } | Kind::Path(..) | Kind::Through(_)),
        };
        match graph.kind(other) {
            Kind::Lit => tests_no_digit(graph.text(other)),
            Kind::Path(..) if graph.text(other) == "None" => true,
            Kind::Call { callee, args } if graph.short_path(*callee) == "Some" => self.compare(graph, args[0], chars),
            _ if graph.descendants(other).into_iter().all(is_fixed) => {
                let is_cast = graph[other].parent.is_some_and(|outer| graph.text(outer).ends_with("as char"));
                self.tested.insert(format!("{}{}", graph.text(other), if is_cast { " as char" } else { "" }));
                true
            }
            _ => false,
        }
    }
}
