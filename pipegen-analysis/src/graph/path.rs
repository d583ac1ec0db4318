//! Following a site's path back to where it comes from, and on to what else the engine does with it.

use super::handle::Slot;
use super::*;
use std::collections::BTreeSet;

const LIMIT: usize = 120;
/// Calls that give the same path in another type.
const CONVERT: [&str; 21] = [
    "to_str",
    "to_string_lossy",
    "as_os_str",
    "as_ref",
    "as_path",
    "as_str",
    "as_deref",
    "clone",
    "into",
    "to_owned",
    "to_string",
    "to_path_buf",
    "unwrap",
    "expect",
    "canonicalize",
    "map_err",
    "Path::new",
    "PathBuf::from",
    "String::from",
    "fs::canonicalize",
    "Some",
];

/// The variables, fields and functions that give a path, or with `is_loose` anything that it is made from or into.
pub struct PathFlow<'g> {
    graph: &'g Graph,
    is_loose: bool,
    pub slots: BTreeSet<Slot>,
}

impl Graph {
    pub fn follow_path(&self, path: NodeId, is_loose: bool) -> PathFlow<'_> {
        let mut flow = PathFlow { graph: self, is_loose, slots: BTreeSet::new() };
        flow.back(path);
        flow
    }

    /// What is left of a path's expression without the borrows and conversions around it.
    pub fn unconverted_path(&self, path: NodeId) -> NodeId {
        let flow = PathFlow { graph: self, is_loose: false, slots: BTreeSet::new() };
        match flow.operands(path)[..] {
            [inner] => self.unconverted_path(inner),
            _ => path,
        }
    }
}

impl PathFlow<'_> {
    /// The operands whose path an expression passes on.
    fn operands(&self, node: NodeId) -> Vec<NodeId> {
        let (graph, kind) = (self.graph, self.graph.kind(node));
        match kind {
            Kind::Ref { .. } | Kind::Deref(_) | Kind::Through(_) | Kind::Try(_) => kind.children(),
            Kind::Block { tail, .. } => tail.iter().copied().collect(),
            Kind::Method(method) if CONVERT.contains(&method.name.as_str()) => vec![method.receiver],
            Kind::Call { callee, args } if CONVERT.contains(&graph.short_path(*callee).as_str()) => args.clone(),
            Kind::Method(method)
                if self.is_loose
                    && (method.name.starts_with("with_")
                        || ["join", "parent", "display"].contains(&method.name.as_str())) =>
            {
                vec![method.receiver]
            }
            Kind::Macro(call) if self.is_loose && call.name == "format" => kind.children(),
            _ => Vec::new(),
        }
    }

    fn slots_of(&self, node: NodeId) -> Vec<Slot> {
        let graph = self.graph;
        let own = match (graph.kind(node), &graph.callees(node)[..]) {
            (Kind::Var(var), _) => Some(Slot::Var(*var)),
            (Kind::Field { .. }, _) => graph.field_at(node).map(Slot::Field),
            (_, [callee]) => Some(Slot::Output(*callee)),
            _ => None,
        };
        own.into_iter().chain(self.operands(node).into_iter().flat_map(|operand| self.slots_of(operand))).collect()
    }

    pub fn reaches(&self, node: NodeId) -> bool {
        self.slots_of(node).iter().any(|slot| self.slots.contains(slot))
    }

    fn back(&mut self, node: NodeId) {
        if !self.graph.is_test(node) {
            self.slots_of(node).into_iter().for_each(|slot| self.add(slot));
        }
    }

    fn add(&mut self, slot: Slot) {
        let graph = self.graph;
        if self.slots.len() >= LIMIT || !self.slots.insert(slot) {
            return;
        }
        let (sources, uses): (Vec<_>, _) = match slot {
            Slot::Var(var) => match graph[var].origin {
                Origin::Node(_) => (graph.source_of(var).into_iter().collect(), graph[var].uses.clone()),
                Origin::Param(at) => {
                    let calls = graph.callers(graph[var].function).into_iter();
                    (calls.filter_map(|call| graph.arguments(call).get(at).copied()).collect(), graph[var].uses.clone())
                }
            },
            Slot::Field(field) => {
                let mentions = graph.field_mentions(field);
                let set_by =
                    |node: &NodeId| match (graph.kind(*node), graph[*node].parent.map(|parent| graph.kind(parent))) {
                        (Kind::Struct { fields, .. }, _) => {
                            Some(fields.iter().find(|value| value.name == graph[field].name)?.value)
                        }
                        (_, Some(Kind::Assign { place, value })) if place == node => Some(*value),
                        (_, Some(Kind::Method(method))) if method.name == "clone_from" => method.args.first().copied(),
                        (_, Some(Kind::Ref { is_mut: true, .. })) => {
                            let call = graph.ancestors(*node).nth(1).and_then(|call| graph.method(call));
                            call.filter(|method| method.name == "clone_into").map(|method| method.receiver)
                        }
                        _ => None,
                    };
                (mentions.iter().filter_map(set_by).collect(), mentions)
            }
            Slot::Output(function) => {
                (graph[function].body.map(|body| graph.results(body)).unwrap_or_default(), graph.callers(function))
            }
        };
        sources.into_iter().for_each(|source| self.back(source));
        uses.into_iter().filter(|used| !graph.is_test(*used)).for_each(|used| self.forward(used));
    }

    fn forward(&mut self, node: NodeId) {
        let graph = self.graph;
        let Some(parent) = graph[node].parent else { return };
        let vars = match graph.kind(parent) {
            _ if self.operands(parent).contains(&node) => return self.forward(parent),
            Kind::Let { pattern, .. } => pattern.vars(),
            Kind::Match { value, arms } if *value == node => arms.iter().flat_map(|arm| arm.pattern.vars()).collect(),
            _ => {
                let at = graph.arguments(parent).iter().position(|arg| *arg == node);
                let params = graph.callees(parent).into_iter().filter_map(|callee| graph[callee].params.get(at?));
                params.filter(|(_, ty)| ty.name() != "Self").flat_map(|(pattern, _)| pattern.vars()).collect()
            }
        };
        vars.into_iter().for_each(|var| self.add(Slot::Var(var)));
    }
}
