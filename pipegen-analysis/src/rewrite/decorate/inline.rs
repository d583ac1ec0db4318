//! Attributes that only add speed: on the functions that turn one field into a value, and one value into a field.
//!
//! A typed `parse` is a few instructions, so the call and the value's way back through memory are most of such a
//! function's time. The compiler does not see that: it counts the code for ordinary text too.

use super::shape::Shape;
use super::{Retyping, Slot};
use crate::graph::{FileId, FnId, NodeId};
use crate::rewrite::edit::{Edits, indent_at};
use std::collections::BTreeSet;

/// Without optimisation each copy would add to its caller's stack frame.
const ATTRIBUTE: &str = "#[cfg_attr(not(debug_assertions), inline(always))]";
/// These bound the code that is added.
const MAX_CALLS: usize = 4;
const MAX_LINES: usize = 60;

impl Retyping<'_> {
    pub(super) fn inline_field_parsers(&self, edits: &mut Edits) {
        let takers = self.slots.iter().filter_map(|(slot, shape)| match (slot, shape) {
            (Slot::Param(function, _), Shape::Str) => Some(*function),
            (Slot::Param(function, _), Shape::Maybe(inner)) if **inner == Shape::Str => Some(*function),
            _ => None,
        });
        let calls = |function| self.graph.callers(function).into_iter().filter(|call| !self.graph.is_test(*call));
        let is_rare = |function: &FnId| calls(*function).count() <= MAX_CALLS;
        let parsers: BTreeSet<_> = takers.filter(|function| self.parses_one_field(*function)).filter(is_rare).collect();
        // Copies within copies would multiply.
        let outer: BTreeSet<_> =
            parsers.iter().copied().flat_map(calls).map(|call| self.graph[call].function).collect();
        for function in parsers.difference(&outer).map(|id| &self.graph[*id]) {
            let (file, start) = (FileId(function.file), function.signature.start);
            edits.insert(file, start, format!("{ATTRIBUTE}\n{}", indent_at(&self.graph[file].text, start)));
        }
    }

    /// `#[pipegen::typed]` spares a `Display` impl its `Formatter`.
    pub(super) fn mark_display_impls(&self, edits: &mut Edits) {
        let writers: BTreeSet<_> = self.round.used_seeds.iter().map(|seed| self.graph[*seed].function).collect();
        for id in writers {
            if self.graph.trait_of(id) == Some("Display") {
                let (file, start) = (FileId(self.graph[id].file), self.graph[id].signature.start);
                edits.insert(file, start, format!("#[pipegen::typed]\n{}", indent_at(&self.graph[file].text, start)));
            }
        }
    }

    fn parses_one_field(&self, id: FnId) -> bool {
        let (graph, function) = (self.graph, &self.graph[id]);
        let is_free = !function.is_placed && !function.is_async && graph.trait_of(id).is_none();
        let Some(body) = function.body.filter(|body| is_free && graph.text(*body).lines().count() <= MAX_LINES) else {
            return false;
        };
        let is_typed = |node: NodeId| self.round.shapes.get(&node).is_some_and(|shape| *shape != Shape::Plain);
        let is_parse =
            |node: &NodeId| graph.method(*node).is_some_and(|it| it.name == "parse" && is_typed(it.receiver));
        let parses: Vec<_> = graph.descendants(body).into_iter().filter(is_parse).collect();
        let is_once = |parse: &NodeId| !graph.repeats(*parse, function.signature.start);
        !parses.is_empty() && parses.iter().all(is_once) && !self.round.splitters.contains(&id)
    }
}
