//! Typed strings going into and coming out of csv and serde_json.

use super::shape::Shape;
use super::{Point, Retyping};
use crate::graph::{Method, NodeId};
use crate::rewrite::library::{csv, json};

impl Retyping<'_> {
    pub(super) fn json_call(&mut self, node: NodeId, args: &[NodeId]) -> Option<Shape> {
        let graph = self.graph;
        let (name, shape) = match (json::function(graph, node)?, args) {
            (name, [value])
                if json::makes_text(graph, node) && self.seeds.texts.contains(&node) && self.choose(node) =>
            {
                self.plain(*value);
                (name, if name.starts_with("to_vec") { Shape::Bytes } else { Shape::String }.maybe())
            }
            (name, [buffer, value]) if self.seeds.texts.contains(&node) => {
                let (held, point) = self.widen(*buffer, &Shape::Bytes);
                (held == Shape::Bytes).then_some(())?;
                self.round.edges.push((Point::Node(node), point));
                self.take(*buffer, *buffer);
                (name, self.all_plain(&[*value]))
            }
            (name @ ("from_str" | "from_slice"), [text]) if self.seeds.parses_json => {
                Some(self.shape(*text)).filter(|shape| shape.is_string() || shape.is_bytes())?;
                self.give(*text, if name == "from_str" { &Shape::Str } else { &Shape::Slice }, Point::Node(node));
                self.round.edges.push((Point::Node(node), Point::Goal));
                (name, Shape::Plain)
            }
            _ => return None,
        };
        json::rename(graph, node, name, &mut self.round.edits);
        self.round.library_calls.insert(node);
        Some(shape)
    }

    pub(super) fn csv_call(&mut self, node: NodeId, method: &Method) -> Option<Shape> {
        let kind = if method.name.contains("byte") { Shape::ByteRecord } else { Shape::Record };
        let shape = match method.args[..] {
            [fields] if self.seeds.csv_writes.contains(&node) => {
                let shape = self.shape(fields);
                (shape.is_string() || shape.element().is_string()).then_some(())?;
                self.give(fields, &shape, Point::Goal);
                Shape::Plain
            }
            [] if self.seeds.csv_reads.contains(&node) && !self.limits.contains(&super::Limit::Decline(node)) => {
                kind.maybe().iter()
            }
            [record] if self.seeds.csv_reads.contains(&node) => {
                let (held, point) = self.widen(record, &kind);
                self.round.edges.extend([(Point::Node(node), point), (point, Point::Goal)]);
                (held == kind).then_some(())?;
                self.take(record, record);
                Shape::Plain
            }
            _ => return None,
        };
        self.plain(method.receiver);
        csv::typed_call(self.graph, node, &mut self.round.edits);
        self.round.used_seeds.insert(node);
        Some(shape)
    }

    /// `buffer.format(value)` of itoa and ryu.
    pub(super) fn digits(&mut self, node: NodeId, method: &Method) -> Shape {
        let (graph, value) = (self.graph, method.args[0]);
        let closure = format!(", |value| {}.{}(value)).as_str()", graph.text(method.receiver), method.name);
        self.plain(value);
        self.round.edits.replace(
            graph.file_of(node),
            graph[node].span.start..graph[value].span.start,
            "pipegen::digits(",
        );
        self.round.edits.replace(graph.file_of(node), graph[value].span.end..graph[node].span.end, closure);
        Shape::Str
    }

    /// The methods that the runtime's records share with the library's.
    pub(super) fn record_method(&mut self, method: &Method, record: &Shape) -> Option<Shape> {
        let shape = match method.name.as_str() {
            "get" => record.field()?.maybe(),
            "iter" => record.field()?.iter(),
            "clone" => record.core().clone(),
            "len" | "is_empty" | "position" => Shape::Plain,
            _ => return None,
        };
        self.all_plain(&method.args);
        Some(shape)
    }
}
