//! Making an expression's value have the shape that its user wants: lowering it to text, or lifting text.

use super::shape::Shape;
use super::{Limit, Point, Retyping, Slot};
use crate::graph::{Kind, NodeId, Origin};

const CHANGE_A_STRING: [&str; 11] = [
    "insert",
    "insert_str",
    "remove",
    "retain",
    "drain",
    "split_off",
    "replace_range",
    "extend",
    "make_ascii_lowercase",
    "make_ascii_uppercase",
    "shrink_to_fit",
];
const READ_BYTES: [&str; 12] = [
    "iter", "get", "contains", "to_vec", "windows", "chunks", "split_at", "as_ref", "is_ascii", "splitn", "rsplit",
    "eq",
];
const DIVERGE: [&str; 5] = ["panic", "unreachable", "todo", "unimplemented", "bail"];

impl Retyping<'_> {
    /// The expressions of which one gives this one's value.
    pub(super) fn branches(&self, node: NodeId) -> Option<Vec<NodeId>> {
        Some(match self.graph.kind(node) {
            Kind::Block { tail, .. } => tail.iter().copied().collect(),
            Kind::If { then, otherwise, .. } => [*then].into_iter().chain(*otherwise).collect(),
            Kind::Match { arms, .. } => arms.iter().map(|arm| arm.body).collect(),
            Kind::Through(inner) => vec![*inner],
            _ => return None,
        })
    }

    /// The operands of an expression that only builds a container of them.
    pub(super) fn elements(&self, node: NodeId) -> Option<Vec<NodeId>> {
        let graph = self.graph;
        match graph.kind(node) {
            Kind::Tuple(parts) | Kind::Array(parts) => Some(parts.clone()),
            Kind::Call { callee, args } if matches!(graph.short_path(*callee).as_str(), "Some" | "Ok") => {
                Some(args.clone())
            }
            Kind::Macro(call) if call.name == "vec" => {
                let repeats = matches!(call.args[..], [a, b] if graph[graph.file_of(a)].text[graph[a].span.end..graph[b].span.start].contains(';'));
                Some(call.args[..call.args.len() - usize::from(repeats)].to_vec())
            }
            _ => None,
        }
    }

    /// Converts a value to `target`, on its way to `to`.
    pub(super) fn give(&mut self, node: NodeId, target: &Shape, to: Point) {
        let shape = self.shape(node);
        let is_blocked = self.limits.contains(&Limit::Block(node));
        if let Some(branches) = self.branches(node) {
            return branches.into_iter().for_each(|branch| self.give(branch, target, to));
        }
        if !is_blocked && let Some(parts) = self.elements(node) {
            for (at, part) in parts.into_iter().enumerate() {
                let inner = if let Shape::Tuple(shapes) = target {
                    shapes.get(at).cloned().unwrap_or_default()
                } else {
                    target.element()
                };
                self.give(part, &inner, to);
            }
            return;
        }
        if let Some(closure) = self.graph.closure_at(node) {
            return self.give_closure(closure, target, to);
        }
        if !target.is_typed() {
            return self.lower(node, &shape);
        }
        self.round.edges.push((Point::Node(node), to));
        if !(if shape.is_typed() { self.adapt(node, &shape, target) } else { self.lift(node, target, to) }) {
            match to {
                _ if shape.is_typed() => self.complain(Limit::Block(node)),
                Point::Slot(Slot::Var(_)) | Point::Goal => self.complain(Limit::Block(node)),
                Point::Slot(slot) => self.complain(Limit::Pin(slot)),
                Point::Node(user) => self.trace_back(user),
            }
        }
    }

    /// A closure whose caller we do not follow must return what it always did.
    fn give_closure(&mut self, closure: NodeId, target: &Shape, to: Point) {
        if to == Point::Slot(Slot::Let(self.graph[closure].parent.unwrap_or(closure))) {
            return;
        }
        let Kind::Closure { params, .. } = self.graph.kind(closure) else { return };
        for at in 0..params.len() {
            let wanted = if let Shape::Callback(wanted) = target {
                wanted.get(at).cloned().unwrap_or_default()
            } else {
                Shape::Plain
            };
            let slot = Slot::ClosureParam(closure, at);
            self.round.edges.push((to, Point::Slot(slot)));
            match (self.offer(slot, &wanted) == wanted, to) {
                (true, _) => {}
                (false, Point::Slot(callback)) if wanted.is_typed() => self.complain(Limit::Pin(callback)),
                (false, _) => self.complain(Limit::Pin(slot)),
            }
        }
        if self.slot(Slot::ClosureOutput(closure)).is_typed() {
            self.complain(Limit::Pin(Slot::ClosureOutput(closure)));
        }
    }

    /// Removes the `&` or `*` of `outer`.
    pub(super) fn drop_operator(&mut self, outer: NodeId, inner: NodeId) {
        self.round.edits.replace(
            self.graph.file_of(outer),
            self.graph[outer].span.start..self.graph[inner].span.start,
            "",
        );
    }

    /// Calls a method that borrows its receiver, which makes a `&` or `*` before the expression needless.
    pub(super) fn call_through(&mut self, node: NodeId, call: &str) {
        match self.graph.kind(node) {
            Kind::Ref { inner, .. } | Kind::Deref(inner) => {
                self.drop_operator(node, *inner);
                self.round.edits.call_on(self.graph, *inner, call);
            }
            _ => self.round.edits.call_on(self.graph, node, call),
        }
    }

    /// From one typed shape to another, where the standard types would have coerced.
    fn adapt(&mut self, node: NodeId, shape: &Shape, target: &Shape) -> bool {
        match (shape, target, self.graph.kind(node)) {
            _ if shape == target => {}
            (Shape::Ref(..), Shape::Ref(..), _) if shape.core() == target.core() => {}
            (Shape::Ref(..), Shape::Str, _) if *shape.core() == Shape::String => self.call_through(node, ".as_str()"),
            (Shape::Ref(..), Shape::Slice, _) if *shape.core() == Shape::Bytes => {
                self.call_through(node, ".as_slice()")
            }
            (Shape::Ref(_, inner), Shape::Str | Shape::Slice, Kind::Ref { inner: operand, .. })
                if **inner == *target =>
            {
                self.drop_operator(node, *operand)
            }
            (Shape::Ref(_, inner), Shape::Str | Shape::Slice, _) if **inner == *target => {
                self.round.edits.wrap_node(self.graph, node, "*", "")
            }
            (Shape::Ref(..), Shape::Str, _) if shape.is_string() => {
                self.round.edits.call_on(self.graph, node, ".into()")
            }
            _ => return false,
        }
        true
    }

    fn lift(&mut self, node: NodeId, target: &Shape, to: Point) -> bool {
        let graph = self.graph;
        let (callee, method) = match graph.kind(node) {
            Kind::Call { callee, .. } => (graph.short_path(*callee), ""),
            Kind::Method(method) => (String::new(), method.name.as_str()),
            Kind::Return(_) | Kind::Jump(_) => return true,
            Kind::Other(_) if graph.text(node).starts_with("loop") => return !graph.text(node).contains("break"),
            Kind::Macro(call) if DIVERGE.contains(&call.name.as_str()) => return true,
            _ => (graph.short_path(node), ""),
        };
        let is_any_type = ["None", "Err", "Vec::new", "Vec::with_capacity", "Default::default", "process::exit"]
            .contains(&callee.as_str());
        if matches!(target, Shape::Many(_) | Shape::Map(_)) && self.is_hollow(node) {
            return true;
        }
        self.spell_collect(node, target);
        match (target, graph.kind(node)) {
            (Shape::Bytes, Kind::Call { callee: path, .. }) if callee.starts_with("Vec::") && is_any_type => {
                self.round.edits.replace_node(graph, *path, format!("pipegen::A{callee}"));
            }
            _ if is_any_type || method == "into" => {}
            (Shape::String, Kind::Call { callee: path, .. })
                if ["String::new", "String::with_capacity", "String::from"].contains(&callee.as_str()) =>
            {
                self.round.edits.replace_node(graph, *path, format!("pipegen::A{callee}"));
            }
            (Shape::Record, Kind::Call { .. }) if callee.starts_with("StringRecord::") && !callee.contains("from") => {
                self.round.edits.replace_node(graph, node, "pipegen::csv::Record::new()");
            }
            (Shape::ByteRecord, Kind::Call { .. })
                if callee.starts_with("ByteRecord::") && !callee.contains("from") =>
            {
                self.round.edits.replace_node(graph, node, "pipegen::csv::ByteRecord::new()");
            }
            (Shape::Bytes, _) => self.round.edits.wrap_node(graph, node, "pipegen::AVec::from(", ")"),
            (Shape::Slice, _) => self.round.edits.wrap_node(graph, node, "pipegen::ASlice::from(", ")"),
            (Shape::Ref(false, inner), _) if **inner == Shape::String => {
                self.round.edits.wrap_node(graph, node, "&pipegen::AStr::from(", ").to_astring()")
            }
            (Shape::String, _) => self.round.edits.wrap_node(graph, node, "pipegen::AString::from(", ")"),
            (Shape::Str, _) if matches!(to, Point::Slot(slot @ Slot::Let(_)) if self.annotation(slot).is_none()) => {
                self.round.edits.wrap_node(graph, node, "pipegen::AStr::from(", ")");
            }
            (Shape::Str, _) => self.round.edits.call_on(graph, node, ".into()"),
            (Shape::Maybe(inner) | Shape::Iter(inner), _) if matches!(**inner, Shape::Str | Shape::String) => {
                self.round.edits.call_on(graph, node, ".map(Into::into)");
            }
            (Shape::Many(inner), _) if matches!(**inner, Shape::Str | Shape::String) => {
                self.round.edits.call_on(graph, node, ".into_iter().map(Into::into).collect::<Vec<_>>()");
            }
            (Shape::Ref(true, inner), _) => {
                let (held, place) = self.widen(node, inner);
                self.round.edges.push((to, place));
                return held == **inner;
            }
            _ => return false,
        }
        true
    }

    /// A `collect()` that took its type from its user must name it, once a conversion stands between them.
    fn spell_collect(&mut self, node: NodeId, target: &Shape) {
        let Some(method) = self.graph.method(node) else { return };
        let ty = match target {
            Shape::String => "String",
            Shape::Bytes | Shape::Many(_) => "Vec<_>",
            _ => return,
        };
        if method.name == "collect" && method.turbofish.is_empty() {
            self.rename(node, method, &format!("collect::<{ty}>"));
        }
    }

    pub(super) fn lower(&mut self, node: NodeId, shape: &Shape) {
        if !shape.is_typed() {
            return;
        }
        let graph = self.graph;
        let user = graph[node].parent.map(|parent| graph.kind(parent));
        let method = user.and_then(|user| if let Kind::Method(method) = user { Some(method) } else { None });
        let method = method.filter(|method| method.receiver == node).map(|method| method.name.as_str());
        let is_borrowed = method.is_some_and(|name| !name.starts_with("into"))
            || matches!(user, Some(Kind::Index { .. } | Kind::Deref(_) | Kind::Macro(_)));
        match (shape, shape.core()) {
            (_, Shape::String) if method.is_some_and(|name| CHANGE_A_STRING.contains(&name)) => {
                self.call_through(node, ".text_mut()")
            }
            (Shape::Ref(true, _), Shape::String) if !is_borrowed => self.call_through(node, ".text_mut()"),
            (Shape::String, _) if !is_borrowed => self.round.edits.call_on(graph, node, ".into_string()"),
            (Shape::Ref(..), Shape::Str) if matches!(graph.kind(node), Kind::Ref { .. }) => {
                self.round.edits.wrap_node(graph, node, "", ".text()")
            }
            (_, Shape::Str | Shape::String) => self.call_through(node, ".text()"),
            (Shape::Bytes, _) if !is_borrowed => self.round.edits.call_on(graph, node, ".into_bytes()"),
            (Shape::Ref(true, _), Shape::Bytes) if !is_borrowed => self.call_through(node, ".bytes_mut()"),
            (_, Shape::Bytes) if method.is_some_and(|name| !READ_BYTES.contains(&name)) => {
                self.call_through(node, ".bytes_mut()")
            }
            (_, Shape::Slice | Shape::Bytes) => self.call_through(node, ".bytes()"),
            (Shape::Ref(false, _), Shape::Record | Shape::ByteRecord) if !is_borrowed => {
                self.call_through(node, ".text()");
                self.round.edits.wrap_node(graph, node, "&", "");
            }
            (Shape::Record | Shape::ByteRecord, _) if !is_borrowed => {
                self.round.edits.wrap_node(graph, node, "pipegen::plain(", ")")
            }
            (_, Shape::Record | Shape::ByteRecord)
                if method.is_some_and(|name| matches!(name, "deserialize" | "to_vec")) =>
            {
                self.call_through(node, ".text()")
            }
            (Shape::Iter(item), _) if item.has_plain() => self.round.edits.call_on(graph, node, ".map(pipegen::plain)"),
            (Shape::Ref(false, _), Shape::Many(item)) if item.has_plain() && !is_borrowed => {
                let (before, after) = if matches!(graph.kind(node), Kind::Ref { .. }) {
                    ("&pipegen::plain(", "[..])")
                } else {
                    ("&pipegen::plain(&", "[..])")
                };
                self.round.edits.wrap_node(graph, node, before, after);
            }
            (_, Shape::Many(item))
                if item.has_plain() && matches!(method, Some("join" | "concat" | "contains" | "to_vec")) =>
            {
                self.round.edits.wrap_node(graph, node, "pipegen::plain(&", "[..])");
            }
            (Shape::Many(_), _) if is_borrowed => return self.trace_back(node),
            (Shape::Maybe(_) | Shape::Many(_) | Shape::Tuple(_), _) if shape.has_plain() => {
                self.round.edits.wrap_node(graph, node, "pipegen::plain(", ")");
            }
            _ => return self.trace_back(node),
        }
        self.round.lowered.insert(node);
    }

    /// Asks that an expression not become typed in the first place.
    pub(super) fn trace_back(&mut self, node: NodeId) {
        let graph = self.graph;
        let is_typed = |child: &NodeId| self.round.shapes.get(child).is_some_and(Shape::is_typed);
        let children = graph.kind(node).children();
        let closures = children.iter().filter_map(|child| graph.closure_at(*child)).map(Slot::ClosureOutput);
        let mut limits: Vec<_> = closures.filter(|slot| self.slot(*slot).is_typed()).map(Limit::Pin).collect();
        limits.extend(children.iter().copied().filter(is_typed).map(Limit::Block));
        limits.extend(children.iter().filter(|child| graph.path(**child).is_some()).map(|path| Limit::Decline(*path)));
        limits.push(match (self.slot_at(node), graph.kind(node)) {
            (Some(slot), Kind::Var(_) | Kind::Field { .. }) => Limit::Pin(slot),
            (_, Kind::Var(var)) if matches!(graph[*var].origin, Origin::Node(_) | Origin::Param(_)) => {
                Limit::Pin(Slot::Var(*var))
            }
            _ => Limit::Decline(node),
        });
        self.round.complaints.extend(limits);
    }
}
