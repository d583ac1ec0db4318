//! Whether a place in a text still means the same further on.

use super::spot::{Spot, bare, base_of, bound_at, changes_to, cut_at, diverges, is_loop, operator, value_of, writes};
use super::walk::Walk;
use crate::graph::{Graph, Kind, NodeId, VarId};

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

pub(super) fn comes_between(graph: &Graph, change: NodeId, since: usize, at: NodeId) -> bool {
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
