//! Code that walks a line by offsets. It can walk the skeleton instead, where each number is four bytes, if it cannot tell:
//!
//! - Each offset is measured in the text that it cuts, and goes nowhere but into cuts, sums and comparisons.
//! - Each byte is compared only with *signs*: characters that no number holds.
//! - No offset comes to rest inside a number. It steps over a sign, or in a loop that does nothing until it meets one.

mod blind;
mod offsets;
mod signs;
mod spot;
mod stable;
#[cfg(test)]
mod tests;
mod walk;

use crate::graph::{FnId, Graph, Kind, NodeId};
use spot::Spot;
use std::cell::Cell;
use std::rc::Rc;
pub use walk::Walk;

/// How many guesses the search from one cut may make.
const GUESSES: usize = 2000;

/// The walks of a function that are safe on a skeleton. No two share a node.
pub fn walks(graph: &Graph, function: FnId) -> Vec<Walk<'_>> {
    let nodes = graph[function].body.map(|body| graph.descendants(body)).unwrap_or_default();
    // The graph does not hold the variables in such a guard.
    let hides_uses = |node: &NodeId| {
        matches!(graph.kind(*node), Kind::Macro(call) if call.name == "matches")
            && graph.text(*node).split_whitespace().any(|word| word == "if")
    };
    let mut found: Vec<Walk<'_>> = Vec::new();
    if nodes.iter().any(hides_uses) {
        return found;
    }
    for looks_through in [false, true] {
        for &node in nodes.iter().filter(|node| spot::cut_at(graph, **node).is_some()) {
            if found.iter().any(|walk| walk.cuts.contains(&node)) {
                continue;
            }
            if let Some(walk) = Walk::around(graph, node, looks_through) {
                found.retain(|other| other.cuts.is_disjoint(&walk.cuts) && other.measures.is_disjoint(&walk.measures));
                found.push(walk);
            }
        }
    }
    found
}

impl<'g> Walk<'g> {
    fn around(graph: &'g Graph, cut: NodeId, looks_through: bool) -> Option<Self> {
        let (measures, cuts, texts, signs, appends, offsets, bytes, seen) = Default::default();
        let guesses = Rc::new(Cell::new(GUESSES));
        let mut walk =
            Self { graph, looks_through, measures, cuts, texts, signs, appends, offsets, bytes, seen, guesses };
        walk.cut(cut)?;
        while let Some(used) = walk.next_use() {
            graph.ancestors(used).find(|outer| walk.explains(*outer, used))?;
        }
        (!walk.measures.is_empty() && walk.has_its_signs()).then_some(walk)
    }

    fn next_use(&self) -> Option<NodeId> {
        let uses = self.offsets.keys().chain(&self.bytes).flat_map(|var| &self.graph[*var].uses);
        uses.copied().find(|used| !self.seen.contains(used))
    }

    /// Keeps what `guess` finds only if it succeeds.
    fn attempt<T>(&mut self, guess: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.guesses.set(self.guesses.get().checked_sub(1)?);
        let mut copy = self.clone();
        let found = guess(&mut copy)?;
        *self = copy;
        Some(found)
    }

    /// Whether `user` does something safe with the use of a variable that lies within it.
    fn explains(&mut self, user: NodeId, used: NodeId) -> bool {
        let mut starts: Vec<Spot> = Vec::new();
        let bytes = self.bytes.iter().filter_map(|var| self.locate(self.graph.source_of(*var)?));
        for start in self.offsets.values().map(|(start, _)| start.clone()).chain(bytes) {
            starts.extend((!starts.iter().any(|known| self.is_same(known, &start))).then_some(start));
        }
        let mut fits = |from| self.attempt(|walk| walk.user(user, from).filter(|()| walk.seen.contains(&used)));
        starts.iter().any(|from| fits(from).is_some())
    }
}
