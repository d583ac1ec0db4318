//! From sites and the levels to try to the edited source. Nothing here does I/O.

pub mod append;
mod attempt;
pub mod batch;
mod cursor;
mod decorate;
pub mod edit;
pub mod gate;
mod guard;
mod imports;
mod library;
mod objects;
pub mod paths;
mod redirect;
#[cfg(test)]
mod sweep;

pub use redirect::Handle;

use crate::graph::handle::HandleFlow;
use crate::graph::opens::{Api, Open};
use crate::graph::owner::Owners;
use crate::graph::{FileId, FnId, Graph, NodeId};
use crate::report::{Direction, Format, Level};
use attempt::Attempt;
use decorate::{Retyping, Seeds};
use edit::{Edits, OffsetMap, Overlap};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// An open that carries data, and what the graph says of its handle.
pub struct Site {
    pub open: Open,
    pub format: Format,
    pub flow: HandleFlow,
    pub owners: Owners,
    pub reopening: Option<paths::Reopening>,
    pub appending: Option<append::Appending>,
    /// Opens that no test reached, and whose handles must have the type of this one's.
    pub twins: Vec<Site>,
    pub is_twin: bool,
    /// The library of batches that reads or writes the file.
    pub batches: Option<batch::Use>,
}

/// One way to rewrite a site.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rung {
    pub level: Level,
    pub handle: Handle,
}

/// The functions in which earlier edits did not compile.
#[derive(Default, Clone)]
pub struct Exclusions {
    /// These keep their strings as they are.
    pub frozen: BTreeSet<FnId>,
    /// These get a guard without an error conversion.
    pub bare_guards: BTreeSet<FnId>,
    /// The first error that froze a function.
    pub reason: Option<String>,
    /// The sites that no test reached, and that are rewritten along with their library's others.
    pub untested: BTreeSet<usize>,
}

