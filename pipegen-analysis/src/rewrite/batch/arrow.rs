//! arrow-csv and arrow-json.

use super::library::{Changes, Library, Use, repoint};
use crate::graph::{FileId, Graph, Kind, NodeId, Ty, TyKind};
use crate::rewrite::edit::Edits;
use crate::rewrite::{Site, redirect};
use crate::terms::{Direction, Level};
use std::collections::BTreeSet;

pub static LIBRARY: Library = Library {
    title: "arrow-rs",
    name: "arrow",
    packages: &["arrow-csv", "arrow-json"],
    builds_on: &[],
    releases: 55..=60,
    named_opens: |_| Vec::new(),
    rewritten_opens: &[],
    is_rewritten_whole: false,
    rule,
};

const READERS: [&str; 4] = ["ReaderBuilder", "Format", "Reader", "BufReader"];
const WRITERS: [&str; 2] = ["Writer", "LineDelimitedWriter"];
/// Methods that only later releases have. The adapter has a feature of each name.
const LATER_METHODS: [&str; 7] = [
    "infer_format",
    "truncated_row_count",
    "with_allow_non_finite_floats",
    "with_decoder_factory",
    "with_flatten",
    "with_header_validation",
    "with_ignore_type_conflicts",
];

/// The format, `csv` or `json`, and the name of the library's type that a path leads to or through.
fn type_in<'p>(graph: &Graph, path: &'p [String], file: FileId) -> Option<(&'static str, &'p str)> {
    let at = path.iter().position(|segment| segment.starts_with(char::is_uppercase))?;
    let module = format!("::{}::", path[..at].join("::"));
    let is_its = |format: &&str| {
        let names = [format!("arrow_{format}::"), format!("arrow::{format}::")];
        let is_globbed = |name: &String| {
            ["*", "reader::*", "writer::*"].iter().any(|glob| graph[file].text.contains(&format!("{name}{glob}")))
        };
        names.iter().any(|name| if at == 0 { is_globbed(name) } else { module.contains(&format!("::{name}")) })
    };
    Some((["csv", "json"].into_iter().find(is_its)?, &path[at]))
}

fn rule(graph: &Graph, site: &Site, _: Use, level: Level) -> Option<Changes> {
    (level == Level::Batch).then_some(())?;
    let (mut edits, mut formats) = (Edits::default(), BTreeSet::new());
    for &call in &site.flow.adapters {
        let found = match site.open.direction {
            Direction::Import => reader_at(graph, call),
            Direction::Export => rewrite_writer(graph, call, &mut edits),
        };
        formats.extend(found);
    }
    for &format in &formats {
        match site.open.direction {
            Direction::Import => rewrite_readers(graph, site, format, &mut edits)?,
            Direction::Export => {
                let holders = redirect::holders(graph, &site.open, &site.flow);
                rename_types(
                    graph,
                    holders.iter().map(|holder| (holder.ty, holder.is_public)),
                    format,
                    &WRITERS,
                    &mut edits,
                )?;
            }
        }
    }
    let later = LATER_METHODS.into_iter().filter(|name| !graph.mentions(name).is_empty());
    (!formats.is_empty()).then(|| Changes { edits, features: Some(formats.into_iter().chain(later).collect()) })
}

/// The format, if the call builds a reader.
fn reader_at(graph: &Graph, call: NodeId) -> Option<&'static str> {
    let method = graph.method(call).filter(|method| method.name.starts_with("build"))?;
    let origin = graph.foreign_origin(method.receiver)?;
    type_in(graph, &origin, graph.file_of(call)).filter(|(_, name)| *name == "ReaderBuilder").map(|(format, _)| format)
}

/// A builder tells nothing of its options, and they may be set anywhere. So all in the package become stand-ins.
fn rewrite_readers(graph: &Graph, site: &Site, format: &str, edits: &mut Edits) -> Option<()> {
    let packages = &graph[graph.file_of(site.open.node)].packages;
    let is_near = |file: FileId| graph[file].packages == *packages;
    for node in graph.editable_nodes().filter(|node| is_near(graph.file_of(*node))) {
        match graph.path(node).and_then(|path| type_in(graph, path, graph.file_of(node))) {
            Some((own, name)) if own == format && READERS.contains(&name) => {
                repoint(graph, node, &format!("pipegen_arrow::{format}"), name, edits)
            }
            _ => {}
        }
    }
    rename_types(graph, graph.written_types().into_iter().filter(|(ty, _)| is_near(ty.file)), format, &READERS, edits)
}

/// The format, if the call makes a writer.
fn rewrite_writer(graph: &Graph, call: NodeId, edits: &mut Edits) -> Option<&'static str> {
    let file = graph.file_of(call);
    if let Kind::Call { callee, .. } = graph.kind(call) {
        let (format, name) = type_in(graph, graph.path(*callee)?, file).filter(|(_, name)| WRITERS.contains(name))?;
        repoint(graph, *callee, &format!("pipegen_arrow::{format}"), name, edits);
        return Some(format);
    }
    let method = graph.method(call).filter(|method| method.name == "build")?;
    let origin = graph.foreign_origin(method.receiver)?;
    let (format, _) = type_in(graph, &origin, file).filter(|(_, name)| *name == "WriterBuilder")?;
    let types: Vec<_> = method.turbofish.iter().map(|ty| &graph[file].text[ty.span.clone()]).collect();
    let turbofish = if types.is_empty() { String::new() } else { format!("::<{}>", types.join(", ")) };
    edits.unchain(graph, call, &format!("pipegen_arrow::{format}::build{turbofish}("), ", ");
    Some(format)
}

/// Each type comes with whether other crates can see it. `None` if such a one would change.
fn rename_types<'g>(
    graph: &Graph,
    types: impl Iterator<Item = (&'g Ty, bool)>,
    format: &str,
    names: &[&str],
    edits: &mut Edits,
) -> Option<()> {
    for (ty, is_public) in types.flat_map(|(ty, is_public)| ty.walk().into_iter().map(move |part| (part, is_public))) {
        let TyKind::Path(path, span) = &ty.kind else { continue };
        match type_in(graph, path, ty.file) {
            Some((own, name)) if own == format && names.contains(&name) => {
                (!is_public).then_some(())?;
                edits.replace(ty.file, span.clone(), format!("pipegen_arrow::{format}::{name}"));
            }
            _ => {}
        }
    }
    Some(())
}
