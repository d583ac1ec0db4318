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

    fn opens_often(&self, graph: &Graph, function: FnId) -> bool {
        let ways = &self.ways[&function];
        let follows = |a: &NodeId, b: &NodeId| a < b && !are_alternatives(graph, *a, *b);
        ways.values().any(|repeats| *repeats) || ways.keys().any(|a| ways.keys().any(|b| follows(a, b)))
    }

    fn is_under_one_that_opens_often(&self, graph: &Graph, function: FnId, depth: usize) -> bool {
        let mut callers = self.callers.get(&function).into_iter().flatten().filter(|caller| **caller != function);
        depth < MAX_DEPTH
            && callers.any(|caller| {
                self.opens_often(graph, *caller) || self.is_under_one_that_opens_often(graph, *caller, depth + 1)
            })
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
        let is_outermost = |function: &FnId| {
            climb.opens_often(graph, *function) && !climb.is_under_one_that_opens_often(graph, *function, 0)
        };
        let committers: BTreeSet<_> = climb
            .ways
            .keys()
            .copied()
            .filter(|function| !climb.is_kept && graph.can_guard(*function))
            .filter(is_outermost)
            .collect();
        if climb.is_kept || !committers.is_empty() || climb.is_public && always_appends(graph, open) {
            for site in sites.iter_mut().filter(|site| shares(&site.open)) {
                site.appending.get_or_insert_default().committers.extend(&committers);
            }
        }
    }
}
