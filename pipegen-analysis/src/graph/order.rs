//! What runs after a call, how often the call itself runs, and what may wait for the world outside.

use super::{FnId, Graph, Kind, NodeId, Op, Origin, PatKind, Ty, TyKind, VarId};
use std::collections::BTreeSet;

const CALL_DEPTH: usize = 6;
/// Calls that run their closure at most once, before they return.
const RUN_ONCE: [&str; 14] = [
    "and_then",
    "or_else",
    "map_or",
    "map_or_else",
    "unwrap_or_else",
    "then",
    "scope",
    "catch_unwind",
    "AssertUnwindSafe",
    "block_on",
    "block_in_place",
    "install",
    "in_scope",
    "transaction",
];
const COLLECTIONS: [&str; 7] = ["Vec", "VecDeque", "HashMap", "BTreeMap", "HashSet", "BTreeSet", "IndexMap"];
/// Calls that never return while a server is well.
const SERVE: [&str; 6] = ["accept", "incoming", "serve", "listen", "launch", "run_forever"];
/// Calls that wait for the user, or for a server that runs on other threads.
const WAIT: [&str; 6] = ["stdin", "readline", "park", "pending", "ctrl_c", "wait"];
const CONNECTIONS: [&str; 3] = ["TcpStream", "UnixStream", "Client"];

impl Graph {
    pub fn contains(&self, outer: NodeId, node: NodeId) -> bool {
        outer == node || self.ancestors(node).any(|found| found == outer)
    }

    /// The last name of what a call or a method call calls.
    pub fn called_name(&self, call: NodeId) -> &str {
        match self.kind(call) {
            Kind::Call { callee, .. } => self.path(*callee).and_then(<[String]>::last).map_or("", String::as_str),
            Kind::Method(method) => &method.name,
            _ => "",
        }
    }

    /// Whether a node is a `loop` or a `while`.
    pub fn is_open_loop(&self, node: NodeId) -> bool {
        let Kind::Other(parts) = self.kind(node) else { return false };
        let Some(body) = parts.last().filter(|last| matches!(self.kind(**last), Kind::Block { .. })) else {
            return false;
        };
        let head = &self.text(node)[..self[*body].span.start - self[node].span.start];
        parts.len() == 2 || head.trim_end().ends_with("loop")
    }

    /// Whether a closure or an async block has run, once at most, by the time that the code around it goes on.
    pub fn runs_in_place(&self, closure: NodeId) -> bool {
        let mut outer = self
            .ancestors(closure)
            .skip_while(|outer| self.text(*outer).starts_with('(') && matches!(self.kind(*outer), Kind::Through(_)));
        let Some(user) = outer.next() else { return false };
        match self.kind(user) {
            Kind::Through(_) => true,
            Kind::Call { callee, .. } if self.contains(*callee, closure) => true,
            _ => RUN_ONCE.contains(&self.called_name(user)),
        }
    }

    /// Whether iterating over an expression surely ends without a wait.
    pub fn is_finite(&self, items: NodeId) -> bool {
        let items = self.peel(items);
        let is_collection = self
            .type_of(items)
            .map(|typed| self.core(typed))
            .is_some_and(|typed| typed.ty.kind == TyKind::Slice || COLLECTIONS.contains(&typed.ty.name()));
        match self.kind(items) {
            _ if is_collection => true,
            Kind::Range(ends) => ends.len() == 2,
            Kind::Array(_) | Kind::Path(..) | Kind::Index { .. } => true,
            Kind::Macro(call) => call.name == "vec",
            Kind::Method(method) if ["split", "chunks", "keys", "values"].contains(&method.name.as_str()) => true,
            Kind::Method(method) if ["collect", "to_vec"].contains(&method.name.as_str()) => true,
            Kind::Method(method) if method.name == "lines" && !self.is_text(method.receiver) => false,
            Kind::Method(method) => self.is_finite(method.receiver),
            Kind::Try(inner) => self.is_finite(*inner),
            Kind::Call { callee, .. } => {
                ["Vec::new", "env::args", "fs::read_dir"].contains(&&*self.short_path(*callee))
            }
            Kind::Var(var) => self.bound_value(*var).is_some_and(|source| self.is_finite(source)),
            _ => false,
        }
    }

    fn is_text(&self, node: NodeId) -> bool {
        self.type_of(node).is_some_and(|typed| matches!(self.core(typed).ty.name(), "String" | "str"))
    }

