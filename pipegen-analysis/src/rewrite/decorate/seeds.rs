//! Where typed strings can start and end: reads and writes on a site's handle, and, going back from each write, the
//! calls that turn a value into text.

use crate::graph::opens::{Api, Open};
use crate::graph::{FnId, Graph, Kind, Macro, NodeId, Op, Origin, PatKind, Ty, TypeId, Typed, VarId};
use crate::rewrite::Site;
use crate::rewrite::library::{Calls, json};
use crate::terms::{Direction, Format, Level};
use std::collections::{BTreeMap, BTreeSet};

/// How many expressions the search behind one site's writes may visit.
const BUDGET: usize = 20_000;
const TEXT_TYPES: [&str; 5] = ["str", "String", "char", "bool", "Cow"];
const GIVE_TEXT: [&str; 9] =
    ["to_string", "join", "concat", "replace", "as_str", "trim", "repeat", "to_lowercase", "to_uppercase"];
const ADD_TO: [&str; 6] = ["push", "push_str", "extend", "insert", "extend_from_slice", "write_all"];

#[derive(Default)]
pub struct Seeds {
    /// Calls that read from a handle, and whether the handle allows no other kind of read.
    pub(super) reads: BTreeMap<NodeId, bool>,
    /// Those among them that are tokio's.
    pub(super) async_reads: BTreeSet<NodeId>,
    /// Calls that write to a handle or to a formatter, and whether they format a value that may be a number.
    pub(super) writes: BTreeMap<NodeId, bool>,
    /// `format!`, `to_string` and `write!` to a string, where they may format a number that is later written.
    pub(super) texts: BTreeSet<NodeId>,
    /// Strings that are passed to a function which adds such text to them.
    pub(super) lent_strings: BTreeSet<NodeId>,
    /// Calls of the csv crate that write fields, and that read records.
    pub(super) csv_writes: BTreeSet<NodeId>,
    pub(super) csv_reads: BTreeSet<NodeId>,
    /// Whether a typed string may go to serde_json's parser.
    pub(super) parses_json: bool,
    /// Calls of `to_string` on the number of a JSON value, which an importer may parse again.
    pub(super) json_numbers: BTreeSet<NodeId>,
    pub(super) early_texts: Vec<EarlyText>,
}

#[derive(Default)]
pub struct SiteSeeds {
    /// One of these has to be rewritten for the site to count as decorated.
    pub calls: BTreeSet<NodeId>,
    /// Whether it displays a `serde_json::Value`.
    pub shows_json: bool,
}

/// A site whose text is made before its file is opened.
pub(super) struct EarlyText {
    pub open: Open,
    /// The parameters through which the text comes from callers.
    pub params: BTreeSet<VarId>,
    pub writes: BTreeSet<NodeId>,
}

impl Seeds {
    pub(super) fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.reads
            .keys()
            .chain(self.writes.keys())
            .chain(&self.texts)
            .chain(&self.lent_strings)
            .chain(&self.csv_writes)
            .chain(&self.csv_reads)
            .chain(&self.json_numbers)
            .copied()
    }

    pub fn add<'c>(
        &mut self,
        graph: &Graph,
        site: &Site,
        level: Level,
        only_typed_reads: bool,
        libraries: impl Iterator<Item = &'c Calls>,
    ) -> SiteSeeds {
        let (open, flow, mut fields) = (&site.open, &site.flow, Vec::new());
        for calls in libraries {
            self.csv_reads.extend(&calls.reads);
            self.csv_writes.extend(&calls.writes);
            fields.extend(calls.writes.iter().filter_map(|write| graph.arguments(*write).pop()));
        }
        let mut uses = if open.api.is_whole() { BTreeSet::from([open.node]) } else { flow.uses.clone() };
        // A namesake of a function that the handle goes to may be async where the site is not.
        uses.retain(|call| open.is_async || graph.awaited(*call).is_none());
        if open.direction == Direction::Import {
            let reads: BTreeSet<_> =
                uses.into_iter().filter(|call| open.api == Api::ReadToString || has_typed_read(graph, *call)).collect();
            reads.iter().for_each(|read| *self.reads.entry(*read).or_default() |= only_typed_reads);
            if open.is_async {
                self.async_reads.extend(&reads);
            }
            self.parses_json |= level == Level::Library;
            if level == Level::Library
                && site.outdated.is_empty()
                && (site.format == Format::Json || open.api.is_standard())
            {
                self.json_numbers.extend(json::number_texts(graph));
            }
            return SiteSeeds { calls: reads, shows_json: false };
        }
        let near = flow.nodes.iter().chain([&open.node]).map(|node| graph[*node].function).collect();
        let (known, vars, displays, writes) = Default::default();
        let mut search = Search { graph, seeds: self, near, known, vars, displays, writes, level, shows_json: false };
        search.any(fields, Search::text);
        uses.into_iter().for_each(|call| search.write(call));
        let (function, writes, shows_json) = (graph[open.node].function, search.writes, search.shows_json);
        let is_early = |var: &VarId| match graph[*var].origin {
            Origin::Node(node) => {
                graph[*var].function == function && graph[node].span.start < graph[open.node].span.start
            }
            Origin::Param(_) => graph[*var].function == function,
        };
        let carriers: Vec<_> = search.vars.into_iter().filter(|(_, carries)| *carries).map(|(var, _)| var).collect();
        if open.api.is_whole() || carriers.iter().any(is_early) {
            let params = carriers.into_iter().filter(|var| matches!(graph[*var].origin, Origin::Param(_))).collect();
            self.early_texts.push(EarlyText { open: open.clone(), params, writes: writes.clone() });
        }
        SiteSeeds { calls: writes, shows_json }
    }
}

