//! Which functions outlive a handle, and so know how its transfer ended.

use super::handle::{HandleFlow, Slot};
use super::opens::{Api, Open};
use super::*;
use std::collections::BTreeSet;

const MAX_DEPTH: usize = 6;
const SWALLOW: [&str; 10] = [
    "flatten",
    "flat_map",
    "map_while",
    "filter_map",
    "ok",
    "is_ok",
    "is_err",
    "unwrap_or",
    "unwrap_or_default",
    "count",
];

#[derive(Debug, Default, PartialEq)]
pub struct Owners {
    pub functions: BTreeSet<FnId>,
    /// Where those get the handle, if they keep it in a variable of their own.
    pub opens: BTreeSet<NodeId>,
    /// Closures that run on a thread of their own, where no function's guard reaches.
    pub closures: BTreeSet<NodeId>,
    /// Threads that share the handle, or that write what a channel brings them. They end with the function around them.
    pub threads: BTreeSet<NodeId>,
    /// The functions that such a thread calls, whose own success does not make the export whole.
    pub steps: BTreeSet<FnId>,
    /// Whether the handle can also end where no guard sees the outcome.
    pub escapes: bool,
}

impl Owners {
    /// Whether every way in which the handle can end is inside a function that tells success from failure.
    pub fn see_outcome(&self, graph: &Graph) -> bool {
        let tells = |ty: &Ty| ty.name().ends_with("Result") || matches!(ty.name(), "Option" | "bool" | "ExitCode");
        let is_plain = |id: &FnId| {
            graph[*id].body.is_some_and(|body| graph.results(body).len() == 1 && !graph.text(body).contains("Err("))
        };
        let is_told = |id: &FnId| {
            graph[*id].output.as_ref().is_some_and(tells) || graph.failure_pattern(*id, None).is_some() || is_plain(id)
        };
        !self.escapes && self.functions.iter().all(is_told)
    }
}

impl Graph {
    pub fn owners(&self, open: &Open, flow: &HandleFlow) -> Owners {
        let mut owners = Owners::default();
        if open.api == Api::Named || open.api.is_standard() {
            // The adapter sees the outcome itself, and so does `pipegen exec`.
        } else if !open.api.is_whole() {
            self.find_owners(open.node, flow, &mut owners, &mut BTreeSet::new());
            if open.direction == crate::terms::Direction::Export {
                self.find_threads(flow, &mut owners);
                for store in &flow.stores {
                    self.find_keeper(*store, &mut owners, 0);
                }
            }
        } else if open.api != Api::Write && !self.propagates_failure(open.node) {
            owners.functions.extend(Some(self[open.node].function).filter(|function| self.can_guard(*function)));
        }
        owners
    }

    pub fn can_guard(&self, function: FnId) -> bool {
        self.is_editable(function) && !self[function].is_special && !self[function].is_macro
    }

    /// `node` is where a function gets the handle: the open, or a call that returns it.
    fn find_owners(&self, node: NodeId, flow: &HandleFlow, owners: &mut Owners, seen: &mut BTreeSet<NodeId>) {
        let function = self[node].function;
        if !seen.insert(node) {
            return;
        }
        let is_local = !flow.slots.contains(&Slot::Output(function))
            && !flow.stores.iter().any(|store| self[*store].function == function);
        if is_local {
            owners.opens.insert(node);
        }
        if let Some(closure) = self.ancestors(node).find(|outer| self.is_spawned(*outer)) {
            owners.closures.insert(closure);
        } else if self[function].is_macro || flow.slots.contains(&Slot::Output(function)) {
            let callers: Vec<_> = self.callers(function).into_iter().filter(|call| !self.is_test(*call)).collect();
            if callers.is_empty() || self.is_public(function) {
                self.find_closers(flow, owners);
            }
            callers.into_iter().for_each(|call| self.find_owners(call, flow, owners, seen));
        } else if flow.stores.iter().any(|store| self[*store].function == function && self.outlives_call(*store)) {
            self.find_closers(flow, owners);
        } else if let holders @ [_, ..] = &self.holders_of_dropped(function)[..] {
            owners.functions.extend(holders);
        } else if self.can_guard(function) {
            owners.functions.insert(function);
        } else {
            owners.escapes = true;
        }
    }

