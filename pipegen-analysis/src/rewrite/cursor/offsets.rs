//! Following offsets back to where they are measured, and on to their uses.

use super::spot::{Spot, bare, bound_at, bounds, cut_at, diverges, operator, var_at, writes};
use super::walk::Walk;
use crate::graph::{Kind, Method, NodeId, Op, Origin, Pat, PatKind, VarId};

const UNWRAP: [&str; 5] = ["unwrap", "expect", "ok_or", "ok_or_else", "context"];

impl Walk<'_> {
    /// Accounts for a cut of a string.
    pub(super) fn cut(&mut self, node: NodeId) -> Option<()> {
        let (text, ..) = cut_at(self.graph, node).filter(|(text, ..)| !self.is_bytes(*text))?;
        let from = self.text(text)?;
        self.cuts.insert(node);
        self.ends(node, &from)
    }

    fn ends(&mut self, cut: NodeId, from: &Spot) -> Option<()> {
        let (_, start, end) = cut_at(self.graph, cut)?;
        start.into_iter().chain(end).try_for_each(|offset| self.offset(offset, from).map(drop))
    }

    /// Accounts for a string or its bytes. Returns where they start.
    pub(super) fn text(&mut self, node: NodeId) -> Option<Spot> {
        let (graph, is_bytes) = (self.graph, self.is_bytes(node));
        let start = self.locate(node).filter(|start| self.is_fresh(start, graph[node].span.start, node))?;
        if !self.seen.insert(node) {
            return Some(start);
        }
        self.texts.extend((!is_bytes).then_some(node));
        for whole in self.wholes(node) {
            let from = self.text(whole)?;
            match graph.kind(node) {
                Kind::Var(var) if is_bytes => drop(self.bytes.insert(*var)),
                Kind::Method(_) if is_bytes => drop(self.measures.insert(node)),
                Kind::Method(method) => method.args.iter().try_for_each(|pattern| self.sign(*pattern))?,
                Kind::Index { .. } => {
                    self.cuts.extend((!is_bytes).then_some(node));
                    self.ends(node, &from)?;
                }
                _ => {}
            }
        }
        Some(start)
    }

    /// Accounts for a call that measures its receiver, or that goes through its bytes or characters.
    fn measure(&mut self, call: NodeId, from: &Spot) -> Option<()> {
        let text = self.graph.method(call)?.receiver;
        self.measures.extend((!self.is_bytes(text)).then_some(call));
        self.text(text).filter(|start| self.is_same(start, from)).map(drop)
    }

    /// The `bytes` or `iter` call that an iterator over bytes is.
    pub(super) fn byte_iterator(&self, node: NodeId) -> Option<NodeId> {
        let method = self.graph.method(node)?;
        match method.name.as_str() {
            "copied" | "cloned" => self.byte_iterator(method.receiver),
            "bytes" => Some(node),
            name => (name == "iter" && self.is_bytes(method.receiver)).then_some(node),
        }
    }

    /// The call that an iterator over offsets, each with its byte or character, starts with.
    pub(super) fn indexed_iterator(&self, node: NodeId) -> Option<NodeId> {
        let method = self.graph.method(node)?;
        match method.name.as_str() {
            "enumerate" => self.byte_iterator(method.receiver),
            name => (name == "char_indices").then_some(node),
        }
    }

    /// Accounts for an offset, or an option of one, that is measured from `from`.
    /// Returns whether it stands at a sign or at the end, so that one step from it is safe.
    pub(super) fn offset(&mut self, node: NodeId, from: &Spot) -> Option<bool> {
        let (graph, (mut terms, mut steps)) = (self.graph, self.sum(node));
        let widths = graph.descendants(node).into_iter().filter_map(|part| graph.method(part));
        for method in widths.filter(|method| method.name == "len_utf8") {
            self.byte_at(method.receiver).map(drop).or_else(|| self.sign(method.receiver))?;
        }
        let (mut here, mut is_at_sign) = (from.clone(), false);
        while !terms.is_empty() || steps != 0 {
            let mut fits = |(at, term): (usize, &NodeId)| Some((at, self.attempt(|walk| walk.term(*term, &here))?));
            if let Some((at, ends_at_sign)) = terms.iter().enumerate().find_map(&mut fits) {
                (here, is_at_sign) = (here.plus(&[terms.remove(at)], 0), ends_at_sign);
                continue;
            }
            let (step, passed) = if steps < 0 { (-1, here.plus(&[], -1)) } else { (1, here.clone()) };
            (steps != 0 && (step > 0 && is_at_sign || self.rules_out_number(&passed, node))).then_some(())?;
            (here, is_at_sign, steps) = (here.plus(&[], step), false, steps - step);
        }
        Some(is_at_sign || self.rules_out_number(&here, node))
    }

    fn all(&mut self, nodes: impl IntoIterator<Item = NodeId>, from: &Spot) -> Option<bool> {
        nodes.into_iter().try_fold(true, |all, node| Some(self.offset(node, from)? && all))
    }

    fn term(&mut self, node: NodeId, from: &Spot) -> Option<bool> {
        let graph = self.graph;
        match graph.kind(node) {
            _ if diverges(graph, node) || graph.text(node) == "None" => Some(true),
            Kind::Var(var) => {
                self.seen.insert(node);
                self.outlives_changes(*var, from, node)?;
                self.variable(*var, from)
            }
            Kind::Call { callee, args } if graph.short_path(*callee) == "Some" => self.all(args.clone(), from),
            Kind::Try(inner) | Kind::Block { tail: Some(inner), .. } => self.offset(*inner, from),
            Kind::Closure { body, .. } => self.all(graph.results(*body), from),
            Kind::If { then, otherwise, .. } => self.all([*then, (*otherwise)?], from),
            Kind::Match { arms, .. } => self.all(arms.iter().map(|arm| arm.body), from),
            Kind::Method(method) => self.call(node, method, from),
            _ => None,
        }
    }

    fn call(&mut self, node: NodeId, method: &Method, from: &Spot) -> Option<bool> {
        let is_closure = |node: &NodeId| matches!(self.graph.kind(*node), Kind::Closure { .. });
        match (method.name.as_str(), &method.args[..]) {
            ("len", []) => self.measure(node, from).map(|()| self.reaches_end(method.receiver)),
            ("find" | "rfind", [pattern]) => self.measure(node, from).and(self.passes_numbers(*pattern)),
            ("position", [test]) => {
                self.measure(self.byte_iterator(method.receiver)?, from).and(self.passes_numbers(*test))
            }
            ("unwrap_or" | "unwrap_or_else" | "min" | "max", [other]) => self.all([method.receiver, *other], from),
            ("map" | "map_or" | "map_or_else", [.., change]) if is_closure(change) => {
                self.all(method.args.clone(), from)
            }
            (name, _) if UNWRAP.contains(&name) => self.offset(method.receiver, from),
            _ => None,
        }
    }

    /// An offset outlives no change to what it is measured from, but for a line that is read onto the end.
    fn outlives_changes(&mut self, var: VarId, from: &Spot, at: NodeId) -> Option<()> {
        let (graph, from) = (self.graph, Spot { since: None, ..from.clone() });
        for change in self.changes(&from, bound_at(graph, var), at) {
            let read = graph.method(change).filter(|read| read.name == "read_line")?;
            (from.terms.is_empty() && from.shift == 0 && !writes(graph, var).is_empty()).then_some(())?;
            self.appends.entry(*read.args.first()?).or_default().insert(var);
        }
        Some(())
    }

    fn variable(&mut self, var: VarId, from: &Spot) -> Option<bool> {
        let graph = self.graph;
        if let Some((known, is_at_sign)) = self.offsets.get(&var) {
            return self.is_same(known, from).then_some(*is_at_sign);
        }
        self.offsets.insert(var, (from.clone(), false));
        let Origin::Node(binding) = graph[var].origin else { return None };
        let mut is_at_sign = self.binding(binding, var, from)?;
        for write in writes(graph, var) {
            self.seen.insert(graph.kind(write).children()[0]);
            is_at_sign &= match graph.kind(write) {
                Kind::Assign { value, .. } => self.offset(*value, from)?,
                Kind::Binary { left, right, .. } if ["+=", "-="].contains(&operator(graph, *left, *right)) => {
                    self.attempt(|walk| walk.offset(write, from)).or_else(|| self.scan(write, from))?
                }
                _ => return None,
            };
        }
        self.offsets.insert(var, (from.clone(), is_at_sign));
        Some(is_at_sign)
    }

    /// Accounts for the value that a variable starts with.
    fn binding(&mut self, binding: NodeId, var: VarId, from: &Spot) -> Option<bool> {
        let graph = self.graph;
        let (value, patterns): (_, Vec<&Pat>) = match graph.kind(binding) {
            Kind::Let { value: None, .. } => return Some(true),
            Kind::Let { pattern, value: Some(value), .. } => match (&pattern.kind, graph.kind(*value)) {
                (PatKind::Tuple(parts), Kind::Tuple(values)) if parts.len() == values.len() => {
                    return self.offset(values[parts.iter().position(|part| part.var() == Some(var))?], from);
                }
                _ => (*value, vec![pattern]),
            },
            Kind::Match { value, arms } => (*value, arms.iter().map(|arm| &arm.pattern).collect()),
            Kind::Closure { params, .. } => {
                let call = graph.method(graph[binding].parent?).filter(|call| call.name.starts_with("map"))?;
                (call.receiver, params.iter().map(|(pattern, _)| pattern).collect())
            }
            Kind::For { pattern, items, .. } => return self.counter(binding, pattern, *items, var, from),
            _ => return None,
        };
        let is_at_sign = self.offset(value, from)?;
        for pattern in patterns {
            let text = &graph[graph.file_of(binding)].text[pattern.span.clone()];
            (tests_only_zero(pattern, text)).then_some(())?;
            for other in pattern.vars().into_iter().filter(|other| *other != var) {
                self.variable(other, from)?;
            }
        }
        Some(is_at_sign)
    }

    /// The variable of a `for` over offsets.
    fn counter(&mut self, repeat: NodeId, pattern: &Pat, items: NodeId, var: VarId, from: &Spot) -> Option<bool> {
        let graph = self.graph;
        if let Some((start, end)) = bounds(graph, items) {
            self.all([start?, end?], from)?;
        } else {
            pattern.children().first()?.var().filter(|first| *first == var)?;
            if let Some(search) = graph.method(items).filter(|method| method.name == "match_indices") {
                return self.measure(items, from).and(self.passes_numbers(*search.args.first()?));
            }
            self.measure(self.indexed_iterator(items)?, from)?;
        }
        self.idles(repeat, &from.plus(&[*graph[var].uses.first()?], 0), None).map(|()| false)
    }

    /// Accounts for something that is done with offsets or bytes, where `from` is a guess at what those are measured from.
    pub(super) fn user(&mut self, node: NodeId, from: &Spot) -> Option<()> {
        let graph = self.graph;
        let mut bind = |patterns: Vec<&Pat>| {
            let vars = patterns.into_iter().flat_map(Pat::vars);
            vars.fold(None, |any, var| self.attempt(|walk| walk.variable(var, from)).map(drop).or(any))
        };
        match graph.kind(node) {
            Kind::Let { pattern, .. } | Kind::For { pattern, .. } => bind(vec![pattern]),
            Kind::Match { arms, .. } => bind(arms.iter().map(|arm| &arm.pattern).collect()),
            _ if cut_at(graph, node).is_some() => self.cut(node),
            _ if self.read_at(node).is_some() => self.read(node),
            Kind::Binary { op: Op::Equality | Op::Ordering, left, right } => self.all([*left, *right], from).map(drop),
            Kind::Assign { place, .. } | Kind::Binary { op: Op::AddAssign, left: place, .. } => {
                self.variable(var_at(graph, *place)?, from).map(drop)
            }
            Kind::Method(method) => match (method.name.as_str(), &method.args[..]) {
                ("is_some" | "is_none", []) => self.offset(method.receiver, from).map(drop),
                ("is_empty", []) => self.text(bare(graph, method.receiver)).map(drop),
                ("starts_with" | "ends_with", [sign]) => self.text(method.receiver).and(self.sign(*sign)),
                _ => None,
            },
            _ => None,
        }
    }
}

fn tests_only_zero(pattern: &Pat, text: &str) -> bool {
    match &pattern.kind {
        PatKind::Other => matches!(text, "None" | "Some(0)"),
        PatKind::Bind { inner: None, .. } | PatKind::Wild | PatKind::Fields(..) => {
            pattern.children().into_iter().all(|part| tests_only_zero(part, text))
        }
        _ => false,
    }
}
