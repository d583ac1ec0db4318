//! The shape of each expression.
//!
//! `shape` visits an expression once a round and edits what is inside it. Its user then calls `give` exactly once,
//! to say which shape it wants.

use super::shape::Shape;
use super::{Limit, Point, Retyping, Slot};
use crate::graph::{FnId, Kind, Macro, NodeId, Op};

impl Retyping<'_> {
    pub(super) fn function(&mut self, function: FnId) {
        let graph = self.graph;
        let (declaration, Some(body)) = (graph.declaration(function), graph[function].body) else { return };
        for (at, (pattern, _)) in graph[function].params.iter().enumerate() {
            let slot = Slot::Param(declaration, at);
            self.bind(pattern, &self.slot(slot), Point::Slot(slot), Limit::Pin(slot));
        }
        if graph[function].output.is_none() {
            return self.plain(body);
        }
        self.store(body, Slot::Output(declaration));
    }

    pub(super) fn shape(&mut self, node: NodeId) -> Shape {
        if let Some(known) = self.round.shapes.get(&node) {
            return known.clone();
        }
        let mut shape = self.infer(node);
        if self.limits.contains(&Limit::Block(node)) && shape.is_typed() {
            if self.branches(node).is_none() {
                self.lower(node, &shape);
            }
            shape = Shape::Plain;
        }
        self.round.shapes.insert(node, shape.clone());
        shape
    }

    /// Accepts a value as it comes, on behalf of `user`.
    pub(super) fn take(&mut self, node: NodeId, user: NodeId) -> Shape {
        let shape = self.shape(node);
        self.give(node, &shape, Point::Node(user));
        shape
    }

    pub(super) fn plain(&mut self, node: NodeId) {
        self.give(node, &Shape::Plain, Point::Node(node));
    }

    pub(super) fn all_plain(&mut self, nodes: &[NodeId]) -> Shape {
        nodes.iter().for_each(|node| self.plain(*node));
        Shape::Plain
    }

    pub(super) fn join_of(&mut self, nodes: &[NodeId]) -> Shape {
        nodes.iter().fold(Shape::Plain, |joined, node| joined.join(&self.shape(*node)))
    }

    fn infer(&mut self, node: NodeId) -> Shape {
        let graph = self.graph;
        match graph.kind(node) {
            Kind::Var(var) => self.read(Slot::Var(*var), node),
            Kind::Path(..) | Kind::Str(_) | Kind::Lit => Shape::Plain,
            Kind::Call { callee, args } => self.call(node, *callee, args),
            Kind::Method(method) => self.method(node, method),
            Kind::Macro(call) => self.macro_call(node, call),
            Kind::Field { base, name } => match (self.take(*base, node).core(), name.parse::<usize>()) {
                (Shape::Tuple(parts), Ok(at)) => parts.get(at).cloned().unwrap_or_default(),
                _ => self.typed_field(node, name).map_or(Shape::Plain, |slot| self.read(slot, node)),
            },
            Kind::Index { base, index } => self.index(node, *base, *index),
            Kind::Ref { is_mut, inner } => match self.take(*inner, node) {
                view @ (Shape::Str | Shape::Slice) if self.is_slicing(*inner) => {
                    self.drop_operator(node, *inner);
                    view
                }
                other => other.borrowed(*is_mut),
            },
            Kind::Deref(inner) => match self.take(*inner, node) {
                Shape::Ref(_, target) => *target,
                other => self.refuse(*inner, &other),
            },
            Kind::Try(inner) => self.take(*inner, node).element(),
            Kind::Binary { op, left, right } => self.binary(node, *op, *left, *right),
            Kind::Assign { place, value } => self.assign(node, *place, *value),
            Kind::Let { pattern, ty, value, otherwise } => {
                let slot = Slot::Let(node);
                let (shape, from, limit) = match value {
                    Some(value)
                        if ty.is_none() && pattern.var().is_none() && !matches!(graph.kind(*value), Kind::Tuple(_)) =>
                    {
                        (self.take(*value, node), Point::Node(node), Limit::Block(*value))
                    }
                    Some(value) => (self.store(*value, slot), Point::Slot(slot), Limit::Pin(slot)),
                    None => (self.slot(slot), Point::Slot(slot), Limit::Pin(slot)),
                };
                self.bind(pattern, &shape, from, limit);
                self.all_plain(otherwise.as_slice())
            }
            Kind::For { pattern, items, body } => {
                let item = self.take(*items, node).element();
                self.bind(pattern, &item, Point::Node(node), Limit::Block(*items));
                self.all_plain(&[*body])
            }
            Kind::Closure { params, body, .. } => {
                for (at, (pattern, _)) in params.iter().enumerate() {
                    let slot = Slot::ClosureParam(node, at);
                    self.bind(pattern, &self.slot(slot), Point::Slot(slot), Limit::Pin(slot));
                }
                self.store(*body, Slot::ClosureOutput(node));
                Shape::Plain
            }
            Kind::Return(Some(value)) => {
                let function = Slot::Output(graph.declaration(graph[node].function));
                self.store(*value, graph.closure_around(node).map_or(function, Slot::ClosureOutput));
                Shape::Plain
            }
            Kind::Struct { path, fields, rest } => {
                for field in fields {
                    let slot = graph.field_in(path, &field.name, graph[node].function).map(Slot::Field);
                    let before = self.shape(field.value);
                    let after = match slot {
                        Some(slot) => self.store(field.value, slot),
                        None => self.all_plain(&[field.value]),
                    };
                    if field.is_shorthand && before != after {
                        self.round.edits.wrap_node(graph, field.value, &format!("{}: ", field.name), "");
                    }
                }
                self.all_plain(rest.as_slice())
            }
            Kind::Block { .. } | Kind::If { .. } | Kind::Match { .. } | Kind::Through(_) => self.branching(node),
            Kind::Tuple(parts) => Shape::tuple(parts.iter().map(|part| self.shape(*part)).collect()),
            Kind::Array(parts) => self.join_of(parts).many(),
            other => self.all_plain(&other.children()),
        }
    }

    fn typed_field(&self, node: NodeId, name: &str) -> Option<Slot> {
        let is_namesake = |slot: &Slot| matches!(slot, Slot::Field(field) if self.graph[*field].name == name);
        self.slots.keys().any(is_namesake).then(|| self.graph.field_at(node).map(Slot::Field))?
    }

    /// Asks that a value which this code cannot take be lowered first.
    pub(super) fn refuse(&mut self, node: NodeId, shape: &Shape) -> Shape {
        if shape.is_typed() {
            self.complain(Limit::Block(node));
        }
        Shape::Plain
    }

    fn branching(&mut self, node: NodeId) -> Shape {
        match self.graph.kind(node) {
            Kind::Block { statements, .. } => {
                statements.iter().for_each(|statement| drop(self.take(*statement, *statement)))
            }
            Kind::If { condition, .. } => self.plain(*condition),
            Kind::Match { value, arms } => self.match_arms(*value, arms),
            _ => {}
        }
        let branches = self.branches(node).unwrap_or_default();
        self.join_of(&branches)
    }

    fn is_slicing(&self, node: NodeId) -> bool {
        matches!(self.graph.kind(node), Kind::Index { base, .. } if self.round.shapes.get(base).is_some_and(|shape| shape.is_string() || shape.is_bytes() || shape.field().is_some()))
    }

    fn index(&mut self, node: NodeId, base: NodeId, index: NodeId) -> Shape {
        let graph = self.graph;
        let (shape, is_range) = (self.take(base, node), matches!(graph.kind(index), Kind::Range(_)));
        self.plain(index);
        match shape.core() {
            Shape::Many(_) if is_range => shape.core().clone(),
            Shape::Many(item) | Shape::Map(item) => (**item).clone(),
            Shape::Bytes if graph.text(index) == ".." => {
                self.round.edits.replace(
                    graph.file_of(node),
                    graph[base].span.end..graph[node].span.end,
                    ".as_slice()",
                );
                Shape::Slice
            }
            core @ (Shape::Str | Shape::String | Shape::Record | Shape::ByteRecord) if is_range == core.is_string() => {
                let (file, inside) = (graph.file_of(node), &graph[index].span);
                let opening = match self.signs_at(node) {
                    Some(signs) => format!(".cut({signs}, "),
                    None => if is_range { ".slice(" } else { ".field(" }.to_owned(),
                };
                self.round.edits.replace(file, graph[base].span.end..inside.start, opening);
                self.round.edits.replace(file, inside.end..graph[node].span.end, ")");
                core.field().unwrap_or(Shape::Str)
            }
            _ => self.refuse(base, &shape),
        }
    }

    fn binary(&mut self, node: NodeId, op: Op, left: NodeId, right: NodeId) -> Shape {
        let shapes = [self.shape(left), self.shape(right)];
        let are_strings = shapes.iter().all(|shape| shape.is_string() || !shape.is_typed());
        match op {
            _ if !shapes.iter().any(Shape::is_typed) || !are_strings => self.all_plain(&[left, right]),
            Op::Equality => {
                self.take(left, left);
                self.take(right, right);
                Shape::Plain
            }
            Op::Add if shapes[0] == Shape::String || self.choose(node) => {
                self.give(left, &Shape::String, Point::Node(node));
                self.take(right, node);
                Shape::String
            }
            Op::AddAssign => {
                self.append(left, right);
                Shape::Plain
            }
            _ => self.all_plain(&[left, right]),
        }
    }

    fn assign(&mut self, node: NodeId, place: NodeId, value: NodeId) -> Shape {
        let shape = self.shape(value);
        self.take(place, node);
        match (self.graph.kind(place), self.slot_at(place)) {
            (Kind::Var(_) | Kind::Field { .. }, Some(slot)) if self.tuple_part(place).is_none() => {
                let target = self.propose(slot, &shape);
                self.give(value, &target, Point::Slot(slot));
            }
            (Kind::Deref(_) | Kind::Var(_), _) => {
                let (target, point) = self.widen(place, &shape);
                self.give(value, &target, point);
            }
            (Kind::Index { base, .. }, _) if shape == Shape::String && self.is_vector(*base) => {
                let (held, point) = self.widen(*base, &Shape::String.many());
                self.give(value, &held.element(), point);
            }
            (kind, _) => {
                let container =
                    kind.children().first().map_or(Point::Node(node), |base| self.widen(*base, &Shape::Plain).1);
                let target = self.shape(place);
                self.give(value, &target, container);
            }
        }
        Shape::Plain
    }

    fn macro_call(&mut self, node: NodeId, call: &Macro) -> Shape {
        let graph = self.graph;
        if call.is_opaque {
            for mention in &call.mentions {
                let shape = self.shape(*mention);
                if shape.is_typed() {
                    self.trace_back(*mention);
                }
            }
            return Shape::Plain;
        }
        match call.name.as_str() {
            "vec" => return self.join_of(&self.elements(node).unwrap_or_default()).many(),
            _ if graph.is_try_macro(node) => {
                self.all_plain(&call.args[1..]);
                return self.take(call.args[0], node).element();
            }
            "matches" if call.args.len() == 1 => return self.matched_against_literals(node, call.args[0]),
            _ => {}
        }
        // What follows a format string is only displayed, which the runtime's strings do as their text would.
        let is_write = call.name.starts_with("write");
        let format = call.args.iter().position(|arg| matches!(graph.kind(*arg), Kind::Str(_)));
        let format = format.filter(|at| !call.name.starts_with("assert_") || *at >= 2).unwrap_or(call.args.len());
        let (before, displayed) = call.args.split_at(format);
        let mut shows_typed = false;
        for value in displayed.iter().chain(&call.mentions) {
            shows_typed |= self.take(*value, node).is_typed();
        }
        match before {
            [destination] if is_write => self.write(node, call, *destination, shows_typed),
            // The site of a print renames it.
            [] if let Some(&shows_numbers) = self.seeds.writes.get(&node) => {
                self.round.edges.push((Point::Node(node), Point::Goal));
                self.round.used_seeds.extend((shows_numbers || shows_typed).then_some(node));
                Shape::Plain
            }
            _ if call.name == "format" && self.seeds.texts.contains(&node) && self.choose(node) => {
                self.rename_macro(node, call);
                Shape::String
            }
            _ => self.all_plain(before),
        }
    }

    pub(super) fn rename_macro(&mut self, node: NodeId, call: &Macro) {
        self.round.used_seeds.insert(node);
        self.round.edits.replace(self.graph.file_of(node), call.path_span.clone(), format!("pipegen::{}", call.name));
    }

    fn write(&mut self, node: NodeId, call: &Macro, destination: NodeId, shows_typed: bool) -> Shape {
        self.take(destination, destination);
        if let Some(&shows_numbers) = self.seeds.writes.get(&node) {
            self.round.edges.push((Point::Node(node), Point::Goal));
            if shows_numbers || shows_typed {
                self.rename_macro(node, call);
            }
        } else if self.seeds.texts.contains(&node) {
            let buffer = if self.is_byte_buffer(destination) { Shape::Bytes } else { Shape::String };
            let (held, point) = self.widen(destination, &buffer);
            let is_generic = self
                .slot_at(destination)
                .and_then(|slot| self.annotation(slot))
                .is_some_and(|ty| ty.accepts_any_string());
            self.round.edges.push((Point::Node(node), if is_generic { Point::Goal } else { point }));
            if held == buffer || is_generic {
                self.rename_macro(node, call);
            }
        }
        Shape::Plain
    }
}
