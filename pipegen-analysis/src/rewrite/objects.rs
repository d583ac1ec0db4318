//! Keeping a pipe in sight where its handle becomes a trait object.
//!
//! The runtime finds a pipe by its handle's type, which `dyn Write` hides. So `Box::new(handle)` and `&mut handle` are
//! left to the runtime wherever they become one. A place that is missed here only makes its numbers cross as text.

use super::edit::Edits;
use crate::graph::handle::HandleFlow;
use crate::graph::{FnId, Graph, Kind, NodeId, Origin, Ty, TyKind, Typed};
use std::collections::BTreeSet;

/// The traits whose objects the runtime can make, and its function for a borrowed one.
const TRAITS: [(&str, Option<&str>); 4] =
    [("Write", Some("dyn_write")), ("Read", Some("dyn_read")), ("BufRead", Some("dyn_buf_read")), ("AsyncWrite", None)];

/// `frozen` are the functions in which earlier edits did not compile.
pub fn rewrite(graph: &Graph, flow: &HandleFlow, frozen: &BTreeSet<FnId>) -> Edits {
    let mut edits = Edits::default();
    let may_edit =
        |node: &&NodeId| graph.is_editable(graph[**node].function) && !frozen.contains(&graph[**node].function);
    for &constructor in flow.boxes.iter().filter(may_edit) {
        rewrite_box(graph, constructor, &mut edits);
    }
    for &node in flow.bare.iter().filter(may_edit) {
        if let Some(function) = borrowed_as(graph, node) {
            edits.wrap_node(graph, node, &format!("pipegen::{function}("), ")");
        }
    }
    edits
}

fn rewrite_box(graph: &Graph, constructor: NodeId, edits: &mut Edits) {
    let Some(call) = graph[constructor].parent.filter(|call| matches!(graph.kind(*call), Kind::Call { .. })) else {
        return;
    };
    match graph[call].parent.and_then(|cast| Some((cast, cast_type(graph, cast)?))) {
        // A cast does not tell the compiler what the call gives.
        Some((cast, written)) if object_trait(written).is_some() => {
            edits.replace_node(graph, constructor, format!("pipegen::boxed::<_, {written}>"));
            edits.replace(graph.file_of(call), graph[call].span.end..graph[cast].span.end, "");
        }
        Some(_) => {}
        None if is_expected_as_object(graph, call) => edits.replace_node(graph, constructor, "pipegen::boxed"),
        None => {}
    }
}

fn is_expected_as_object(graph: &Graph, call: NodeId) -> bool {
    if let Some(expected) = graph.expected_type(call) {
        let ty = unaliased(graph, &expected);
        return matches!(ty.name(), "Box" | "Pin") && object_trait(text_of(graph, ty)).is_some();
    }
    // An earlier arm may have a cast that gives all arms their type.
    let is_arm =
        |outer: &NodeId| matches!(graph.kind(*outer), Kind::Block { .. } | Kind::If { .. } | Kind::Match { .. });
    let choice = graph.ancestors(call).take_while(is_arm).last();
    choice.into_iter().flat_map(|choice| graph.descendants(choice)).any(|node| {
        graph[node].span.end <= graph[call].span.start && cast_type(graph, node).and_then(object_trait).is_some()
    })
}

/// The runtime's function, if `node` is a mutable borrow of a handle that becomes a trait object.
fn borrowed_as(graph: &Graph, node: NodeId) -> Option<&'static str> {
    let is_sized_borrow = match graph.kind(node) {
        Kind::Ref { is_mut: true, inner } => !matches!(graph.kind(*inner), Kind::Deref(_)),
        Kind::Method(method) => method.name == "by_ref",
        Kind::Var(var) => match graph[*var].origin {
            Origin::Param(at) => {
                let ty = &graph[graph[*var].function].params[at].1;
                let text = text_of(graph, ty);
                matches!(ty.kind, TyKind::Ref { is_mut: true, .. }) && (!text.contains("dyn ") || text.contains("Box<"))
            }
            Origin::Node(_) => false,
        },
        _ => false,
    };
    let parent = graph[node].parent?;
    if !is_sized_borrow || matches!(graph.kind(parent), Kind::Ref { .. } | Kind::Let { ty: None, .. }) {
        return None;
    }
    let expected = graph.expected_type(node);
    let written = cast_type(graph, parent).or_else(|| Some(text_of(graph, unaliased(graph, expected.as_ref()?))))?;
    let (pointer, bounds) = written.split_once("dyn ")?;
    if !pointer.starts_with('&') || pointer.contains('<') || bounds.contains("Send") || bounds.contains("Sync") {
        return None;
    }
    object_trait(written)?.1
}

/// The type in `value as Type`.
fn cast_type(graph: &Graph, node: NodeId) -> Option<&str> {
    let Kind::Through(inner) = graph.kind(node) else { return None };
    let rest = &graph[graph.file_of(node)].text[graph[*inner].span.end..graph[node].span.end];
    rest.trim_start().strip_prefix("as").map(str::trim)
}

fn unaliased<'a>(graph: &'a Graph, typed: &'a Typed) -> &'a Ty {
    let alias = graph.definition(&typed.ty, typed.scope).and_then(|id| graph[id].aliased.as_ref());
    alias.unwrap_or(&typed.ty)
}

fn text_of<'a>(graph: &'a Graph, ty: &Ty) -> &'a str {
    &graph[ty.file].text[ty.span.clone()]
}

/// The known trait that a written type has an object of.
fn object_trait(written: &str) -> Option<(&'static str, Option<&'static str>)> {
    let path = written.split_once("dyn ")?.1.split(['+', '>', ')']).next()?.trim();
    let name = path.rsplit("::").next()?;
    TRAITS.into_iter().find(|(known, _)| *known == name && !path.contains("fmt::"))
}
