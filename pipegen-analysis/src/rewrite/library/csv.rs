//! The csv crate.

use super::Calls;
use crate::graph::opens::Api;
use crate::graph::{Graph, NodeId};
use crate::report::Direction;
use crate::rewrite::edit::Edits;
use crate::rewrite::{Site, redirect};

const SPECIAL_BYTES: [&str; 4] = ["delimiter", "quote", "escape", "comment"];
/// Options under which the library looks inside a field.
const INSPECT_FIELDS: [&str; 2] = ["NonNumeric", "Any"];
const HARMLESS: [&str; 4] = ["has_headers", "is_done", "drop", "flush"];

/// Whether an expression is one of the library's readers, writers or builders, or makes one.
fn is_its(graph: &Graph, node: NodeId) -> bool {
    graph.csv_type(node).is_some()
}

/// Turns `receiver.method(args)` into its typed form.
pub fn typed_call(graph: &Graph, call: NodeId, edits: &mut Edits) {
    let Some(method) = graph.method(call) else { return };
    let turbofish = method
        .turbofish
        .first()
        .map_or_else(String::new, |ty| format!("::<{}>", &graph[ty.file].text[ty.span.clone()]));
    edits.unchain(
        graph,
        call,
        "pipegen::csv!(",
        &format!(", {}{turbofish}{}", method.name, if method.args.is_empty() { "" } else { ", " }),
    );
}

pub fn calls(graph: &Graph, site: &Site) -> Calls {
    let mut found = Calls::default();
    let constructs = |call: &NodeId| {
        is_its(graph, *call)
            || graph.arguments(*call).iter().any(|arg| graph.path(*arg).is_some() && is_its(graph, *arg))
    };
    let is_used = site.open.api == Api::CsvPath || !site.flow.adapters.is_empty();
    let inspects = INSPECT_FIELDS
        .iter()
        .flat_map(|option| graph.mentions(option))
        .any(|node| !graph.is_test(*node) && is_its(graph, *node));
    if !is_used || !site.flow.adapters.iter().all(constructs) || inspects {
        return found;
    }
    let name_of = |call: &NodeId| graph.method(*call).map_or("", |method| &method.name);
    // Only calls on the reader or the writer itself count, and not those on an iterator that it gave.
    let is_direct = |call: &&NodeId| {
        graph.method(**call).is_some_and(|method| !site.flow.adapted_uses.contains(&graph.peel(method.receiver)))
    };
    for call in site.flow.adapted_uses.iter().filter(is_direct) {
        match (site.open.direction, name_of(call)) {
            (Direction::Export, "write_record" | "write_field") => drop(found.writes.insert(*call)),
            (Direction::Import, "records" | "into_records" | "read_record") => drop(found.reads.insert(*call)),
            (Direction::Export, "serialize") | (Direction::Import, "deserialize" | "into_deserialize" | "headers") => {
                typed_call(graph, *call, &mut found.edits);
                found.is_typed |= name_of(call) != "headers";
            }
            (Direction::Import, name) if !HARMLESS.contains(&name) && !is_iterator_method(name) => {
                return Calls::default();
            }
            _ => {}
        }
    }
    if site.open.direction == Direction::Import {
        if !site.flow.uses.is_empty()
            || site.flow.is_adapted_twice
            || redirect::exposes_any(graph, &site.open, &site.flow, "Reader")
        {
            return Calls::default();
        }
        found.needs_markers = true;
    }
    found
}

fn is_iterator_method(name: &str) -> bool {
    [
        "next",
        "enumerate",
        "skip",
        "peekable",
        "peek",
        "count",
        "filter",
        "filter_map",
        "flatten",
        "nth",
        "zip",
        "fold",
        "try_fold",
    ]
    .contains(&name)
}

/// Lets the runtime see each special byte that is not surely harmless.
pub fn watch_dialects(graph: &Graph, edits: &mut Edits) {
    let is_safe = |byte: NodeId| {
        graph.text(byte).strip_prefix("b'").is_some_and(|rest| {
            rest.starts_with(|c: char| ",;|\"'#: ".contains(c)) || rest.starts_with("\\t") || rest.starts_with("\\\\")
        })
    };
    for call in SPECIAL_BYTES
        .iter()
        .flat_map(|option| graph.mentions(option))
        .filter(|call| graph.is_editable(graph[**call].function))
    {
        let byte = graph
            .method(*call)
            .filter(|method| method.args.len() == 1 && is_its(graph, *call))
            .map(|method| method.args[0]);
        byte.filter(|byte| !is_safe(*byte))
            .into_iter()
            .for_each(|byte| edits.wrap_node(graph, byte, "pipegen::csv::special(", ")"));
    }
}
