//! The methods of `Option`, `Result`, `Vec` and iterators, as they move typed strings about.

use super::shape::Shape;
use super::{Limit, Point, Retyping, Slot};
use crate::graph::{Kind, Method, NodeId};

/// Methods that only an iterator has, or that give one.
const OF_ITERATORS: [&str; 22] = [
    "iter",
    "iter_mut",
    "into_iter",
    "values",
    "keys",
    "chars",
    "enumerate",
    "skip",
    "rev",
    "drain",
    "chain",
    "collect",
    "chunks",
    "windows",
    "lines",
    "split",
    "filter_map",
    "flat_map",
    "for_each",
    "try_for_each",
    "next",
    "fold",
];

impl Retyping<'_> {
    /// `None` if no rule knows the method, in which case nothing has been converted yet.
    pub(super) fn container_method(&mut self, node: NodeId, method: &Method, receiver: &Shape) -> Option<Shape> {
        let (name, args) = (method.name.as_str(), &method.args[..]);
        let shape = match (receiver.core(), name, args) {
            (Shape::Many(_) | Shape::Plain, "push" | "extend" | "insert", [.., value]) => {
                return self.push(method, *value);
            }
            (Shape::Many(item), "join" | "concat", _) if item.is_string() && self.choose(node) => {
                let is_reference = matches!(receiver, Shape::Ref(..));
                let opening = if is_reference { "pipegen::join(" } else { "pipegen::join(&" };
                self.round.edits.unchain(self.graph, node, opening, if args.is_empty() { ", \"\"" } else { ", " });
                self.all_plain(args);
                Shape::String
            }
            (Shape::Record | Shape::ByteRecord, ..) => self.record_method(method, receiver)?,
            (Shape::Many(item), ..) => self.vector_method(method, item)?,
            (Shape::Map(value), ..) => self.map_method(node, method, receiver, value)?,
            (Shape::Iter(item), ..) => self.iterator_method(node, method, item)?,
            (Shape::Maybe(item), ..) => self.maybe_method(node, method, item)?,
            (Shape::Plain, ..) => self.plain_method(node, method)?,
            _ => return None,
        };
        self.take(method.receiver, node);
        Some(shape)
    }

    fn push(&mut self, method: &Method, value: NodeId) -> Option<Shape> {
        let (shape, is_extend) = (self.shape(value), method.name == "extend");
        let is_vector =
            self.shape(method.receiver).is_typed() || method.name != "insert" && self.is_vector(method.receiver);
        let item = if is_extend { shape.element() } else { shape.clone() };
        let (held, point) = self.widen(method.receiver, &if is_vector { item.clone().many() } else { Shape::Plain });
        let Shape::Many(wanted) = held else { return None };
        self.take(method.receiver, method.receiver);
        self.all_plain(&method.args[..method.args.len() - 1]);
        let target = match (is_extend, item == *wanted) {
            (true, true) => shape,
            (true, false) => wanted.iter(),
            (false, _) => *wanted,
        };
        self.give(value, &target, point);
        Some(Shape::Plain)
    }

    pub(super) fn is_vector(&self, place: NodeId) -> bool {
        self.graph.type_of(place).is_none_or(|typed| matches!(typed.ty.name(), "Vec" | ""))
    }

    fn vector_method(&mut self, method: &Method, item: &Shape) -> Option<Shape> {
        let (owned, borrowed) = (item.clone(), item.clone().borrowed(false));
        let slice = item.clone().many().borrowed(false);
        let takes_range = method.args.first().is_some_and(|arg| matches!(self.graph.kind(*arg), Kind::Range(_)));
        let shape = match method.name.as_str() {
            "len" | "is_empty" | "clear" | "truncate" | "reserve" | "swap" | "reverse" => Shape::Plain,
            "iter" => borrowed.iter(),
            "iter_mut" => owned.borrowed(true).iter(),
            "get_mut" | "first_mut" | "last_mut" if !takes_range => owned.borrowed(true).maybe(),
            "into_iter" => self.shape(method.receiver).element().iter(),
            "drain" => owned.iter(),
            "get" if takes_range => slice.maybe(),
            "get" | "first" | "last" => borrowed.maybe(),
            "pop" => owned.maybe(),
            "remove" | "swap_remove" => owned,
            "as_slice" => slice,
            "clone" | "to_vec" | "split_off" => owned.many(),
            "try_into" => owned.many().maybe(),
            "chunks" | "chunks_exact" | "windows" => slice.iter(),
            "split_first" | "split_last" => Shape::Tuple(vec![borrowed, slice]).maybe(),
            "split_at" => Shape::Tuple(vec![slice.clone(), slice]),
            _ => return None,
        };
        self.all_plain(&method.args);
        Some(shape)
    }

    fn iterator_method(&mut self, node: NodeId, method: &Method, item: &Shape) -> Option<Shape> {
        let (same, borrowed) = (item.clone().iter(), item.clone().borrowed(false));
        Some(match (method.name.as_str(), &method.args[..]) {
            ("next" | "next_back" | "last" | "nth", args) => self.all_plain(args).join(&item.clone().maybe()),
            ("skip" | "take" | "step_by" | "rev" | "peekable" | "by_ref" | "fuse" | "into_iter" | "clone", args) => {
                self.all_plain(args).join(&same)
            }
            ("next_line", []) => item.clone().maybe(),
            ("peek", []) => borrowed.maybe(),
            ("count" | "len", []) => Shape::Plain,
            ("copied" | "cloned", []) => {
                if let Shape::Ref(_, inner) = item {
                    inner.clone().iter()
                } else {
                    return None;
                }
            }
            ("enumerate", []) => Shape::Tuple(vec![Shape::Plain, item.clone()]).iter(),
            ("flatten", []) => item.element().iter(),
            ("collect", []) => self.collect(node, method, item)?,
            ("zip", [other]) => Shape::Tuple(vec![item.clone(), self.take(*other, node).element()]).iter(),
            ("chain", [other]) => {
                let theirs = self.shape(*other);
                self.give(*other, if theirs.element() == *item { &theirs } else { &same }, Point::Node(node));
                same
            }
            ("filter" | "skip_while" | "take_while" | "inspect", [test]) => {
                self.consume(node, *test, &[borrowed]).join(&same)
            }
            ("find" | "next_if", [test]) => self.consume(node, *test, &[borrowed]).join(&item.clone().maybe()),
            ("for_each" | "try_for_each" | "any" | "all" | "position", [act]) => {
                self.consume(node, *act, std::slice::from_ref(item))
            }
            ("fold" | "try_fold", [start, step]) => {
                self.all_plain(&[*start]).join(&self.consume(node, *step, &[Shape::Plain, item.clone()]))
            }
            ("map", [change]) => self.apply(node, *change, std::slice::from_ref(item)).iter(),
            ("filter_map" | "map_while" | "flat_map", [change]) => {
                self.apply(node, *change, std::slice::from_ref(item)).element().iter()
            }
            ("find_map", [change]) => self.apply(node, *change, std::slice::from_ref(item)),
            _ => return None,
        })
    }

    fn collect(&mut self, node: NodeId, method: &Method, item: &Shape) -> Option<Shape> {
        let graph = self.graph;
        let written = method.turbofish.first().cloned().or_else(|| Some(graph.expected_type(node)?.ty));
        let shape = match (written.as_ref().map_or("", |ty| ty.name()), item) {
            ("String", Shape::String) => Shape::String,
            (name, Shape::Maybe(inner)) if name == "Option" || name.ends_with("Result") => inner.clone().many().maybe(),
            ("Vec" | "", _) => item.clone().many(),
            _ => return None,
        };
        let Some(ty) = method.turbofish.first() else { return Some(shape) };
        let annotation = super::shape::Annotation { graph, ty, scope: graph[node].function };
        (annotation.fit(&shape) == shape).then(|| annotation.rewrite(&shape, &mut self.round.edits))
    }

    fn maybe_method(&mut self, node: NodeId, method: &Method, item: &Shape) -> Option<Shape> {
        let (same, own) = (item.clone().maybe(), std::slice::from_ref(item));
        let to = Point::Node(node);
        Some(match (method.name.as_str(), &method.args[..]) {
            ("unwrap" | "expect" | "unwrap_or_default" | "or_default", args) => self.all_plain(args).join(item),
            ("or_insert" | "or_insert_with", [new]) if self.is_hollow(*new) => self.all_plain(&[*new]).join(item),
            (
                "ok" | "ok_or" | "ok_or_else" | "map_err" | "inspect_err" | "context" | "with_context" | "wrap_err",
                args,
            ) => self.all_plain(args).join(&same),
            ("transpose" | "take" | "clone", []) => same,
            ("is_some" | "is_none" | "is_ok" | "is_err", []) => Shape::Plain,
            ("flatten", []) => item.clone(),
            ("as_ref", []) => item.clone().borrowed(false).maybe(),
            ("copied" | "cloned", []) => {
                if let Shape::Ref(_, inner) = item {
                    inner.clone().maybe()
                } else {
                    return None;
                }
            }
            ("into_iter", []) => item.clone().iter(),
            ("as_deref", []) if *item == Shape::String => {
                self.rename(node, method, "as_ref");
                self.round.edits.wrap_node(self.graph, node, "", ".map(pipegen::AString::as_str)");
                Shape::Str.maybe()
            }
            ("unwrap_or", [other]) => self.default_for(node, *other, item)?,
            ("or", [other]) => {
                self.give(*other, &same, to);
                same
            }
            ("unwrap_or_else", [other]) => self.produce(node, *other, item),
            ("or_else", [other]) => self.produce(node, *other, &same),
            ("filter", [test]) => self.consume(node, *test, &[item.clone().borrowed(false)]).join(&same),
            ("is_some_and" | "is_ok_and" | "is_none_or", [test]) => self.consume(node, *test, own),
            ("map", [change]) => self.apply(node, *change, own).maybe(),
            ("and_then", [change]) => self.apply(node, *change, own),
            ("map_or" | "map_or_else", [other, change]) => self.map_or(node, method, *other, *change, own),
            _ => return None,
        })
    }

    /// `unwrap_or(&"")` stands for a reference to a view, which a literal can be given as.
    fn default_for(&mut self, node: NodeId, other: NodeId, item: &Shape) -> Option<Shape> {
        match (item, self.graph.kind(other)) {
            (Shape::Ref(false, inner), Kind::Ref { inner: literal, .. })
                if **inner == Shape::Str && matches!(self.graph.kind(*literal), Kind::Str(_)) =>
            {
                self.round.edits.wrap_node(self.graph, *literal, "const { pipegen::AStr::new(", ") }");
            }
            _ => self.give(other, item, Point::Node(node)),
        }
        Some(item.clone())
    }

    fn map_or(&mut self, node: NodeId, method: &Method, other: NodeId, change: NodeId, inputs: &[Shape]) -> Shape {
        let shape = self.apply(node, change, inputs);
        if method.name == "map_or" {
            self.give(other, &shape, Point::Node(node));
            return shape;
        }
        self.produce(node, other, &shape)
    }

    /// A container of plain values, to which an argument may bring typed ones.
    fn plain_method(&mut self, node: NodeId, method: &Method) -> Option<Shape> {
        let plain = &[Shape::Plain];
        Some(match (method.name.as_str(), &method.args[..]) {
            ("map", [change]) if self.is_iterator(node) => self.apply(node, *change, plain).iter(),
            ("map", [change]) => self.apply(node, *change, plain).maybe(),
            ("then", [make]) => self.apply(node, *make, &[]).maybe(),
            ("then_some", [value]) => self.take(*value, node).maybe(),
            ("and_then", [change]) => self.apply(node, *change, plain),
            ("filter_map" | "flat_map", [change]) => self.apply(node, *change, plain).element().iter(),
            ("map_or" | "map_or_else", [other, change]) => self.map_or(node, method, *other, *change, plain),
            ("zip", [other]) => Shape::tuple(vec![Shape::Plain, self.take(*other, node).element()]).iter(),
            _ => return None,
        })
    }

    /// Whether a `map` is an iterator's, by the calls before and after it.
    fn is_iterator(&self, node: NodeId) -> bool {
        let graph = self.graph;
        let mut before = std::iter::successors(graph.method(node), |method| graph.method(method.receiver)).skip(1);
        let decisive = before
            .find(|method| !matches!(method.name.as_str(), "map" | "filter" | "copied" | "cloned" | "take" | "zip"));
        let user = graph[node].parent.map(|parent| graph.kind(parent));
        let is_iterated = matches!(user, Some(Kind::For { .. }))
            || matches!(user, Some(Kind::Method(outer)) if outer.name == "extend" || OF_ITERATORS.contains(&outer.name.as_str()));
        is_iterated
            || decisive.is_some_and(|method| OF_ITERATORS.contains(&method.name.as_str()) && method.name != "next")
    }

    /// Calls a closure whose result must stay plain.
    fn consume(&mut self, call: NodeId, callable: NodeId, inputs: &[Shape]) -> Shape {
        if self.apply(call, callable, inputs).is_typed() {
            self.keep_result_plain(callable);
        }
        Shape::Plain
    }

    fn keep_result_plain(&mut self, callable: NodeId) {
        let closure = self.graph.closure_at(callable);
        self.complain(closure.map_or(Limit::Decline(callable), |closure| Limit::Pin(Slot::ClosureOutput(closure))));
    }

    /// Makes a closure with no typed inputs give `shape`.
    fn produce(&mut self, call: NodeId, callable: NodeId, shape: &Shape) -> Shape {
        let graph = self.graph;
        if let Some(closure) = graph.closure_at(callable) {
            self.offer(Slot::ClosureOutput(closure), shape);
        } else if *shape == Shape::String && graph.short_path(callable) == "String::new" {
            self.round.edits.replace_node(graph, callable, "pipegen::AString::new");
            return Shape::String;
        }
        match self.apply(call, callable, &[]) {
            given if given == *shape => {}
            Shape::Plain => self.trace_back(call),
            _ => self.keep_result_plain(callable),
        }
        shape.clone()
    }
}
