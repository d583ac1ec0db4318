//! What an engine does with a site's path besides opening it: checks, folders, side files, and a rename at the end.

use super::edit::Edits;
use super::site::{Reopening, Site};
use crate::graph::handle::Slot;
use crate::graph::opens::{Api, Open};
use crate::graph::{Graph, Kind, NodeId, Origin};
use crate::terms::Direction;
use std::collections::{BTreeMap, BTreeSet};

const CHECKS: [&str; 4] = ["exists", "try_exists", "is_file", "metadata"];

/// A call of a function of `fs` or a method of `Path`, and the path that it is about.
fn calls<'g>(graph: &'g Graph, name: &'g str) -> impl Iterator<Item = (NodeId, NodeId)> + 'g {
    let of = move |node: NodeId| match (graph.kind(node), graph[node].parent) {
        _ if !graph.is_editable(graph[node].function) || !graph.callees(node).is_empty() => None,
        (Kind::Method(method), _) if method.args.is_empty() => Some((node, method.receiver)),
        (Kind::Path(path, _), Some(call))
            if graph.fs_path(path).is_some_and(|(path, _)| path == format!("fs::{name}")) =>
        {
            Some((call, *graph.arguments(call).first().filter(|first| **first != node)?))
        }
        _ => None,
    };
    graph.mentions(name).iter().copied().filter_map(of)
}

fn is_blocking(graph: &Graph, call: NodeId) -> bool {
    graph.awaited(call).is_none()
}

pub fn rewrite(graph: &Graph, sites: &[&Site], others: &[Open], edits: &mut Edits) {
    let (mut stand_ins, mut replaced) = (BTreeMap::new(), BTreeMap::new());
    let is_checked_for_a_folder = |site: &Site| {
        site.open
            .path
            .is_some_and(|path| calls(graph, "is_dir").any(|(_, folder)| graph.follow_path(path, true).reaches(folder)))
    };
    for site in sites {
        let Some(path) = site.open.path else { continue };
        let (same, related) = (graph.follow_path(path, false), graph.follow_path(path, true));
        let about = |name, is_loose| {
            calls(graph, name)
                .filter(|(_, subject)| if is_loose { &related } else { &same }.reaches(*subject))
                .collect::<Vec<_>>()
        };
        let mut folders = [about("create_dir_all", true), about("create_dir", true)].concat();
        if site.open.direction == Direction::Import {
            stand_ins.extend(
                CHECKS.into_iter().flat_map(|check| about(check, false)).map(|(_, subject)| (subject, "as_file")),
            );
        } else {
            if site.appending.is_some() {
                for (_, subject) in CHECKS.into_iter().flat_map(|check| about(check, false)) {
                    stand_ins.entry(subject).or_insert("as_written");
                }
            }
            // An importer that lists a folder without asking whether it is one must not find it empty.
            let lists_blindly =
                |other: &&&Site| other.open.direction == Direction::Import && !is_checked_for_a_folder(other);
            let is_shared = |folder: NodeId| {
                sites
                    .iter()
                    .filter(lists_blindly)
                    .any(|other| other.open.path.is_some_and(|path| graph.follow_path(path, true).reaches(folder)))
            };
            folders.extend(about("read_dir", true).into_iter().filter(|(_, folder)| !is_shared(*folder)));
            replaced.extend(about("remove_file", false).into_iter().map(|(call, _)| (call, "remove_file")));
            let beside = others
                .iter()
                .filter(|other| other.direction == Direction::Export && graph.is_editable(graph[other.node].function));
            stand_ins.extend(
                beside
                    .filter_map(|other| other.path)
                    .filter(|other| related.reaches(*other) && !same.reaches(*other))
                    .map(|other| (other, "beside")),
            );
            for (call, _) in about("rename", false) {
                if let Some(target) = graph.arguments(call).get(1).filter(|target| is_known_at(graph, **target, path)) {
                    edits.wrap_node(
                        graph,
                        path,
                        "pipegen::fs::staged(",
                        &format!(", &{})", graph.text(graph.peel(*target))),
                    );
                    replaced.insert(call, "rename");
                    // An open of the target that is no site only locks or touches it.
                    let names_target = |other: &NodeId| {
                        graph[*other].function == graph[call].function
                            && graph.text(graph.peel(*other)) == graph.text(graph.peel(*target))
                    };
                    let writers = others.iter().filter(|other| other.direction == Direction::Export);
                    let placeholders = writers.filter_map(|other| other.path).filter(names_target);
                    stand_ins.extend(placeholders.map(|other| (other, "beside")));
                }
            }
        }
        stand_ins.extend(folders.into_iter().map(|(_, folder)| (folder, "as_folder")));
        replaced.extend(about("canonicalize", true).into_iter().map(|(call, _)| (call, "canonicalize")));
    }
    for (subject, function) in stand_ins {
        let is_receiver =
            graph[subject].parent.and_then(|call| graph.method(call)).is_some_and(|method| method.receiver == subject);
        let is_place = matches!(graph.kind(subject), Kind::Var(_) | Kind::Field { .. });
        edits.wrap_node(
            graph,
            subject,
            &format!("pipegen::fs::{function}({}", if is_receiver && is_place { "&" } else { "" }),
            ")",
        );
    }
    for (call, function) in replaced {
        match graph.kind(call) {
            Kind::Call { callee, .. } if !is_blocking(graph, call) => {
                edits.replace_node(graph, *callee, format!("pipegen::nonblocking::{function}"));
                graph
                    .arguments(call)
                    .last()
                    .into_iter()
                    .for_each(|last| edits.wrap_node(graph, *last, "", &format!(", {}", graph.text(*callee))));
            }
            Kind::Call { callee, .. } => edits.replace_node(graph, *callee, format!("pipegen::fs::{function}")),
            _ => edits.unchain(graph, call, &format!("pipegen::fs::{function}(&"), ""),
        }
    }
}

/// Whether an expression is a variable or a field that can also be named at `place`.
fn is_known_at(graph: &Graph, expression: NodeId, place: NodeId) -> bool {
    match graph.kind(graph.peel(expression)) {
        Kind::Field { base, .. } => is_known_at(graph, *base, place),
        Kind::Var(var) if graph[*var].function == graph[place].function => match graph[*var].origin {
            Origin::Param(_) => true,
            Origin::Node(binding) => graph[binding].span.start < graph[place].span.start,
        },
        _ => false,
    }
}

/// `files` are those that the tests were seen to open at each site, with how often.
pub fn reopening(graph: &Graph, open: &Open, all: &[(&Open, BTreeMap<&std::path::Path, usize>)]) -> Option<Reopening> {
    let is_import = |open: &Open| {
        open.direction == Direction::Import && matches!(open.api, Api::Open | Api::CsvPath) && !open.is_async
    };
    if !is_import(open) {
        return None;
    }
    let flow = graph.follow_path(open.path?, false);
    let (_, own) = all.iter().find(|(other, _)| other.node == open.node)?;
    let shares = |(other, files): &(&Open, BTreeMap<_, _>)| {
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