pub struct Rewrite {
    pub files: BTreeMap<FileId, (String, OffsetMap)>,
    /// For each site, the level that its edits reach.
    pub levels: Vec<Level>,
    /// The runtime's features that the edits use.
    pub features: BTreeSet<&'static str>,
    /// The adapters that the edits call: at which site, and with which features.
    pub adapters: Vec<(NodeId, batch::Use, BTreeSet<&'static str>)>,
    /// Where a typed value is turned into text.
    pub lowered: Vec<NodeId>,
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
            appending: None,
            twins: Vec::new(),
            is_twin: false,
            batches: None,
        }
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
        if kind(open) != kind(&self.open) || open.api.is_whole() {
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

    /// The ways worth trying, best first, and why there is none at a higher level or with a better handle.
    pub fn rungs(&self, graph: &Graph, highest: Level) -> (Vec<Rung>, Option<String>) {
        let at = |node: NodeId| format!("{}:{}", graph[graph.file_of(node)].path.display(), graph.line(node));
        let (decorate, redirect) =
            (|handle| Rung { level: Level::Decorate, handle }, |handle| Rung { level: Level::Redirect, handle });
        let objection = self.batches.filter(|_| highest == Level::Batch).and_then(batch::Use::objection);
        let batch = self.batches.filter(|_| highest == Level::Batch && objection.is_none());
        let batch = batch.map(|_| Rung { level: Level::Batch, handle: Handle::Pipe });
        if let (Api::Named, Some(used)) = (self.open.api, self.batches) {
            let lower = used.changes(graph, self, Level::Redirect);
            let lower =
                lower.map(|changes| redirect(if changes.features.is_some() { Handle::Pipe } else { Handle::Spool }));
            let reason = objection.or(lower.is_none().then(|| "this call can be piped only at the level batch".into()));
            return (batch.into_iter().chain(lower).collect(), reason.filter(|_| batch.is_none()));
        }
        if let Some(node) = self.flow.needs_file.or(self.open.updates.then_some(self.open.node)) {
            return (
                vec![redirect(Handle::Spool)],
                Some(format!("the engine needs a real file at {}, so the data is spooled", at(node))),
            );
        }
        let spooled = |why: &str| (vec![redirect(Handle::Spool)], Some(format!("{why}, so the data is spooled")));
        let only_text = |why: &str| (vec![redirect(Handle::Pipe)], Some(why.to_owned()));
        if self.open.is_async && self.open.api.is_whole() {
            return only_text("an async call moves the whole file");
        } else if self.open.api == Api::Write && self.appending.is_some() {
            return only_text("it only starts a file that is then appended to");
        } else if self.reopening.is_some() {
            return spooled("the engine opens the file more than once");
        }
        let is_exposed = redirect::exposes_file(graph, &self.open, &self.flow);
        let mut rungs = vec![
            Rung { level: Level::Library, handle: Handle::Pipe },
            decorate(Handle::Pipe),
            decorate(Handle::TypedFile),
            redirect(Handle::Pipe),
            redirect(Handle::Spool),
        ];
        rungs.splice(..0, batch);
        rungs.retain(|rung| rung.level <= highest && (rung.level == Level::Redirect || self.format != Format::Binary));
        rungs.retain(|rung| match rung.handle {
            Handle::Pipe => !is_exposed,
            Handle::TypedFile => self.can_type_a_file(graph),
            Handle::Spool => !self.open.api.is_whole(),
        });
        let reason = match rungs[0] {
            Rung { handle: Handle::Spool, .. } => {
                Some("the engine's public interface names `File`, so the data is spooled".to_owned())
            }
            _ if self.format == Format::Binary && highest > Level::Redirect => {
                Some("a binary format has no text to skip".to_owned())
            }
            _ => objection,
        };
        (rungs, reason)
    }

    fn can_type_a_file(&self, graph: &Graph) -> bool {
        let only_lines = |call: &NodeId| {
            decorate::has_typed_read(graph, *call)
                && graph.method(*call).is_some_and(|method| matches!(method.name.as_str(), "lines" | "read_line"))
        };
        let is_read_in_lines = self.flow.adapters.is_empty() && self.flow.uses.iter().all(only_lines);
        matches!(self.open.api, Api::Open | Api::Create)
            && !self.open.is_async
            && self.appending.is_none()
            && self.flow.rewinds.is_empty()
            && (self.open.direction == Direction::Export || is_read_in_lines)
    }

    /// Why the decorate rule found nothing to do.
    pub fn why_untyped(&self, graph: &Graph) -> String {
        let at = |node: NodeId| format!("{}:{}", graph[graph.file_of(node)].path.display(), graph.line(node));
        match (
            self.flow.adapters.first().or((self.open.api == Api::CsvPath).then_some(&self.open.node)),
            self.open.direction,
        ) {
            (Some(_), Direction::Import) if !library::csv::calls(graph, self).reads.is_empty() => {
                "the engine makes strings of its records' fields, and no `parse` is seen to follow".to_owned()
            }
            (Some(_), Direction::Export) if !library::csv::calls(graph, self).writes.is_empty() => {
                "its records' fields are strings already, or come from code that cannot be rewritten".to_owned()
            }
            (Some(call), _) if graph.csv_type(*call).is_some() => format!(
                "the csv crate at {} is in the engine's public interface, behind another adapter, or used in a way that has no typed form",
                at(*call)
            ),
            (Some(call), _) => format!("the text goes through code outside the workspace at {}", at(*call)),
            (None, Direction::Export) => {
                "no number is formatted on the way to this file by code that can be rewritten".to_owned()
            }
            (None, Direction::Import) => {
                "no field of this file reaches a `parse` through code that can be rewritten".to_owned()
            }
        }
    }
}

/// `choices` has each site's rung, or nothing for one that is left alone. `others` are the opens that are no sites.
pub fn plan(
    graph: &Graph,
    sites: &[Site],
    others: &[Open],
    choices: &[Option<Rung>],
    exclusions: &Exclusions,
) -> Result<Rewrite, Overlap> {
    let chosen: Vec<_> = sites
        .iter()
        .zip(choices)
        .enumerate()
        .filter_map(|(index, (site, rung))| Some((index, site, (*rung)?)))
        .flat_map(|(index, site, rung)| site.twins.iter().chain([site]).map(move |site| (index, site, rung)))
        .filter(|(_, site, _)| site.open.api != Api::Named)
        .collect();
    let mut seeds = Seeds::default();
    let attempts: Vec<_> = chosen.iter().map(|(_, site, rung)| Attempt::new(graph, site, *rung, &mut seeds)).collect();
    let retyping = Retyping::solve(graph, &seeds, &exclusions.frozen);
    let (mut edits, mut levels, mut features) = (Edits::default(), vec![Level::Redirect; sites.len()], BTreeSet::new());
    let (mut guarded, mut closures, mut threads) = (BTreeMap::new(), BTreeSet::new(), BTreeSet::new());
    let mut objects = Edits::default();
    paths::rewrite(graph, &chosen.iter().map(|(_, site, _)| *site).collect::<Vec<_>>(), others, &mut edits);
    for (&(index, site, rung), attempt) in chosen.iter().zip(attempts) {
        let reached = attempt.finish(retyping.as_ref(), &mut edits);
        let is_typed = reached.level > Level::Redirect;
        redirect::open(graph, site, rung, (is_typed, reached.gives_markers), &mut edits);
        if rung.handle == Handle::Pipe {
            redirect::types(graph, &site.open, &site.flow, is_typed, &mut edits);
            if is_typed || rung.level == Level::Batch {
                objects.merge(objects::rewrite(graph, &site.flow, &exclusions.frozen));
            }
            features.extend((site.open.is_async && !site.open.api.is_whole()).then_some("tokio"));
        }
        levels[index] = reached.level;
        features.extend(reached.features);
        features.extend((is_typed && site.open.direction == Direction::Import).then_some("store"));
        let is_step = |function: &FnId| {
            site.owners.steps.contains(function)
                || site.appending.as_ref().is_some_and(|appending| !appending.committers.contains(function))
        };
        let writer =
            site.appending.as_ref().filter(|_| site.open.api == Api::Write).map(|_| graph[site.open.node].function);
        let committers = site.appending.iter().flat_map(|appending| &appending.committers);
        for function in site.owners.functions.iter().chain(committers).chain(&writer) {
            guarded.entry(*function).or_insert((site.open.node, false)).1 |= is_step(function);
        }
        closures.extend(&site.owners.closures);
        threads.extend(&site.owners.threads);
    }
    let adapters = call_adapters(graph, sites, (choices, exclusions), &mut levels, &mut edits);
    features.extend(retyping.iter().flat_map(Retyping::features));
    if features.contains("csv") {
        library::csv::watch_dialects(graph, &mut edits);
    }
    let lowered = retyping.iter().flat_map(Retyping::lowered).collect();
    retyping.into_iter().for_each(|retyping| retyping.finish(&mut edits));
    edits.merge(objects);
    for (function, (site, is_step)) in guarded {
        guard::function(
            graph,
            function,
            site,
            if is_step { "step" } else { "guard" },
            !exclusions.bare_guards.contains(&function),
            &mut edits,
        );
    }
    closures.into_iter().for_each(|closure| guard::closure(graph, closure, &mut edits));
    threads.into_iter().for_each(|thread| edits.wrap_node(graph, thread, "pipegen::spawned!(", ")"));
    let mut files = BTreeMap::new();
    for file in edits.files().collect::<Vec<_>>() {
        imports::tidy(graph, file, &mut edits);
        files.insert(file, edits.apply(graph, file, 0..graph[file].text.len())?);
    }
    Ok(Rewrite { files, levels, features, adapters, lowered })
}

/// Adds the edits of the batch level, and those of the calls that give a library a name.
fn call_adapters(
    graph: &Graph,
    sites: &[Site],
    (choices, exclusions): (&[Option<Rung>], &Exclusions),
    levels: &mut [Level],
    edits: &mut Edits,
) -> Vec<(NodeId, batch::Use, BTreeSet<&'static str>)> {
    let mut adapters = Vec::new();
    // Of two calls around one expression, the later edit is the outer, and the outer is the earlier site.
    for (index, site) in sites.iter().enumerate().rev() {
        let Some(used) = site.batches else { continue };
        let changes = match choices[index] {
            Some(rung) if rung.level == Level::Batch || site.open.api == Api::Named => {
                levels[index] = rung.level;
                let twins = site.twins.iter().filter_map(|twin| used.changes(graph, twin, rung.level));
                twins.for_each(|twin| edits.merge(twin.edits));
                used.changes(graph, site, rung.level)
            }
            None if exclusions.untested.contains(&index) => {
                let twin =
                    Site { is_twin: true, batches: Some(used), ..Site::new(graph, site.open.clone(), site.format) };
                used.changes(graph, &twin, Level::Redirect)
            }
            _ => None,
        };
        let Some(changes) = changes else { continue };
        edits.merge(changes.edits);
        adapters.extend(changes.features.map(|features| (site.open.node, used, features)));
    }
    adapters
}
