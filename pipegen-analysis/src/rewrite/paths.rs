//! What an engine does with a site's path besides opening it: checks, folders, side files, and a rename at the end.

use super::edit::Edits;
use super::site::{Reopening, Site};
use crate::graph::opens::Open;
use crate::graph::{FnId, Graph, Kind, NodeId, Origin};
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

/// What an engine learns of a file, when it follows `metadata` with one of these, without its length.
const KIND_ONLY: [&str; 8] =
    ["is_ok", "is_err", "is_file", "is_dir", "file_type", "permissions", "is_symlink", "modified"];

/// The paths of the `metadata` calls that may ask for the length of an open's file.
///
/// A pipe knows whether its export is empty, so for an export a comparison with zero does not count.
pub fn length_queries(graph: &Graph, open: &Open) -> Vec<NodeId> {
    let Some(flow) = open.path.map(|path| graph.follow_path(path, false)) else { return Vec::new() };
    let is_export = open.direction == Direction::Export;
    let asks = |call: NodeId| {
        let uses = uses_of_metadata(graph, call);
        let mut lengths =
            uses.iter().filter(|node| ["len", "size", "st_size"].contains(&graph.called_name(**node))).peekable();
        let is_against_zero = |length: &NodeId| {
            let comparison = graph
                .ancestors(*length)
                .find(|outer| matches!(graph.kind(*outer), Kind::Binary { .. } | Kind::Block { .. }));
            comparison
                .is_some_and(|it| matches!(graph.kind(it), Kind::Binary { right, .. } if graph.text(*right) == "0"))
        };
        if lengths.peek().is_some() {
            return !is_export || !lengths.all(is_against_zero);
        }
        let is_dropped = graph.statement_around(call).is_some_and(|statement| {
            matches!(graph.kind(statement), Kind::Try(_) | Kind::Method(_)) && !is_tail(graph, statement)
        });
        !is_export && !is_dropped && !uses.iter().any(|node| KIND_ONLY.contains(&graph.called_name(*node)))
    };
    let is_about_it = |(call, subject): &(NodeId, NodeId)| {
        flow.reaches(*subject) && !graph.are_alternatives(*call, open.node) && asks(*call)
    };
    calls(graph, "metadata").filter(is_about_it).map(|(_, subject)| subject).collect()
}

fn is_tail(graph: &Graph, statement: NodeId) -> bool {
    graph[statement]
        .parent
        .is_some_and(|block| matches!(graph.kind(block), Kind::Block { tail, .. } if *tail == Some(statement)))
}

/// The calls that are made on a `metadata` call's result, in its own expression or through a variable.
fn uses_of_metadata(graph: &Graph, call: NodeId) -> Vec<NodeId> {
    let (mut found, mut pending) = (Vec::new(), vec![call]);
    while let Some(node) = pending.pop() {
        let Some(parent) = graph[node].parent else { continue };
        let vars = match graph.kind(parent) {
            Kind::Method(method) if method.receiver == node => {
                found.push(parent);
                if KIND_ONLY.contains(&method.name.as_str()) || method.name == "len" {
                    continue;
                }
                pending.push(parent);
                let closures = method.args.iter().filter_map(|arg| {
                    if let Kind::Closure { params, .. } = graph.kind(*arg) { params.first() } else { None }
                });
                closures.flat_map(|(pattern, _)| pattern.vars()).collect()
            }
            Kind::Try(_) | Kind::Through(_) | Kind::Ref { .. } => {
                pending.push(parent);
                continue;
            }
            Kind::Let { pattern, .. } => pattern.vars(),
            Kind::Match { value, arms } if *value == node => arms.iter().flat_map(|arm| arm.pattern.vars()).collect(),
            _ => Vec::new(),
        };
        pending.extend(vars.into_iter().flat_map(|var| graph[var].uses.iter().copied()));
    }
    found
}

fn is_blocking(graph: &Graph, call: NodeId) -> bool {
    graph.awaited(call).is_none()
}

