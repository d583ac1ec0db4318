//! Places in a text as sums of expressions, and whether those still mean the same further on.

use crate::graph::{Graph, Kind, NodeId, Op, Origin, PatKind, TyKind, VarId};

const CHANGES: [&str; 14] = [
    "clear",
    "clone_from",
    "drain",
    "extend",
    "insert",
    "insert_str",
    "pop",
    "push",
    "push_str",
    "remove",
    "replace_range",
    "retain",
    "split_off",
    "truncate",
];

pub(super) fn base_of(graph: &Graph, place: NodeId) -> Option<VarId> {
    match graph.kind(place) {
        Kind::Var(var) => Some(*var),
        Kind::Field { base, .. } => base_of(graph, *base),
        _ => None,
    }
}

#[derive(Clone)]
pub struct Spot {
    /// A variable, or a field of one.
    pub root: NodeId,
    pub terms: Vec<NodeId>,
    pub shift: isize,
    /// The place in the source at which it was read, if that was before its use. A term that stands later is read there.
    pub since: Option<usize>,
}

impl Spot {
    pub fn plus(&self, terms: &[NodeId], shift: isize) -> Self {
        Self { terms: [&self.terms, terms].concat(), shift: self.shift + shift, ..*self }
    }

    pub fn read_at(self, at: usize) -> Self {
        Self { since: Some(self.since.map_or(at, |since| since.min(at))), ..self }
    }
}

/// The text that a node cuts, and the offsets at which the part starts and ends.
pub fn cut_at(graph: &Graph, node: NodeId) -> Option<(NodeId, Option<NodeId>, Option<NodeId>)> {
    match graph.kind(node) {
        Kind::Index { base, index } => bounds(graph, *index).map(|(start, end)| (*base, start, end)),
        Kind::Method(method) if method.name == "split_at" => Some((method.receiver, None, Some(*method.args.first()?))),
        _ => None,
    }
}

pub fn bounds(graph: &Graph, range: NodeId) -> Option<(Option<NodeId>, Option<NodeId>)> {
    let Kind::Range(ends) = graph.kind(range) else { return None };
    let start = if graph.text(range).starts_with("..") { None } else { ends.first().copied() };
    (!graph.text(range).contains("..=")).then(|| (start, ends.get(usize::from(start.is_some())).copied()))
}

pub fn operator(graph: &Graph, left: NodeId, right: NodeId) -> &str {
    graph[graph.file_of(left)].text[graph[left].span.end..graph[right].span.start].trim()
}

/// As `Graph::peel`, but a cast stays.
pub fn bare(graph: &Graph, node: NodeId) -> NodeId {
    match graph.kind(node) {
        Kind::Through(inner) if graph[*inner].span.start > graph[node].span.start => bare(graph, *inner),
        Kind::Ref { inner, .. } | Kind::Deref(inner) => bare(graph, *inner),
        _ => node,
    }
}

pub fn var_at(graph: &Graph, node: NodeId) -> Option<VarId> {
    if let Kind::Var(var) = graph.kind(bare(graph, node)) { Some(*var) } else { None }
}

pub fn is_loop(graph: &Graph, node: NodeId) -> bool {
    match graph.kind(node) {
        Kind::Other(parts) => parts.last().is_some_and(|body| matches!(graph.kind(*body), Kind::Block { .. })),
        other => matches!(other, Kind::For { .. }),
    }
}

pub fn diverges(graph: &Graph, node: NodeId) -> bool {
    match graph.kind(node) {
        Kind::Block { statements, tail } => {
            tail.or(statements.last().copied()).is_some_and(|last| diverges(graph, last))
        }
        Kind::Macro(call) => ["panic", "unreachable", "bail"].contains(&call.name.as_str()),
        other => matches!(other, Kind::Return(_) | Kind::Jump(_)),
    }
}

/// The assignments to a variable.
pub fn writes(graph: &Graph, var: VarId) -> Vec<NodeId> {
    graph[var].uses.iter().filter_map(|used| assignment_to(graph, *used)).collect()
}

fn assignment_to(graph: &Graph, place: NodeId) -> Option<NodeId> {
    graph[place].parent.filter(|user| match graph.kind(*user) {
        Kind::Assign { place: target, .. } => *target == place,
        Kind::Binary { op: Op::AddAssign | Op::Other, left, right } => {
            *left == place && operator(graph, *left, *right).ends_with('=')
        }
        _ => false,
    })
}

/// The value of `let var = value;`, if the variable keeps it.
pub fn value_of(graph: &Graph, var: VarId) -> Option<NodeId> {
    let Origin::Node(binding) = graph[var].origin else { return None };
    let Kind::Let { pattern, value, .. } = graph.kind(binding) else { return None };
    let is_mut = graph[graph.file_of(binding)].text[pattern.span.clone()].starts_with("mut ");
    if matches!(pattern.kind, PatKind::Bind { .. }) && !is_mut { *value } else { None }
}

pub fn bound_at(graph: &Graph, var: VarId) -> usize {
    if let Origin::Node(binding) = graph[var].origin { graph[binding].span.start } else { 0 }
}

/// The expressions that may change a variable or a field.
pub fn changes_to(graph: &Graph, root: NodeId) -> Vec<NodeId> {
    let Some(var) = base_of(graph, root) else { return Vec::new() };
    let is_lent = match graph[var].origin {
        Origin::Param(at) => matches!(graph[graph[var].function].params[at].1.kind, TyKind::Ref { is_mut: true, .. }),
        Origin::Node(_) => graph.source_of(var).is_some_and(|source| graph.text(source).contains("mut")),
    };
    let change = |used: &NodeId| {
        let is_within = |outer: &NodeId| match graph.kind(*outer) {
            Kind::Field { .. } => graph.text(root).starts_with(graph.text(*outer)),
            other => matches!(other, Kind::Deref(_) | Kind::Through(_)),
        };
        let place = graph.ancestors(*used).take_while(is_within).last().unwrap_or(*used);
        let (user, is_root) = (graph[place].parent?, graph.text(graph.peel(place)) == graph.text(root));
        match graph.kind(user) {
            Kind::Ref { is_mut: true, .. } => graph[user].parent,
            Kind::Method(method) if method.receiver == place => {
                (!is_root || CHANGES.contains(&method.name.as_str()) || method.name.starts_with("write"))
                    .then_some(user)
            }
            Kind::Macro(call) => call.name.starts_with("write").then_some(user),
            Kind::Method(_) | Kind::Call { .. } | Kind::Let { .. } => (is_lent && place == *used).then_some(user),
            _ => assignment_to(graph, place),
        }
    };
    graph[var].uses.iter().filter_map(change).collect()
}
