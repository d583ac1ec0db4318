//! Places in a text as sums of expressions, and whether those still mean the same further on.

use super::Walk;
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
    let start = ends.first().copied().filter(|_| !graph.text(range).starts_with(".."));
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
    value.filter(|_| matches!(pattern.kind, PatKind::Bind { .. }) && !is_mut)
}

pub fn bound_at(graph: &Graph, var: VarId) -> usize {
    if let Origin::Node(binding) = graph[var].origin { graph[binding].span.start } else { 0 }
}

impl Walk<'_> {
    pub(super) fn is_same(&self, a: &Spot, b: &Spot) -> bool {
        let key = |node: &NodeId| (self.graph.text(*node), self.vars_in(*node));
        let keys = |spot: &Spot| {
            let mut keys: Vec<_> = spot.terms.iter().map(key).collect();
            keys.sort();
            keys
        };
        a.shift == b.shift && key(&a.root) == key(&b.root) && keys(a) == keys(b)
    }

    pub(super) fn vars_in(&self, node: NodeId) -> Vec<VarId> {
        let var = |part| if let Kind::Var(var) = self.graph.kind(part) { Some(*var) } else { None };
        self.graph.descendants(node).into_iter().filter_map(var).collect()
    }

    /// An expression as its terms and a constant. The length of a character counts as one.
    pub(super) fn sum(&self, node: NodeId) -> (Vec<NodeId>, isize) {
        let (graph, node) = (self.graph, bare(self.graph, node));
        match graph.kind(node) {
            Kind::Lit => {
                graph.text(node).trim_end_matches("usize").trim_end_matches('_').parse().ok().map(|k| (vec![], k))
            }
            Kind::Method(method) if method.name == "len_utf8" => Some((Vec::new(), 1)),
            Kind::Binary { left, right, .. } => {
                match (self.sum(*left), operator(graph, *left, *right), self.sum(*right)) {
                    ((ours, a), "+" | "+=", (theirs, b)) => Some(([ours, theirs].concat(), a + b)),
                    ((ours, a), "-" | "-=", (theirs, b)) if theirs.is_empty() => Some((ours, a - b)),
                    _ => None,
                }
            }
            _ => None,
        }
        .unwrap_or_else(|| (vec![node], 0))
    }

    pub(super) fn at(&self, from: &Spot, offset: NodeId) -> Spot {
        let (terms, shift) = self.sum(offset);
        from.plus(&terms, shift)
    }

    /// The expressions that a string or its bytes are a part of, with the same start unless it is a cut.
    pub(super) fn wholes(&self, node: NodeId) -> Vec<NodeId> {
        let graph = self.graph;
        match graph.kind(node) {
            Kind::Var(var) => {
                let is_part =
                    |value: &NodeId| self.is_bytes(*value) || self.looks_through && self.locate(*value).is_some();
                value_of(graph, *var).filter(is_part).into_iter().collect()
            }
            Kind::Index { base, .. } if cut_at(graph, node).is_some() => vec![*base],
            Kind::Method(method) if ["as_bytes", "as_str", "trim_end", "trim_end_matches"].contains(&&*method.name) => {
                vec![method.receiver]
            }
            Kind::If { then, otherwise: Some(otherwise), .. } => vec![*then, *otherwise],
            Kind::Match { arms, .. } => {
                arms.iter().map(|arm| arm.body).filter(|body| !diverges(graph, *body)).collect()
            }
            Kind::Block { tail: Some(inner), .. }
            | Kind::Ref { inner, .. }
            | Kind::Deref(inner)
            | Kind::Through(inner) => {
                vec![*inner]
            }
            _ => Vec::new(),
        }
    }

    pub(super) fn is_bytes(&self, node: NodeId) -> bool {
        match self.graph.kind(node) {
            Kind::Method(method) => method.name == "as_bytes",
            Kind::Var(var) => value_of(self.graph, *var).is_some_and(|value| self.is_bytes(value)),
            Kind::Index { base, .. } => cut_at(self.graph, node).is_some() && self.is_bytes(*base),
            Kind::Ref { inner, .. } | Kind::Through(inner) => self.is_bytes(*inner),
            _ => false,
        }
    }

    /// Where a string or its bytes start.
    pub(super) fn locate(&self, node: NodeId) -> Option<Spot> {
        let (graph, wholes) = (self.graph, self.wholes(node));
        let Some((first, others)) = wholes.split_first() else {
            return base_of(graph, node).map(|_| Spot { root: node, terms: Vec::new(), shift: 0, since: None });
        };
        let start = self.locate(*first)?;
        others.iter().try_for_each(|other| self.is_same(&self.locate(*other)?, &start).then_some(()))?;
        Some(match (graph.kind(node), cut_at(graph, node)) {
            (Kind::Var(var), _) => start.read_at(bound_at(graph, *var)),
            (_, Some((_, Some(offset), _))) => self.at(&start, offset),
            _ => start,
        })
    }

    /// Whether a string ends where its root does.
    pub(super) fn reaches_end(&self, node: NodeId) -> bool {
        let is_short = cut_at(self.graph, node).is_some_and(|(_, _, end)| end.is_some())
            || self.graph.method(node).is_some_and(|method| method.name.starts_with("trim"));
        !is_short && self.wholes(node).into_iter().all(|whole| self.reaches_end(whole))
    }

    /// Whether a spot that was read at `since` is still the same at `at`.
    pub(super) fn is_fresh(&self, spot: &Spot, since: usize, at: NodeId) -> bool {
        self.changes(spot, since, at).is_empty()
    }

    /// What may change a spot's text or terms on the way from `since` to `at`.
    pub(super) fn changes(&self, spot: &Spot, since: usize, at: NodeId) -> Vec<NodeId> {
        let graph = self.graph;
        let between = |changes: Vec<NodeId>, written: usize| {
            let since = spot.since.map_or(since, |own| own.max(written).min(since));
            changes.into_iter().filter(move |change| comes_between(graph, *change, since, at))
        };
        let of_term = |term: &NodeId| {
            between(
                self.vars_in(*term).into_iter().flat_map(|var| writes(graph, var)).collect(),
                graph[*term].span.start,
            )
        };
        spot.terms.iter().flat_map(of_term).chain(between(changes_to(graph, spot.root), 0)).collect()
    }
}