    /// For a `drop`, which cannot tell success from an early return: the functions that hold a value of its type to their end.
    fn holders_of_dropped(&self, function: FnId) -> Vec<FnId> {
        let Some(dropped) = self.owner_of(function).filter(|_| self.trait_of(function) == Some("Drop")) else {
            return Vec::new();
        };
        let binds_it = |node: &NodeId| match self.kind(*node) {
            Kind::Let { value: Some(value), .. } => {
                self.type_of(*value).is_some_and(|typed| self.definition(&typed.ty, typed.scope) == Some(dropped))
            }
            _ => false,
        };
        let bindings: Vec<_> = self.editable_nodes().filter(binds_it).collect();
        if bindings
            .iter()
            .any(|binding| self.serving_loop(*binding).is_some() || self.closure_around(*binding).is_some())
        {
            return Vec::new();
        }
        bindings.iter().map(|binding| self[*binding].function).filter(|holder| self.can_guard(*holder)).collect()
    }

    fn find_threads(&self, flow: &HandleFlow, owners: &mut Owners) {
        let thread_around = |node: NodeId| {
            let is_bare =
                |outer: &NodeId| matches!(self.kind(*outer), Kind::Closure { params, .. } if params.is_empty());
            self.ancestors(node)
                .filter(is_bare)
                .find(|outer| self.is_spawned(*outer) && self.can_guard(self[*outer].function))
        };
        let is_fed = |thread: &NodeId| {
            let calls = self[self[*thread].function].body.map(|body| self.descendants(body)).unwrap_or_default();
            let is_channel = |name: &String| name.ends_with("channel") || name.ends_with("bounded");
            calls.iter().any(|node| self.path(*node).and_then(<[String]>::last).is_some_and(is_channel))
        };
        let sharing = flow.nodes.iter().filter_map(|node| thread_around(*node));
        owners.threads.extend(sharing.filter(|thread| !owners.closures.contains(thread) || is_fed(thread)));
        for function in owners.functions.clone() {
            // A thread that calls it for each request serves a shell, unless its starter just feeds it and joins it.
            let is_joined_at_once = |thread: NodeId| {
                let inside = self[self[thread].function].body.map(|body| self.descendants(body)).unwrap_or_default();
                inside.iter().any(|node| self.called_name(*node) == "join")
                    && !inside.iter().any(|node| self.may_wait(*node))
            };
            let sole_call = |call: NodeId| {
                thread_around(call)
                    .filter(|thread| !self.repeats(call, self[*thread].span.start) || is_joined_at_once(*thread))
            };
            let threads: Vec<_> = self.callers(function).into_iter().filter_map(sole_call).filter(is_fed).collect();
            let is_only_called_there =
                threads.len() == self.callers(function).into_iter().filter(|call| !self.is_test(*call)).count();
            if !threads.is_empty() && is_only_called_there && !self.is_public(function) {
                owners.steps.insert(function);
                owners.threads.extend(threads);
            }
        }
        owners.closures.retain(|closure| !owners.threads.contains(closure));
        owners.functions.extend(owners.threads.iter().map(|thread| self[*thread].function));
    }

    /// Whether the code around an import's reads may drop their errors.
    pub fn may_swallow(&self, flow: &HandleFlow) -> bool {
        let reads = flow.uses.iter().chain(&flow.adapted_uses).chain(&flow.nodes);
        let bodies: BTreeSet<_> = reads.filter_map(|node| self[self[*node].function].body).collect();
        bodies.into_iter().flat_map(|body| self.descendants(body)).any(|node| match self.kind(node) {
            Kind::Method(method) => SWALLOW.contains(&method.name.as_str()),
            Kind::Let { pattern, .. } => self[self.file_of(node)].text[pattern.span.clone()].contains("Ok("),
            Kind::Match { arms, .. } => {
                arms.iter().any(|arm| self[self.file_of(node)].text[arm.pattern.span.clone()].contains("Err(_"))
            }
            _ => false,
        })
    }