    /// What a variable is bound to, also as one of a tuple.
    fn bound_value(&self, var: VarId) -> Option<NodeId> {
        let Origin::Node(binding) = self[var].origin else { return None };
        if let Kind::Let { pattern, value: Some(value), .. } = self.kind(binding)
            && let (PatKind::Tuple(names), Kind::Tuple(values)) = (&pattern.kind, self.kind(*value))
        {
            return values.get(names.iter().position(|name| name.var() == Some(var))?).copied();
        }
        self.source_of(var)
    }

    /// The statements and expressions that may run after `node` has, up to the end of its function, its thread or `limit`.
    pub fn followers(&self, node: NodeId, limit: Option<NodeId>) -> Vec<NodeId> {
        let (mut found, mut inner) = (Vec::new(), node);
        for outer in self.ancestors(node) {
            let later = self.kind(outer).children().into_iter().skip_while(|child| *child != inner).skip(1);
            match self.kind(outer) {
                _ if Some(outer) == limit => break,
                Kind::Return(_) if self.closure_around(outer).is_none() => break,
                Kind::Closure { .. } if !self.runs_in_place(outer) && self.is_spawned(outer) => break,
                Kind::If { condition: head, .. } | Kind::Match { value: head, .. } if *head != inner => {}
                Kind::Block { .. } => {
                    for next in later {
                        found.push(next);
                        if self.leaves(next) && self.closure_around(next).is_none() {
                            return found;
                        }
                    }
                }
                _ => found.extend(later),
            }
            inner = outer;
        }
        found
    }

    fn leaves(&self, statement: NodeId) -> bool {
        matches!(self.kind(statement), Kind::Return(_)) || self.called_name(statement) == "exit"
    }

    /// Whether a node in `statement` waits only for the user's answer to a question, by itself or in what it calls.
    pub(super) fn is_prompt(&self, node: NodeId, statement: NodeId) -> bool {
        let is_asked_once = !self.repeats(node, self[statement].span.start);
        let is_answer = |inner: NodeId| {
            let function = self[inner].function;
            // A helper may ask again until it likes the answer. A shell's loop returns none.
            let may_repeat = function != self[node].function && self.returns_an_answer(function);
            let is_once = inner == node || !self.repeats(inner, 0) && !self.is_called_in_a_loop(function);
            self.reads_one_answer(inner) && (is_once || may_repeat && !self.is_called_in_a_loop(function))
        };
        let waits_otherwise = |inner: NodeId| self.waits_here(inner) && !is_answer(inner);
        is_asked_once && self.may_wait(node) && !self.reaches_call(node, &waits_otherwise, 0, &mut BTreeSet::new())
    }

    /// Whether a call of `stdin()` is there to read single lines.
    fn reads_one_answer(&self, node: NodeId) -> bool {
        let reads_a_line = |start: NodeId| {
            let mut chain = self.ancestors(start).take_while(|outer| self.method(*outer).is_some());
            chain.any(|outer| ["read_line", "next"].contains(&self.called_name(outer)))
        };
        let bound =
            self.ancestors(node).find(|outer| self.method(*outer).is_none()).and_then(|outer| match self.kind(outer) {
                Kind::Let { pattern, .. } => pattern.var(),
                _ => None,
            });
        self.called_name(node) == "stdin"
            && (reads_a_line(node) || bound.is_some_and(|var| self[var].uses.iter().any(|used| reads_a_line(*used))))
    }

    fn returns_an_answer(&self, function: FnId) -> bool {
        let is_answer = |ty: &Ty| ["bool", "String", "char"].contains(&ty.name());
        self[function].output.as_ref().is_some_and(|ty| is_answer(ty) || ty.args.first().is_some_and(is_answer))
    }

    fn is_called_in_a_loop(&self, function: FnId) -> bool {
        self.callers(function).into_iter().any(|call| self.serving_loop(call).is_some())
    }

    /// Whether an expression may run one of `targets`, by itself or in what it calls.
    pub fn may_run(&self, value: NodeId, targets: &BTreeSet<NodeId>) -> bool {
        let (is_target, mut seen) = (|node| targets.contains(&node), BTreeSet::new());
        self.descendants(value).into_iter().any(|node| self.reaches_call(node, &is_target, 0, &mut seen))
    }

    /// Whether a node itself may send a request to another program.
    pub fn may_ask(&self, node: NodeId) -> bool {
        self.reaches_call(node, &|node| self.asks_here(node), 0, &mut BTreeSet::new())
    }

