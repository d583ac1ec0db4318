//! Method calls: those at a pipe, and those on the runtime's strings.

use super::shape::Shape;
use super::{Point, Retyping, Slot};
use crate::graph::{FnId, Kind, Method, NodeId, Typed};

const GIVE_A_VIEW: [&str; 6] =
    ["trim", "trim_start", "trim_end", "trim_matches", "trim_start_matches", "trim_end_matches"];
const GIVE_VIEWS: [&str; 8] =
    ["split", "splitn", "split_terminator", "rsplit", "rsplitn", "split_whitespace", "split_ascii_whitespace", "lines"];
const GIVE_A_STRING: [&str; 5] =
    ["replace", "to_lowercase", "to_uppercase", "to_ascii_lowercase", "to_ascii_uppercase"];
const ANSWER: [&str; 8] =
    ["is_empty", "len", "starts_with", "ends_with", "contains", "find", "rfind", "eq_ignore_ascii_case"];
const CHANGE: [&str; 6] = ["push", "pop", "clear", "truncate", "reserve", "write_char"];

impl Retyping<'_> {
    pub(super) fn method(&mut self, node: NodeId, method: &Method) -> Shape {
        if let Some(shape) = self.at_pipe(node, method).or_else(|| self.csv_call(node, method)) {
            return shape;
        }
        let receiver = self.shape(method.receiver);
        let known = match method.name.as_str() {
            "push_str" if method.args.len() == 1 && self.graph.callees(node).is_empty() => {
                if self.append(method.receiver, method.args[0]) {
                    self.rename(node, method, "append");
                }
                Some(Shape::Plain)
            }
            "extend_from_slice" | "write_all" if self.is_byte_buffer(method.receiver) => {
                self.extend_bytes(node, method)
            }
            "format" | "format_finite" if self.seeds.texts.contains(&node) && self.choose(node) => {
                Some(self.digits(node, method))
            }
            "into" | "try_into" if receiver.is_typed() && self.converts(node, method) => Some(Shape::Plain),
            _ if receiver.is_string() => self.string_method(node, method, &receiver),
            _ if receiver.is_bytes() => self.bytes_method(node, method, &receiver),
            "to_string" if self.seeds.json_numbers.contains(&node) && self.choose(node) => {
                self.plain(method.receiver);
                self.round.library_calls.insert(node);
                self.round.edits.unchain(self.graph, node, "pipegen::json::number_text(&", "");
                Some(Shape::String)
            }
            "to_string" if !receiver.is_typed() && self.seeds.texts.contains(&node) && self.choose(node) => {
                self.plain(method.receiver);
                self.round.used_seeds.insert(node);
                self.round.edits.unchain(self.graph, node, "pipegen::to_astring(&", "");
                Some(Shape::String)
            }
            _ if !receiver.is_typed() && !self.graph.callees(node).is_empty() => Some(self.own_call(node)),
            _ => self.container_method(node, method, &receiver),
        };
        known.unwrap_or_else(|| self.all_plain(&self.graph.kind(node).children()))
    }

    pub(super) fn rename(&mut self, node: NodeId, method: &Method, name: &str) {
        self.round.edits.replace(self.graph.file_of(node), method.name_span.clone(), name);
    }

    /// Adds a string to the one at `place`. Returns whether it stays typed.
    pub(super) fn append(&mut self, place: NodeId, value: NodeId) -> bool {
        self.take(place, place);
        let shape = self.shape(value);
        let (held, point) = self.widen(place, if shape.is_string() { &Shape::String } else { &Shape::Plain });
        let target = if held == Shape::String && shape.is_string() { shape } else { Shape::Plain };
        self.give(value, &target, point);
        target.is_typed()
    }

    /// The calls on a handle or a formatter that have a typed form.
    fn at_pipe(&mut self, node: NodeId, method: &Method) -> Option<Shape> {
        let (graph, name) = (self.graph, method.name.as_str());
        let shape = if let Some(&is_required) = self.seeds.reads.get(&node) {
            self.round.edges.extend(is_required.then_some((Point::Node(node), Point::Goal)));
            self.typed_read(node, method, is_required)?
        } else if name == "fmt" && self.seeds.writes.contains_key(&node) {
            self.take(method.receiver, node);
            self.round.edits.unchain(graph, node, "pipegen::display(&", ", ");
            self.round.used_seeds.insert(node);
            return Some(Shape::Plain);
        } else {
            self.seeds.writes.get(&node)?;
            self.written_string(node, *method.args.first()?)?;
            if name == "write_all" {
                self.use_macro(node, name);
            } else {
                self.round.edits.unchain(graph, node, "pipegen::write!(", ", \"{}\", ");
            }
            Shape::Plain
        };
        self.plain(method.receiver);
        self.round.used_seeds.insert(node);
        Some(shape)
    }

    fn typed_read(&mut self, node: NodeId, method: &Method, is_required: bool) -> Option<Shape> {
        let Some((&buffer, before)) = method.args.split_last() else {
            self.choose(node).then_some(())?;
            if self.seeds.async_reads.contains(&node) {
                self.round.edits.wrap_node(self.graph, node, "pipegen::tokio::lines(", ")");
            } else {
                self.use_macro(node, "lines");
            }
            return Some(Shape::String.maybe().iter());
        };
        let wanted = if method.name == "read_until" { Shape::Bytes } else { Shape::String };
        let (held, point) = self.widen(buffer, &wanted);
        self.round
            .edges
            .extend([(Point::Node(node), point)].into_iter().chain(is_required.then_some((point, Point::Goal))));
        (held == wanted).then_some(())?;
        self.take(buffer, buffer);
        self.keep_offsets(buffer);
        self.all_plain(before);
        self.use_macro(node, &method.name);
        Some(Shape::Plain)
    }

    /// Turns a method call into the runtime's macro of that name, which takes in any `.await` after it.
    fn use_macro(&mut self, node: NodeId, name: &str) {
        let graph = self.graph;
        let awaited = graph.awaited(node);
        let opening = format!("pipegen::{}{name}!(", if awaited.is_some() { "await_" } else { "" });
        self.round.edits.unchain(graph, node, &opening, if graph.arguments(node).len() > 1 { ", " } else { "" });
        if let Some(whole) = awaited {
            self.round.edits.replace(graph.file_of(node), graph[node].span.end..graph[whole].span.end, "");
        }
    }

    /// Takes the typed string that `bytes` is or was made from, and removes any `.as_bytes()`.
    pub(super) fn written_string(&mut self, write: NodeId, bytes: NodeId) -> Option<(NodeId, Shape)> {
        let graph = self.graph;
        let as_bytes = graph.method(bytes).filter(|method| method.name == "as_bytes");
        let string = as_bytes.map_or(bytes, |method| method.receiver);
        let shape = Some(self.shape(string)).filter(|shape| shape.is_string() || shape.is_bytes())?;
        self.give(string, &shape, Point::Node(write));
        self.round.edges.push((Point::Node(write), Point::Goal));
        if as_bytes.is_some() {
            self.round.edits.replace(graph.file_of(bytes), graph[string].span.end..graph[bytes].span.end, "");
        }
        Some((string, shape))
    }

    fn string_method(&mut self, node: NodeId, method: &Method, receiver: &Shape) -> Option<Shape> {
        let (name, is_owned) = (method.name.as_str(), *receiver.core() == Shape::String);
        let shape = match name {
            "parse" => return Some(self.parse(node, method)),
            _ if self.measure_in_walk(node, method) => Shape::Plain,
            "chars" => return self.splitter(node, method).then_some(Shape::Plain),
            "strip_prefix" | "strip_suffix" => Shape::Str.maybe(),
            "split_at" => {
                if let Some(signs) = self.signs_at(node) {
                    self.rename(node, method, "cut_at");
                    self.round.edits.wrap_node(self.graph, method.args[0], &format!("{signs}, "), "");
                }
                Shape::Tuple(vec![Shape::Str, Shape::Str])
            }
            "find" if self.only_cuts(node, method) => {
                self.rename(node, method, "find_place");
                Shape::Plain
            }
            "split_once" | "rsplit_once" => Shape::Tuple(vec![Shape::Str, Shape::Str]).maybe(),
            "clone" => receiver.core().clone(),
            "as_str" if is_owned => Shape::Str,
            "as_bytes" if self.choose(node) => Shape::Slice,
            "into_bytes" if is_owned && self.choose(node) => Shape::Bytes,
            "to_string" | "to_owned" if self.choose(node) => {
                self.rename(node, method, "to_astring");
                Shape::String
            }
            "to_string" => {
                self.round.lowered.insert(node);
                Shape::Plain
            }
            _ if GIVE_A_VIEW.contains(&name) => Shape::Str,
            _ if GIVE_VIEWS.contains(&name) => Shape::Str.iter(),
            _ if GIVE_A_STRING.contains(&name) => Shape::String,
            _ if ANSWER.contains(&name) || is_owned && (CHANGE.contains(&name) || name == "write_str") => Shape::Plain,
            _ => return None,
        };
        self.take(method.receiver, if shape.is_typed() { node } else { method.receiver });
        self.all_plain(&method.args);
        Some(shape)
    }

    fn parse(&mut self, node: NodeId, method: &Method) -> Shape {
        let graph = self.graph;
        let written = method.turbofish.first().map(|ty| Typed { ty: ty.clone(), scope: graph[node].function });
        let target = written.or_else(|| graph.element(graph.expected_type(node)?));
        let to = match self.own_parser(node, target) {
            None => Point::Goal,
            Some(parser) => {
                let slot = Slot::Param(parser, 0);
                if self.propose(slot, &Shape::Str).is_typed() {
                    self.rename(node, method, "parse_typed");
                }
                Point::Slot(slot)
            }
        };
        let shape = self.shape(method.receiver);
        self.give(method.receiver, &shape, to);
        Shape::Plain
    }

    /// Sends `value.into()` or `value.try_into()` to the twin of the workspace's own conversion, if it has just one.
    fn converts(&mut self, node: NodeId, method: &Method) -> bool {
        let (graph, is_fallible) = (self.graph, method.name == "try_into");
        let name = if is_fallible { "try_from" } else { "from" };
        let wanted =
            graph.expected_type(node).and_then(|typed| if is_fallible { graph.element(typed) } else { Some(typed) });
        let Some(target) =
            wanted.map(|typed| graph.core(typed)).and_then(|typed| graph.definition(&typed.ty, typed.scope))
        else {
            return false;
        };
        let is_it =
            |function: &&FnId| graph.owner_of(**function) == Some(target) && graph.trait_of(**function).is_some();
        let [&function] = graph.functions_named(name).iter().filter(is_it).collect::<Vec<_>>()[..] else {
            return false;
        };
        let (slot, shape) = (Slot::Param(function, 0), self.shape(method.receiver));
        let held = self.propose(slot, &shape);
        if held.is_typed() {
            self.give(method.receiver, &held, Point::Slot(slot));
            self.round.edits.unchain(
                graph,
                node,
                &format!("{}::{name}{}(", graph[target].name, super::signature::SUFFIX),
                "",
            );
        }
        held.is_typed()
    }

    /// The `FromStr` of the workspace that a `parse` calls.
    pub(super) fn own_parser(&self, node: NodeId, target: Option<Typed>) -> Option<FnId> {
        let graph = self.graph;
        let parsers = graph
            .functions_named("from_str")
            .iter()
            .copied()
            .filter(|parser| graph.trait_of(*parser) == Some("FromStr"));
        let parser_of = |id| parsers.clone().find(|parser| graph.owner_of(*parser) == Some(id));
        if let Some(target) = target.map(|target| graph.core(target)) {
            return parser_of(graph.definition(&target.ty, target.scope)?);
        }
        // With no type to go by, a whole line is parsed into the one record type that the function deals in.
        let function = graph[node].function;
        let splits = |function: FnId| {
            let nodes = graph[function].body.map(|body| graph.descendants(body)).unwrap_or_default();
            nodes.iter().any(|node| graph.method(*node).is_some_and(|method| method.name.contains("split")))
        };
        let signature = graph[function].params.iter().map(|(_, ty)| ty).chain(&graph[function].output);
        let held =
            graph.types_within(&signature.map(|ty| Typed { ty: ty.clone(), scope: function }).collect::<Vec<_>>());
        let mut records = held.into_iter().filter_map(parser_of).filter(|parser| splits(*parser));
        if splits(function) || !matches!(graph.kind(node), Kind::Method(_) | Kind::Path(..)) {
            return None;
        }
        match (records.next(), records.next()) {
            (only, None) => only,
            _ => None,
        }
    }
}
