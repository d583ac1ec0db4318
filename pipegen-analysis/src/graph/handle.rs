//! Following a file's handle from its open to everything that holds it, wraps it, or uses it.

use super::opens::{Api, Open};
use super::*;
use std::collections::BTreeSet;

const WRAPPERS: [&str; 13] =
    ["Pin", "Box", "Rc", "Arc", "Mutex", "RwLock", "RefCell", "Cell", "Some", "Ok", "mem", "Into", "From"];
const BUFFERS: [&str; 3] = ["BufWriter", "BufReader", "LineWriter"];
/// Methods that give their receiver's handle back, or a reference to it.
const PASS_THROUGH: [&str; 36] = [
    "unwrap",
    "expect",
    "unwrap_or_else",
    "unwrap_or",
    "or_else",
    "map_err",
    "inspect_err",
    "ok",
    "ok_or",
    "ok_or_else",
    "context",
    "with_context",
    "wrap_err",
    "as_ref",
    "as_mut",
    "as_deref_mut",
    "borrow",
    "borrow_mut",
    "lock",
    "by_ref",
    "clone",
    "get",
    "get_ref",
    "get_mut",
    "into_inner",
    "into",
    "iter",
    "iter_mut",
    "into_iter",
    "values_mut",
    "into_values",
    "entry",
    "or_insert",
    "or_insert_with",
    "transpose",
    "collect",
];
const STORE: [&str; 7] =
    ["push", "push_back", "insert", "replace", "get_or_insert", "get_or_insert_with", "or_insert_with"];
/// What only a real file can do.
const NEED_FILE: [&str; 17] = [
    "seek",
    "rewind",
    "seek_relative",
    "stream_position",
    "metadata",
    "try_clone",
    "set_len",
    "set_permissions",
    "read_at",
    "read_exact_at",
    "write_at",
    "write_all_at",
    "as_raw_fd",
    "as_fd",
    "lock_shared",
    "lock_exclusive",
    "try_lock",
];

/// How a value holds the handle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Hold {
    /// It is the handle, under references, standard buffers and containers.
    Direct,
    /// Another crate's reader or writer is around it.
    Adapted,
    /// An iterator over the file's content owns it. The items do not.
    Iterated,
    /// It is one of the workspace's types, with the handle in a field.
    Inside,
}

/// The hold, and which part of a tuple has the handle.
type State = (Hold, Option<usize>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    Var(VarId),
    Field(FieldId),
    Output(FnId),
}

#[derive(Debug, Default)]
pub struct HandleFlow {
    /// Method calls and `write!`s on the handle itself.
    pub uses: BTreeSet<NodeId>,
    /// The paths, such as `BufWriter::new`, that put a standard buffer around it.
    pub buffers: BTreeSet<NodeId>,
    /// The expressions that are the handle itself, or a borrow of it.
    pub bare: BTreeSet<NodeId>,
    /// The `Box::new`s and `Box::pin`s that take it.
    pub boxes: BTreeSet<NodeId>,
    /// The calls that hand it to another crate, and the method calls on what they return.
    pub adapters: BTreeSet<NodeId>,
    pub adapted_uses: BTreeSet<NodeId>,
    /// Whether what they return is handed to yet other code that we do not see.
    pub is_adapted_twice: bool,
    /// The first use that only a real file allows.
    pub needs_file: Option<NodeId>,
    /// The calls that go back to a place counted from the start.
    pub rewinds: BTreeSet<NodeId>,
    pub slots: BTreeSet<Slot>,
    /// Calls and assignments that put it into something that was there before.
    pub stores: BTreeSet<NodeId>,
    pub nodes: BTreeSet<NodeId>,
}

struct Tracer<'g> {
    graph: &'g Graph,
    flow: HandleFlow,
    seen: BTreeSet<(NodeId, State)>,
    seen_slots: BTreeSet<(Slot, State)>,
    pending: Vec<(NodeId, State)>,
    /// Functions that got the handle from these calls. They return it only to those.
    entered: BTreeSet<(FnId, NodeId)>,
}

