//! Marking the functions that learn how a transfer ended, and the calls whose exports wait for them.

use super::Exclusions;
use super::edit::{Edits, indent_at};
use super::site::Site;
use crate::graph::deferral::{Deferral, Deferred};
use crate::graph::{FileId, FnId, Graph, Kind, NodeId, Origin, Ty, TyKind, TypeId};
use crate::terms::Direction;
use std::collections::{BTreeMap, BTreeSet};

/// Of two that one function needs, the later does the work of both.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Attribute {
    Outer,
    Guard,
    Step,
}

struct Mark {
    attribute: Attribute,
    /// An open whose own way of making the function's error can be borrowed.
    site: NodeId,
    fails: Option<String>,
}

pub fn rewrite(graph: &Graph, sites: &[&Site], exclusions: &Exclusions, edits: &mut Edits) {
    let (mut marks, mut all, mut exits) = (BTreeMap::new(), Deferral::default(), BTreeSet::new());
    let mut spoilers = BTreeSet::new();
    for site in sites {
        let mut mark = |function: FnId, attribute: Attribute, fails: Option<String>| {
            let mark = marks.entry(function).or_insert(Mark { attribute, site: site.open.node, fails: None });
            (mark.attribute, mark.fails) = (mark.attribute.max(attribute), mark.fails.take().or(fails));
        };
        for function in site.guarded(graph) {
            let fails =
                if site.open.direction == Direction::Export { graph.failure_pattern(function, None) } else { None };
            mark(function, if site.is_step(function) { Attribute::Step } else { Attribute::Guard }, fails);
        }
        let deferral = site.deferral(graph);
        for (function, call) in &deferral.functions {
            mark(*function, Attribute::Outer, graph.failure_pattern(*function, Some(*call)));
        }
        for server in &deferral.servers {
            mark(*server, Attribute::Outer, None);
        }
        all.deferred.extend(deferral.deferred);
        all.joins.extend(deferral.joins);
        all.waits.extend(deferral.waits);
        all.offers.extend(deferral.offers);
        all.questions.extend(deferral.questions);
        all.statements.extend(deferral.statements);
        exits.extend(deferral.complaints);
        if site.open.direction == Direction::Export && site.owners.escapes {
            all.served.extend(graph.deferral(site.open.path, [site.open.node]).served);
        }
        spoilers.extend(spoiling_statements(graph, site));
        for &call in site.appending.iter().flat_map(|appending| &appending.whole_calls) {
            let shell = graph.serving_loop(call).filter(|_| !graph[graph[call].function].is_async);
            all.statements.extend(shell.map(|shell| (shell, call)));
        }
        if site.open.direction == Direction::Export && site.appending.is_none() {
            for &open in site.owners.opens.iter().filter(|open| graph.can_guard(graph[**open].function)) {
                let function = &graph[graph[open].function];
                match graph.serving_loop(open) {
                    Some(shell) if !function.is_async => _ = all.statements.insert(shell, open),
                    // A command tells of its failure by its exit status.
                    None if !deferral.served.is_empty() || !deferral.reaches_main => {
                        exits.extend(function.body.into_iter().flat_map(|body| graph.failure_exits(body, open)));
                    }
                    _ => {}
                }
            }
        }
    }
    for (function, mark) in &marks {
        mark_function(graph, *function, mark, !exclusions.bare_guards.contains(function), edits);
    }
    for closure in sites.iter().flat_map(|site| &site.owners.closures).collect::<BTreeSet<_>>() {
        guard_closure(graph, *closure, edits);
    }
    let threads: BTreeSet<_> = sites.iter().flat_map(|site| site.owners.threads.iter().copied()).collect();
    for thread in &threads {
        edits.wrap_node(graph, *thread, "pipegen::spawned!(", ")");
    }
    all.deferred.retain(|node, _| !threads.contains(node));
    defer(graph, &all, edits);
    for (shell, start) in &all.statements {
        if let Some(body) = graph.loop_body(*shell) {
            mark_statement(graph, *shell, body, edits);
            exits.extend(graph.failure_exits(body, *start));
        }
    }
    for exit in exits {
        call_before(graph, exit, "pipegen::failed();", edits);
    }
    for branch in spoilers {
        call_before(graph, branch, "pipegen::statement_failed();", edits);
    }
}

