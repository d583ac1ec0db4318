//! Typed strings going into and coming out of csv and serde_json.

use super::shape::Shape;
use super::{Point, Retyping};
use crate::graph::{Method, NodeId};
use crate::rewrite::library::{csv, json};

impl Retyping<'_> {
    pub(super) fn json_call(&mut self, node: NodeId, args: &[NodeId]) -> Option<Shape> {
        let (graph, [argument]) = (self.graph, args) else { return None };
        let (name, shape) = match (json::function(graph, node)?, json::typed_text(graph, node)) {
            (_, Some(name)) if self.seeds.texts.contains(&node) && self.choose(node) => {
                self.plain(*argument);
                (name, Shape::String.maybe())
            }
            (name @ ("from_str" | "from_slice"), _) if self.seeds.parses_json => {
                let as_bytes = graph.method(*argument).filter(|method| method.name == "as_bytes");
                let text = as_bytes.map_or(*argument, |method| method.receiver);
                let shape = Some(self.shape(text)).filter(Shape::is_string)?;
                if as_bytes.is_some() {
                    self.round.edits.replace(
                        graph.file_of(node),
                        graph[text].span.end..graph[*argument].span.end,
                        if shape == Shape::Str { "" } else { ".as_str()" },
                    );
                }
                self.give(text, if as_bytes.is_some() { &shape } else { &Shape::Str }, Point::Node(node));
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
        let shape = match method.args[..] {
            [fields] if self.seeds.csv_writes.contains(&node) => {
                let shape = self.shape(fields);
                (shape.is_string() || shape.element().is_string()).then_some(())?;
                self.give(fields, &shape, Point::Goal);
                Shape::Plain
            }
            [] if self.seeds.csv_reads.contains(&node) && !self.limits.contains(&super::Limit::Decline(node)) => {
                Shape::Record.maybe().iter()
            }
            [record] if self.seeds.csv_reads.contains(&node) => {
                let (held, point) = self.widen(record, &Shape::Record);
                self.round.edges.extend([(Point::Node(node), point), (point, Point::Goal)]);
                (held == Shape::Record).then_some(())?;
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

    /// The methods that the runtime's record shares with `csv::StringRecord`.
    pub(super) fn record_method(&mut self, method: &Method) -> Option<Shape> {
        let shape = match method.name.as_str() {
            "get" => Shape::Str.maybe(),
            "iter" => Shape::Str.iter(),
            "clone" => Shape::Record,
            "len" | "is_empty" | "position" => Shape::Plain,
            _ => return None,
        };
        self.all_plain(&method.args);
        Some(shape)
    }
}
