//! Finding the highest level at which each site verifies.
//!
//! All sites start at their best. A compiler error names the function to blame. A failing test names nothing, so
//! the sites are then let in one at a time.

use super::diagnostics::{self, Diagnostic};
use crate::error::Error;
use crate::graph::opens::{Api, Open};
use crate::graph::{FileId, FnId, Graph, NodeId};
use crate::host::Crossing;
use crate::rewrite::{self, Exclusions, Handle, Rewrite, Rung, Site};
use crate::terms::Level;
use crate::workspace::{Changes, Run};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// A type that the handle's rewrite changed. An error that names one is about the handle, not about strings.
const HANDLE_TYPES: [&str; 7] = [
    "Standard<",
    "pipegen::tokio::File",
    "pipegen::tokio::BufWriter",
    "DataPipe",
    "pipegen::BufWriter",
    "pipegen::BufReader",
    "`File`",
];
const MAX_EXCLUSIONS: usize = 8;

/// Where a site stands.
pub struct Standing {
    /// What is left to try. The first is being tried, or has verified.
    pub rungs: Vec<Rung>,
    pub reason: Option<String>,
    pub crossed: Crossing,
    /// Whether the site was only presumed to be one, and no test moved data through it.
    pub is_unreached: bool,
    is_waiting: bool,
}

/// Judges a rewrite.
pub trait Trial {
    /// Gives the command that failed, if one did. `levels` tells the user what is being tried.
    fn attempt(&mut self, rewrite: &Rewrite, levels: &str) -> Result<Result<Passed, Run>, Error>;
}

pub struct Passed {
    pub changes: Changes,
    /// What crossed at each site, by its file and its place among that file's sites.
    pub crossed: BTreeMap<(PathBuf, usize), Crossing>,
}

pub struct Ladder<'a> {
    trial: &'a mut dyn Trial,
    graph: &'a Graph,
    /// The opens that the tests reached and that are no sites.
    other_opens: Vec<Open>,
    sites: &'a [Site],
    standings: Vec<Standing>,
    exclusions: Exclusions,
    last_failure: Option<Run>,
}

pub struct Verified {
    pub standings: Vec<Standing>,
    /// Empty if no site verified.
    pub changes: Changes,
    pub lowered: Vec<NodeId>,
    /// The sites that no test reached, and that are rewritten all the same.
    pub untested: BTreeSet<usize>,
    pub last_failure: Option<Run>,
}

impl Standing {
    fn rung(&self) -> Option<Rung> {
        if self.is_waiting { None } else { self.rungs.first().copied() }
    }

    /// Gives up the current rung, and those that `also` picks.
    fn step_down(&mut self, why: String, also: impl Fn(Rung, Rung) -> bool) {
        let Some(failed) = self.rung() else { return };
        self.rungs.retain(|rung| *rung != failed && !also(failed, *rung));
        let is_worse = self.rungs.first().is_none_or(|next| next.level < failed.level || next.handle == Handle::Spool);
        if is_worse {
            self.reason = Some(
                self.reason
                    .take()
                    .filter(|earlier| !earlier.contains(&why))
                    .map_or(why.clone(), |earlier| format!("{earlier}; {why}")),
            );
        }
    }
}

fn same_level(failed: Rung, other: Rung) -> bool {
    failed.level == other.level && failed.level > Level::Redirect
}

impl<'a> Ladder<'a> {
    pub fn climb(
        trial: &'a mut dyn Trial,
        graph: &'a Graph,
        sites: &'a [Site],
        other_opens: Vec<Open>,
        highest: Level,
    ) -> Result<Verified, Error> {
        let start = |site: &Site| {
            let (rungs, reason) = site.rungs(graph, highest);
            Standing { rungs, reason, crossed: Crossing::default(), is_unreached: false, is_waiting: false }
        };
        let standings = sites.iter().map(start).collect();
        let mut ladder =
            Self { trial, graph, other_opens, sites, standings, exclusions: Exclusions::default(), last_failure: None };
        let (changes, lowered) = ladder.settle()?;
        let tried = ladder.tried();
        let untested = (0..sites.len()).filter(|site| ladder.is_untested(*site, &tried)).collect();
        Ok(Verified { standings: ladder.standings, changes, lowered, untested, last_failure: ladder.last_failure })
    }

    fn tried(&self) -> Vec<usize> {
        (0..self.sites.len()).filter(|site| self.standings[*site].rung().is_some()).collect()
    }

    fn settle(&mut self) -> Result<(Changes, Vec<NodeId>), Error> {
        // Once sites are let in one at a time, this is the newest of them.
        let mut suspect = None;
        loop {
            let passed = match self.plan() {
                None => Default::default(),
                Some(rewrite) => match self.attempt(&rewrite)? {
                    Ok(Passed { changes, crossed }) if self.credit(&crossed) => (changes, rewrite.lowered),
                    Ok(_) => continue,
                    Err(run) => {
                        if !self.blame_errors(&rewrite, &diagnostics::errors(&run.output)) {
                            suspect = self.blame_tests(suspect, &run);
                        }
                        self.last_failure = Some(run);
                        continue;
                    }
                },
            };
            suspect = self.standings.iter().position(|standing| standing.is_waiting);
            match suspect {
                Some(next) => self.standings[next].is_waiting = false,
                None => return Ok(passed),
            }
        }
    }

