//! How a library of batches is described, and what the descriptions share.

use crate::graph::opens::Api;
use crate::graph::{Graph, Kind, NodeId};
use crate::rewrite::edit::Edits;
use crate::rewrite::site::{LibraryRelease, Site};
use crate::terms::{Direction, Format, Level};
use crate::workspace::lock::{Lock, Release};
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

pub struct Library {
    pub title: &'static str,
    /// Its adapter is the crate `pipegen-NAME`.
    pub name: &'static str,
    /// A package that depends on one of these uses the library, in that one's release.
    pub packages: &'static [&'static str],
    /// The libraries whose adapters its own calls.
    pub builds_on: &'static [&'static Library],
    /// The releases that the adapter is tested with, by the part of their version that breaks an interface.
    pub releases: RangeInclusive<u64>,
    /// The calls that give the library a file's name. Whether they carry data shows only once they are rewritten.
    pub(super) named_opens: fn(&Graph) -> Vec<(NodeId, Direction, Format)>,
    /// How the rewritten forms of those start.
    pub rewritten_opens: &'static [&'static str],
    /// Whether those that no test reached are rewritten along with the others.
    pub is_rewritten_whole: bool,
    /// The edits for a site at a level. `None` if the site does not use the library, or it has none for that level.
    pub(super) rule: fn(&Graph, &Site, Use, Level) -> Option<Changes>,
}

/// A library in the release that a site's package has.
#[derive(Clone, Copy)]
pub struct Use {
    pub library: &'static Library,
    pub release: Release,
}

#[derive(Default)]
pub struct Changes {
    pub edits: Edits,
    /// The adapter's features that the edits use. `None` if they do not call it.
    pub features: Option<BTreeSet<&'static str>>,
}

impl Use {
    pub(super) fn of(library: &'static Library, graph: &Graph, lock: &Lock, node: NodeId) -> Option<Self> {
        let packages = &graph[graph.file_of(node)].packages;
        packages
            .iter()
            .find_map(|package| lock.release(*package, library.packages))
            .map(|release| Self { library, release })
    }

    pub(super) fn named(self) -> LibraryRelease {
        LibraryRelease(self.library.name, self.release)
    }

    /// Why the site cannot stand at the batch level.
    pub fn objection(self) -> Option<String> {
        let Library { title, releases, .. } = self.library;
        let (first, last) = (self.release.series_name(*releases.start()), self.release.series_name(*releases.end()));
        let known = if first == last { format!("only {first}") } else { format!("{first} to {last}") };
        (!releases.contains(&self.release.series())).then(|| {
            format!("{title} {} is a release that has no adapter for batches, which knows {known}", self.release)
        })
    }

    pub fn changes(self, graph: &Graph, site: &Site, level: Level) -> Option<Changes> {
        let mut changes = (self.library.rule)(graph, site, self, level)?;
        if let (Some(features), Level::Batch) = (&mut changes.features, level) {
            features.insert("batches");
        }
        if site.open.api != Api::Named && site.open.direction == Direction::Import {
            give_files(graph, site, &mut changes.edits);
        }
        Some(changes)
    }
}

/// Gives a file to the readers of other formats that share the open.
pub(super) fn give_files(graph: &Graph, site: &Site, edits: &mut Edits) {
    const NEED_A_FILE: [&str; 4] = ["Parquet", "IpcReader", "FileReader", "AvroReader"];
    for &call in &site.flow.adapters {
        let Kind::Call { callee, args } = graph.kind(call) else { continue };
        if NEED_A_FILE.iter().any(|name| graph.short_path(*callee).contains(name)) {
            for &handle in args.iter().filter(|arg| site.flow.nodes.contains(arg)) {
                edits.wrap_node(graph, handle, "pipegen::batch::into_file(", ")");
            }
        }
    }
}

/// The calls of a method that has so many arguments and that the workspace does not define for the receiver.
pub(super) fn method_calls<'g>(graph: &'g Graph, name: &'g str, arguments: usize) -> impl Iterator<Item = NodeId> + 'g {
    let is_foreign = |call: NodeId, receiver: NodeId| {
        graph.callees(call).is_empty()
            || graph.foreign_origin(receiver).is_some_and(|path| path.len() > 1 && !path.contains(&"std".into()))
    };
    let is_one = move |call: &NodeId| {
        graph.method(*call).is_some_and(|method| method.args.len() == arguments && is_foreign(*call, method.receiver))
    };
    graph.mentions(name).iter().copied().filter(is_one)
}

/// Points a path such as `csv::Writer::new` at the adapter's module, and keeps all from the type's name on.
pub(super) fn repoint(graph: &Graph, node: NodeId, module: &str, type_name: &str, edits: &mut Edits) {
    let (text, start) = (graph.text(node), graph[node].span.start);
    let plain = &text[..text.find("::<").unwrap_or(text.len())];
    // The type may have been imported under another name.
    let end = match plain.rsplit_once("::") {
        Some((front, function)) if function.starts_with(char::is_lowercase) => front.len(),
        _ => plain.len(),
    };
    edits.replace(graph.file_of(node), start..start + end, format!("{module}::{type_name}"));
}
