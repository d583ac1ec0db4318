//! The decorate level: keeping numbers unformatted through code that formats and parses by hand.
//!
//! [`Seeds`] are the calls that can give or take one of the runtime's strings. From them, shapes are inferred forward
//! through the program, as types would be. Where a typed value meets code that needs text it is lowered, and where text
//! meets a typed place it is lifted. Whatever does not help a number on its way to a pipe or a `parse` is then left
//! as it was, and so is whatever cannot be converted; inference repeats until nothing more is given up.

mod bytes;
mod calls;
mod containers;
mod convert;
mod infer;
mod inline;
mod libraries;
mod nested;
mod offsets;
mod patterns;
mod prepare;
mod seeds;
mod shape;
mod signature;
mod slots;
mod splitter;
mod strings;
#[cfg(test)]
mod tests;
mod walks;

pub use seeds::{Seeds, SiteSeeds, has_typed_read};

use super::cursor::Walk;
use super::edit::Edits;
use crate::graph::{FieldId, FnId, Graph, NodeId, VarId};
use shape::Shape;
use std::collections::{BTreeMap, BTreeSet, HashMap};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    /// It has the shape that its pattern gives it.
    Var(VarId),
    Let(NodeId),
    Field(FieldId),
    /// A trait's methods share the slots of their declaration.
    Param(FnId, usize),
    Output(FnId),
    ClosureParam(NodeId, usize),
    ClosureOutput(NodeId),
}

/// Inference gives something up in each phase, so this is reached only by a very large flow.
const MAX_ROUNDS: usize = 400;

/// Where a typed value can be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Point {
    Node(NodeId),
    Slot(Slot),
    /// A pipe, or a `parse`.
    Goal,
}

/// Something that stays as it was.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Limit {
    /// The slot keeps its type.
    Pin(Slot),
    /// The call is not exchanged for its typed form.
    Decline(NodeId),
    /// The expression's value is lowered at once.
    Block(NodeId),
}

pub struct Retyping<'g> {
    graph: &'g Graph,
    seeds: &'g Seeds,
    /// Functions in which an earlier attempt did not compile.
    frozen: &'g BTreeSet<FnId>,
    limits: BTreeSet<Limit>,
    slots: BTreeMap<Slot, Shape>,
    active: BTreeSet<FnId>,
    callers: HashMap<FnId, Vec<NodeId>>,
    walks: HashMap<FnId, Vec<Walk<'g>>>,
    round: Round,
}

/// What one pass over the active functions finds. The last pass's edits are the result.
#[derive(Default)]
struct Round {
    edits: Edits,
    shapes: HashMap<NodeId, Shape>,
    edges: Vec<(Point, Point)>,
    /// Each choice that was made, and the point whose usefulness justifies it.
    choices: Vec<(Limit, Point)>,
    complaints: Vec<Limit>,
    has_grown: bool,
    /// The calls, and paths used as values, that go to a function's typed signature.
    typed_calls: BTreeMap<FnId, BTreeSet<NodeId>>,
    /// The seeds that were rewritten.
    used_seeds: BTreeSet<NodeId>,
    /// The calls of serde_json that take or give a typed string.
    library_calls: BTreeSet<NodeId>,
    lowered: BTreeSet<NodeId>,
    /// The functions in which a walk was moved onto the skeleton.
    splitters: BTreeSet<FnId>,
}