pub fn rewrite(graph: &Graph, sites: &[&Site], others: &[Open], edits: &mut Edits) {
    let (mut stand_ins, mut replaced, mut keepers) = (BTreeMap::new(), BTreeMap::new(), BTreeSet::<FnId>::new());
    let mut staged = BTreeSet::new();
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
            for (_, subject) in CHECKS.into_iter().flat_map(|check| about(check, false)) {
                stand_ins.entry(subject).or_insert("as_file");
            }
            let whole = if site.reopening == Some(Reopening::Kept) { "as_kept" } else { "as_whole" };
            stand_ins.extend(length_queries(graph, &site.open).into_iter().map(|subject| (subject, whole)));
            if site.reopening.is_some() && !site.open.can_reopen() {
                stand_ins.insert(path, whole);
            }
            keepers.extend(&site.keepers);
        } else {
            if site.appending.is_some() {
                for (_, subject) in CHECKS.into_iter().flat_map(|check| about(check, false)) {
                    stand_ins.entry(subject).or_insert("as_written");
                }
            }
            for subject in length_queries(graph, &site.open) {
                stand_ins.entry(subject).or_insert("as_exported");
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
            // A value that removes a file when it is dropped holds a copy of the path, which is not followed.
            let cleans_up = |(call, _): &(NodeId, NodeId)| {
                graph.trait_of(graph[*call].function) == Some("Drop")
                    && graph[graph.file_of(*call)].roots == graph[graph.file_of(path)].roots
            };
            replaced.extend(calls(graph, "remove_file").filter(cleans_up).map(|(call, _)| (call, "remove_file")));
            for other in others.iter().filter(|other| other.direction == Direction::Export && !other.api.is_whole()) {
                let Some(other_path) =
                    other.path.filter(|other| same.reaches(*other) && graph.is_editable(graph[*other].function))
                else {
                    continue;
                };
                if is_only_touched(graph, other) {
                    stand_ins.insert(other_path, "placeholder");
                } else if other.appends {
                    stand_ins.insert(other_path, "not_piped");
                }
            }
            for other in others.iter().filter(|other| other.direction == Direction::Export) {
                let is_beside = |other: &NodeId| {
                    graph.is_editable(graph[*other].function) && related.reaches(*other) && !same.reaches(*other)
                };
                if let Some(other_path) = other.path.filter(is_beside) {
                    stand_ins.insert(other_path, if is_only_touched(graph, other) { "placeholder" } else { "beside" });
                }
            }
            for (call, temporary) in about("rename", false) {
                let Some(&target) = graph.arguments(call).get(1) else { continue };
                let (own, final_name) = (graph.text(graph.peel(temporary)), graph.text(graph.peel(target)));
                // Where a helper opens the file, the name is staged before the first call that is given it.
                let is_given = |node: &NodeId| {
                    !graph.callees(*node).is_empty()
                        && graph[*node].span.start < graph[call].span.start
                        && graph.arguments(*node).iter().any(|argument| same.reaches(*argument))
                };
                let body = graph[graph[call].function].body.map(|body| graph.descendants(body)).unwrap_or_default();
                let first = body.into_iter().filter(is_given).min_by_key(|node| graph[*node].span.start);
                let is_known = |statement: &NodeId| {
                    is_known_at(graph, target, *statement) && is_known_at(graph, temporary, *statement)
                };
                if is_known_at(graph, target, path) {
                    edits.wrap_node(graph, path, "pipegen::fs::staged(", &format!(", &{final_name})"));
                } else if let Some(statement) = first.and_then(|first| graph.statement_around(first)).filter(is_known) {
                    if staged.insert(statement) {
                        edits.insert_before(graph, statement, &format!("pipegen::fs::stage(&{own}, &{final_name});"));
                    }
                } else {
                    continue;
                }
                replaced.insert(call, "rename");
                // An open of the target that is no site, and that nothing is written to, only locks or touches it.
                for other in others.iter().filter(|other| other.direction == Direction::Export && !other.api.is_whole())
                {
                    let names_target = |other: &NodeId| {
                        graph[*other].function == graph[call].function && graph.text(graph.peel(*other)) == final_name
                    };
                    let writes = |used: &NodeId| graph.text(*used).contains("write");
                    if let Some(other_path) = other.path.filter(names_target)
                        && !graph.follow_handle(other).uses.iter().any(writes)
                    {
                        stand_ins.insert(other_path, "placeholder");
                    }
                }
            }
        }
        stand_ins.extend(folders.into_iter().map(|(_, folder)| (folder, "as_folder")));
        replaced.extend(about("canonicalize", true).into_iter().map(|(call, _)| (call, "canonicalize")));
    }
    for body in keepers.into_iter().filter_map(|keeper| graph[keeper].body) {
        if let Some(first) = graph.kind(body).children().first() {
            edits.insert_before(graph, *first, "let _imports = pipegen::fs::keep_imports();");
        }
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

/// Whether an open writes nothing, as for a marker or a check that the file can be written.
fn is_only_touched(graph: &Graph, open: &Open) -> bool {
    if open.api.is_whole() {
        let is_empty = |contents: &NodeId| ["\"\"", "b\"\"", "[]"].contains(&graph.text(graph.peel(*contents)));
        return graph.arguments(open.node).last().is_some_and(is_empty);
    }
    let statement = graph.statement_around(open.node).filter(|statement| !is_tail(graph, *statement));
    let drops_it = |node: NodeId| {
        matches!(graph.kind(node), Kind::Try(_))
            || ["map_err", "context", "with_context", "expect", "unwrap"].contains(&graph.called_name(node))
    };
    statement.is_some_and(|statement| {
        graph.ancestors(open.node).take_while(|outer| graph.contains(statement, *outer)).all(drops_it)
    })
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
