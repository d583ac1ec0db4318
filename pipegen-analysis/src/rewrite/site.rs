//! A site, and what is known of it before any edit.

use crate::graph::deferral::Deferral;
use crate::graph::handle::HandleFlow;
use crate::graph::opens::{Api, Open};
use crate::graph::owner::Owners;
use crate::graph::{FnId, Graph, NodeId};
use crate::terms::{Direction, Format, Level};
use crate::workspace::lock::Release;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// The functions that commit a site's export. With none, the exit of the process does.
#[derive(Debug, Clone, Default)]
pub struct Appending {
    pub committers: BTreeSet<FnId>,
    /// The calls by which other functions have a step write a whole export. They commit it themselves.
    pub whole_calls: BTreeSet<NodeId>,
}

/// How an import is opened again within one run of the engine.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reopening {
    /// Several sites open one path in turn.
    Shared,
    /// The engine keeps the path as a table, and opens it for each scan.
    Kept,
}

/// What the engine holds in place of its file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Handle {
    Pipe,
    /// A real `File` through which only typed reads, or appending writes, go.
    TypedFile,
    /// A temporary file.
    Spool,
}

/// An open that carries data, and what the graph says of its handle.
pub struct Site {
    pub open: Open,
    pub format: Format,
    pub flow: HandleFlow,
    pub owners: Owners,
    pub reopening: Option<Reopening>,
    /// The functions that open it again and again, and for whose whole call it is kept.
    pub keepers: BTreeSet<FnId>,
    /// Whether the engine asks for the file's length by its name.
    pub is_measured: bool,
    pub appending: Option<Appending>,
    /// The runtime's features whose library the engine has in too old a release, and why each is of no use.
    pub outdated: Vec<(&'static str, String)>,
    /// Opens that no test reached, and whose handles must have the type of this one's.
    pub twins: Vec<Site>,
    pub is_twin: bool,
    /// The library of batches that reads or writes the file.
    pub batches: Option<LibraryRelease>,
}

/// A library's name in the table of them, and the release that a site's package has.
#[derive(Clone, Copy)]
pub struct LibraryRelease(pub &'static str, pub Release);

/// One way to rewrite a site.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rung {
    pub level: Level,
    pub handle: Handle,
}

impl Site {
    pub fn new(graph: &Graph, open: Open, format: Format) -> Self {
        let flow = graph.follow_handle(&open);
        let owners = graph.owners(&open, &flow);
        Self {
            owners,
            open,
            format,
            flow,
            reopening: None,
            keepers: BTreeSet::new(),
            is_measured: false,
            outdated: Vec::new(),
            appending: None,
            twins: Vec::new(),
            is_twin: false,
            batches: None,
        }
    }

    /// Whether a function that holds the handle only writes a part of the export.
    pub fn is_step(&self, function: FnId) -> bool {
        self.owners.steps.contains(&function)
            || self.appending.as_ref().is_some_and(|appending| !appending.committers.contains(&function))
    }

    /// The functions that hold the handle, or that commit what is appended.
    pub fn guarded(&self, graph: &Graph) -> BTreeSet<FnId> {
        let writer = (self.appending.is_some() && self.open.api == Api::Write).then(|| graph[self.open.node].function);
        let committers = self.appending.iter().flat_map(|appending| &appending.committers);
        self.owners.functions.iter().chain(committers).chain(&writer).copied().collect()
    }

    /// The callers that have to succeed before an export is committed.
    pub fn deferral(&self, graph: &Graph) -> Deferral {
        if self.open.direction == Direction::Import || self.open.api.is_standard() {
            return Deferral::default();
        }
        let committing = self.guarded(graph).into_iter().filter(|function| !self.is_step(*function));
        let calls = committing.flat_map(|function| graph.possible_calls(function));
        let own = (self.open.api == Api::Write && self.appending.is_none()).then_some(self.open.node);
        let whole_calls = self.appending.iter().flat_map(|appending| &appending.whole_calls);
        graph.deferral(self.open.path, calls.chain(self.owners.closures.iter().chain(whole_calls).copied()).chain(own))
    }

    /// Puts sites into the order in which their opens stand in the rewritten source.
    pub fn sort(graph: &Graph, sites: &mut [Self]) {
        sites.sort_by_key(|site| {
            let span = &graph[site.open.node].span;
            (&graph[graph.file_of(site.open.node)].path, span.start, Reverse((span.end, site.open.direction)))
        });
    }

    /// Takes an open as a twin if its handle meets this site's in their function, as in the two arms of an `if`.
    pub fn adopt(&mut self, graph: &Graph, open: &Open) -> bool {
        let kind = |open: &Open| (graph[open.node].function, open.direction, open.is_async, open.api.is_whole());
        let is_unfit = || open.api.is_whole() || open.api.is_standard() && graph.objection_to(open).is_some();
        if kind(open) != kind(&self.open) || is_unfit() {
            return false;
        }
        let holders = |site: &Site| {
            let own = (site.open.api == Api::CsvPath).then_some(&site.open.node);
            let adapted = site.flow.adapters.iter().chain(own).flat_map(|call| graph.follow_adapter(*call).nodes);
            let nodes = adapted.chain(site.flow.nodes.iter().copied());
            nodes.filter(|node| graph[*node].function == graph[open.node].function).collect::<BTreeSet<_>>()
        };
        let twin = Self { is_twin: true, ..Self::new(graph, open.clone(), self.format) };
        let meets = !holders(self).is_disjoint(&holders(&twin));
        self.twins.extend(meets.then_some(twin));
        meets
    }
}
