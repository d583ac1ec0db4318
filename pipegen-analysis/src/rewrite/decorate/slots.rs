//! Slots: the places that hold a value between expressions, each with one shape for the whole program.

use super::shape::{Annotation, Shape};
use super::{Limit, Point, Retyping, Slot};
use crate::graph::{FnId, Kind, NodeId, Origin, TyKind};
use crate::rewrite::edit::Edits;

/// Derives that the runtime's strings satisfy.
const HARMLESS_DERIVES: [&str; 8] = ["Debug", "Clone", "Default", "PartialEq", "Eq", "PartialOrd", "Ord", "Hash"];

impl<'g> Retyping<'g> {
    pub(super) fn slot(&self, slot: Slot) -> Shape {
        self.slots.get(&slot).cloned().unwrap_or_default()
    }

    /// A slot's shape, as the value of `node`.
    pub(super) fn read(&mut self, slot: Slot, node: NodeId) -> Shape {
        self.round.edges.push((Point::Slot(slot), Point::Node(node)));
        self.slot(slot)
    }

    pub(super) fn annotation(&self, slot: Slot) -> Option<Annotation<'g>> {
        let graph = self.graph;
        let (ty, scope) = match slot {
            Slot::Var(_) => return None,
            Slot::Field(field) => (&graph[field].ty, graph[*graph.field_mentions(field).first()?].function),
            Slot::Param(function, at) => (&graph[function].params.get(at)?.1, function),
            Slot::Output(function) => (graph[function].output.as_ref()?, function),
            Slot::Let(node) | Slot::ClosureParam(node, _) | Slot::ClosureOutput(node) => match (graph.kind(node), slot)
            {
                (Kind::Let { ty, .. }, _) => (ty.as_ref()?, graph[node].function),
                (Kind::Closure { params, .. }, Slot::ClosureParam(_, at)) => {
                    (params.get(at)?.1.as_ref()?, graph[node].function)
                }
                (Kind::Closure { output, .. }, _) => (output.as_ref()?, graph[node].function),
                _ => return None,
            },
        };
        Some(Annotation { graph, ty, scope })
    }

    /// Lets a slot hold a value of shape `value`, if it can. Returns the slot's shape.
    pub(super) fn offer(&mut self, slot: Slot, value: &Shape) -> Shape {
        let held = self.slot(slot);
        if !value.is_typed() || self.limits.contains(&Limit::Pin(slot)) {
            return held;
        }
        let grown = held.join(&self.annotation(slot).map_or_else(|| value.clone(), |annotation| annotation.fit(value)));
        if grown == held {
            return held;
        }
        let Some(users) = self.users(slot, &grown) else {
            self.limits.insert(Limit::Pin(slot));
            return held;
        };
        users.into_iter().for_each(|user| self.activate(user));
        self.round.has_grown = true;
        self.slots.insert(slot, grown.clone());
        grown
    }

    /// As `offer`, for a slot that should stay as it was unless typing it is of use.
    pub(super) fn propose(&mut self, slot: Slot, value: &Shape) -> Shape {
        let shape = self.offer(slot, value);
        self.round.choices.extend(shape.is_typed().then_some((Limit::Pin(slot), Point::Slot(slot))));
        shape
    }

    /// Moves an expression's value into a slot.
    pub(super) fn store(&mut self, value: NodeId, slot: Slot) -> Shape {
        let shape = self.shape(value);
        let is_free = self.annotation(slot).is_none() || matches!(slot, Slot::ClosureOutput(_));
        let target = if is_free { self.offer(slot, &shape) } else { self.propose(slot, &shape) };
        self.give(value, &target, Point::Slot(slot));
        target
    }

    /// The other functions that a slot's shape concerns. `None` if it cannot change.
    fn users(&mut self, slot: Slot, shape: &Shape) -> Option<Vec<FnId>> {
        let graph = self.graph;
        match slot {
            Slot::Field(id) => {
                let (field, owner) = (&graph[id], &graph[graph[id].owner]);
                let users: Vec<_> = graph.field_mentions(id).into_iter().map(|node| graph[node].function).collect();
                let is_private = !(field.is_pub && graph.is_public_type(field.owner)) && field.variant.is_none();
                let derives_allow = owner.derives.iter().all(|name| HARMLESS_DERIVES.contains(&name.as_str()));
                let is_ours = users.iter().all(|user| self.can_edit(*user)) && graph.field_bindings(id).is_empty();
                (is_private && derives_allow && is_ours).then_some(users)
            }
            Slot::Param(_, 0) if self.annotation(slot).is_some_and(|annotation| annotation.ty.span.is_empty()) => None,
            Slot::Param(function, _) | Slot::Output(function) => {
                let family = graph.family(function);
                // A caller has to know only of what comes back to it.
                let comes_back =
                    matches!(slot, Slot::Output(_)) || matches!(shape, Shape::Ref(true, _) | Shape::Callback(_));
                let calls = if comes_back { self.callers_of(function) } else { Vec::new() };
                let callers: Vec<_> = calls.into_iter().map(|call| graph[call].function).collect();
                self.can_change_signature(function, slot).then(|| [family, callers].concat())
            }
            _ => Some(Vec::new()),
        }
    }

    pub(super) fn callers_of(&mut self, declaration: FnId) -> Vec<NodeId> {
        let graph = self.graph;
        let find = || graph.family(declaration).into_iter().flat_map(|member| graph.callers(member)).collect();
        self.callers.entry(declaration).or_insert_with(find).clone()
    }

    /// The slot that a change to `place` changes.
    pub(super) fn slot_at(&self, place: NodeId) -> Option<Slot> {
        let graph = self.graph;
        match graph.kind(graph.peel(place)) {
            Kind::Field { .. } => graph.field_at(graph.peel(place)).map(Slot::Field),
            Kind::Var(var) => match graph[*var].origin {
                Origin::Param(at) => {
                    let function = graph[*var].function;
                    graph[function].params[at].0.var().map(|_| Slot::Param(graph.declaration(function), at))
                }
                Origin::Node(node) => match graph.kind(node) {
                    Kind::Let { pattern, .. } => {
                        (pattern.var().is_some() || self.tuple_part(place).is_some()).then_some(Slot::Let(node))
                    }
                    _ => None,
                },
            },
            _ => None,
        }
    }

    /// For a variable of `let (a, b) = (x, y)`, its place in the tuple and the tuple's length.
    pub(super) fn tuple_part(&self, place: NodeId) -> Option<(usize, usize)> {
        let graph = self.graph;
        let Kind::Var(var) = graph.kind(graph.peel(place)) else { return None };
        let Origin::Node(binding) = graph[*var].origin else { return None };
        let Kind::Let { pattern, value: Some(value), .. } = graph.kind(binding) else { return None };
        let (Kind::Tuple(values), parts) = (graph.kind(*value), pattern.children()) else { return None };
        if values.len() != parts.len() {
            return None;
        }
        Some((parts.iter().position(|part| part.var() == Some(*var))?, parts.len()))
    }

    /// Lets the variable or field at `place` hold `value`, behind any reference that it is.
    /// Returns what it then holds there, and the point for what is put into it.
    pub(super) fn widen(&mut self, place: NodeId, value: &Shape) -> (Shape, Point) {
        let graph = self.graph;
        let Some(slot) = self.slot_at(place) else {
            if let Some(within) = self.widen_within(place, value) {
                return within;
            }
            let point = if let Kind::Var(var) = graph.kind(graph.peel(place)) {
                Point::Slot(Slot::Var(*var))
            } else {
                Point::Node(place)
            };
            return (self.shape(place).core().clone(), point);
        };
        if let Some((at, len)) = self.tuple_part(place) {
            let parts = (0..len).map(|part| if part == at { value.clone() } else { Shape::Plain });
            let held = if let Shape::Tuple(held) = self.propose(slot, &Shape::tuple(parts.collect())) {
                held[at].clone()
            } else {
                Shape::Plain
            };
            return (held, Point::Slot(slot));
        }
        let is_reference = match (self.annotation(slot), slot) {
            (Some(annotation), _) => {
                matches!(annotation.ty.kind, TyKind::Ref { .. }) && annotation.ty.args[0].name() != "str"
            }
            (None, Slot::Let(node)) => {
                graph.kind(node).children().first().is_some_and(|value| graph.text(*value).starts_with("&mut"))
            }
            (None, _) => false,
        };
        let value = if is_reference { value.clone().borrowed(true) } else { value.clone() };
        let held = if self.slot(slot).is_typed() && self.annotation(slot).is_none() && !value.is_typed() {
            self.slot(slot)
        } else {
            self.propose(slot, &value)
        };
        (held.core().clone(), Point::Slot(slot))
    }

    /// Rewrites the written types of the slots that changed.
    pub(super) fn annotations(&self, edits: &mut Edits) {
        for (&slot, shape) in &self.slots {
            let slots = match slot {
                Slot::Param(function, at) => {
                    self.graph.family(function).into_iter().map(|member| Slot::Param(member, at)).collect()
                }
                Slot::Output(function) => self.graph.family(function).into_iter().map(Slot::Output).collect(),
                other => vec![other],
            };
            for annotation in slots.into_iter().filter_map(|slot| self.annotation(slot)) {
                annotation.rewrite(shape, edits);
            }
        }
    }
}
