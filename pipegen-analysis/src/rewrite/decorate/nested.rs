//! Strings that are gathered in vectors within a vector or a map, as a table's fields are by column.

use super::shape::{MAPS, Shape};
use super::{Point, Retyping};
use crate::graph::{Kind, Method, NodeId, Origin, Pat, PatKind, VarId};

/// They give what an `Option` or a map's entry holds.
const OPEN_UP: [&str; 5] = ["unwrap", "expect", "or_default", "or_insert", "or_insert_with"];
const BORROW_A_PART: [&str; 4] = ["get_mut", "last_mut", "first_mut", "entry"];

impl Retyping<'_> {
    fn is_map(&self, place: NodeId) -> bool {
        let graph = self.graph;
        graph.type_of(place).is_some_and(|typed| MAPS.contains(&graph.core(typed).ty.name()))
    }

    /// The vector or the map that `place` is an element of.
    fn container_of(&self, place: NodeId) -> Option<NodeId> {
        let graph = self.graph;
        match graph.kind(graph.peel(place)) {
            Kind::Index { base, index } if !matches!(graph.kind(*index), Kind::Range(_)) => Some(*base),
            Kind::Method(method) if OPEN_UP.contains(&&*method.name) => self.container_of(method.receiver),
            Kind::Method(method) if BORROW_A_PART.contains(&&*method.name) => Some(method.receiver),
            Kind::Var(var) => {
                let Origin::Node(binding) = graph[*var].origin else { return None };
                match graph.kind(binding) {
                    Kind::For { pattern, items, .. } => self.iterated(*var, pattern, *items),
                    Kind::Let { pattern, value: Some(value), .. } if pattern.var().is_none() => {
                        self.container_of(*value)
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// The container whose elements a loop over `items` lends to `var`.
    fn iterated(&self, var: VarId, pattern: &Pat, items: NodeId) -> Option<NodeId> {
        let Some(method) = self.graph.method(items) else {
            let Kind::Ref { is_mut: true, inner } = self.graph.kind(items) else { return None };
            return (pattern.var() == Some(var)).then_some(*inner);
        };
        match (method.name.as_str(), &pattern.kind) {
            ("iter_mut" | "values_mut", _) if pattern.var() == Some(var) => Some(method.receiver),
            ("enumerate", PatKind::Tuple(parts)) => self.iterated(var, parts.get(1)?, method.receiver),
            ("zip", PatKind::Tuple(parts)) => {
                let mut sides = parts.iter().zip([method.receiver, *method.args.first()?]);
                sides.find_map(|(part, side)| self.iterated(var, part, side))
            }
            _ => None,
        }
    }

    /// As `widen`, for a place within a container.
    pub(super) fn widen_within(&mut self, place: NodeId, value: &Shape) -> Option<(Shape, Point)> {
        let container = self.container_of(place).filter(|_| matches!(value, Shape::Many(_) | Shape::Plain))?;
        let whole = if self.is_map(container) { value.clone().map() } else { value.clone().many() };
        match self.widen(container, &whole) {
            (Shape::Many(held) | Shape::Map(held), point) => Some((*held, point)),
            (_, point) => Some((Shape::Plain, point)),
        }
    }

    pub(super) fn map_method(
        &mut self,
        node: NodeId,
        method: &Method,
        receiver: &Shape,
        value: &Shape,
    ) -> Option<Shape> {
        let (shared, unique) = (value.clone().borrowed(false), value.clone().borrowed(true));
        let shape = match (method.name.as_str(), &method.args[..]) {
            ("insert", [key, new]) => {
                let point = self.widen(method.receiver, &Shape::Plain).1;
                self.plain(*key);
                self.give(*new, value, point);
                self.round.edges.push((point, Point::Node(node)));
                return Some(value.clone().maybe());
            }
            ("len" | "is_empty" | "contains_key" | "keys" | "clear", _) => Shape::Plain,
            ("get", _) => shared.maybe(),
            // An entry is opened up as an `Option` is.
            ("get_mut" | "entry", _) => unique.maybe(),
            ("remove" | "swap_remove" | "shift_remove", _) => value.clone().maybe(),
            ("values", _) => shared.iter(),
            ("values_mut", _) => unique.iter(),
            ("into_values", _) => value.clone().iter(),
            ("iter", _) => Shape::Tuple(vec![Shape::Plain, shared]).iter(),
            ("into_iter", _) => receiver.element().iter(),
            _ => return None,
        };
        self.all_plain(&method.args);
        Some(shape)
    }

    /// Whether an expression makes containers that are all empty, and so takes any type of element.
    pub(super) fn is_hollow(&self, node: NodeId) -> bool {
        let graph = self.graph;
        match graph.kind(node) {
            Kind::Call { callee, .. } => self.is_hollow(*callee),
            Kind::Path(..) => graph.short_path(node).split_once("::").is_some_and(|(owner, name)| {
                (owner == "Vec" || MAPS.contains(&owner))
                    && ["new", "with_capacity"].contains(&name)
                    && !graph.text(node).contains('<')
            }),
            Kind::Macro(call) => call.name == "vec" && call.args.is_empty(),
            Kind::Closure { body, .. } => self.is_hollow(*body),
            Kind::Tuple(parts) => parts.len() == 2 && self.is_hollow(parts[1]),
            Kind::Method(collect) if collect.name == "collect" && collect.turbofish.is_empty() => graph
                .method(collect.receiver)
                .is_some_and(|map| map.name == "map" && map.args.first().is_some_and(|make| self.is_hollow(*make))),
            _ => false,
        }
    }
}