impl Graph {
    pub fn follow_handle(&self, open: &Open) -> HandleFlow {
        let mut flow = self.follow_open(open);
        let excludes_others =
            |one: &NodeId| flow.rewinds.iter().all(|other| one == other || self.are_alternatives(*one, *other));
        let is_peek = flow.rewinds.iter().all(excludes_others) && open.api == Api::Open && !open.is_async;
        let repeated = flow.rewinds.iter().copied().find(|rewind| !is_peek || !self.runs_once(*rewind, open.node, 3));
        flow.needs_file = flow.needs_file.or(repeated);
        flow
    }

    /// Whether `node` runs at most once for each run of `open`.
    fn runs_once(&self, node: NodeId, open: NodeId, fuel: usize) -> bool {
        let function = self[node].function;
        if function == self[open].function {
            return !self.repeats(node, self[open].span.start);
        }
        let calls: Vec<_> = self.callers(function).into_iter().filter(|call| !self.is_test(*call)).collect();
        let gets_it_here = self.callers(self[open].function).iter().any(|call| self[*call].function == function);
        let is_called_once = || matches!(calls[..], [call] if fuel > 0 && self.runs_once(call, open, fuel - 1));
        !self.repeats(node, 0) && self[function].receiver.is_none() && (gets_it_here || is_called_once())
    }

    fn follow_open(&self, open: &Open) -> HandleFlow {
        if open.api == Api::Printing {
            return HandleFlow { uses: self.prints_in(open.node), ..HandleFlow::default() };
        }
        let node = if open.api.is_whole() || open.api == Api::Named {
            None
        } else if open.path.is_some() || open.api == Api::Standard {
            Some(open.node)
        } else {
            self[open.node].parent
        };
        self.follow(node.as_slice(), if open.api == Api::CsvPath { Hold::Adapted } else { Hold::Direct })
    }

    /// Follows the reader or writer that another crate made around a handle.
    pub fn follow_adapter(&self, call: NodeId) -> HandleFlow {
        self.follow(&[call], Hold::Adapted)
    }

    /// Follows a formatter as if it were a handle.
    pub fn follow_var(&self, var: VarId) -> HandleFlow {
        self.follow(&self[var].uses, Hold::Direct)
    }

    fn follow(&self, starts: &[NodeId], hold: Hold) -> HandleFlow {
        let (flow, seen, seen_slots, pending, entered) = Default::default();
        let mut tracer = Tracer { graph: self, flow, seen, seen_slots, pending, entered };
        starts.iter().for_each(|node| tracer.reach(*node, (hold, None)));
        while let Some((node, state)) = tracer.pending.pop() {
            tracer.step(node, state);
        }
        tracer.flow
    }
}

/// Whether a method of an iterator, or of a `Result` of one, gives something that still owns it.
fn is_lazy(name: &str) -> bool {
    let adapts = [
        "map",
        "map_while",
        "filter",
        "filter_map",
        "flatten",
        "enumerate",
        "skip",
        "skip_while",
        "take",
        "take_while",
        "peekable",
        "fuse",
        "zip",
    ];
    adapts.contains(&name) || PASS_THROUGH.contains(&name) && name != "collect"
}

fn rewinds(graph: &Graph, method: &Method) -> bool {
    let is_from_start = |arg: &NodeId| matches!(graph.kind(*arg), Kind::Call { callee, .. } if graph.short_path(*callee) == "SeekFrom::Start");
    method.name == "rewind" || method.name == "seek" && method.args.iter().all(is_from_start)
}

