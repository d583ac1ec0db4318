//! Exports that close their file and open it again to append. All of that is one transfer, so the functions that
//! hold a handle only take a step, and the function that makes all of the calls commits.

use super::site::Site;
use crate::graph::opens::Open;
use crate::graph::{FnId, Graph, Kind, NodeId, Origin};
use crate::terms::Direction;
use std::collections::{BTreeMap, BTreeSet};

const MAX_DEPTH: usize = 8;

/// Where a path comes from, as one function sees it.
enum Source {
    Param(usize),
    /// A variable that is bound at this offset.
    Local(usize),
    /// A field of `self`, which outlives the call.
    Kept,
}

fn source(graph: &Graph, path: NodeId) -> Source {
    let var = graph
        .descendants(path)
        .into_iter()
        .find_map(|node| if let Kind::Var(var) = graph.kind(node) { Some(*var) } else { None });
    match var.map(|var| (var, graph[var].origin)) {
        Some((var, _)) if graph[var].name == "self" => Source::Kept,
        Some((_, Origin::Param(at))) => Source::Param(at),
        Some((var, Origin::Node(binding))) => match graph.source_of(var).map(|value| source(graph, value)) {
            Some(outer @ (Source::Param(_) | Source::Kept))
                if !graph.repeats(binding, 0) && matches!(graph.kind(binding), Kind::Let { .. }) =>
            {
                outer
            }
            _ => Source::Local(graph[binding].span.start),
        },
        None => Source::Local(usize::MAX),
    }
}

#[derive(Default)]
struct Climb {
    /// In each function, the opens and the calls that lead to one, and whether each repeats.
    ways: BTreeMap<FnId, BTreeMap<NodeId, bool>>,
    callers: BTreeMap<FnId, BTreeSet<FnId>>,
    is_kept: bool,
    is_public: bool,
}

impl Climb {
    fn visit(&mut self, graph: &Graph, call: NodeId, path: NodeId, depth: usize) {
        let (function, source) = (graph[call].function, source(graph, path));
        let since = if let Source::Local(binding) = source { binding } else { 0 };
        if self.ways.entry(function).or_default().insert(call, graph.repeats(call, since)).is_some() {
            return;
        }
        self.is_kept |= matches!(source, Source::Kept);
        let (Source::Param(at), true) = (source, depth < MAX_DEPTH) else { return };
        self.is_public |= graph.is_public(function);
        for outer in graph.callers(function).into_iter().filter(|outer| !graph.is_test(*outer)) {
            self.callers.entry(function).or_default().insert(graph[outer].function);
            graph.arguments(outer).get(at).into_iter().for_each(|path| self.visit(graph, outer, *path, depth + 1));
        }
    }

    /// The opens and calls in a function that write one file together, if some of them append and there are several.
    fn parts(&self, graph: &Graph, function: FnId, appends: impl Fn(NodeId) -> bool) -> Vec<NodeId> {
        let Some(ways) = self.ways.get(&function) else { return Vec::new() };
        let goes_with = |way: NodeId, other: NodeId| {
            way == other || ways[&way] && ways[&other] || !are_alternatives(graph, way, other)
        };
        let is_part = |way: &NodeId| ways.keys().any(|other| appends(*other) && goes_with(*way, *other));
        let parts: Vec<_> = ways.keys().copied().filter(is_part).collect();
        let follows = |a: &NodeId, b: &NodeId| a < b && !are_alternatives(graph, *a, *b);
        let are_several = parts.iter().any(|a| ways[a] || parts.iter().any(|b| follows(a, b)));
        if are_several { parts } else { Vec::new() }
    }

    /// A function, and all that hand their path down to it.
    fn above(&self, function: FnId) -> BTreeSet<FnId> {
        let (mut found, mut pending) = (BTreeSet::new(), vec![function]);
        while let Some(next) = pending.pop() {
            if found.insert(next) {
                pending.extend(self.callers.get(&next).into_iter().flatten());
            }
        }
        found
    }
}

/// Whether two nodes are in different branches of one `if` or `match`.
fn are_alternatives(graph: &Graph, a: NodeId, b: NodeId) -> bool {
    let shared = graph.ancestors(a).find(|outer| graph.ancestors(b).any(|other| other == *outer));
    shared.is_some_and(|shared| matches!(graph.kind(shared), Kind::If { .. } | Kind::Match { .. }))
}

fn always_appends(graph: &Graph, open: &Open) -> bool {
    let calls = graph.descendants(open.node).into_iter().filter_map(|node| graph.method(node));
    calls
        .filter(|method| method.name == "append")
        .any(|method| method.args.iter().all(|flag| graph.text(*flag) == "true"))
}

/// Marks the sites that take part in an export that is appended to.
pub fn find(graph: &Graph, sites: &mut [Site]) {
    let opens: Vec<_> = sites.iter().map(|site| site.open.clone()).collect();
    for (open, path) in opens.iter().filter(|open| open.appends).filter_map(|open| Some((open, open.path?))) {
        let (flow, mut climb) = (graph.follow_path(path, false), Climb::default());
        let shares = |other: &Open| {
            other.node == open.node
                || other.direction == Direction::Export && other.path.is_some_and(|path| flow.reaches(path))
        };
        for (other, path) in opens.iter().filter(|other| shares(other)).filter_map(|other| Some((other, other.path?))) {
            climb.visit(graph, other.node, path, 0);
        }
        // One argument of `main` may name the file of several commands, of which only some append.
        let appenders = climb.above(graph[open.node].function);
        let appends = |way: NodeId| way == open.node || graph.callees(way).iter().any(|it| appenders.contains(it));
        let appends_often = |function: &FnId| !climb.parts(graph, *function, appends).is_empty();
        let is_outermost =
            |function: &FnId| !climb.above(*function).iter().any(|outer| outer != function && appends_often(outer));
        let can_commit = |function: &FnId| !climb.is_kept && graph.can_guard(*function);
        let committers: BTreeSet<_> =
            appenders.iter().copied().filter(|it| can_commit(it) && appends_often(it) && is_outermost(it)).collect();
        if !climb.is_kept && committers.is_empty() && !(climb.is_public && always_appends(graph, open)) {
            continue;
        }
        let parts: Vec<_> = committers.iter().flat_map(|function| climb.parts(graph, *function, appends)).collect();
        let called: BTreeSet<_> = parts.iter().flat_map(|call| graph.callees(*call)).collect();
        let is_step = |function: FnId| committers.is_empty() || !climb.above(function).is_disjoint(&called);
        let is_part = |open: &Open| parts.contains(&open.node) || is_step(graph[open.node].function);
        for site in sites.iter_mut().filter(|site| shares(&site.open) && is_part(&site.open)) {
            let writer = graph[site.open.node].function;
            let steps = climb.above(writer).into_iter().filter(|function| is_step(*function));
            let calls = steps.flat_map(|step| graph.callers(step)).filter(|call| !graph.is_test(*call));
            let is_whole = |call: &NodeId| {
                let caller = graph[*call].function;
                !is_step(caller) && !committers.contains(&caller) && can_commit(&caller)
            };
            let appending = site.appending.get_or_insert_default();
            appending.whole_calls.extend(calls.filter(is_whole));
            appending.committers.extend(&committers);
            appending.committers.extend(appending.whole_calls.iter().map(|call| graph[*call].function));
        }
    }
}
