//! The redirect level: opening a pipe where a file was opened, and renaming the types that hold the handle.

use super::edit::Edits;
use super::site::{Handle, Reopening, Rung, Site};
use crate::graph::handle::{HandleFlow, Slot};
use crate::graph::opens::{Api, Open};
use crate::graph::{FnId, Graph, Kind, NodeId, Origin, Ty, TyKind};
use crate::terms::{Direction, Level};

/// `is_typed` says that the site's reads or writes were rewritten, and `gives_markers` that the csv crate reads it so.
pub fn open(graph: &Graph, site: &Site, rung: Rung, (is_typed, gives_markers): (bool, bool), edits: &mut Edits) {
    let (open, handle) = (&site.open, rung.handle);
    if open.is_async {
        return nonblocking(graph, site, handle, edits);
    } else if open.api.is_standard() {
        return standard(graph, site, edits);
    }
    let verb = if open.direction == Direction::Export { "create" } else { "open" };
    let home = if handle == Handle::Pipe { "pipegen::DataPipe" } else { "pipegen::fs" };
    let name = match open.api {
        Api::Write if site.appending.is_some() => "pipegen::fs::write_part".to_owned(),
        Api::Write if is_typed => "pipegen::fs::write_typed".to_owned(),
        Api::Write => "pipegen::fs::write".to_owned(),
        Api::Read => "pipegen::fs::read".to_owned(),
        Api::ReadToString if is_typed => "pipegen::fs::read_typed".to_owned(),
        Api::ReadToString => "pipegen::fs::read_to_string".to_owned(),
        Api::Options | Api::CreateNew => format!("{home}::{verb}_with"),
        _ if site.reopening == Some(Reopening::Kept) => "pipegen::fs::open_kept".to_owned(),
        _ if site.reopening == Some(Reopening::Shared) => "pipegen::fs::open_shared".to_owned(),
        _ if handle == Handle::TypedFile => format!("{home}::{verb}_typed"),
        _ if handle == Handle::Pipe && !site.flow.rewinds.is_empty() => format!("{home}::open_peeked"),
        _ => format!("{home}::{verb}"),
    };
    let name = placed(site, &name);
    let options =
        if open.api == Api::CreateNew { "std::fs::File::options().write(true).create_new(true), " } else { "" };
    let markers = if gives_markers { format!(".map({})", csv_wrapper(open.direction)) } else { String::new() };
    let habits = if handle == Handle::Pipe { habits(graph, site, rung) } else { String::new() };
    if open.api == Api::CsvPath {
        return csv_path(graph, open, &name, &(habits + &markers), edits);
    }
    edits.wrap_node(graph, open.node, "", &habits);
    match graph.kind(open.node) {
        Kind::Method(method) => {
            let is_owned = graph.method(method.receiver).is_none() || !graph.callees(method.receiver).is_empty();
            edits.unchain(graph, open.node, &format!("{name}({}", if is_owned { "&" } else { "" }), ", ");
        }
        Kind::Call { callee, args } => {
            edits.replace_node(graph, *callee, name);
            edits.wrap_node(graph, args[0], options, "");
        }
        // The proxy knows a site by its caller's location, which a function passed as a value does not have.
        _ => edits.replace_node(graph, open.node, format!("|path| {name}({options}path)")),
    }
}

fn standard(graph: &Graph, site: &Site, edits: &mut Edits) {
    let Open { node, api, direction, .. } = site.open;
    if api == Api::Standard {
        let opening = if direction == Direction::Export { "pipegen::io::stdout(" } else { "pipegen::io::stdin(" };
        // Around the first part, it stands within whatever a library's rule puts around the whole.
        edits.wrap_node(graph, graph.kind(node).children()[0], &placed(site, opening), "");
        return edits.wrap_node(graph, node, "", ")");
    }
    edits.wrap_node(graph, node, "{ let _rows = pipegen::io::printing(); ", " }");
    for print in &site.flow.uses {
        if let Kind::Macro(call) = graph.kind(*print) {
            edits.replace(graph.file_of(*print), call.path_span.clone(), format!("pipegen::{}", call.name));
        }
    }
}

/// A twin opens through a module of its own, so that neither a reader nor `verify` takes it for a verified site.
fn placed(site: &Site, path: &str) -> String {
    path.replacen("pipegen::", if site.is_twin { "pipegen::untested::" } else { "pipegen::" }, 1)
}