impl<'g> Retyping<'g> {
    /// `None` if the shapes did not settle.
    pub fn solve(graph: &'g Graph, seeds: &'g Seeds, frozen: &'g BTreeSet<FnId>) -> Option<Self> {
        let (limits, slots, active, callers, walks, round) = Default::default();
        let mut this = Self { graph, seeds, frozen, limits, slots, active, callers, walks, round };
        for _ in 0..MAX_ROUNDS {
            seeds.nodes().for_each(|node| this.activate(graph[node].function));
            this.round = Round::default();
            this.active.clone().into_iter().for_each(|function| {
                this.function(function);
                this.check_walks(function);
            });
            if this.round.has_grown {
                continue;
            }
            let useless = this.useless_choices();
            let given_up = if useless.is_empty() { std::mem::take(&mut this.round.complaints) } else { useless };
            if given_up.is_empty() {
                return Some(this);
            }
            let before = this.limits.len();
            this.limits.extend(given_up);
            (this.limits.len() > before).then_some(())?;
            (this.slots, this.active) = Default::default();
        }
        None
    }

    fn can_edit(&self, function: FnId) -> bool {
        self.graph.is_editable(function) && !self.frozen.contains(&function)
    }

    fn activate(&mut self, function: FnId) {
        self.round.has_grown |= self.can_edit(function) && self.active.insert(function);
    }

    fn useless_choices(&self) -> Vec<Limit> {
        let mut sources: BTreeMap<Point, Vec<Point>> = BTreeMap::new();
        self.round.edges.iter().for_each(|(from, to)| sources.entry(*to).or_default().push(*from));
        let (mut useful, mut pending) = (BTreeSet::new(), vec![Point::Goal]);
        while let Some(point) = pending.pop() {
            if useful.insert(point) {
                pending.extend(sources.remove(&point).unwrap_or_default());
            }
        }
        self.round.choices.iter().filter(|(_, point)| !useful.contains(point)).map(|(limit, _)| *limit).collect()
    }

    /// Takes the typed form of a call for as long as that proves useful.
    fn choose(&mut self, node: NodeId) -> bool {
        let is_open = !self.limits.contains(&Limit::Decline(node));
        self.round.choices.extend(is_open.then_some((Limit::Decline(node), Point::Node(node))));
        is_open
    }

    fn complain(&mut self, limit: Limit) {
        self.round.complaints.push(limit);
    }

    pub fn has_rewritten(&self, seed: NodeId) -> bool {
        self.round.used_seeds.contains(&seed)
    }

    /// The runtime's features that the edits name, whichever site they serve.
    pub fn features(&self) -> impl Iterator<Item = &'static str> {
        let uses_csv = self.seeds.csv_reads.iter().chain(&self.seeds.csv_writes).any(|seed| self.has_rewritten(*seed));
        uses_csv.then_some("csv").into_iter().chain((!self.round.library_calls.is_empty()).then_some("json"))
    }

    /// Whether a value goes from one of these calls to a library call, or the other way.
    pub fn meets_library(&self, calls: &BTreeSet<NodeId>) -> bool {
        let leads = |from: &BTreeSet<NodeId>, to: &BTreeSet<NodeId>| {
            let (mut seen, mut pending): (BTreeSet<_>, Vec<_>) =
                (BTreeSet::new(), from.iter().copied().map(Point::Node).collect());
            while let Some(point) = pending.pop() {
                if seen.insert(point) {
                    pending.extend(self.round.edges.iter().filter(|(from, _)| *from == point).map(|(_, to)| *to));
                }
            }
            to.iter().any(|node| seen.contains(&Point::Node(*node)))
        };
        !self.round.library_calls.is_empty()
            && (leads(calls, &self.round.library_calls) || leads(&self.round.library_calls, calls))
    }

    /// The expressions at which a typed value is turned into text.
    pub fn lowered(&self) -> impl Iterator<Item = NodeId> {
        self.round.lowered.iter().copied()
    }

    /// Adds the edits. `edits` must already hold those of the handles' types, which a twin's wrapper copies.
    pub fn finish(mut self, edits: &mut Edits) {
        self.signatures(edits);
        self.mark_splitters(edits);
        self.inline_field_parsers(edits);
        self.mark_display_impls(edits);
        self.annotations(edits);
        self.seeds.early_texts.iter().for_each(|early| self.prepare(early, edits));
        edits.absorb(self.round.edits);
    }
}