fn base_of(graph: &Graph, place: NodeId) -> Option<VarId> {
    match graph.kind(place) {
        Kind::Var(var) => Some(*var),
        Kind::Field { base, .. } => base_of(graph, *base),
        _ => None,
    }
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

fn comes_between(graph: &Graph, change: NodeId, since: usize, at: NodeId) -> bool {
    let holds = |outer: NodeId, inner: NodeId| outer == inner || graph.ancestors(inner).any(|up| up == outer);
    let repeats = |node: &NodeId| is_loop(graph, *node) || matches!(graph.kind(*node), Kind::Closure { .. });
    let apart: Vec<_> =
        std::iter::once(change).chain(graph.ancestors(change)).take_while(|up| !holds(*up, at)).collect();
    if apart.iter().any(|up| matches!(graph.kind(*up), Kind::Closure { .. })) {
        return true;
    }
    if graph.ancestors(at).filter(repeats).any(|outer| graph[outer].span.start > since && holds(outer, change)) {
        return true;
    }
    let is_other_branch = apart.last().is_some_and(|own| match graph[*own].parent.map(|both| graph.kind(both)) {
        Some(Kind::If { then, .. }) => then == own,
        Some(Kind::Match { arms, .. }) => arms.iter().any(|arm| arm.body == *own),
        _ => false,
    });
    let leaves = !apart.iter().any(repeats) && apart.iter().any(|up| diverges(graph, *up));
    (since..=graph[at].span.start).contains(&graph[change].span.end) && !is_other_branch && !leaves
}