/// The calls that tell a pipe how its reader or writer behaves.
fn habits(graph: &Graph, site: &Site, rung: Rung) -> String {
    let (open, flow) = (&site.open, &site.flow);
    let reads_bare = flow.uses.iter().any(|call| graph.method(*call).is_some_and(|method| method.name == "read"));
    let is_import = open.direction == Direction::Import;
    let habits = [
        ("with_batches", is_import && rung.level == Level::Batch),
        ("with_full_reads", is_import && reads_bare && flow.rewinds.is_empty()),
        ("with_loud_errors", is_import && site.owners.escapes && graph.may_swallow(flow)),
        ("with_late_commit", !is_import && site.owners.escapes),
    ];
    let applies = !open.api.is_whole() && open.path.is_some();
    habits
        .iter()
        .filter(|(_, has_it)| applies && *has_it)
        .map(|(habit, _)| format!(".map(pipegen::DataPipe::{habit})"))
        .collect()
}

/// `from_path(path)` becomes an open and `from_reader` or `from_writer`.
fn csv_path(graph: &Graph, open: &Open, name: &str, markers: &str, edits: &mut Edits) {
    let constructor = if open.direction == Direction::Export { "from_writer" } else { "from_reader" };
    let rest = match graph.kind(open.node) {
        Kind::Call { callee, .. } => {
            edits.replace_node(graph, *callee, name);
            format!("{markers}.map({})", graph.text(*callee).replace("from_path", constructor))
        }
        _ => {
            edits.unchain(graph, open.node, "pipegen::fs::build(&", &format!(", {name}("));
            format!("{markers}, |builder, file| builder.{constructor}(file))")
        }
    };
    edits.wrap_node(graph, open.node, "", &format!("{rest}.map_err(::csv::Error::from)"));
}

/// The engine's own async open becomes the last argument of ours.
fn nonblocking(graph: &Graph, site: &Site, handle: Handle, edits: &mut Edits) {
    let open = &site.open;
    let home = if handle == Handle::Pipe && !open.api.is_whole() { "pipegen::tokio" } else { "pipegen::nonblocking" };
    let home = placed(site, home);
    let name = match (open.api, open.direction) {
        (Api::Write, _) => "write",
        (Api::Read, _) => "read",
        (Api::ReadToString, _) => "read_to_string",
        (_, Direction::Export) => "create",
        (_, Direction::Import) => "open",
    };
    let (Some(path), args) = (open.path, graph.arguments(open.node)) else { return };
    match graph.kind(open.node) {
        Kind::Call { callee, .. } => {
            edits.replace_node(graph, *callee, format!("{home}::{name}"));
            args.last()
                .into_iter()
                .for_each(|last| edits.wrap_node(graph, *last, "", &format!(", {}", graph.text(*callee))));
        }
        _ => {
            let opening = format!("{home}::{name}({}, |path| async {{ ", graph.text(path));
            edits.replace_node(graph, path, "path");
            edits.wrap_node(graph, open.node, &opening, ".await })");
        }
    }
}

/// A written type that names the handle's, and whether other crates can see it.
pub struct Holder<'g> {
    pub ty: &'g Ty,
    pub scope: FnId,
    pub is_public: bool,
}

pub fn holders<'g>(graph: &'g Graph, open: &Open, flow: &HandleFlow) -> Vec<Holder<'g>> {
    holders_at(graph, open, flow.slots.iter())
}

fn holders_at<'g, 's>(graph: &'g Graph, open: &Open, slots: impl Iterator<Item = &'s Slot>) -> Vec<Holder<'g>> {
    let mut found = Vec::new();
    for slot in slots {
        let (ty, scope, is_public) = match *slot {
            Slot::Field(field) => (
                Some(&graph[field].ty),
                graph[open.node].function,
                graph[field].is_pub && graph.is_public_type(graph[field].owner),
            ),
            Slot::Output(function) => (graph[function].output.as_ref(), function, graph.is_public(function)),
            Slot::Var(var) => match (graph[var].origin, graph[var].function) {
                (Origin::Param(at), function) => {
                    (Some(&graph[function].params[at].1), function, graph.is_public(function))
                }
                (Origin::Node(node), function) => (written_type(graph, node, var), function, false),
            },
        };
        found.extend(ty.map(|ty| Holder { ty, scope, is_public }));
    }
    // `Self`, an alias and a type parameter stand for types that are written elsewhere.
    let mut next = 0;
    while let Some(&Holder { ty, scope, is_public }) = found.get(next) {
        next += 1;
        for part in ty.walk() {
            let own = match &graph[scope].owner {
                Some(owner) if part.name() == "Self" => owner.ty.as_ref(),
                _ => None,
            };
            let alias = graph
                .definition(part, scope)
                .and_then(|id| Some((graph[id].aliased.as_ref()?, graph.is_public_type(id))));
            let meant = own.into_iter().chain(graph.bounds(part, scope)).map(|ty| (ty, false)).chain(alias);
            for (ty, is_public_alias) in meant {
                let is_public = is_public || is_public_alias;
                if !found.iter().any(|known| std::ptr::eq(known.ty, ty) && known.is_public == is_public) {
                    found.push(Holder { ty, scope, is_public });
                }
            }
        }
    }
    found
}

