//! Opens that are left as files, and whose handles go where a site's does, as into one helper that takes a `File`.
//!
//! That helper now takes a `DataPipe`, so such a file is wrapped in one. It still opens only files.

use super::edit::Edits;
use super::redirect;
use crate::graph::Graph;
use crate::graph::handle::{HandleFlow, Slot};
use crate::graph::opens::{Api, Open};
use std::collections::BTreeMap;

/// `renamed` has the slots whose type no longer names `File`, each with whether its buffers were renamed too.
pub fn rewrite<'a>(
    graph: &Graph,
    mut renamed: BTreeMap<Slot, bool>,
    opens: impl Iterator<Item = &'a Open>,
    edits: &mut Edits,
) {
    if renamed.is_empty() {
        return;
    }
    let gives_a_file = |open: &&Open| {
        matches!(open.api, Api::Open | Api::Create | Api::CreateNew | Api::Options)
            && !open.is_async
            && open.path.is_some()
    };
    let mut left: Vec<(&Open, HandleFlow)> =
        opens.filter(gives_a_file).map(|open| (open, graph.follow_handle(open))).collect();
    left.sort_by_key(|(open, _)| open.node);
    left.dedup_by_key(|(open, _)| open.node);
    left.retain(|(open, flow)| flow.needs_file.is_none() && !redirect::exposes_file(graph, open, flow));
    // Wrapping one renames its other slots, which yet another open may share.
    loop {
        let shared = |flow: &HandleFlow| flow.slots.iter().find_map(|slot| renamed.get(slot).copied());
        let next = left.iter().enumerate().find_map(|(place, (_, flow))| Some((place, shared(flow)?)));
        let Some((place, is_typed)) = next else { return };
        let (open, flow) = left.swap_remove(place);
        edits.wrap_node(graph, open.node, "", ".map(pipegen::DataPipe::from)");
        redirect::types(graph, open, &flow, is_typed, edits);
        renamed.extend(redirect::slots_that_name_file(graph, open, &flow).map(|slot| (slot, is_typed)));
    }
}
