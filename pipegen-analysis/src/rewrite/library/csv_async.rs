//! csv-async's serializer, on tokio. Its readers and its writer of plain records carry text.

use super::calls::Calls;
use crate::graph::{Graph, Kind};
use crate::rewrite::Site;

pub fn calls(graph: &Graph, site: &Site) -> Calls {
    let mut found = Calls::default();
    if !site.open.is_async {
        return found;
    }
    for &call in &site.flow.adapters {
        match graph.kind(call) {
            Kind::Call { callee, .. } if graph.short_path(*callee) == "AsyncSerializer::from_writer" => {
                found.edits.replace_node(graph, *callee, "pipegen::csv_async::from_writer");
            }
            Kind::Method(method) if method.name == "create_serializer" && graph.callees(call).is_empty() => {
                found.edits.unchain(graph, call, "pipegen::csv_async::create_serializer(&", ", ");
            }
            _ => continue,
        }
        found.is_typed = true;
    }
    found
}