fn written_type(graph: &Graph, binding: NodeId, var: crate::graph::VarId) -> Option<&Ty> {
    match graph.kind(binding) {
        Kind::Let { ty, .. } => ty.as_ref(),
        Kind::Closure { params, .. } => params.iter().find(|(pattern, _)| pattern.vars().contains(&var))?.1.as_ref(),
        _ => None,
    }
}

fn is_std(graph: &Graph, ty: &Ty, paths: &[&str]) -> bool {
    matches!(&ty.kind, TyKind::Path(path, _) if graph.fs_path(path).is_some_and(|(path, _)| paths.contains(&path.as_str())))
}

const FILE: [&str; 1] = ["fs::File"];
const STREAMS: [&str; 4] = ["io::Stdin", "io::StdinLock", "io::Stdout", "io::StdoutLock"];
const BUFFERS: [&str; 3] = ["io::BufWriter", "io::BufReader", "io::LineWriter"];

/// Whether the engine's public interface names one of these types where the handle goes.
fn is_exposed(graph: &Graph, open: &Open, flow: &HandleFlow, paths: &[&str]) -> bool {
    holders(graph, open, flow)
        .iter()
        .any(|holder| holder.is_public && holder.ty.walk().iter().any(|ty| is_std(graph, ty, paths)))
}

/// Whether the engine's public interface names a type with this word in its name where the handle goes.
pub fn exposes_any(graph: &Graph, open: &Open, flow: &HandleFlow, word: &str) -> bool {
    holders(graph, open, flow).iter().any(|holder| {
        holder.is_public
            && holder
                .ty
                .walk()
                .iter()
                .any(|ty| ty.name().ends_with(word) && graph.definition(ty, holder.scope).is_none())
    })
}

pub fn exposes_file(graph: &Graph, open: &Open, flow: &HandleFlow) -> bool {
    is_exposed(graph, open, flow, &FILE)
}

pub fn exposes_stream(graph: &Graph, open: &Open, flow: &HandleFlow) -> bool {
    is_exposed(graph, open, flow, &STREAMS)
}

pub fn slots_that_name_file(graph: &Graph, open: &Open, flow: &HandleFlow) -> impl Iterator<Item = Slot> {
    let names_file = |slot: &&Slot| {
        let holders = holders_at(graph, open, std::iter::once(*slot));
        !open.is_async
            && !open.api.is_standard()
            && holders.iter().flat_map(|holder| holder.ty.walk()).any(|ty| is_std(graph, ty, &FILE))
    };
    flow.slots.iter().filter(names_file).copied()
}

/// Renames `File`, and for a decorated site the standard buffers, which would stop typed calls.
pub fn types(graph: &Graph, open: &Open, flow: &HandleFlow, is_typed: bool, edits: &mut Edits) {
    let (file, buffer) = match (open.is_async, open.direction) {
        (false, Direction::Export) => ("pipegen::DataPipe", "pipegen::BufWriter"),
        (false, Direction::Import) => ("pipegen::DataPipe", "pipegen::BufReader"),
        (true, Direction::Export) => ("pipegen::tokio::File", "pipegen::tokio::BufWriter"),
        (true, Direction::Import) => ("pipegen::tokio::File", ""),
    };
    let renames_buffers = is_typed && !buffer.is_empty() && !is_exposed(graph, open, flow, &BUFFERS);
    let holders = holders(graph, open, flow);
    for ty in holders.iter().filter(|holder| !holder.is_public).flat_map(|holder| holder.ty.walk()) {
        let TyKind::Path(_, span) = &ty.kind else { continue };
        if open.api.is_standard() && is_std(graph, ty, &STREAMS) {
            edits.replace(ty.file, span.clone(), format!("pipegen::io::{}", ty.name()));
        } else if !open.api.is_standard() && is_std(graph, ty, &FILE) {
            edits.replace(ty.file, span.clone(), file);
        } else if renames_buffers && is_std(graph, ty, &BUFFERS) {
            edits.replace(ty.file, span.clone(), buffer);
        }
    }
    if renames_buffers {
        for path in &flow.buffers {
            let constructor = graph.path(*path).and_then(<[String]>::last).map_or("new", String::as_str);
            edits.replace_node(graph, *path, format!("{buffer}::{constructor}"));
        }
    }
}

/// The runtime's function that readies a pipe for the csv crate.
pub fn csv_wrapper(direction: Direction) -> &'static str {
    match direction {
        Direction::Export => "pipegen::csv::typed_sink",
        Direction::Import => "pipegen::csv::typed",
    }
}
