//! Imports that must be spooled, since the engine opens them more than once or asks for their length.

use super::paths::length_queries;
use super::site::{Reopening, Site};
use crate::graph::handle::Slot;
use crate::graph::opens::{Api, Open};
use crate::graph::{FnId, Graph, Kind, NodeId, Origin, VarId};
use crate::terms::Direction;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const MAX_DEPTH: usize = 8;

/// The files that the tests were seen to open at a site, with how often.
pub type Seen<'a> = BTreeMap<&'a Path, usize>;

/// Marks the sites that are spooled.
pub fn find(graph: &Graph, sites: &mut [Site], seen: &[Seen<'_>]) {
    let opens: Vec<_> = sites.iter().map(|site| site.open.clone()).collect();
    let all: Vec<_> = opens.iter().zip(seen).collect();
    for (site, own) in sites.iter_mut().zip(seen) {
        let Some(path) = site.open.path.filter(|_| site.open.api != Api::Named) else { continue };
        site.is_measured = !length_queries(graph, &site.open).is_empty();
        if site.open.direction == Direction::Export {
            continue;
        }
        if own.values().any(|opens| *opens > 1) {
            site.keepers = keepers(graph, site.open.node, path);
        }
        let is_spooled = site.is_measured || !site.keepers.is_empty();
        site.reopening = reopening(graph, &site.open, own, &all).or(is_spooled.then_some(Reopening::Shared));
    }
}

fn reopening(graph: &Graph, open: &Open, own: &Seen<'_>, all: &[(&Open, &Seen<'_>)]) -> Option<Reopening> {
    let is_import = |open: &Open| open.direction == Direction::Import && open.api != Api::Named;
    let flow = graph.follow_path(open.path?, false);
    let shares = |(other, files): &(&Open, &Seen<'_>)| {
        other.node != open.node
            && is_import(other)
            && other.path.is_some_and(|path| flow.reaches(path))
            && files.keys().any(|file| own.contains_key(file))
            && !graph.are_alternatives(open.node, other.node)
    };
    let is_table = |slot: &Slot| {
        matches!(slot, Slot::Field(_) | Slot::Output(_)) && graph[graph[open.node].function].receiver.is_some()
    };
    let from_self: BTreeSet<_> = graph
        .descendants(open.path?)
        .into_iter()
        .chain(sources(graph, open.path?))
        .map(|node| graph.text(node))
        .collect();
    let is_kept = flow.slots.iter().any(is_table) && from_self.contains("self");
    match (all.iter().any(shares), is_kept) {
        (true, false) => Some(Reopening::Shared),
        (true, true) => Some(Reopening::Kept),
        (false, _) => {
            (is_kept && own.values().any(|opens| *opens > 1) && graph.follow_handle(open).needs_file.is_some())
                .then_some(Reopening::Kept)
        }
    }
}

/// The nodes of the expression that a variable was bound to.
fn sources(graph: &Graph, node: NodeId) -> Vec<NodeId> {
    let Kind::Var(var) = graph.kind(graph.peel(node)) else { return Vec::new() };
    graph.source_of(*var).map(|source| graph.descendants(source)).unwrap_or_default()
}

/// The variable that an expression gives as it is, and the fields or the places that are taken of it.
fn root(graph: &Graph, path: NodeId) -> Option<(VarId, String)> {
    let path = graph.unconverted_path(path);
    match graph.kind(path) {
        Kind::Var(var) => graph.source_of(*var).and_then(|source| root(graph, source)).or(Some((*var, String::new()))),
        Kind::Field { base, name } => root(graph, *base).map(|(var, taken)| (var, format!("{taken}.{name}"))),
        Kind::Index { base, index } if matches!(graph.kind(*index), Kind::Lit) => {
            root(graph, *base).map(|(var, taken)| (var, format!("{taken}[{}]", graph.text(*index))))
        }
        _ => None,
    }
}

/// The functions that reach one open twice with one name, as through a helper or in several passes.
fn keepers(graph: &Graph, open: NodeId, path: NodeId) -> BTreeSet<FnId> {
    let (mut ways, mut pending) = (BTreeMap::<_, BTreeSet<NodeId>>::new(), vec![(open, path, String::new(), 0)]);
    while let Some((call, path, within, depth)) = pending.pop() {
        let Some((var, taken)) = root(graph, path).map(|(var, taken)| (var, taken + &within)) else { continue };
        let is_new = ways.entry((var, taken.clone())).or_default().insert(call);
        if let (true, Origin::Param(at)) = (is_new && depth < MAX_DEPTH, graph[var].origin) {
            for outer in graph.callers(graph[call].function).into_iter().filter(|outer| !graph.is_test(*outer)) {
                pending.extend(graph.arguments(outer).get(at).map(|path| (outer, *path, taken.clone(), depth + 1)));
            }
        }
    }
    let comes_again = |var: VarId, call: NodeId, calls: &BTreeSet<NodeId>| {
        let bound_at = if let Origin::Node(binding) = graph[var].origin { graph[binding].span.start } else { 0 };
        let is_pass = |outer: NodeId| {
            let sleeps = || graph.descendants(outer).into_iter().any(|node| graph.called_name(node) == "sleep");
            matches!(graph.kind(outer), Kind::For { items, .. } if graph.is_finite(*items) && !graph.contains(*items, call))
                && graph[outer].span.start > bound_at
                && !sleeps()
        };
        let followers = graph.followers(call, None);
        graph.ancestors(call).any(is_pass)
            || calls.iter().any(|other| followers.iter().any(|follower| graph.contains(*follower, *other)))
    };
    let again = ways.iter().filter(|((var, _), calls)| calls.iter().any(|call| comes_again(*var, *call, calls)));
    let functions = again.map(|((var, _), _)| graph[*var].function);
    functions.filter(|function| graph.can_guard(*function) && !graph[*function].is_async).collect()
}
