//! `find` followed by a cut. An offset into the text depends on the digits before it, but one that is only used to cut
//! the same string need not be known: a place in the skeleton does as well.

use super::{Limit, Retyping};
use crate::graph::{Kind, Method, NodeId, Op, VarId};

const UNWRAP: [&str; 6] = ["unwrap", "expect", "ok_or", "ok_or_else", "unwrap_or", "context"];

impl Retyping<'_> {
    /// Whether all that is done with this `find`'s result is to cut its receiver there, or just after the match.
    pub(super) fn only_cuts(&self, find: NodeId, method: &Method) -> bool {
        matches!(self.graph.kind(method.receiver), Kind::Var(text) if self.is_cut(find, find, *text))
    }

    fn is_cut(&self, offset: NodeId, find: NodeId, text: VarId) -> bool {
        let graph = self.graph;
        let Some(user) = graph[offset].parent else { return false };
        let are_cuts =
            |vars: Vec<VarId>| vars.iter().flat_map(|var| &graph[*var].uses).all(|used| self.is_cut(*used, find, text));
        let is_same_text = |base: NodeId| {
            matches!(graph.kind(base), Kind::Var(var) if *var == text)
                && !self.limits.contains(&Limit::Block(base))
                && !self.changes_between(text, find, base)
        };
        match graph.kind(user) {
            Kind::Try(_) => self.is_cut(user, find, text),
            Kind::Let { pattern, .. } => !graph.text(user).contains("Some(0") && are_cuts(pattern.vars()),
            Kind::Match { value, arms } if *value == offset => {
                let is_plain =
                    |at: &crate::graph::Span| !graph[graph.file_of(user)].text[at.clone()].contains(char::is_numeric);
                arms.iter().all(|arm| is_plain(&arm.pattern.span) && are_cuts(arm.pattern.vars()))
            }
            Kind::Binary { op: Op::Add, left, right } if *left == offset && graph.text(*right) == "1" => {
                matches!(graph[user].parent.map(|range| graph.kind(range)), Some(Kind::Range(_)))
                    && self.is_cut(user, find, text)
            }
            Kind::Range(_) if !graph.text(user).contains("..=") => {
                matches!(graph[user].parent.map(|index| graph.kind(index)), Some(Kind::Index { base, .. }) if is_same_text(*base))
            }
            Kind::Method(method) if method.receiver == offset => {
                UNWRAP.contains(&method.name.as_str()) && self.is_cut(user, find, text)
            }
            Kind::Method(method) => method.name == "split_at" && is_same_text(method.receiver),
            _ => false,
        }
    }

    fn changes_between(&self, text: VarId, from: NodeId, to: NodeId) -> bool {
        let graph = self.graph;
        let may_change = |used: &NodeId| match graph[*used].parent.map(|user| (user, graph.kind(user))) {
            Some((user, Kind::Assign { place, .. })) => place == used && graph[user].span.end <= graph[to].span.start,
            Some((_, Kind::Ref { is_mut, .. })) => *is_mut,
            Some((_, Kind::Method(method))) => {
                method.receiver == *used && !matches!(method.name.as_str(), "find" | "len" | "is_empty")
            }
            _ => false,
        };
        let mut between = graph[text]
            .uses
            .iter()
            .filter(|used| (graph[from].span.end..graph[to].span.start).contains(&graph[**used].span.start));
        between.any(may_change) || graph.repeats(to, graph[from].span.start)
    }
}
