//! Which code runs instead of which.

use super::{Graph, Kind, NodeId};
use std::collections::BTreeSet;

const CALL_DEPTH: usize = 4;

impl Graph {
    /// Whether some function leads to both nodes, and each that does so chooses between them.
    pub fn are_alternatives(&self, one: NodeId, other: NodeId) -> bool {
        let (ones, others) = (self.ways_to(one), self.ways_to(other));
        // A call that leads to both is decided further in.
        let pairs = ones.difference(&others).flat_map(|a| others.difference(&ones).map(move |b| (*a, *b)));
        let mut meetings = pairs.filter(|(a, b)| self[*a].function == self[*b].function).peekable();
        meetings.peek().is_some() && meetings.all(|(a, b)| self.are_in_different_branches(a, b))
    }

    /// A node and the calls that lead to it.
    fn ways_to(&self, node: NodeId) -> BTreeSet<NodeId> {
        let mut ways = BTreeSet::from([node]);
        for _ in 0..CALL_DEPTH {
            let functions: BTreeSet<_> = ways.iter().map(|way| self[*way].function).collect();
            ways.extend(
                functions.into_iter().flat_map(|function| self.callers(function)).filter(|call| !self.is_test(*call)),
            );
        }
        ways
    }

    fn are_in_different_branches(&self, a: NodeId, b: NodeId) -> bool {
        let is_within = |node: NodeId, outer: NodeId| node == outer || self.ancestors(node).any(|found| found == outer);
        let Some(fork) = self.ancestors(a).find(|outer| is_within(b, *outer)) else { return false };
        match self.kind(fork) {
            Kind::If { condition: head, .. } | Kind::Match { value: head, .. } => {
                !is_within(a, *head) && !is_within(b, *head)
            }
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn are_alternatives(body: &str) -> bool {
        let readers = "fn a(p: &str) { std::fs::read(p); } fn b(p: &str) { std::fs::read(p); }";
        let graph = Graph::of_source(&format!("{readers} fn f(p: &str, k: u8) {{ {body} }} fn g() {{ f(x(), 1); }}"));
        graph.are_alternatives(graph.opens()[0].node, graph.opens()[1].node)
    }

    #[test]
    fn only_the_branches_of_one_choice_are_alternatives() {
        assert!(are_alternatives("match k { 0 => a(p), _ => b(p) }"));
        assert!(are_alternatives("if k == 0 { a(p) } else { b(p) }"));
        assert!(!are_alternatives("a(p); b(p);"));
        assert!(!are_alternatives("if a(p) { b(p) }"));
        assert!(!are_alternatives("if k == 0 { a(p) } else { b(p); a(p) }"));
    }
}
