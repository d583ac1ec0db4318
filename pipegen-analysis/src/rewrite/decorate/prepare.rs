//! Telling the runtime early that a name is a pipe, for exporters that build their text before they open the file.

use super::Retyping;
use super::seeds::EarlyText;
use crate::graph::{Graph, Kind, NodeId, Origin, VarId};
use crate::rewrite::edit::{Edits, indent_at};

impl Retyping<'_> {
    pub(super) fn prepare(&self, early: &EarlyText, edits: &mut Edits) {
        if early.writes.iter().any(|write| self.has_rewritten(*write)) {
            early.open.path.into_iter().for_each(|path| self.prepare_for(path, early, edits, 4));
        }
    }

    fn prepare_for(&self, path: NodeId, early: &EarlyText, edits: &mut Edits, fuel: usize) {
        let graph = self.graph;
        let Some((place, var)) = named_place(graph, path) else { return };
        let function = graph[var].function;
        let comes_from_callers = early.params.iter().any(|param| graph[*param].function == function);
        let block = match graph[var].origin {
            Origin::Param(at) if comes_from_callers && fuel > 0 && matches!(graph.kind(place), Kind::Var(_)) => {
                let calls = graph.callers(function).into_iter().filter(|call| self.can_edit(graph[*call].function));
                let paths = calls.filter_map(|call| graph.arguments(call).get(at).copied());
                return paths.for_each(|path| self.prepare_for(path, early, edits, fuel - 1));
            }
            Origin::Param(_) => graph[function].body,
            Origin::Node(binding) => {
                let sees_the_var = |block: &NodeId| {
                    graph[*block].span.start > graph[binding].span.start || graph[binding].parent == Some(*block)
                };
                graph
                    .ancestors(place)
                    .filter(|outer| matches!(graph.kind(*outer), Kind::Block { .. }))
                    .filter(sees_the_var)
                    .last()
            }
        };
        let bound_at = if let Origin::Node(binding) = graph[var].origin { graph[binding].span.start + 1 } else { 0 };
        let Some(first) = block.and_then(|block| {
            graph.kind(block).children().into_iter().find(|statement| graph[*statement].span.start >= bound_at)
        }) else {
            return;
        };
        let (file, start) = (graph.file_of(first), graph[first].span.start);
        let indent = indent_at(&graph[file].text, start);
        edits.insert(file, start, format!("let _pipe = pipegen::fs::prepare(&{});\n{indent}", graph.text(place)));
    }
}

/// The variable, or the field of one, that a path is or is borrowed from.
fn named_place(graph: &Graph, path: NodeId) -> Option<(NodeId, VarId)> {
    let place = graph.peel(path);
    match graph.kind(place) {
        Kind::Var(var) => Some((place, *var)),
        Kind::Field { base, .. } => named_place(graph, *base).map(|(_, var)| (place, var)),
        Kind::Method(method) if matches!(method.name.as_str(), "as_ref" | "as_path" | "as_str" | "clone" | "join") => {
            named_place(graph, method.receiver)
        }
        _ => None,
    }
}