    pub(super) fn is_spawned(&self, node: NodeId) -> bool {
        let spawns = |call: NodeId| match self.kind(call) {
            Kind::Call { callee, .. } => self.short_path(*callee).contains("spawn"),
            Kind::Method(method) => method.name.contains("spawn"),
            _ => false,
        };
        matches!(self.kind(node), Kind::Closure { .. })
            && !self.text(node).starts_with("async")
            && self[node].parent.is_some_and(spawns)
    }

    /// The variable or the static that a place is reached from.
    fn root_of(&self, place: NodeId) -> &Kind {
        self.kind(place).children().first().map_or(self.kind(place), |inner| self.root_of(*inner))
    }

    /// Whether a store's target is reached from a parameter or a static.
    fn outlives_call(&self, store: NodeId) -> bool {
        match self.root_of(store) {
            Kind::Var(var) => matches!(self[*var].origin, Origin::Param(_)),
            other => matches!(other, Kind::Path(..)),
        }
    }

    /// For a handle that is stored in a parameter: the caller whose variable that is, and with whose end it is dropped.
    /// The statements of a shell are left out, since any later one may close the handle.
    fn find_keeper(&self, place: NodeId, owners: &mut Owners, depth: usize) {
        let (Kind::Var(var), function) = (self.root_of(place), self[place].function) else { return };
        match self[*var].origin {
            Origin::Node(_) if depth > 0 && self.can_guard(function) => _ = owners.functions.insert(function),
            Origin::Param(at) if depth < MAX_DEPTH => {
                for call in self.callers(function) {
                    if let (Some(argument), false) = (self.arguments(call).get(at), self.repeats(call, 0)) {
                        self.find_keeper(*argument, owners, depth + 1);
                    }
                }
            }
            _ => {}
        }
    }

    /// For a handle that lives in a struct: the methods that consume that struct or take the handle out of it.
    fn find_closers(&self, flow: &HandleFlow, owners: &mut Owners) {
        owners.escapes = true;
        let fields = flow
            .slots
            .iter()
            .filter_map(|slot| if let Slot::Field(field) = slot { Some(self[*field].owner) } else { None });
        let holders: BTreeSet<_> = fields.collect();
        let is_result = |function: &Function| function.output.as_ref().is_some_and(|ty| ty.name().ends_with("Result"));
        let takes = |function: FnId| {
            flow.nodes.iter().any(|node| {
                self[*node].function == function && self.method(*node).is_some_and(|method| method.name == "take")
            })
        };
        let closes = |id: &FnId| {
            let is_method =
                self[*id].receiver.is_some() && self.owner_of(*id).is_some_and(|owner| holders.contains(&owner));
            let ends = || self[*id].receiver == Some(Receiver::Owned) || takes(*id);
            is_method
                && is_result(&self[*id])
                && ends()
                && !super::status::names_failure(&self[*id].name)
                && !flow.slots.contains(&Slot::Output(*id))
                && self.can_guard(*id)
        };
        owners.functions.extend(self.functions().filter(closes));
    }

    /// Whether an error in this result surely ends the function as an error or a panic.
    fn propagates_failure(&self, node: NodeId) -> bool {
        let Some(parent) = self[node].parent else { return true };
        match self.kind(parent) {
            Kind::Try(_) | Kind::Return(_) => true,
            Kind::Through(_) => self.propagates_failure(parent),
            Kind::Block { tail, .. } if *tail == Some(node) => self.propagates_failure(parent),
            Kind::Method(method) if method.receiver == node => match method.name.as_str() {
                "unwrap" | "expect" => true,
                "map" | "map_err" | "and_then" | "context" | "with_context" => self.propagates_failure(parent),
                _ => false,
            },
            _ => false,
        }
    }
}
