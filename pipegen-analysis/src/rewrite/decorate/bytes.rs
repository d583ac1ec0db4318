//! Text that an engine keeps in bytes: the methods of `Vec<u8>` and `&[u8]`, and the ways from those to strings.

use super::shape::Shape;
use super::{Point, Retyping};
use crate::graph::{Kind, Method, NodeId};

const ANSWER: [&str; 6] = ["is_empty", "len", "starts_with", "ends_with", "first", "last"];
const CHANGE: [&str; 3] = ["push", "pop", "clear"];

impl Retyping<'_> {
    /// Whether text that is written to `place` goes into a `Vec`.
    pub(super) fn is_byte_buffer(&self, place: NodeId) -> bool {
        let graph = self.graph;
        let is_made_empty = |var| graph.source_of(var).is_some_and(|source| graph.text(source) == "vec![]");
        graph.type_of(place).is_some_and(|typed| typed.ty.name() == "Vec")
            || matches!(graph.kind(graph.peel(place)), Kind::Var(var) if is_made_empty(*var))
    }

    pub(super) fn bytes_method(&mut self, node: NodeId, method: &Method, receiver: &Shape) -> Option<Shape> {
        let (name, is_owned) = (method.name.as_str(), *receiver.core() == Shape::Bytes);
        let shape = match name {
            "trim_ascii" | "trim_ascii_start" | "trim_ascii_end" => Shape::Slice,
            "strip_prefix" | "strip_suffix" => Shape::Slice.maybe(),
            "split" => Shape::Slice.iter(),
            "as_slice" if is_owned => Shape::Slice,
            "clone" => receiver.core().clone(),
            _ if ANSWER.contains(&name) || is_owned && CHANGE.contains(&name) => Shape::Plain,
            _ => return None,
        };
        self.take(method.receiver, if shape.is_typed() { node } else { method.receiver });
        self.all_plain(&method.args);
        Some(shape)
    }

    /// `buffer.extend_from_slice(bytes)`, and `write_all` on a buffer.
    pub(super) fn extend_bytes(&mut self, node: NodeId, method: &Method) -> Option<Shape> {
        let [value] = method.args[..] else { return None };
        let shape = self.shape(value);
        (shape.is_bytes() || *self.shape(method.receiver).core() == Shape::Bytes).then_some(())?;
        self.take(method.receiver, method.receiver);
        let (held, point) = self.widen(method.receiver, if shape.is_bytes() { &Shape::Bytes } else { &Shape::Plain });
        if held != Shape::Bytes || !shape.is_bytes() {
            return Some(self.all_plain(&[value]));
        }
        self.give(value, &shape, point);
        if method.name == "write_all" {
            self.round.edits.unchain(self.graph, node, "pipegen::write_all!(", ", ");
        } else {
            self.rename(node, method, "extend_typed");
        }
        Some(Shape::Plain)
    }

    /// `str::from_utf8` and `String::from_utf8`.
    pub(super) fn decode(&mut self, node: NodeId, callee: NodeId, bytes: NodeId) -> Option<Shape> {
        let (graph, shape) = (self.graph, self.shape(bytes));
        let (name, text) = match graph.short_path(callee).as_str() {
            "str::from_utf8" if shape.is_bytes() => ("pipegen::str_from_utf8", Shape::Str),
            "String::from_utf8" if shape == Shape::Bytes => ("pipegen::string_from_utf8", Shape::String),
            _ => return None,
        };
        self.choose(node).then_some(())?;
        self.give(bytes, &shape, Point::Node(node));
        self.round.edits.replace_node(graph, callee, name);
        Some(text.maybe())
    }
}
