//! Telling the runtime early that a name is a pipe, for exporters that build their text before they open the file.

use super::Retyping;
use super::seeds::EarlyText;
use crate::graph::{Graph, Kind, NodeId, Origin, Pat, PatKind, VarId};
use crate::rewrite::edit::{Edits, indent_at};

impl Retyping<'_> {
    pub(super) fn prepare(&self, early: &EarlyText, edits: &mut Edits) {
        if early.writes.iter().any(|write| self.has_rewritten(*write)) {
            early.open.path.into_iter().for_each(|path| self.prepare_for(path, false, early, edits, 4));
        }
    }

    /// With `is_optional`, `path` is an `Option` of a path.
    fn prepare_for(&self, path: NodeId, is_optional: bool, early: &EarlyText, edits: &mut Edits, fuel: usize) {
        let graph = self.graph;
        let Some((place, var)) = named_place(graph, path) else { return };
        let (function, is_whole) = (graph[var].function, matches!(graph.kind(place), Kind::Var(_)) && fuel > 0);
        let comes_from_callers = early.params.iter().any(|param| graph[*param].function == function);
        let first = match graph[var].origin {
            Origin::Param(at) if comes_from_callers && is_whole => {
                let calls = graph.callers(function).into_iter().filter(|call| self.can_edit(graph[*call].function));
                let paths = calls.filter_map(|call| graph.arguments(call).get(at).copied());
                return paths.for_each(|path| self.prepare_for(path, is_optional, early, edits, fuel - 1));
            }
            Origin::Param(_) => graph[function].body.and_then(|body| graph.kind(body).children().first().copied()),
            // The text is most often made before the test of whether there is a file to write it to.
            Origin::Node(binding) => {
                match unwrapped(graph, binding, var).filter(|own| named_place(graph, *own).is_some()) {
                    Some(option) if is_whole && !is_optional => {
                        return self.prepare_for(option, true, early, edits, fuel - 1);
                    }
                    _ => first_statement_with(graph, binding, place),
                }
            }
        };
        let Some(first) = first else { return };
        let (file, start, place) = (graph.file_of(first), graph[first].span.start, graph.text(place));
        let call = match is_optional {
            true => format!("{place}.as_ref().map(pipegen::fs::prepare)"),
            false => format!("pipegen::fs::prepare(&{place})"),
        };
        edits.insert(file, start, format!("let _pipe = {call};\n{}", indent_at(&graph[file].text, start)));
    }
}

/// The `Option` out of which `binding` takes `var` by the pattern `Some(var)`.
fn unwrapped(graph: &Graph, binding: NodeId, var: VarId) -> Option<NodeId> {
    let is_some = |pattern: &Pat| match &pattern.kind {
        PatKind::Fields(path, fields) => {
            path.last().is_some_and(|name| name == "Some")
                && matches!(&fields[..], [(_, Pat { kind: PatKind::Bind { var: own, .. }, .. })] if *own == var)
        }
        _ => false,
    };
    match graph.kind(binding) {
        Kind::Match { value, arms } => arms.iter().any(|arm| is_some(&arm.pattern)).then_some(*value),
        Kind::Let { pattern, value, .. } => value.filter(|_| is_some(pattern)),
        _ => None,
    }
}

/// The first statement on the way to `place` at which what `binding` binds is in scope.
fn first_statement_with(graph: &Graph, binding: NodeId, place: NodeId) -> Option<NodeId> {
    let start = graph[binding].span.start;
    let is_statement = matches!(graph.kind(binding), Kind::Let { .. });
    let sees_it =
        |block: &NodeId| graph[*block].span.start > start || is_statement && graph[binding].parent == Some(*block);
    let block = graph
        .ancestors(place)
        .filter(|outer| matches!(graph.kind(*outer), Kind::Block { .. }))
        .filter(sees_it)
        .last()?;
    graph.kind(block).children().into_iter().find(|statement| graph[*statement].span.start > start)
}

/// The variable, or the field of one, that a path is or is borrowed from.
fn named_place(graph: &Graph, path: NodeId) -> Option<(NodeId, VarId)> {
    let place = graph.peel(path);
    match graph.kind(place) {
        Kind::Var(var) => Some((place, *var)),
        Kind::Field { base, .. } => named_place(graph, *base).map(|(_, var)| (place, var)),
        Kind::Method(method)
            if matches!(method.name.as_str(), "as_ref" | "as_deref" | "as_path" | "as_str" | "clone" | "join") =>
        {
            named_place(graph, method.receiver)
        }
        _ => None,
    }
}