    /// Whether a site that no test reached is rewritten along with one of those that are tried.
    fn is_untested(&self, site: usize, tried: &[usize]) -> bool {
        let library = |site: usize| {
            crate::rewrite::batch::used_at(&self.sites[site])
                .map(|used| used.library)
                .filter(|it| it.is_rewritten_whole)
        };
        let name = |site: usize| library(site).map(|library| library.name);
        self.standings[site].is_unreached
            && name(site).is_some()
            && tried.iter().any(|other| name(*other) == name(site))
    }

    /// Plans the edits, stepping down the sites for which a level turns out to change nothing.
    fn plan(&mut self) -> Option<Rewrite> {
        loop {
            let (graph, tried) = (self.graph, Some(self.tried()).filter(|tried| !tried.is_empty())?);
            let choices: Vec<_> = self.standings.iter().map(Standing::rung).collect();
            let is_typed = |site: &usize| choices[*site].is_some_and(|rung| rung.level > Level::Redirect);
            self.exclusions.untested = (0..self.sites.len()).filter(|site| self.is_untested(*site, &tried)).collect();
            match rewrite::plan(graph, self.sites, &self.other_opens, &choices, &self.exclusions) {
                Ok(rewrite) => {
                    let idle: Vec<_> = tried
                        .into_iter()
                        .filter(|site| choices[*site].is_some_and(|rung| rewrite.levels[*site] < rung.level))
                        .collect();
                    if idle.is_empty() {
                        return Some(rewrite);
                    }
                    for site in idle {
                        // A site that uses no library loses nothing by standing below that level.
                        if choices[site].is_some_and(|rung| rung.level == Level::Library) {
                            self.standings[site].rungs.remove(0);
                            continue;
                        }
                        let why = self.exclusions.reason.clone().unwrap_or_else(|| self.sites[site].why_untyped(graph));
                        self.standings[site].step_down(why, same_level);
                    }
                }
                Err(overlap) => {
                    let (file, site) =
                        (&graph[overlap.file], tried.iter().copied().rfind(is_typed).unwrap_or(tried[0]));
                    let why = format!(
                        "two edits collide at {}:{}",
                        file.path.display(),
                        crate::graph::line_at(&file.text, overlap.offset)
                    );
                    self.standings[site].step_down(why, same_level);
                }
            }
        }
    }

    fn attempt(&mut self, rewrite: &Rewrite) -> Result<Result<Passed, Run>, Error> {
        let graph = self.graph;
        let describe = |(site, standing): (&Site, &Standing)| {
            let (file, line) = (graph[graph.file_of(site.open.node)].path.file_name()?, graph.line(site.open.node));
            Some(format!("{}:{line} at {}", file.display(), standing.rung()?.level))
        };
        let levels: Vec<_> = self.sites.iter().zip(&self.standings).filter_map(describe).collect();
        self.trial.attempt(rewrite, &levels.join(", "))
    }

    /// Records what crossed at each site. Returns false if one had to step down, since the tests did not show it working.
    fn credit(&mut self, crossed: &BTreeMap<(PathBuf, usize), Crossing>) -> bool {
        let (graph, tried) = (self.graph, self.tried());
        let file_of = |site: &usize| graph[graph.file_of(self.sites[*site].open.node)].path.clone();
        let mut all_shown = true;
        for (at, site) in tried.iter().enumerate() {
            let index = tried[..at].iter().filter(|earlier| file_of(earlier) == file_of(site)).count();
            let standing = &mut self.standings[*site];
            standing.crossed = crossed.get(&(file_of(site), index)).cloned().unwrap_or_default();
            let is_typed = standing.rung().is_some_and(|rung| rung.level > Level::Redirect);
            let is_standard = self.sites[*site].open.api.is_standard();
            match standing.crossed {
                Crossing { bytes: 0, .. } if self.sites[*site].open.api == Api::Named => {
                    standing.is_unreached = true;
                    standing.rungs.clear();
                }
                Crossing { bytes: 0, .. } => {
                    // It may only lock or touch the name that another site exports to.
                    self.other_opens.push(self.sites[*site].open.clone());
                    standing.step_down("no byte crossed its pipe while the tests ran".into(), |_, _| true)
                }
                Crossing { ref head, .. } if is_standard && crate::probe::format_of_stream(head).is_none() => {
                    standing.reason = None;
                    standing.step_down("what the tests move through it is neither CSV nor JSON".into(), |_, _| true)
                }
                Crossing { numbers: 0, .. } if is_typed => standing.step_down(
                    "the tests move no number through it, so its typed path cannot be verified".into(),
                    same_level,
                ),
                Crossing { typed: 0, .. } if is_typed => {
                    standing.step_down("every number was text at some point in the tests: the engine needs its digits, or its library is a release that has no typed form".into(), same_level)
                }
                _ => continue,
            }
            all_shown = false;
        }
        all_shown
    }

