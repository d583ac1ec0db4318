//! DataFusion. A session is taught about pipes where it is made, which covers all of its SQL.

use super::library::{Changes, Library, Use, method_calls};
use crate::graph::opens::Api;
use crate::graph::{Graph, Kind, NodeId};
use crate::rewrite::Site;
use crate::terms::{Direction, Format, Level};
use std::collections::BTreeSet;

pub static LIBRARY: Library = Library {
    title: "DataFusion",
    name: "datafusion",
    packages: &["datafusion"],
    builds_on: &[&super::arrow::LIBRARY],
    releases: 55..=56,
    named_opens,
    rewritten_opens: &[
        "pipegen_datafusion::imports",
        "pipegen_datafusion::exports",
        "pipegen_datafusion::enable_url_table",
        "pipegen_datafusion::read_",
        "pipegen_datafusion::register_",
    ],
    is_rewritten_whole: true,
    rule,
};

const CONSTRUCTORS: [&str; 6] = ["new", "default", "from", "new_with_config", "new_with_config_rt", "new_with_state"];
/// The session's methods that have a stand-in, with their counts of arguments.
const READERS: [(&str, usize, Format); 5] = [
    ("enable_url_table", 0, Format::Csv),
    ("read_csv", 2, Format::Csv),
    ("register_csv", 3, Format::Csv),
    ("read_json", 2, Format::Json),
    ("register_json", 3, Format::Json),
];

fn named_opens(graph: &Graph) -> Vec<(NodeId, Direction, Format)> {
    let mut opens = Vec::new();
    for &path in CONSTRUCTORS.iter().flat_map(|name| graph.mentions(name)) {
        let call =
            graph[path].parent.filter(|call| matches!(graph.kind(*call), Kind::Call { callee, .. } if *callee == path));
        if graph.short_path(path).starts_with("SessionContext::") && graph.callees(path).is_empty() {
            opens.extend(
                call.into_iter()
                    .flat_map(|call| [Direction::Import, Direction::Export].map(|way| (call, way, Format::Csv))),
            );
        }
    }
    for (name, arguments, format) in READERS {
        opens.extend(method_calls(graph, name, arguments).map(|call| (call, Direction::Import, format)));
    }
    opens
}

fn rule(graph: &Graph, site: &Site, used: Use, _: Level) -> Option<Changes> {
    (site.open.api == Api::Named).then_some(())?;
    let features = BTreeSet::from_iter((used.release.series() <= 55).then_some("release-55"));
    let (mut changes, node) = (Changes { features: Some(features), ..Changes::default() }, site.open.node);
    let module = if site.is_twin { "pipegen_datafusion::untested" } else { "pipegen_datafusion" };
    match graph.method(node) {
        None => changes.edits.wrap_node(graph, node, &format!("{module}::{}s(", site.open.direction), ")"),
        Some(method) if method.args.is_empty() => {
            changes.edits.unchain(graph, node, &format!("{module}::{}(", method.name), "")
        }
        Some(method) => {
            let borrow = if graph.is_reference(method.receiver) { "" } else { "&" };
            changes.edits.unchain(graph, node, &format!("{module}::{}({borrow}", method.name), ", ");
        }
    }
    Some(changes)
}
