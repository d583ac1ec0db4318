//! The callers that may learn of an export's failure after its file is closed, and so must succeed before it commits.
//!
//! The search climbs from the function that holds the handle. It ends at `main`, and at a call that a shell or a server
//! makes for each statement.

use super::path::PathFlow;
use super::{FnId, Graph, Kind, NodeId};
use std::collections::{BTreeMap, BTreeSet};

const MAX_DEPTH: usize = 16;
const ITERATE: [&str; 6] = ["map", "for_each", "try_for_each", "all", "filter_map", "try_fold"];

/// What is deferred, which decides how it is wrapped.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Deferred {
    Call,
    Task,
    Thread,
}

#[derive(Debug, Default)]
pub struct Deferral {
    pub deferred: BTreeMap<NodeId, Deferred>,
    /// The functions in which those stand, each with one of them.
    pub functions: BTreeMap<FnId, NodeId>,
    /// Other functions that a deferred call may reach, and in which nothing may wait for the caller.
    pub servers: BTreeSet<FnId>,
    /// The joins of threads that follow a deferred call.
    pub joins: BTreeSet<NodeId>,
    /// What may wait for ever, so that the exports are committed before it.
    pub waits: BTreeSet<NodeId>,
    /// Requests that tell another program the file's name, and so may wait for its import.
    pub offers: BTreeSet<NodeId>,
    /// Other requests, and prompts whose answer may fail the export.
    pub questions: BTreeSet<NodeId>,
    /// The branches in which a program tells its user that what a deferred call returned is a failure.
    pub complaints: BTreeSet<NodeId>,
    /// The loops of shells in which something may fail after the call, each with that call.
    pub statements: BTreeMap<NodeId, NodeId>,
    pub reaches_main: bool,
    /// The calls by which a shell or a server comes to the export, once for each statement.
    pub served: BTreeSet<NodeId>,
}

struct Climb<'g> {
    graph: &'g Graph,
    name: Option<PathFlow<'g>>,
    found: Deferral,
    /// Whether each call that was visited is deferred.
    visited: BTreeMap<NodeId, bool>,
}

/// How a call stands in its function.
struct Setting {
    /// The call, or the thread or task that makes it.
    node: NodeId,
    kind: Deferred,
    /// The loop or the closure that runs it once for each statement or request.
    server: Option<NodeId>,
}

impl Graph {
    /// `committers` are the calls and the closures of threads that would commit the export of `path`.
    pub fn deferral(&self, path: Option<NodeId>, committers: impl IntoIterator<Item = NodeId>) -> Deferral {
        let name = path.map(|path| self.follow_path(path, true));
        let mut climb = Climb { graph: self, name, found: Deferral::default(), visited: BTreeMap::new() };
        for committer in committers {
            climb.visit(committer, 0);
        }
        climb.found
    }

    /// The calls that may run a function, those through a pointer included. Tests are left out.
    pub fn possible_calls(&self, function: FnId) -> Vec<NodeId> {
        let mut calls: Vec<_> = self.callers(function).into_iter().filter(|call| !self.is_test(*call)).collect();
        if self.may_be_pointed_to(function) {
            calls.extend(self.editable_nodes().filter(|call| self.may_call_by_pointer(*call, function)));
        }
        calls
    }

    /// A table of functions is often a constant, which the graph does not hold. So one that nothing calls counts too.
    fn may_be_pointed_to(&self, function: FnId) -> bool {
        let callers = self.callers(function);
        let is_unused = callers.is_empty() && !self.is_public(function) && self[function].name != "main";
        self[function].owner.is_none() && (is_unused || callers.iter().any(|caller| self.path(*caller).is_some()))
    }

    fn may_call_by_pointer(&self, call: NodeId, function: FnId) -> bool {
        let Kind::Call { callee, args } = self.kind(call) else { return false };
        let roots = |function: FnId| &self.files[self[function].file].roots;
        self.path(*callee).is_none()
            && self.closure_at(*callee).is_none()
            && args.len() == self[function].params.len()
            && roots(self[call].function) == roots(function)
    }

    fn is_join(&self, node: NodeId) -> bool {
        self.method(node).is_some_and(|method| method.name == "join" && method.args.is_empty())
            && self.callees(node).is_empty()
    }

    /// Whether `set.spawn(..)` is followed by a wait for the set.
    fn is_joined_as_a_set(&self, spawn: NodeId) -> bool {
        let Some(Kind::Var(set)) = self.method(spawn).map(|method| self.kind(method.receiver)) else { return false };
        let mut calls = self[*set].uses.iter().filter_map(|used| self[*used].parent).map(|call| self.called_name(call));
        calls.any(|name| name.contains("join") || name == "wait")
    }

    /// Whether the thread that a `join` waits for may run for ever.
    fn joins_a_server(&self, join: NodeId) -> bool {
        let Some(Kind::Var(thread)) = self.method(join).map(|method| self.kind(method.receiver)) else { return false };
        let mut inside = self.source_of(*thread).into_iter().flat_map(|spawn| self.descendants(spawn));
        inside.any(|node| self.may_serve(node))
    }

