//! Putting `#[pipegen::guard]` on the functions that outlive a handle.

use super::edit::{Edits, indent_at};
use crate::graph::{FileId, FnId, Graph, Kind, NodeId, Origin, Ty, TyKind, TypeId};

/// `site` is an open whose own way of making the function's error can be borrowed. `converts` is false where that,
/// or any other conversion, did not compile.
pub fn function(graph: &Graph, id: FnId, site: NodeId, attribute: &str, converts: bool, edits: &mut Edits) {
    let (file, start) = (FileId(graph[id].file), graph[id].signature.start);
    let conversion =
        converts.then(|| conversion(graph, id, site)).flatten().map_or_else(String::new, |code| format!("({code})"));
    edits.insert(file, start, format!("#[pipegen::{attribute}{conversion}]\n{}", indent_at(&graph[file].text, start)));
}

pub fn closure(graph: &Graph, closure: NodeId, edits: &mut Edits) {
    if let Kind::Closure { body, output, .. } = graph.kind(closure) {
        let (before, after) =
            if output.is_some() { ("{ pipegen::guarded!(", ") }") } else { ("pipegen::guarded!(", ")") };
        edits.wrap_node(graph, *body, before, after);
    }
}

/// The workspace's type for the errors that a function returns.
fn error_type(graph: &Graph, id: FnId) -> Option<(TypeId, &Ty)> {
    let mut ty = graph[id].output.as_ref()?;
    if ty.args.len() < 2 {
        ty = graph[graph.definition(ty, id)?].aliased.as_ref()?;
    }
    let error = ty.args.get(1)?;
    // An alias may leave the error as a parameter with a default, which is then the one of the usual name.
    let definition = match graph.definition(error, id) {
        None if error.name().len() == 1 => graph.definition_of(&["Error".into()], ty.file, id),
        known => known,
    };
    Some((definition?, error))
}

/// Code that makes the function's error from an `io::Error`, where the guard cannot do so by itself.
fn conversion(graph: &Graph, id: FnId, site: NodeId) -> Option<String> {
    let is_io_error =
        |ty: &Ty| matches!(&ty.kind, TyKind::Path(path, _) if path.ends_with(&["io".into(), "Error".into()]));
    let (error, _) = error_type(graph, id)?;
    let fields = || graph[error].fields.iter().map(|field| &graph[*field]);
    let converts = |from: &Ty| {
        from.name() == "From"
            && from.args.first().is_some_and(|source| is_io_error(source) || source.name() == "String")
    };
    if graph.traits_of(error).any(converts) || fields().any(|field| field.converts && is_io_error(&field.ty)) {
        return None;
    }
    let is_sole = |field: &&crate::graph::Field| {
        field.name == "0" && fields().filter(|other| other.variant == field.variant).count() == 1
    };
    let variant = |is_it: &dyn Fn(&crate::graph::Field) -> bool| {
        let field = fields()
            .filter(is_sole)
            .find(|field| (is_io_error(&field.ty) || field.ty.name() == "String") && is_it(field))?;
        let path = [Some(name_in(graph, error, id)), field.variant.clone()]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("::");
        Some(if is_io_error(&field.ty) { path } else { format!("|error| {path}(error.to_string())") })
    };
    let is_for_io = |field: &crate::graph::Field| {
        is_io_error(&field.ty) || field.variant.as_ref().is_some_and(|name| name.to_lowercase().starts_with("io"))
    };
    variant(&is_for_io).or_else(|| own_conversion(graph, id, site)).or_else(|| variant(&|_| true))
}

/// How the function's file names a type: as it already does somewhere, or from the crate's root.
fn name_in(graph: &Graph, id: TypeId, function: FnId) -> String {
    let (name, text) = (&graph[id].name, &graph.files[graph[function].file].text);
    let mut uses = text.match_indices(&format!("{name}::")).map(|(at, _)| at).collect::<Vec<_>>().into_iter();
    let written = uses.find_map(|at| {
        let start = text[..at].trim_end_matches(|c: char| c.is_alphanumeric() || c == '_' || c == ':').len();
        let prefix = &text[start..at];
        (prefix.is_empty() || prefix.ends_with("::") && !prefix.contains("io::")).then(|| format!("{prefix}{name}"))
    });
    written.unwrap_or_else(|| format!("crate::{name}"))
}

/// The argument of the open's own `map_err`, if all that it uses is still there when the function's body has run.
fn own_conversion(graph: &Graph, id: FnId, site: NodeId) -> Option<String> {
    let method = graph
        .method(graph[graph.awaited(site).unwrap_or(site)].parent?)
        .filter(|method| method.name == "map_err" && graph[site].function == id)?;
    let conversion = *method.args.first()?;
    let is_available = |node: NodeId| match graph.kind(node) {
        Kind::Var(var) => match graph[*var].origin {
            Origin::Param(at) => matches!(graph[id].params[at].1.kind, TyKind::Ref { is_mut: false, .. }),
            Origin::Node(binding) => graph[conversion].span.contains(&graph[binding].span.start),
        },
        _ => true,
    };
    graph.descendants(conversion).into_iter().all(is_available).then(|| graph.text(conversion).to_owned())
}
