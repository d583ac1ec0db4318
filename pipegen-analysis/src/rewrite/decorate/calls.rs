//! Calls of functions and closures, and functions passed as values.

use super::shape::Shape;
use super::{Limit, Point, Retyping, Slot};
use crate::graph::{FnId, Kind, NodeId, Origin, Ty, TyKind, Typed};

const NUMBERS: [&str; 14] =
    ["f32", "f64", "i8", "i16", "i32", "i64", "i128", "isize", "u8", "u16", "u32", "u64", "u128", "usize"];

impl Retyping<'_> {
    pub(super) fn call(&mut self, node: NodeId, callee: NodeId, args: &[NodeId]) -> Shape {
        let graph = self.graph;
        if let Some(shape) = self.whole_file(node, args).or_else(|| self.json_call(node, args)) {
            return shape;
        }
        if let Some(shape) = args.first().and_then(|bytes| self.decode(node, callee, *bytes)) {
            return shape;
        }
        if let Some(closure) = graph.closure_at(callee).filter(|closure| *closure != graph.peel(callee)) {
            args.iter().enumerate().for_each(|(at, arg)| drop(self.store(*arg, Slot::ClosureParam(closure, at))));
            return self.read(Slot::ClosureOutput(closure), node);
        }
        let Some(path) = graph.path(callee) else { return self.callback(callee, args) };
        match (graph.short_path(callee).as_str(), args) {
            ("Some" | "Ok", [value]) => self.shape(*value).maybe(),
            ("drop" | "mem::drop", [value]) => {
                self.take(*value, node);
                Shape::Plain
            }
            ("mem::take", [place]) => self.take(*place, node).core().clone(),
            ("iter::once", [value]) => self.take(*value, node).iter(),
            ("Display::fmt", [value, _]) if self.seeds.writes.contains_key(&node) => {
                self.take(*value, node);
                self.round.used_seeds.insert(node);
                self.round.edits.replace_node(graph, callee, "pipegen::display");
                Shape::Plain
            }
            ("String::from", [value]) if self.shape(*value).is_string() && self.choose(node) => {
                self.give(*value, &Shape::Str, Point::Node(node));
                self.round.edits.replace_node(graph, callee, "pipegen::AStr::to_astring");
                Shape::String
            }
            (_, [text]) if self.shape(*text).is_string() && self.is_parser(callee) => {
                let to = self.parser_as_value(callee);
                self.give(
                    *text,
                    if to.is_some() { &Shape::Str } else { &Shape::Plain },
                    to.unwrap_or(Point::Node(node)),
                );
                Shape::Plain
            }
            _ if !graph.callees(node).is_empty() => self.own_call(node),
            _ => {
                for (at, arg) in args.iter().enumerate() {
                    match graph.field_in(path, &at.to_string(), graph[node].function) {
                        Some(field) => drop(self.store(*arg, Slot::Field(field))),
                        None => self.plain(*arg),
                    }
                }
                Shape::Plain
            }
        }
    }

    /// `fs::read_to_string` and `fs::write` at a site. The redirect rule renames them.
    fn whole_file(&mut self, node: NodeId, args: &[NodeId]) -> Option<Shape> {
        let shape = match args {
            [_] if self.seeds.reads.contains_key(&node) && self.choose(node) => Shape::String.maybe(),
            [_, contents]
                if self.seeds.writes.contains_key(&node)
                    && self.graph.short_path(self.graph.kind(node).children()[0]) != "Display::fmt" =>
            {
                if let (string, Shape::String | Shape::Bytes) = self.written_string(node, *contents)? {
                    let is_sum = matches!(self.graph.kind(string), Kind::Binary { .. });
                    self.round.edits.wrap_node(
                        self.graph,
                        string,
                        if is_sum { "&(" } else { "&" },
                        if is_sum { ")" } else { "" },
                    );
                }
                Shape::Plain
            }
            _ => return None,
        };
        self.plain(args[0]);
        self.round.used_seeds.insert(node);
        Some(shape)
    }

    /// A call of a closure that came in as a parameter.
    fn callback(&mut self, callee: NodeId, args: &[NodeId]) -> Shape {
        let graph = self.graph;
        let is_param =
            matches!(graph.kind(graph.peel(callee)), Kind::Var(var) if matches!(graph[*var].origin, Origin::Param(_)));
        if !is_param {
            self.plain(callee);
            return self.all_plain(args);
        }
        let shapes = Shape::callback(args.iter().map(|arg| self.shape(*arg)).collect());
        let (Shape::Callback(wanted), point) = self.widen(callee, &shapes) else { return self.all_plain(args) };
        args.iter().zip(&wanted).for_each(|(arg, shape)| self.give(*arg, shape, point));
        Shape::Plain
    }

    /// The one function, or trait method, that a call or a path reaches.
    fn declaration_at(&self, node: NodeId) -> Option<FnId> {
        let mut declarations = self.graph.callees(node).into_iter().map(|callee| self.graph.declaration(callee));
        declarations.next().filter(|first| declarations.all(|other| other == *first) && !self.graph[*first].is_macro)
    }

    pub(super) fn signature_of(&self, function: FnId) -> (Vec<Shape>, Shape) {
        let params = (0..self.graph[function].params.len()).map(|at| self.slot(Slot::Param(function, at)));
        (params.collect(), self.slot(Slot::Output(function)))
    }

    /// A call of one of the workspace's functions. It goes to the typed signature only where that is of use.
    pub(super) fn own_call(&mut self, node: NodeId) -> Shape {
        let graph = self.graph;
        let args = graph.arguments(node);
        let Some(function) = self.declaration_at(node).filter(|function| graph[*function].params.len() == args.len())
        else {
            return self.all_plain(&args);
        };
        let (mut passes_typed, mut rest) = (false, Vec::new());
        for (at, &arg) in args.iter().enumerate() {
            let (slot, shape) = (Slot::Param(function, at), self.shape(arg));
            let is_buffer = matches!(&shape, Shape::Ref(true, _)) && shape.is_bytes();
            if (shape.is_string() || is_buffer)
                && self.annotation(slot).is_some_and(|annotation| annotation.accepts_any_string())
            {
                let user = if self.seeds.writes.is_empty() { Point::Node(arg) } else { Point::Goal };
                self.give(arg, &shape, user);
                continue;
            }
            // A generic function that appends numbers needs the string to be typed from the start.
            if self.seeds.lent_strings.contains(&arg)
                && self.annotation(slot).is_some_and(|annotation| annotation.accepts_any_string())
            {
                self.widen(arg, if self.is_byte_buffer(arg) { &Shape::Bytes } else { &Shape::String });
            }
            passes_typed |= shape.is_typed() && self.propose(slot, &shape).is_typed();
            rest.push((slot, arg));
        }
        let (params, output) = self.signature_of(function);
        let gives_typed =
            output.is_typed() || params.iter().any(|param| matches!(param, Shape::Ref(true, _) | Shape::Callback(_)));
        let is_typed =
            !self.limits.contains(&Limit::Decline(node)) && (passes_typed || gives_typed && self.choose(node));
        if !is_typed {
            return self.all_plain(&rest.into_iter().map(|(_, arg)| arg).collect::<Vec<_>>());
        }
        for (slot, arg) in rest {
            let target = self.slot(slot);
            self.give(arg, &target, Point::Slot(slot));
            // What the callee puts into a borrowed string, or hands to a closure, comes back to the caller.
            let back = match (&target, graph.closure_at(arg)) {
                (Shape::Callback(params), Some(closure)) => {
                    (0..params.len()).map(|at| Point::Slot(Slot::ClosureParam(closure, at))).collect()
                }
                (Shape::Ref(true, _) | Shape::Callback(_), _) => vec![self.widen(arg, &Shape::Plain).1],
                _ => Vec::new(),
            };
            self.round
                .edges
                .extend(back.into_iter().flat_map(|back| [(Point::Slot(slot), back), (Point::Node(node), back)]));
        }
        self.round.typed_calls.entry(function).or_default().insert(node);
        self.read(Slot::Output(function), node)
    }

    /// The result of a closure or a function that the method `call` calls with values of these shapes.
    pub(super) fn apply(&mut self, call: NodeId, callable: NodeId, inputs: &[Shape]) -> Shape {
        let graph = self.graph;
        let receiver = graph.method(call).map_or(call, |method| method.receiver);
        let result = match (graph.closure_at(callable), inputs) {
            (Some(closure), _) => {
                let fit = self.pass_exactly(receiver, inputs, |at| Slot::ClosureParam(closure, at));
                self.shape(callable);
                fit.then(|| self.read(Slot::ClosureOutput(closure), call))
            }
            _ if self.limits.contains(&Limit::Decline(callable)) || graph.path(callable).is_none() => None,
            (None, [input]) => self
                .standard_function(call, receiver, callable, input)
                .or_else(|| self.own_function(call, receiver, callable, inputs)),
            (None, _) => self.own_function(call, receiver, callable, inputs),
        };
        result.unwrap_or_else(|| {
            if graph.closure_at(callable).is_none() {
                self.plain(callable);
            }
            self.refuse(receiver, &Shape::tuple(inputs.to_vec()))
        })
    }

    /// Nothing can be converted between an adaptor and its function, so the shapes have to agree.
    fn pass_exactly(&mut self, from: NodeId, inputs: &[Shape], slot_at: impl Fn(usize) -> Slot) -> bool {
        let mut agree = true;
        for (at, input) in inputs.iter().enumerate() {
            let slot = slot_at(at);
            let held =
                if matches!(slot, Slot::Param(..)) { self.propose(slot, input) } else { self.offer(slot, input) };
            self.round.edges.push((Point::Node(from), Point::Slot(slot)));
            if held.is_typed() && !input.is_typed() && !matches!(slot, Slot::Param(..)) {
                self.complain(Limit::Pin(slot));
            }
            agree &= held == *input;
        }
        agree
    }

    fn own_function(&mut self, call: NodeId, receiver: NodeId, path: NodeId, inputs: &[Shape]) -> Option<Shape> {
        let function =
            self.declaration_at(path).filter(|function| self.graph[*function].params.len() == inputs.len())?;
        self.pass_exactly(receiver, inputs, |at| Slot::Param(function, at)).then_some(())?;
        let is_typed =
            inputs.iter().any(Shape::is_typed) || self.slot(Slot::Output(function)).is_typed() && self.choose(path);
        is_typed.then_some(())?;
        self.round.typed_calls.entry(function).or_default().insert(path);
        self.round.edges.push((Point::Node(path), Point::Node(call)));
        Some(self.read(Slot::Output(function), call))
    }

    fn standard_function(&mut self, call: NodeId, receiver: NodeId, path: NodeId, input: &Shape) -> Option<Shape> {
        let graph = self.graph;
        let short = graph.short_path(path);
        let name = short.rsplit("::").next()?;
        let (replacement, shape) = match (short.as_str(), input) {
            ("Some" | "Ok", _) => return Some(input.clone().maybe()),
            ("Result::ok", Shape::Maybe(_)) => return Some(input.clone()),
            ("Result::unwrap" | "Option::unwrap", Shape::Maybe(inner)) => return Some((**inner).clone()),
            (_, Shape::Str) if self.is_parser(path) => {
                let to = self.parser_as_value(path)?;
                self.round.edges.push((Point::Node(receiver), to));
                return Some(Shape::Plain);
            }
            ("str::trim" | "str::trim_start" | "str::trim_end", Shape::Str) => {
                (format!("pipegen::AStr::{name}"), Shape::Str)
            }
            ("str::is_empty" | "str::len", Shape::Str) => (format!("pipegen::AStr::{name}"), Shape::Plain),
            ("String::as_str", Shape::Ref(..)) => ("pipegen::AString::as_str".into(), Shape::Str),
            (
                "String::from" | "str::to_string" | "str::to_owned" | "ToString::to_string" | "ToOwned::to_owned",
                Shape::Str,
            ) if self.choose(path) => ("pipegen::AStr::to_astring".into(), Shape::String),
            (_, Shape::Plain) if name == "to_string" && self.seeds.texts.contains(&path) && self.choose(path) => {
                self.round.used_seeds.insert(path);
                ("pipegen::to_astring".into(), Shape::String)
            }
            _ => return None,
        };
        self.round.edits.replace_node(graph, path, replacement);
        self.round.edges.push((Point::Node(path), Point::Node(call)));
        Some(shape)
    }

    /// Whether a path is `str::parse`, or the `from_str` of `FromStr`.
    fn is_parser(&self, path: NodeId) -> bool {
        let graph = self.graph;
        let Some([.., owner, name]) = graph.path(path) else { return false };
        let is_generic =
            owner == "FromStr" || graph[graph[path].function].generics.iter().any(|(parameter, _)| parameter == owner);
        let is_own = graph.callees(path).first().is_some_and(|callee| graph.trait_of(*callee) == Some("FromStr"));
        (owner == "str" && name == "parse")
            || name == "from_str" && (NUMBERS.contains(&owner.as_str()) || is_generic || is_own)
    }

    /// Turns such a path into one that takes an `AStr`. Returns where its input goes.
    fn parser_as_value(&mut self, path: NodeId) -> Option<Point> {
        let graph = self.graph;
        let Kind::Path(segments, args) = graph.kind(path) else { return None };
        let (owner, scope) = (&segments[..segments.len() - 1], graph[path].function);
        let (target, turbofish) = match owner.last()?.as_str() {
            "str" => {
                (args.first().cloned(), graph.text(path).split_once("parse").map_or("", |(_, rest)| rest).to_owned())
            }
            "FromStr" => (None, String::new()),
            _ => {
                let ty = Ty {
                    kind: TyKind::Path(owner.to_vec(), 0..0),
                    args: Vec::new(),
                    file: graph.file_of(path),
                    span: 0..0,
                };
                (
                    Some(ty),
                    format!(
                        "::<{}>",
                        graph.text(path).rsplit_once("::").filter(|(owner, _)| !owner.contains(" as "))?.0
                    ),
                )
            }
        };
        let (name, to) = match self.own_parser(path, target.map(|ty| Typed { ty, scope })) {
            None => ("parse", Point::Goal),
            Some(parser) => {
                self.propose(Slot::Param(parser, 0), &Shape::Str).is_typed().then_some(())?;
                ("parse_typed", Point::Slot(Slot::Param(parser, 0)))
            }
        };
        self.round.edits.replace_node(graph, path, format!("pipegen::AStr::{name}{turbofish}"));
        Some(to)
    }
}