pub fn has_typed_read(graph: &Graph, call: NodeId) -> bool {
    graph.method(call).is_some_and(|method| match (method.name.as_str(), method.args.len()) {
        ("lines", 0) => true,
        ("read_to_string", 1) | ("read_until", 2) if graph.awaited(call).is_some() => false,
        ("read_line" | "read_to_string", 1) | ("read_until", 2) => only_asks_if_zero(graph, call),
        _ => false,
    })
}

/// A typed read cannot count the bytes of text that it never made.
fn only_asks_if_zero(graph: &Graph, count: NodeId) -> bool {
    let Some(parent) = graph[count].parent else { return false };
    let all_uses =
        |vars: Vec<VarId>| vars.iter().flat_map(|var| &graph[*var].uses).all(|used| only_asks_if_zero(graph, *used));
    let is_success =
        |kind: &PatKind| !matches!(kind, PatKind::Fields(path, _) if path.last().is_some_and(|name| name == "Err"));
    let names_a_count = |pattern: &crate::graph::Pat| {
        graph[graph.file_of(count)].text[pattern.span.clone()]
            .replace("1..", "")
            .contains(|c: char| ('1'..='9').contains(&c))
    };
    match graph.kind(parent) {
        Kind::Try(_) | Kind::Through(_) => only_asks_if_zero(graph, parent),
        Kind::Block { tail, .. } => *tail != Some(count) || only_asks_if_zero(graph, parent),
        Kind::Binary { op: Op::Equality | Op::Ordering, left, right } => {
            [left, right].iter().any(|side| graph.text(**side) == "0")
        }
        Kind::Let { pattern, .. } => {
            !names_a_count(pattern) && (!is_success(&pattern.kind) || all_uses(pattern.vars()))
        }
        Kind::Match { value, arms } if *value == count => arms
            .iter()
            .filter(|arm| is_success(&arm.pattern.kind))
            .all(|arm| !names_a_count(&arm.pattern) && all_uses(arm.pattern.vars())),
        Kind::Match { .. } | Kind::If { .. } | Kind::Closure { .. } => only_asks_if_zero(graph, parent),
        Kind::Method(method) if method.receiver != count => {
            method.name == "and_then" && only_asks_if_zero(graph, parent)
        }
        Kind::Method(method) => match (method.name.as_str(), method.args.last().map(|arg| graph.kind(*arg))) {
            ("is_ok" | "is_err", _) => true,
            ("map" | "and_then" | "is_ok_and" | "map_or", Some(Kind::Closure { params, .. })) => {
                all_uses(params.iter().flat_map(|(pattern, _)| pattern.vars()).collect())
            }
            (
                "unwrap" | "expect" | "unwrap_or" | "unwrap_or_else" | "map_err" | "ok" | "context" | "with_context",
                _,
            ) => only_asks_if_zero(graph, parent),
            _ => false,
        },
        Kind::Macro(_) => graph.is_try_macro(parent) && only_asks_if_zero(graph, parent),
        _ => false,
    }
}