    /// Whether a node itself may wait for ever. The runtime sees for itself whether a child process waits for an export.
    pub fn may_wait(&self, node: NodeId) -> bool {
        self.reaches_call(node, &|node| self.waits_here(node), 0, &mut BTreeSet::new())
    }

    /// Whether a node itself may be a server's loop.
    pub fn may_serve(&self, node: NodeId) -> bool {
        self.reaches_call(
            node,
            &|node| SERVE.contains(&self.called_name(node)) || self.is_endless(node),
            0,
            &mut BTreeSet::new(),
        )
    }

    fn reaches_call(
        &self,
        node: NodeId,
        is_it: &dyn Fn(NodeId) -> bool,
        depth: usize,
        seen: &mut BTreeSet<FnId>,
    ) -> bool {
        if is_it(node) {
            return true;
        }
        if depth == CALL_DEPTH || !matches!(self.kind(node), Kind::Call { .. } | Kind::Method(_)) {
            return false;
        }
        let unseen: Vec<_> = self.callees(node).into_iter().filter(|callee| seen.insert(*callee)).collect();
        let mut inside =
            unseen.into_iter().filter_map(|callee| self[callee].body).flat_map(|body| self.descendants(body));
        inside.any(|node| self.reaches_call(node, is_it, depth + 1, seen))
    }

    fn is_endless(&self, node: NodeId) -> bool {
        let ends = |node: NodeId| matches!(self.kind(node), Kind::Jump(_) | Kind::Return(_) | Kind::Try(_));
        self.is_open_loop(node)
            && self.kind(node).children().len() == 1
            && !self.descendants(node).into_iter().any(ends)
    }

    /// Whether a `while` counts up to a bound, or empties a collection.
    pub fn is_finite_while(&self, node: NodeId) -> bool {
        let [condition, _] = self.kind(node).children()[..] else { return false };
        match self.kind(condition) {
            Kind::Binary { op, .. } => *op == Op::Ordering,
            Kind::Let { value: Some(value), .. } => self.method(*value).is_some_and(|taken| {
                (taken.name.starts_with("pop") || taken.name == "next") && self.is_finite(taken.receiver)
            }),
            _ => false,
        }
    }

    /// The innermost loop around a node that may wait for its next turn, as that of a shell does.
    pub fn serving_loop(&self, node: NodeId) -> Option<NodeId> {
        let serves = |outer: &NodeId| match self.kind(*outer) {
            Kind::For { items, .. } => !self.contains(*items, node) && !self.is_finite(*items),
            _ => self.is_open_loop(*outer) && !self.is_finite_while(*outer),
        };
        self.ancestors(node).take_while(|outer| !matches!(self.kind(*outer), Kind::Closure { .. })).find(serves)
    }

    /// The block that a loop repeats.
    pub fn loop_body(&self, node: NodeId) -> Option<NodeId> {
        if matches!(self.kind(node), Kind::Closure { .. }) { None } else { self.kind(node).children().pop() }
    }

    fn waits_here(&self, node: NodeId) -> bool {
        if self.is_open_loop(node) {
            let sleeps = |node: NodeId| ["sleep", "tick"].contains(&self.called_name(node));
            return self.is_endless(node) || self.descendants(node).into_iter().any(sleeps);
        }
        let name = self.called_name(node);
        let is_for_a_child = self.method(node).is_some_and(|method| self.is_child(method.receiver));
        (SERVE.contains(&name) || WAIT.contains(&name)) && self.callees(node).is_empty() && !is_for_a_child
    }

    /// Whether an expression is a child process.
    fn is_child(&self, node: NodeId) -> bool {
        let node = self.peel(node);
        let is_named = |typed| self.core(typed).ty.name() == "Child";
        match self.kind(node) {
            _ if self.type_of(node).is_some_and(is_named) => true,
            Kind::Method(method) if method.name == "spawn" => method.args.is_empty(),
            Kind::Method(method) => self.is_child(method.receiver),
            Kind::Try(inner) => self.is_child(*inner),
            Kind::Var(var) => self.bound_value(*var).is_some_and(|value| self.is_child(value)),
            _ => false,
        }
    }

    fn asks_here(&self, node: NodeId) -> bool {
        let receiver = self.method(node).and_then(|method| self.type_of(method.receiver));
        let is_connection = receiver.is_some_and(|typed| CONNECTIONS.contains(&self.core(typed).ty.name()));
        (is_connection || self.called_name(node) == "connect") && self.callees(node).is_empty()
    }
}