/// Where a shell that keeps this site's file open reports the error of a statement that writes to it.
fn spoiling_statements(graph: &Graph, site: &Site) -> Vec<NodeId> {
    if site.open.direction == Direction::Import || site.flow.stores.is_empty() {
        return Vec::new();
    }
    let served = graph.deferral(site.open.path, [site.open.node]).served.into_iter().chain([site.open.node]);
    // Sessions that share a thread would fail each other's exports.
    let shells = served.filter(|call| !graph[graph[*call].function].is_async).filter_map(|it| graph.serving_loop(it));
    let writes = site.flow.uses.union(&site.flow.adapted_uses).copied().collect();
    shells.flat_map(|shell| graph.failed_statements(shell, &writes)).collect()
}

/// `has_arguments` is false where those did not compile.
fn mark_function(graph: &Graph, id: FnId, mark: &Mark, has_arguments: bool, edits: &mut Edits) {
    let (file, start) = (FileId(graph[id].file), graph[id].signature.start);
    let fails = mark.fails.as_ref().map(|pattern| format!("fails = {pattern}"));
    let arguments: Vec<_> = conversion(graph, id, mark.site).into_iter().chain(fails).collect();
    let list =
        if has_arguments && !arguments.is_empty() { format!("({})", arguments.join(", ")) } else { String::new() };
    let name = match mark.attribute {
        Attribute::Outer => "outer",
        Attribute::Guard => "guard",
        Attribute::Step => "step",
    };
    edits.insert(file, start, format!("#[pipegen::{name}{list}]\n{}", indent_at(&graph[file].text, start)));
}

fn guard_closure(graph: &Graph, closure: NodeId, edits: &mut Edits) {
    if let Kind::Closure { body, output, .. } = graph.kind(closure) {
        let (before, after) =
            if output.is_some() { ("{ pipegen::guarded!(", ") }") } else { ("pipegen::guarded!(", ")") };
        edits.wrap_node(graph, *body, before, after);
    }
}

fn defer(graph: &Graph, deferral: &Deferral, edits: &mut Edits) {
    for (node, kind) in &deferral.deferred {
        let opening = match kind {
            Deferred::Call => "pipegen::deferred!(",
            Deferred::Task => "pipegen::deferred_task(",
            Deferred::Thread => "pipegen::deferred_thread(",
        };
        edits.wrap_node(graph, *node, opening, ")");
    }
    for join in &deferral.joins {
        edits.wrap_node(graph, *join, "pipegen::joined!(", ")");
    }
    for wait in &deferral.waits {
        call_before(graph, *wait, "pipegen::deliver();", edits);
    }
    for request in deferral.offers.difference(&deferral.waits) {
        call_before(graph, *request, "pipegen::offer();", edits);
    }
    for question in deferral.questions.difference(&deferral.waits).filter(|it| !deferral.offers.contains(it)) {
        call_before(graph, *question, "pipegen::asking();", edits);
    }
    for call in &deferral.served {
        call_before(graph, graph.statement_around(*call).unwrap_or(*call), "pipegen::serving();", edits);
    }
}

fn call_before(graph: &Graph, node: NodeId, call: &str, edits: &mut Edits) {
    match (graph.kind(node), graph.kind(node).children().first()) {
        _ if graph.statement_around(node) == Some(node) => edits.insert_before(graph, node, call),
        (Kind::Block { .. }, Some(first)) if graph.text(node).starts_with('{') => {
            edits.insert_before(graph, *first, call)
        }
        _ => edits.wrap_node(graph, node, &format!("{{ {call} "), " }"),
    }
}

/// Makes each turn of a shell's loop end its own exports.
fn mark_statement(graph: &Graph, shell: NodeId, body: NodeId, edits: &mut Edits) {
    const END: &str = "_statement.end();";
    let parts = graph.kind(body).children();
    let (Some(&first), Some(&last)) = (parts.first(), parts.last()) else { return };
    edits.insert_before(graph, first, "let _statement = pipegen::statement();");
    for jump in graph.descendants(body).into_iter().filter(|node| graph.text(*node).starts_with("continue")) {
        let is_loop = |outer: &NodeId| matches!(graph.kind(*outer), Kind::For { .. }) || graph.is_open_loop(*outer);
        let is_own = graph.text(jump) != "continue" || graph.ancestors(jump).find(is_loop) == Some(shell);
        if matches!(graph.kind(jump), Kind::Jump(_)) && is_own && graph[jump].span.start > graph[first].span.end {
            call_before(graph, jump, END, edits);
        }
    }
    if !matches!(graph.kind(last), Kind::Jump(_) | Kind::Return(_)) {
        let (file, brace) = (graph.file_of(body), graph[body].span.end - 1);
        if matches!(graph.kind(body), Kind::Block { tail: Some(_), .. }) && !graph.text(last).ends_with('}') {
            edits.insert(file, graph[last].span.end, ";");
        }
        edits.insert(file, brace, format!("    {END}\n{}", indent_at(&graph[file].text, brace)));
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