/// The search back from an export's writes. Each step returns whether the text may hold a formatted number.
struct Search<'a> {
    graph: &'a Graph,
    seeds: &'a mut Seeds,
    /// The functions that the handle passes through.
    near: BTreeSet<FnId>,
    known: BTreeMap<NodeId, bool>,
    vars: BTreeMap<VarId, bool>,
    displays: BTreeSet<TypeId>,
    level: Level,
    shows_json: bool,
    writes: BTreeSet<NodeId>,
}

impl Search<'_> {
    fn write(&mut self, call: NodeId) {
        let graph = self.graph;
        let shows_numbers = match graph.kind(call) {
            // A delimiter through the standard macro would cost more than a number.
            Kind::Macro(write) => {
                let is_char = |value: &NodeId| graph.type_of(*value).is_some_and(|typed| typed.ty.name() == "char");
                self.formats(write, 1) || write.args.iter().skip(1).chain(&write.mentions).any(is_char)
            }
            Kind::Method(method)
                if matches!(method.name.as_str(), "write_all" | "write_str") && method.args.len() == 1 =>
            {
                self.text(method.args[0])
            }
            Kind::Method(method) if method.name == "fmt" && graph.trait_of(graph[call].function) == Some("Display") => {
                return self.forward(call, method.receiver);
            }
            Kind::Call { callee, args } if graph.short_path(*callee) == "Display::fmt" => {
                return self.forward(call, args[0]);
            }
            Kind::Call { args, .. }
                if args.len() == 2
                    && graph
                        .path(graph.kind(call).children()[0])
                        .is_some_and(|path| path.last().is_some_and(|name| name == "write")) =>
            {
                self.text(args[1])
            }
            _ => return,
        };
        self.writes.insert(call);
        self.seeds.writes.insert(call, shows_numbers);
    }

    /// `value.fmt(f)` in a `Display` impl.
    fn forward(&mut self, call: NodeId, value: NodeId) {
        if self.shown(value) {
            self.seeds.writes.insert(call, true);
        }
    }

    fn any(&mut self, nodes: impl IntoIterator<Item = NodeId>, step: fn(&mut Self, NodeId) -> bool) -> bool {
        nodes.into_iter().fold(false, |found, node| step(self, node) | found)
    }

    fn formats(&mut self, call: &Macro, skipped: usize) -> bool {
        self.any(call.args.iter().skip(skipped).chain(&call.mentions).copied(), Self::shown)
    }

    /// A value that is formatted with `Display`.
    fn shown(&mut self, value: NodeId) -> bool {
        let graph = self.graph;
        let typed = graph.type_of(value);
        let gives_text =
            graph.method(graph.peel(value)).is_some_and(|method| GIVE_TEXT.contains(&method.name.as_str()));
        let is_text = gives_text
            || graph.text(value).starts_with('\'')
            || typed.as_ref().is_some_and(|typed| TEXT_TYPES.contains(&typed.ty.name()));
        let holds_numbers = self.text(value);
        if is_text {
            return holds_numbers;
        }
        self.shows_json |= self.level == Level::Library && json::is_value(graph, value);
        let candidates = match typed {
            Some(typed) if !graph.is_generic(&typed) => graph.definition(&typed.ty, typed.scope).into_iter().collect(),
            _ if holds_numbers
                || !matches!(
                    graph.kind(graph.peel(value)),
                    Kind::Var(_) | Kind::Field { .. } | Kind::Index { .. } | Kind::Method(_)
                ) =>
            {
                Vec::new()
            }
            _ => {
                let functions = self.near.iter().copied().chain([graph[value].function]);
                let params = functions
                    .flat_map(|scope| graph[scope].params.iter().map(move |(_, ty)| Typed { ty: ty.clone(), scope }));
                likely_cells(graph, graph.types_within(&params.collect::<Vec<_>>()))
            }
        };
        candidates.into_iter().filter(|id| !graph[*id].name.ends_with("Error")).for_each(|id| self.display_impl(id));
        true
    }

    fn display_impl(&mut self, id: TypeId) {
        let graph = self.graph;
        let is_it =
            |function: &&FnId| graph.trait_of(**function) == Some("Display") && graph.owner_of(**function) == Some(id);
        let Some(function) = graph.functions_named("fmt").iter().find(is_it) else { return };
        if !self.displays.insert(id) {
            return;
        }
        let Some(formatter) = graph[*function].params.get(1).and_then(|(pattern, _)| pattern.var()) else { return };
        // Only the site's own writes decide whether it is decorated.
        let (flow, own) = (graph.follow_var(formatter), std::mem::take(&mut self.writes));
        let nested =
            flow.nodes.iter().filter_map(|node| graph[*node].parent).filter(|call| graph.arguments(*call).len() == 2);
        flow.uses.iter().copied().chain(nested).collect::<BTreeSet<_>>().into_iter().for_each(|call| self.write(call));
        self.writes = own;
    }

    /// An expression whose value is text, or holds some.
    fn text(&mut self, node: NodeId) -> bool {
        if self.known.len() > BUDGET || !self.graph.is_editable(self.graph[node].function) {
            return false;
        }
        if let Some(known) = self.known.get(&node) {
            return *known;
        }
        self.known.insert(node, false);
        let holds_numbers = self.search(node);
        self.known.insert(node, holds_numbers);
        holds_numbers
    }

    fn seed(&mut self, node: NodeId, holds_numbers: bool) -> bool {
        self.seeds.texts.extend(holds_numbers.then_some(node));
        holds_numbers
    }

    fn search(&mut self, node: NodeId) -> bool {
        let graph = self.graph;
        let callees = graph.callees(node);
        match graph.kind(node) {
            Kind::Call { .. } if json::makes_text(graph, node) => self.seed(node, self.level == Level::Library),
            Kind::Macro(call) if call.name == "format" => {
                let holds_numbers = self.formats(call, 0);
                self.seed(node, holds_numbers)
            }
            Kind::Method(method) if is_digit_buffer(graph, method) => self.seed(node, true),
            Kind::Method(method) if method.name == "to_string" && callees.is_empty() => {
                let holds_numbers = self.shown(method.receiver);
                self.seed(node, holds_numbers)
            }
            Kind::Path(path, _) if path.last().is_some_and(|name| name == "to_string") && callees.is_empty() => {
                let receiver = graph[node].parent.and_then(|parent| graph.method(parent)).map(|method| method.receiver);
                let item = receiver.and_then(|items| graph.element(graph.type_of(items)?)).map(|item| graph.core(item));
                item.and_then(|item| graph.definition(&item.ty, item.scope))
                    .into_iter()
                    .for_each(|id| self.display_impl(id));
                self.seed(node, true)
            }
            _ if !callees.is_empty() => {
                let texts =
                    callees.into_iter().filter(|callee| graph[*callee].output.as_ref().is_some_and(may_be_text));
                self.any(
                    texts
                        .filter_map(|callee| graph[callee].body)
                        .flat_map(|body| graph.results(body))
                        .collect::<Vec<_>>(),
                    Self::text,
                )
            }
            Kind::Var(var) => self.var(*var),
            Kind::Field { base, .. } => match graph.field_at(node).filter(|field| may_be_text(&graph[*field].ty)) {
                Some(field) if graph.text(*base) == "self" => self.any(graph.field_mentions(field), Self::change),
                _ => false,
            },
            Kind::Closure { body, .. } => self.any(graph.results(*body), Self::text),
            Kind::Block { tail, .. } => self.any(*tail, Self::text),
            Kind::If { then, otherwise, .. } => self.any([*then].into_iter().chain(*otherwise), Self::text),
            Kind::Match { arms, .. } => self.any(arms.iter().map(|arm| arm.body), Self::text),
            Kind::Return(_) | Kind::Jump(_) | Kind::Struct { .. } => false,
            Kind::Method(method)
                if method.name.contains("err")
                    || method.name.starts_with("ok_or")
                    || method.name.ends_with("context") =>
            {
                self.text(method.receiver)
            }
            Kind::Call { callee, .. } if graph.short_path(*callee) == "Err" => false,
            other => self.any(other.children(), Self::text),
        }
    }

    fn var(&mut self, var: VarId) -> bool {
        let graph = self.graph;
        if let Some(known) = self.vars.get(&var) {
            return *known;
        }
        self.vars.insert(var, false);
        let typed = graph[var].uses.first().and_then(|used| graph.type_of(*used));
        if typed.is_some_and(|typed| !may_be_text(&typed.ty) && !graph.is_generic(&typed) && typed.ty.name() != "Vec") {
            return false;
        }
        let sources: Vec<_> = match graph[var].origin {
            Origin::Node(_) => graph.source_of(var).into_iter().collect(),
            Origin::Param(at) => {
                let calls = graph.callers(graph[var].function).into_iter();
                calls
                    .filter_map(|call| {
                        graph
                            .arguments(call)
                            .get(at)
                            .copied()
                            .or(graph.method(graph[call].parent?).map(|method| method.receiver))
                    })
                    .collect()
            }
        };
        let holds_numbers = self.any(sources, Self::text) | self.any(graph[var].uses.iter().copied(), Self::change);
        self.vars.insert(var, holds_numbers);
        holds_numbers
    }

    /// A use of a string or a list of them, if it adds to it.
    fn change(&mut self, place: NodeId) -> bool {
        let graph = self.graph;
        let Some(user) = graph[place].parent else { return false };
        match graph.kind(user) {
            Kind::Ref { is_mut: true, .. } | Kind::Deref(_) | Kind::Through(_) => self.change(user),
            Kind::Index { base, .. } if *base == place => self.change(user),
            Kind::Assign { place: target, value } | Kind::Binary { op: Op::AddAssign, left: target, right: value }
                if *target == place =>
            {
                self.text(*value)
            }
            Kind::Macro(call) if call.name.starts_with("write") && call.args.first() == Some(&place) => {
                let holds_numbers = self.formats(call, 1);
                self.seed(user, holds_numbers)
            }
            Kind::Method(method) if method.receiver == place && ADD_TO.contains(&method.name.as_str()) => {
                self.any(method.args.iter().copied(), Self::text)
            }
            Kind::Call { args, .. }
                if args.first() == Some(&place)
                    && json::function(graph, user).is_some_and(|name| name.starts_with("to_writer")) =>
            {
                self.seed(user, self.level == Level::Library)
            }
            Kind::Call { .. } | Kind::Method(_) => {
                let Some(at) = graph.arguments(user).iter().position(|arg| *arg == place) else { return false };
                let params = graph.callees(user).into_iter().filter_map(|callee| graph[callee].params.get(at));
                let lent = params.filter(|(_, ty)| matches!(ty.kind, crate::graph::TyKind::Ref { is_mut: true, .. }));
                let vars: Vec<_> = lent.filter_map(|(pattern, _)| pattern.var()).collect();
                let holds_numbers = vars.into_iter().fold(false, |found, var| self.lent(var) | found);
                self.seeds.lent_strings.extend(holds_numbers.then_some(place));
                holds_numbers
            }
            _ => false,
        }
    }

    /// What a function adds to a string that it borrows.
    fn lent(&mut self, param: VarId) -> bool {
        let Some(&first) = self.graph[param].uses.first() else { return false };
        let key = self.graph[self.graph[first].function].body.unwrap_or(first);
        if self.known.insert(key, true).is_some() {
            return true;
        }
        self.any(self.graph[param].uses.iter().copied(), Self::change)
    }
}

