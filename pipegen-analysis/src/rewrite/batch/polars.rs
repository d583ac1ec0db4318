//! Polars.

use super::library::{Changes, Library, Use, method_calls, repoint};
use crate::graph::handle::HandleFlow;
use crate::graph::opens::Api;
use crate::graph::{Graph, Kind, NodeId, TyKind};
use crate::rewrite::{Site, redirect};
use crate::terms::{Direction, Format, Level};
use std::collections::BTreeSet;

pub static LIBRARY: Library = Library {
    title: "Polars",
    name: "polars",
    packages: &["polars", "polars-io"],
    builds_on: &[],
    releases: 55..=55,
    named_opens,
    rewritten_opens: &["pipegen_polars::csv_reader(", "pipegen_polars::scan(", "pipegen_polars::sink("],
    is_rewritten_whole: false,
    rule,
};

const ADAPTER: &str = "pipegen_polars";
const BY_PATH: &str = "try_into_reader_with_file_path";
/// The types that have a stand-in, with the adapter's feature for each.
const TYPES: [(&str, &str); 5] = [
    ("CsvReader", "csv"),
    ("CsvWriter", "csv"),
    ("BatchedWriter", "csv"),
    ("JsonReader", "json"),
    ("JsonWriter", "json"),
];

fn named_opens(graph: &Graph) -> Vec<(NodeId, Direction, Format)> {
    let scan = |call: NodeId| {
        let origin = graph.foreign_origin(graph.method(call)?.receiver)?;
        let readers = [("LazyCsvReader", Format::Csv), ("LazyJsonLineReader", Format::Json)];
        let (_, format) = readers.into_iter().find(|(name, _)| origin.iter().any(|segment| segment == name))?;
        Some((call, Direction::Import, format))
    };
    let scans = graph.mentions("finish").iter().copied().filter_map(scan);
    let reads = method_calls(graph, BY_PATH, 1).map(|call| (call, Direction::Import, Format::Csv));
    let sinks = method_calls(graph, "sink", 3).map(|call| (call, Direction::Export, Format::Csv));
    scans.chain(reads).chain(sinks).collect()
}

fn rule(graph: &Graph, site: &Site, _: Use, level: Level) -> Option<Changes> {
    if level == Level::Batch {
        return if site.open.api == Api::Named { by_name(graph, site) } else { by_handle(graph, site) };
    }
    // Any release can be given the path of a spool.
    let (call, mut changes) = (site.open.node, Changes::default());
    let path = *graph.method(call).filter(|method| method.name == BY_PATH)?.args.first()?;
    changes.edits.replace_node(graph, path, "path");
    changes.edits.wrap_node(graph, call, &format!("pipegen::batch::with_spooled({}, |path| ", graph.text(path)), ")");
    Some(changes)
}

fn by_name(graph: &Graph, site: &Site) -> Option<Changes> {
    let (call, mut changes) = (site.open.node, Changes::default());
    let features = match graph.method(call)?.name.as_str() {
        BY_PATH => {
            changes.edits.unchain(graph, call, &format!("{ADAPTER}::csv_reader("), ", ");
            rename_types(graph, site, &graph.follow_adapter(call), &mut changes)?;
            vec!["csv"]
        }
        "finish" => {
            changes.edits.wrap_node(graph, call, &format!("{ADAPTER}::scan("), ")");
            vec!["lazy", if site.format == Format::Csv { "csv" } else { "json" }]
        }
        _ => {
            changes.edits.wrap_node(graph, call, &format!("{ADAPTER}::sink("), ")");
            // The format is a value. Only one that the source names needs the adapter, or has its feature on in Polars.
            let is_named = |variant: &str| {
                graph.mentions(variant).iter().any(|path| graph.short_path(*path).starts_with("FileWriteFormat::"))
            };
            let formats = [("Csv", "csv"), ("NDJson", "json")].into_iter().filter(|(variant, _)| is_named(variant));
            let formats: Vec<_> = formats.map(|(_, feature)| feature).collect();
            [vec!["lazy"], if formats.is_empty() { vec!["csv"] } else { formats }].concat()
        }
    };
    Some(Changes { features: Some(features.into_iter().collect()), ..changes })
}

fn by_handle(graph: &Graph, site: &Site) -> Option<Changes> {
    let (mut changes, mut features) = (Changes::default(), BTreeSet::new());
    for &call in &site.flow.adapters {
        match graph.kind(call) {
            Kind::Method(method) if method.name == "into_reader_with_file_handle" => {
                changes.edits.unchain(graph, call, &format!("{ADAPTER}::csv_reader_of("), ", ");
                features.insert("csv");
            }
            Kind::Call { callee, .. } => {
                let Some([module @ .., name, _]) = graph.path(*callee) else { continue };
                if let Some((name, feature)) =
                    TYPES.iter().find(|(known, _)| known == name && *known != "BatchedWriter" && is_its(module))
                {
                    repoint(graph, *callee, ADAPTER, name, &mut changes.edits);
                    features.insert(*feature);
                }
            }
            _ => {}
        }
    }
    rename_types(graph, site, &site.flow, &mut changes)?;
    (!features.is_empty()).then_some(Changes { features: Some(features), ..changes })
}

/// A name with no module has come through the prelude's glob.
fn is_its(module: &[String]) -> bool {
    module.first().is_none_or(|first| first.starts_with("polars"))
}

/// `None` if one of the types is in the engine's public interface.
fn rename_types(graph: &Graph, site: &Site, flow: &HandleFlow, changes: &mut Changes) -> Option<()> {
    for holder in redirect::holders(graph, &site.open, flow) {
        for ty in holder.ty.walk() {
            let TyKind::Path(path, span) = &ty.kind else { continue };
            let is_stood_in_for = TYPES.iter().any(|(name, _)| *name == ty.name()) && is_its(&path[..path.len() - 1]);
            if is_stood_in_for && graph.definition(ty, holder.scope).is_none() {
                (!holder.is_public).then_some(())?;
                changes.edits.replace(ty.file, span.clone(), format!("{ADAPTER}::{}", ty.name()));
            }
        }
    }
    Some(())
}
