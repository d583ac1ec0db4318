//! The csv crate.

use super::calls::Calls;
use crate::graph::handle::HandleFlow;
use crate::graph::opens::Api;
use crate::graph::{Graph, NodeId};
use crate::rewrite::edit::Edits;
use crate::rewrite::{Site, redirect};
use crate::terms::Direction;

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
    if INSPECT_FIELDS
        .iter()
        .flat_map(|option| graph.mentions(option))
        .any(|node| !graph.is_test(*node) && is_its(graph, *node))
    {
        return found;
    }
    let is_passed =
        |call: NodeId| graph.arguments(call).iter().any(|arg| graph.path(*arg).is_some() && is_its(graph, *arg));
    let own = (site.open.api == Api::CsvPath).then_some(site.open.node);
    for constructor in
        site.flow.adapters.iter().copied().filter(|call| is_its(graph, *call) || is_passed(*call)).chain(own)
    {
        let flow = graph.follow_adapter(constructor);
        // Markers must not reach any read but the rewritten ones.
        let is_read_beside = site.flow.uses.iter().any(|used| graph[*used].function == graph[constructor].function);
        let kind = if site.open.direction == Direction::Import { "Reader" } else { "Writer" };
        let is_open = is_read_beside || flow.is_adapted_twice || redirect::exposes_any(graph, &site.open, &flow, kind);
        let is_import = site.open.direction == Direction::Import;
        if is_import && is_open || !gather(graph, site.open.direction, &flow, &mut found) {
            return Calls::default();
        }
        let typed = redirect::csv_wrapper(site.open.direction);
        match graph.arguments(constructor)[..] {
            _ if !is_import && (is_open || writes_fields(graph, &flow)) => {}
            _ if Some(constructor) == own => found.needs_markers = true,
            [source, _] if is_passed(constructor) => {
                found.edits.wrap_node(graph, source, "", &format!(".map({typed})"))
            }
            [.., source] => found.edits.wrap_node(graph, source, &format!("{typed}("), ")"),
            [] => {}
        }
    }
    found
}

/// Whether a writer can be in the middle of a record between two calls.
fn writes_fields(graph: &Graph, flow: &HandleFlow) -> bool {
    flow.adapted_uses.iter().any(|call| graph.method(*call).is_some_and(|method| method.name == "write_field"))
}

/// Returns false if a reader is used in a way that has no typed form.
fn gather(graph: &Graph, direction: Direction, flow: &HandleFlow, found: &mut Calls) -> bool {
    for &call in &flow.adapted_uses {
        match (direction, graph.method(call).map_or("", |method| &method.name)) {
            (Direction::Export, "write_record" | "write_field") => drop(found.writes.insert(call)),
            (Direction::Import, "records" | "into_records" | "read_record")
            | (Direction::Import, "byte_records" | "into_byte_records" | "read_byte_record") => {
                found.reads.insert(call);
            }
            (Direction::Export, name @ "serialize")
            | (
                Direction::Import,
                name @ ("deserialize" | "into_deserialize" | "headers" | "byte_headers" | "position"),
            ) => {
                if found.edited.insert(call) {
                    typed_call(graph, call, &mut found.edits);
                }
                found.is_typed |= name.ends_with("serialize");
            }
            (Direction::Import, name) if !HARMLESS.contains(&name) => return false,
            _ => {}
        }
    }
    true
}

/// Lets the runtime see each special byte that is not surely harmless.
pub fn watch_dialects(graph: &Graph, edits: &mut Edits) {
    let is_safe = |byte: NodeId, is_delimiter: bool| {
        graph.text(byte).strip_prefix("b'").is_some_and(|rest| {
            rest.starts_with(['"', '#'])
                || rest.starts_with("\\'")
                || rest.starts_with("\\\\")
                || is_delimiter && (rest.starts_with([',', ';', '|', ':', ' ']) || rest.starts_with("\\t"))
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
        byte.filter(|byte| !is_safe(*byte, graph.method(*call).is_some_and(|method| method.name == "delimiter")))
            .into_iter()
            .for_each(|byte| edits.wrap_node(graph, byte, "pipegen::csv::special(", ")"));
    }
}