    fn is_statement(&self, node: NodeId) -> bool {
        self[node].parent.is_some_and(|parent| matches!(self.kind(parent), Kind::Block { .. }))
    }

    /// The statement or the tail of a block that a node stands in.
    pub fn statement_around(&self, node: NodeId) -> Option<NodeId> {
        std::iter::once(node).chain(self.ancestors(node)).find(|node| self.is_statement(*node))
    }
}

impl Climb<'_> {
    fn visit(&mut self, call: NodeId, depth: usize) -> bool {
        if let Some(is_deferred) = self.visited.get(&call) {
            return *is_deferred;
        }
        self.visited.insert(call, false);
        let is_deferred = depth < MAX_DEPTH && self.can_defer(call) && self.defer(call, depth);
        self.visited.insert(call, is_deferred);
        is_deferred
    }

    fn can_defer(&self, call: NodeId) -> bool {
        let graph = self.graph;
        let is_literal = |node: &NodeId| matches!(graph.kind(graph.peel(*node)), Kind::Str(_));
        let given = match graph.kind(call) {
            Kind::Call { args, .. } => &args[..],
            Kind::Method(method) => &method.args[..],
            Kind::Closure { .. } => &[],
            _ => return false,
        };
        // An engine runs statements of its own, such as those that set up its catalog.
        let is_fixed = !given.is_empty() && given.iter().all(is_literal) && !self.passes_name(call);
        !is_fixed && graph.can_guard(graph[call].function) && !graph.is_in_macro(call)
    }

    fn passes_name(&self, call: NodeId) -> bool {
        let nodes = self.graph.descendants(call).into_iter().skip(1);
        self.name.as_ref().is_some_and(|name| nodes.into_iter().any(|node| name.reaches(node)))
    }

    /// Whether a node puts the file's name into a request, or into text that one may carry.
    fn tells_name(&self, node: NodeId) -> bool {
        let graph = self.graph;
        let makes_text = |call: &str| ["format", "write", "writeln", "json"].contains(&call);
        let is_message = matches!(graph.kind(node), Kind::Macro(call) if makes_text(&call.name));
        let is_complaint =
            || graph.ancestors(node).any(|outer| graph.called_name(outer).to_lowercase().ends_with("err"));
        // As in `connect(host)?.write_all(name)`.
        let goes_on_asking = graph
            .method(node)
            .is_some_and(|method| graph.descendants(method.receiver).into_iter().any(|inner| graph.may_ask(inner)));
        (is_message && !is_complaint() || graph.may_ask(node) || goes_on_asking) && self.passes_name(node)
    }

    fn defer(&mut self, call: NodeId, depth: usize) -> bool {
        let (graph, function) = (self.graph, self.graph[call].function);
        let Some(Setting { node, kind, server }) = self.setting(call) else {
            self.found.served.insert(call);
            return false;
        };
        let start = if kind == Deferred::Call { node } else { graph[node].parent.unwrap_or(node) };
        let followers = graph.followers(start, server);
        let later: Vec<_> = followers.iter().flat_map(|follower| graph.descendants(*follower)).collect();
        let joins: Vec<_> = later.iter().copied().filter(|node| graph.is_join(*node)).collect();
        let mut complaints = graph.complaints(start, &later);
        if let Some(server) = server {
            self.found.served.insert(call);
            let is_chained = graph[call].parent.is_some_and(|user| graph.called_name(user) == "and_then");
            let can_wait = graph.loop_body(server).is_some() && !graph[function].is_async;
            let may_fail = is_chained || later.iter().any(|node| graph.may_give_up(*node));
            if !can_wait || joins.is_empty() && !may_fail && complaints.is_empty() {
                return false;
            }
            self.found.statements.insert(server, call);
        } else {
            let callers = graph.possible_calls(function);
            let is_main = graph[function].name == "main" && graph[function].owner.is_none() && callers.is_empty();
            let mut matters_above = is_main;
            for caller in callers {
                matters_above |= self.visit(caller, depth + 1);
            }
            let may_fail = graph[function].output.as_ref().is_some_and(|ty| ty.name().ends_with("Result"))
                && later.iter().any(|node| {
                    matches!(graph.kind(*node), Kind::Try(_) | Kind::Call { .. } | Kind::Method(_))
                        && graph.called_name(*node) != "Ok"
                })
                || graph.failure_pattern(function, Some(call)).is_some();
            if matters_above && self.found.served.is_empty() {
                complaints.retain(|branch| graph.is_a_command_s_verdict(*branch));
            }
            if !matters_above && joins.is_empty() && complaints.is_empty() && !(may_fail && self.passes_name(call)) {
                return false;
            }
            self.found.reaches_main |= is_main;
        }
        self.note_waits(&followers, &joins);
        if kind != Deferred::Call && node != call {
            self.note_waits(&graph.followers(call, Some(node)), &[]);
        }
        let is_server = |callee: &FnId| {
            let mut inside = graph[*callee].body.into_iter().flat_map(|body| graph.descendants(body));
            graph.can_guard(*callee) && inside.any(|node| graph.may_wait(node) || graph.may_ask(node))
        };
        let pointed_to =
            graph.functions().filter(|id| graph.may_call_by_pointer(call, *id) && graph.may_be_pointed_to(*id));
        self.found.servers.extend(graph.callees(call).into_iter().chain(pointed_to).filter(is_server));
        self.found.joins.extend(joins);
        self.found.complaints.extend(complaints);
        self.found.deferred.insert(node, kind);
        self.found.functions.insert(function, call);
        true
    }

    fn note_waits(&mut self, followers: &[NodeId], joins: &[NodeId]) {
        let graph = self.graph;
        let tells_name = followers.iter().flat_map(|later| graph.descendants(*later)).any(|node| self.tells_name(node));
        for (at, follower) in followers.iter().enumerate() {
            let mut rest = followers[at..].iter().flat_map(|later| graph.descendants(*later));
            let may_fail = rest.any(|node| graph.may_give_up(node));
            let waits = |node: &NodeId| graph.may_wait(*node) || joins.contains(node) && graph.joins_a_server(*node);
            for node in graph.descendants(*follower) {
                // The answer to a prompt may decide the export.
                let is_deciding = may_fail && graph.is_prompt(node, *follower);
                let places = if waits(&node) && !is_deciding {
                    &mut self.found.waits
                } else if !is_deciding && tells_name && graph.may_ask(node) {
                    &mut self.found.offers
                } else if is_deciding || graph.may_ask(node) {
                    &mut self.found.questions
                } else {
                    continue;
                };
                let statement = graph.statement_around(node).filter(|statement| graph.contains(*follower, *statement));
                let place = match (statement, graph.kind(*follower)) {
                    (Some(statement), _) => statement,
                    (None, Kind::Closure { body, .. }) => *body,
                    (None, _) => *follower,
                };
                if !places.iter().any(|known| graph.contains(*known, place)) {
                    places.insert(place);
                }
            }
            if self.found.waits.contains(follower) && graph.is_statement(*follower) {
                return;
            }
        }
    }

    /// `None` for a call on a thread that nobody waits for.
    fn setting(&self, call: NodeId) -> Option<Setting> {
        let graph = self.graph;
        let is_async =
            graph.awaited(call).is_some() || graph.callees(call).iter().any(|callee| graph[*callee].is_async);
        let mut setting =
            Setting { node: call, kind: if is_async { Deferred::Task } else { Deferred::Call }, server: None };
        let (mut inner, mut is_chosen, mut is_apart) = (None, false, false);
        for outer in std::iter::once(call).chain(graph.ancestors(call)) {
            // A loop over tables makes a name for each. One over statements chooses what to do, or finds the name further in.
            let is_over_tables = |is_finite: bool, body: NodeId| {
                let is_own_step =
                    || graph.method(call).is_some_and(|step| step.args.is_empty()) && !graph.may_wait(call);
                let waits = |node: NodeId| {
                    graph.called_name(node) == "sleep" || !graph.contains(call, node) && graph.may_wait(node)
                };
                is_finite
                    && (is_apart || !is_chosen && (self.passes_name(call) || is_own_step()))
                    && !graph.descendants(body).into_iter().any(waits)
            };
            let is_server = match graph.kind(outer) {
                _ if graph.called_name(outer).contains("spawn")
                    && inner == Some(setting.node)
                    && setting.kind != Deferred::Call =>
                {
                    let is_scoped = graph.closure_around(outer).is_some_and(|scope| graph.runs_in_place(scope));
                    let is_dropped = matches!(graph[outer].parent.map(|parent| graph.kind(parent)), Some(Kind::Block { statements, .. }) if statements.contains(&outer));
                    if is_dropped && !is_scoped && !graph.is_joined_as_a_set(outer) {
                        return None;
                    }
                    is_apart = true;
                    false
                }
                Kind::Closure { params, body, .. } => match graph[outer].parent {
                    Some(user) if graph.called_name(user).contains("spawn") && params.is_empty() => {
                        let kind = if graph.is_spawned(outer) { Deferred::Thread } else { Deferred::Task };
                        (setting.node, setting.kind) = (outer, kind);
                        false
                    }
                    _ if graph.runs_in_place(outer) => false,
                    user => {
                        let method =
                            user.and_then(|user| graph.method(user)).filter(|it| ITERATE.contains(&it.name.as_str()));
                        !method.is_some_and(|method| is_over_tables(graph.is_finite(method.receiver), *body))
                    }
                },
                Kind::For { items, body, .. } if inner != Some(*items) => {
                    !is_over_tables(graph.is_finite(*items), *body)
                }
                Kind::Match { value, .. } => {
                    is_chosen |= inner != Some(*value);
                    false
                }
                _ => graph.is_open_loop(outer) && !is_over_tables(graph.is_finite_while(outer), outer),
            };
            if is_server {
                setting.server = Some(outer);
                // A thread that serves has no frame of the function's to wait in.
                let is_on_a_thread = graph
                    .ancestors(outer)
                    .any(|around| matches!(graph.kind(around), Kind::Closure { .. }) && !graph.runs_in_place(around));
                return if is_on_a_thread { None } else { Some(setting) };
            }
            inner = Some(outer);
        }
        Some(setting)
    }
}
