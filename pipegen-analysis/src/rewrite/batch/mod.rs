//! The batch level: libraries that hold record batches, and for which the runtime has an adapter.
//!
//! Each has a description here. An adapter is a crate of its own, compiled against the engine's release of its library.

mod arrow;
mod datafusion;
mod library;
mod polars;
#[cfg(test)]
mod tests;

use super::site::{LibraryRelease, Site};
use crate::graph::Graph;
use crate::graph::opens::{Api, Open};
use crate::terms::Level;
use crate::workspace::lock::Lock;
pub use library::{Library, Use};

pub static LIBRARIES: [&Library; 3] = [&datafusion::LIBRARY, &polars::LIBRARY, &arrow::LIBRARY];

/// The library that reads or writes a site's file.
pub fn used_at(site: &Site) -> Option<Use> {
    let LibraryRelease(name, release) = site.batches?;
    LIBRARIES.into_iter().find(|library| library.name == name).map(|library| Use { library, release })
}

/// The sites at which a library is given a name, outside test code.
pub fn named_sites(graph: &Graph, lock: &Lock) -> Vec<Site> {
    let mut sites = Vec::new();
    for library in LIBRARIES {
        for (node, direction, format) in (library.named_opens)(graph) {
            let used = Use::of(library, graph, lock, node);
            if used.is_some() && graph.is_editable(graph[node].function) {
                let open = Open {
                    node,
                    api: Api::Named,
                    direction,
                    path: None,
                    appends: false,
                    updates: false,
                    is_async: false,
                };
                sites.push(Site { batches: used.map(Use::named), ..Site::new(graph, open, format) });
            }
        }
    }
    sites
}

/// The library that a site's handle is given to.
pub fn library_at(graph: &Graph, lock: &Lock, site: &Site) -> Option<LibraryRelease> {
    let mut used = LIBRARIES.iter().filter_map(|library| Use::of(library, graph, lock, site.open.node));
    used.find(|used| !site.open.is_async && used.changes(graph, site, Level::Batch).is_some()).map(Use::named)
}