    /// The function of the original in which an error lies, and the error's offset in the original.
    fn function_at(&self, rewrite: &Rewrite, error: &Diagnostic) -> Option<(FnId, usize)> {
        let graph = self.graph;
        error.places.iter().find_map(|(path, line, column)| {
            let file = FileId(graph.files.iter().position(|file| file.path == crate::graph::normalize(path))?);
            let offset = match rewrite.files.get(&file) {
                Some((text, map)) => map.original(diagnostics::offset_at(text, *line, *column)),
                None => diagnostics::offset_at(&graph[file].text, *line, *column),
            };
            let holds = |id: &FnId| {
                graph[*id].file == file.0
                    && (graph[*id].signature.start
                        ..graph[*id].body.map_or(graph[*id].signature.end, |body| graph[body].span.end))
                        .contains(&offset)
            };
            graph.functions().filter(holds).last().map(|function| (function, offset))
        })
    }

    /// Returns false if the errors point at nothing that can be given up.
    fn blame_errors(&mut self, rewrite: &Rewrite, errors: &[Diagnostic]) -> bool {
        let (graph, tried, known) = (self.graph, self.tried(), self.exclusions.clone());
        let mut stepped = BTreeSet::new();
        for error in errors {
            let Some((function, offset)) = self.function_at(rewrite, error) else { continue };
            let (file, is_before) = (&graph.files[graph[function].file], offset == graph[function].signature.start);
            let (path, line) = (&file.path, crate::graph::line_at(&file.text, offset));
            let is_on_the_line = |site: &&usize| {
                self.sites[**site]
                    .flow
                    .nodes
                    .iter()
                    .any(|node| graph[*node].function == function && graph.line(*node) == line)
            };
            let nearest: Vec<_> = tried.iter().filter(is_on_the_line).copied().collect();
            let detail =
                error.text.lines().find_map(|line| Some(format!(": expected{}", line.split_once(" expected")?.1)));
            let (headline, detail) = (&error.headline, detail.unwrap_or_default());
            let why = format!("its edits did not compile ({headline}{detail}, near {}:{line})", path.display());
            let touches = |site: &&usize| {
                let site = &self.sites[**site];
                site.guarded(graph).contains(&function)
                    || site.deferral(graph).functions.contains_key(&function)
                    || site.flow.nodes.iter().chain([&site.open.node]).any(|node| graph[*node].function == function)
            };
            let is_typed = |site: &usize| self.standings[*site].rung().is_some_and(|rung| rung.level.types_rows());
            let is_about_adapter = error.text.contains("pipegen_") || error.text.contains("pipegen::batch::");
            let is_about_handle = !is_about_adapter
                && HANDLE_TYPES.iter().any(|name| {
                    error
                        .text
                        .lines()
                        .filter(|line| !line.contains("pipegen::DataPipe::"))
                        .any(|line| line.contains(name))
                });
            if is_before
                && ["pipegen::guard(", "pipegen::step(", "pipegen::outer("]
                    .iter()
                    .any(|attribute| error.text.contains(attribute))
                && !known.bare_guards.contains(&function)
            {
                self.exclusions.bare_guards.insert(function);
            } else if !is_about_handle
                && !is_about_adapter
                && tried.iter().any(is_typed)
                && graph.is_editable(function)
                && !known.frozen.contains(&function)
                && known.frozen.len() < MAX_EXCLUSIONS
            {
                self.exclusions.frozen.insert(function);
                self.exclusions.reason.get_or_insert(why);
            } else {
                let suspects = if nearest.is_empty() { &tried } else { &nearest };
                for site in suspects.iter().filter(touches).filter(|site| stepped.insert(**site)) {
                    self.standings[*site].step_down(why.clone(), |failed, other| {
                        if is_about_handle { failed.handle == other.handle } else { same_level(failed, other) }
                    });
                }
            }
        }
        !stepped.is_empty()
            || self.exclusions.frozen != known.frozen
            || self.exclusions.bare_guards != known.bare_guards
    }

    /// Returns the next suspect.
    fn blame_tests(&mut self, suspect: Option<usize>, run: &Run) -> Option<usize> {
        let tried = self.tried();
        match suspect.filter(|suspect| tried.contains(suspect)).or((tried.len() == 1).then(|| tried[0])) {
            Some(site) => {
                let level = self.standings[site].rung().map(|rung| rung.level)?;
                self.standings[site].step_down(format!("at {level}, {}", run.summary()), |_, _| false);
                Some(site)
            }
            None => {
                tried[1..].iter().for_each(|site| self.standings[*site].is_waiting = true);
                Some(tried[0])
            }
        }
    }
}