impl Tracer<'_> {
    fn reach(&mut self, node: NodeId, state: State) {
        if !self.graph.is_test(node) && self.seen.insert((node, state)) {
            self.flow.nodes.insert(node);
            if state == (Hold::Direct, None) {
                self.flow.bare.insert(node);
            }
            self.pending.push((node, state));
        }
    }

    fn fill(&mut self, slot: Slot, state: State) {
        if !self.seen_slots.insert((slot, state)) {
            return;
        }
        self.flow.slots.insert(slot);
        let graph = self.graph;
        match slot {
            Slot::Var(var) => graph[var].uses.iter().for_each(|used| self.reach(*used, state)),
            Slot::Field(field) => {
                let reads = graph
                    .field_mentions(field)
                    .into_iter()
                    .filter(|node| matches!(graph.kind(*node), Kind::Field { .. }));
                reads.for_each(|node| self.reach(node, state));
                graph.field_bindings(field).into_iter().for_each(|var| self.fill(Slot::Var(var), state));
            }
            Slot::Output(function) => {
                let entries: Vec<_> =
                    self.entered.iter().filter(|(entered, _)| *entered == function).map(|(_, call)| *call).collect();
                let calls = if entries.is_empty() { graph.callers(function) } else { entries };
                for call in calls {
                    let as_value = graph.path(call).and(graph[call].parent);
                    self.reach(as_value.unwrap_or(call), state);
                }
            }
        }
    }

    fn bind(&mut self, pattern: &Pat, (hold, part): State) {
        match (&pattern.kind, part) {
            (PatKind::Bind { var, .. }, _) => self.fill(Slot::Var(*var), (hold, part)),
            (PatKind::Tuple(parts), Some(at)) => {
                parts.get(at).into_iter().for_each(|part| self.bind(part, (hold, None)))
            }
            (PatKind::Fields(path, _), _) if !matches!(path.last().map(String::as_str), Some("Some" | "Ok")) => {}
            _ => pattern.children().into_iter().for_each(|child| self.bind(child, (hold, part))),
        }
    }

    fn store(&mut self, at: NodeId, place: NodeId, state: State) {
        let graph = self.graph;
        self.flow.stores.insert(at);
        match graph.kind(graph.peel(place)) {
            Kind::Var(var) => self.fill(Slot::Var(*var), state),
            Kind::Field { .. } => {
                graph.field_at(graph.peel(place)).into_iter().for_each(|field| self.fill(Slot::Field(field), state))
            }
            Kind::Index { base: inner, .. } | Kind::Method(Method { receiver: inner, .. }) | Kind::Try(inner) => {
                self.store(at, *inner, state)
            }
            _ => {}
        }
    }

    fn leave(&mut self, from: NodeId, state: State) {
        let graph = self.graph;
        match graph.closure_around(from) {
            None => self.fill(Slot::Output(graph[from].function), state),
            Some(closure) => self.closure_gives(closure, state),
        }
    }

    fn closure_gives(&mut self, closure: NodeId, state: State) {
        let graph = self.graph;
        let Some(parent) = graph[closure].parent else { return };
        match graph.kind(parent) {
            Kind::Let { pattern, .. } => {
                let uses = pattern.vars().into_iter().flat_map(|var| &graph[var].uses);
                uses.filter_map(|used| graph[*used].parent).for_each(|call| self.reach(call, state));
            }
            Kind::Method(method) if STORE.contains(&method.name.as_str()) => {
                self.store(parent, method.receiver, state);
                self.reach(parent, state);
            }
            _ => self.reach(parent, state),
        }
    }

    fn step(&mut self, node: NodeId, state: State) {
        let graph = self.graph;
        let Some(parent) = graph[node].parent else { return self.leave(node, state) };
        match graph.kind(parent) {
            Kind::Through(_) | Kind::Ref { .. } | Kind::Deref(_) | Kind::Try(_) | Kind::Array(_) => {
                self.reach(parent, state)
            }
            Kind::Index { base, .. } if *base == node => self.reach(parent, state),
            Kind::Block { tail, .. } if *tail == Some(node) => self.reach(parent, state),
            Kind::If { condition, .. } if *condition != node => self.reach(parent, state),
            Kind::Match { value, arms } if *value == node => arms.iter().for_each(|arm| self.bind(&arm.pattern, state)),
            Kind::Match { .. } => self.reach(parent, state),
            Kind::For { .. } if self.is_iterator(node) => {}
            Kind::Let { pattern, .. } | Kind::For { pattern, .. } => self.bind(pattern, state),
            Kind::Tuple(parts) => self.reach(parent, (state.0, parts.iter().position(|part| *part == node))),
            Kind::Field { name, .. } if state.1.is_some_and(|at| at.to_string() == *name) => {
                self.reach(parent, (state.0, None))
            }
            Kind::Assign { place, value } if *value == node => self.store(parent, *place, state),
            Kind::Return(_) | Kind::Closure { .. } => self.leave(node, state),
            Kind::Struct { path, fields, .. } => {
                let name = fields.iter().find(|field| field.value == node).map(|field| &field.name);
                let field = name.and_then(|name| graph.field_in(path, name, graph[node].function));
                field.into_iter().for_each(|field| self.fill(Slot::Field(field), state));
                self.reach(parent, (Hold::Inside, None));
            }
            Kind::Call { callee, args } => {
                args.iter()
                    .position(|arg| *arg == node)
                    .into_iter()
                    .for_each(|at| self.pass(*callee, at, parent, state));
            }
            Kind::Method(method) => self.method(node, parent, method, state),
            Kind::Macro(call) if matches!(call.name.as_str(), "write" | "writeln") => {
                self.flow.uses.extend((state.0 == Hold::Direct && call.args.first() == Some(&node)).then_some(parent));
            }
            // Macros such as `try!` and `vec!` give their argument back.
            Kind::Macro(call) if call.args.first() == Some(&node) => self.reach(parent, state),
            _ => {}
        }
    }

    fn enter(&mut self, functions: &[FnId], at: usize, call: NodeId, state: State) {
        // Which of a type's `fmt`s a formatter goes to is for the caller to say.
        for &function in functions.iter().filter(|function| self.graph[**function].name != "fmt") {
            let Some((pattern, _)) = self.graph[function].params.get(at) else { continue };
            if self.entered.insert((function, call)) {
                let outputs = self.seen_slots.iter().filter(|(slot, _)| *slot == Slot::Output(function));
                outputs
                    .map(|(_, state)| *state)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|state| self.reach(call, state));
            }
            self.bind(pattern, state);
        }
    }

    /// The handle is argument `at` of `callee`, and `call` gives the result.
    fn pass(&mut self, callee: NodeId, at: usize, call: NodeId, state: State) {
        let graph = self.graph;
        if let Some(Kind::Closure { params, .. }) = graph.closure_at(callee).map(|closure| graph.kind(closure)) {
            return params.get(at).into_iter().for_each(|(pattern, _)| self.bind(pattern, state));
        }
        let Some(path) = graph.path(callee) else { return self.pass_to_callback(callee, at, state) };
        let (functions, owner) = (graph.callees(callee), path[path.len().saturating_sub(2)].as_str());
        if !functions.is_empty() {
            self.enter(&functions, at, call, state);
        } else if let Some(field) = graph.field_in(path, &at.to_string(), graph[callee].function) {
            self.fill(Slot::Field(field), state);
            self.reach(call, (Hold::Inside, None));
        } else if BUFFERS.contains(&owner) {
            self.flow.buffers.extend((state.0 == Hold::Direct).then_some(callee));
            self.reach(call, state);
        } else if WRAPPERS.contains(&owner) {
            let is_owned = graph.arguments(call).iter().all(|arg| !matches!(graph.kind(*arg), Kind::Ref { .. }));
            if state.0 == Hold::Direct && is_owned && matches!(&*graph.short_path(callee), "Box::new" | "Box::pin") {
                self.flow.boxes.insert(callee);
            }
            self.reach(call, state);
        } else if path.last().is_some_and(|name| name != "drop") {
            // Such a function reads the start, and goes back.
            if state.0 == Hold::Direct && path.last().is_some_and(|name| name.ends_with("_from_seekable")) {
                self.flow.rewinds.insert(call);
            }
            self.adapt(call, path.iter().any(|segment| segment.to_lowercase().contains("mmap")), state);
        }
    }

    /// The callee is a parameter, so the handle goes to the closures that callers give for it.
    fn pass_to_callback(&mut self, callee: NodeId, at: usize, state: State) {
        let graph = self.graph;
        let Kind::Var(var) = graph.kind(graph.peel(callee)) else { return };
        let Origin::Param(index) = graph[*var].origin else { return };
        self.flow.slots.insert(Slot::Var(*var));
        for call in graph.callers(graph[*var].function) {
            graph.arguments(call).get(index).filter(|given| **given != callee).into_iter().for_each(|given| {
                if graph.closure_at(*given).is_some() || graph.path(*given).is_some() {
                    self.pass(*given, at, call, state);
                }
            });
        }
    }

    fn is_iterator(&self, node: NodeId) -> bool {
        self.seen.contains(&(node, (Hold::Iterated, None)))
    }

    fn adapt(&mut self, call: NodeId, needs_file: bool, state: State) {
        if state.0 == Hold::Direct {
            self.flow.adapters.insert(call);
            self.flow.needs_file = self.flow.needs_file.or(needs_file.then_some(call));
        }
        self.flow.is_adapted_twice |= state.0 == Hold::Adapted;
        self.reach(call, (state.0.max(Hold::Adapted), None));
    }

    fn method(&mut self, node: NodeId, call: NodeId, method: &Method, state: State) {
        let graph = self.graph;
        let (name, functions) = (method.name.as_str(), graph.callees(call));
        if let Some(at) = method.args.iter().position(|arg| *arg == node) {
            return match name {
                _ if !functions.is_empty() => self.enter(&functions, at + 1, call, state),
                "or_insert" | "unwrap_or" | "map_or" => self.reach(call, state),
                _ if STORE.contains(&name) => self.store(call, method.receiver, state),
                _ => self.adapt(call, name.starts_with("map"), state),
            };
        }
        let is_option_take = name == "take" && method.args.is_empty();
        let callback =
            method.args.last().copied().filter(|arg| graph.closure_at(*arg).is_some() || graph.path(*arg).is_some());
        match (name, callback) {
            ("map" | "and_then" | "map_or" | "map_or_else" | "for_each" | "try_for_each", Some(callback))
                if !self.is_iterator(node) =>
            {
                self.pass(callback, 0, call, state)
            }
            _ if !functions.is_empty() && (state.0 == Hold::Inside || graph.trait_of(functions[0]).is_some()) => {
                self.enter(&functions, 0, call, state);
            }
            _ if self.is_iterator(node) && !is_lazy(name) => {}
            _ if PASS_THROUGH.contains(&name) || is_option_take || self.is_iterator(node) => self.reach(call, state),
            _ if state.0 == Hold::Inside => {}
            _ if state.0 == Hold::Direct && rewinds(graph, method) => drop(self.flow.rewinds.insert(call)),
            _ if NEED_FILE.contains(&name) => self.flow.needs_file = self.flow.needs_file.or(Some(call)),
            _ => {
                let uses = if state.0 == Hold::Direct { &mut self.flow.uses } else { &mut self.flow.adapted_uses };
                uses.insert(call);
                // These own the handle, so the types around them name it and a guard must outlive them.
                if ["lines", "bytes", "split", "take", "chain"].contains(&name) || name.starts_with("into_") {
                    self.reach(
                        call,
                        (if matches!(name, "take" | "chain") { Hold::Adapted } else { Hold::Iterated }, None),
                    );
                }
            }
        }
    }
}
