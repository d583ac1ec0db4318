//! serde_json.

use super::calls::Calls;
use crate::graph::{Graph, Kind, NodeId, Origin, Pat, PatKind, VarId};
use crate::rewrite::Site;

/// The function of serde_json that a call or a path names.
pub fn function(graph: &Graph, node: NodeId) -> Option<&str> {
    let callee = if let Kind::Call { callee, .. } = graph.kind(node) { *callee } else { node };
    match graph.path(callee)? {
        [library, .., name] if library == "serde_json" && !graph.short_path(callee).starts_with(char::is_uppercase) => {
            Some(name)
        }
        _ => None,
    }
}

/// Whether a call gives a value's JSON as a string or as bytes.
pub fn makes_text(graph: &Graph, node: NodeId) -> bool {
    matches!(function(graph, node), Some("to_string" | "to_vec" | "to_string_pretty" | "to_vec_pretty"))
}

/// Whether an expression is surely a `serde_json::Value`.
pub fn is_value(graph: &Graph, node: NodeId) -> bool {
    let is_its = |path: &[String]| path.first().is_some_and(|first| first == "serde_json");
    match graph.kind(graph.peel(node)) {
        Kind::Macro(call) => call.name == "json",
        Kind::Call { callee, .. } if graph.path(*callee).is_some_and(is_its) => {
            graph.short_path(*callee).starts_with("Value::")
        }
        Kind::Var(var) if graph.source_of(*var).is_some_and(|source| is_value(graph, source)) => true,
        _ => graph.type_of(node).is_some_and(|typed| {
            matches!(&typed.ty.kind, crate::graph::TyKind::Path(path, _) if is_its(path)) && typed.ty.name() == "Value"
        }),
    }
}

/// Each `n.to_string()` in which `n` was bound by `Value::Number(n)`.
pub fn number_texts(graph: &Graph) -> impl Iterator<Item = NodeId> {
    fn binds(pattern: &Pat, var: VarId) -> bool {
        match &pattern.kind {
            PatKind::Fields(path, fields) if path[0] == "serde_json" && path.ends_with(&["Number".into()]) => {
                fields.iter().any(|(_, part)| part.var() == Some(var))
            }
            _ => pattern.children().into_iter().any(|part| binds(part, var)),
        }
    }
    let is_number = |value: NodeId| {
        let Kind::Var(var) = graph.kind(value) else { return false };
        let Origin::Node(binding) = graph[*var].origin else { return false };
        match graph.kind(binding) {
            Kind::Match { arms, .. } => arms.iter().any(|arm| binds(&arm.pattern, *var)),
            Kind::Let { pattern, .. } => binds(pattern, *var),
            _ => false,
        }
    };
    let calls = graph.mentions("to_string").iter().copied().filter(|call| !graph.is_test(*call));
    calls.filter(move |call| graph.method(*call).is_some_and(|method| is_number(method.receiver)))
}

/// Points a call at the runtime's function, and keeps its type arguments.
pub fn rename(graph: &Graph, node: NodeId, name: &str, edits: &mut crate::rewrite::edit::Edits) {
    let callee = if let Kind::Call { callee, .. } = graph.kind(node) { *callee } else { node };
    let (start, len) = (graph[callee].span.start, graph.text(callee).find("::<").unwrap_or(graph[callee].span.len()));
    edits.replace(graph.file_of(node), start..start + len, format!("pipegen::json::{name}"));
}

pub fn calls(graph: &Graph, site: &Site) -> Calls {
    let mut found = Calls::default();
    for &call in &site.flow.adapters {
        let Kind::Call { callee, .. } = graph.kind(call) else { continue };
        let into_iter = graph[call]
            .parent
            .and_then(|parent| Some((parent, graph.method(parent)?)))
            .filter(|(_, method)| method.name == "into_iter");
        match (function(graph, call), into_iter) {
            (Some(name @ ("to_writer" | "to_writer_pretty" | "from_reader")), _) => {
                rename(graph, call, name, &mut found.edits)
            }
            (_, Some((whole, method)))
                if graph.path(*callee).is_some_and(|path| path[0] == "serde_json")
                    && graph.short_path(*callee) == "Deserializer::from_reader" =>
            {
                let (file, item) = (graph.file_of(call), method.turbofish.first());
                let item = item.map_or_else(String::new, |ty| format!("::<{}>", &graph[file].text[ty.span.clone()]));
                found.edits.replace_node(graph, *callee, format!("pipegen::json::stream{item}"));
                found.edits.replace(file, graph[call].span.end..graph[whole].span.end, "");
            }
            _ => continue,
        }
        found.is_typed = true;
    }
    found
}