/// Among the types that a value of unknown type may have, those worth editing. Where there are many, as in a query
/// engine, the cell is the enum with the most kinds of number.
fn likely_cells(graph: &Graph, mut types: Vec<TypeId>) -> Vec<TypeId> {
    types.retain(|id| graph.traits_of(*id).any(|of_trait| of_trait.name() == "Display"));
    if types.len() <= 4 {
        return types;
    }
    let is_number = |name: &&str| name.starts_with(['i', 'u', 'f']) && name[1..].parse::<u8>().is_ok();
    let kinds = |id: &TypeId| {
        let variants = graph[*id].fields.iter().map(|field| &graph[*field]).filter(|field| field.variant.is_some());
        variants.flat_map(|field| field.ty.walk()).map(Ty::name).filter(is_number).collect::<BTreeSet<_>>().len()
    };
    types.into_iter().max_by_key(kinds).into_iter().collect()
}

/// Whether a call formats a number in a buffer of itoa or ryu.
fn is_digit_buffer(graph: &Graph, method: &crate::graph::Method) -> bool {
    let is_theirs = |typed: Typed| matches!(&typed.ty.kind, crate::graph::TyKind::Path(path, _) if matches!(&path[..], [library, name] if name == "Buffer" && matches!(library.as_str(), "itoa" | "ryu")));
    method.name.starts_with("format") && method.args.len() == 1 && graph.type_of(method.receiver).is_some_and(is_theirs)
}

fn may_be_text(ty: &Ty) -> bool {
    let holds_bytes =
        |part: &Ty| part.args.first().is_some_and(|item| item.name() == "u8") && matches!(part.name(), "Vec" | "");
    ty.walk().iter().any(|part| matches!(part.name(), "String" | "str") || holds_bytes(part))
}
