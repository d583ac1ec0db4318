//! The edits that move a [`Walk`] onto the skeleton. Its offsets agree only if all of them are made, or none.

use super::{Limit, Retyping};
use crate::graph::{FileId, FnId, Method, NodeId};
use crate::rewrite::cursor::{Walk, walks};
use crate::rewrite::edit::{Edits, indent_at};

fn limit(walk: &Walk<'_>) -> Limit {
    Limit::Decline(*walk.measures.first().expect("a walk measures something"))
}

impl<'g> Retyping<'g> {
    fn walk_at(&mut self, node: NodeId) -> Option<&Walk<'g>> {
        let (graph, function) = (self.graph, self.graph[node].function);
        if !self.walks.contains_key(&function) {
            let is_simple = |call: &NodeId| {
                graph.method(*call).is_some_and(|method| method.name == "find" && self.only_cuts(*call, method))
            };
            let needed = walks(graph, function).into_iter().filter(|walk| !walk.measures.iter().all(is_simple));
            self.walks.insert(function, needed.collect());
        }
        let has_node = |walk: &&Walk<'_>| {
            walk.measures.contains(&node) || walk.cuts.contains(&node) || walk.appends.contains_key(&node)
        };
        self.walks[&function].iter().filter(|walk| !self.limits.contains(&limit(walk))).find(has_node)
    }

    /// If the node is part of a walk, the code for that walk's signs.
    pub(super) fn signs_at(&mut self, node: NodeId) -> Option<String> {
        let borrowed = |sign: &String| if sign.contains(' ') { format!("&({sign})") } else { format!("&{sign}") };
        let signs = self.walk_at(node)?.signs.keys().map(borrowed).collect::<Vec<_>>().join(", ");
        self.round.splitters.insert(self.graph[node].function);
        Some(format!("[{signs}]"))
    }

    /// It follows the twins, so that the mark goes on the function that has the body.
    pub(super) fn mark_splitters(&self, edits: &mut Edits) {
        for function in self.round.splitters.iter().map(|id| &self.graph[*id]) {
            let (file, start) = (FileId(function.file), function.signature.start);
            edits.insert(file, start, format!("#[pipegen::splitter]\n{}", indent_at(&self.graph[file].text, start)));
        }
    }

    pub(super) fn measure_in_walk(&mut self, node: NodeId, method: &Method) -> bool {
        if method.name == "split_at" {
            return false;
        }
        let Some(signs) = self.signs_at(node) else { return false };
        self.rename(node, method, &format!("outline({signs}).{}", method.name));
        true
    }

    /// `buffer` is about to get another line.
    pub(super) fn keep_offsets(&mut self, buffer: NodeId) {
        let (graph, Some(signs)) = (self.graph, self.signs_at(buffer)) else { return };
        let offsets = self.walk_at(buffer).and_then(|walk| walk.appends.get(&buffer)).into_iter().flatten();
        let offsets: Vec<_> = offsets.map(|var| format!("&mut {}", graph[*var].name)).collect();
        self.call_through(buffer, &format!(".keeping({signs}, [{}])", offsets.join(", ")));
    }

    pub(super) fn check_walks(&mut self, function: FnId) {
        let is_typed = |text: &NodeId| {
            self.round.shapes.get(text).is_some_and(|shape| shape.is_string()) && !self.round.lowered.contains(text)
        };
        let is_read = |buffer: &NodeId| self.graph[*buffer].parent.is_some_and(|read| self.has_rewritten(read));
        let is_broken = |walk: &&Walk<'_>| {
            let is_whole = walk.texts.iter().all(is_typed) && walk.appends.keys().all(is_read);
            walk.texts.iter().any(is_typed) && !is_whole && !self.limits.contains(&limit(walk))
        };
        let broken: Vec<_> = self.walks.get(&function).into_iter().flatten().filter(is_broken).map(limit).collect();
        self.round.complaints.extend(broken);
    }
}
