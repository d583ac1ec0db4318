//! From sites and the levels to try to the edited source. Nothing here does I/O.

pub mod append;
mod attempt;
pub mod batch;
#[cfg(test)]
mod commit_tests;
mod cursor;
mod decorate;
pub mod edit;
mod fellows;
pub mod gate;
mod guard;
mod imports;
mod library;
mod objects;
mod paths;
mod redirect;
pub mod reopen;
mod rungs;
mod site;
#[cfg(test)]
mod sweep;

use crate::graph::opens::{Api, Open};
use crate::graph::{FileId, FnId, Graph, NodeId};
use crate::terms::{Direction, Level};
use attempt::Attempt;
use decorate::{Retyping, Seeds};
use edit::{Edits, OffsetMap, Overlap};
pub use site::Handle;
pub use site::{Rung, Site};
use std::collections::{BTreeMap, BTreeSet};

/// The functions in which earlier edits did not compile.
#[derive(Default, Clone)]
pub struct Exclusions {
    /// These keep their strings as they are.
    pub frozen: BTreeSet<FnId>,
    /// These get a guard without arguments.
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
    let (mut objects, mut renamed) = (Edits::default(), BTreeMap::new());
    let rewritten: Vec<_> =
        chosen.iter().map(|(_, site, _)| *site).filter(|site| !site.open.api.is_standard()).collect();
    paths::rewrite(graph, &rewritten, others, &mut edits);
    for (&(index, site, rung), attempt) in chosen.iter().zip(attempts) {
        let reached = attempt.finish(retyping.as_ref(), &mut edits);
        let is_typed = reached.level > Level::Redirect;
        redirect::open(graph, site, rung, (is_typed, reached.gives_markers), &mut edits);
        if rung.handle == Handle::Pipe {
            redirect::types(graph, &site.open, &site.flow, is_typed, &mut edits);
            renamed.extend(redirect::slots_that_name_file(graph, &site.open, &site.flow).map(|slot| (slot, is_typed)));
            if is_typed || rung.level == Level::Batch {
                objects.merge(objects::rewrite(graph, &site.flow, &exclusions.frozen));
            }
            features.extend((site.open.is_async && !site.open.api.is_whole()).then_some("tokio"));
        }
        levels[index] = reached.level;
        features.extend(reached.features);
        let can_load = is_typed && site.open.direction == Direction::Import && !site.open.api.is_standard();
        features.extend(can_load.then_some("store"));
    }
    let left_alone = sites.iter().zip(choices).filter(|(_, rung)| rung.is_none());
    let left_alone = left_alone.flat_map(|(site, _)| site.twins.iter().chain([site])).map(|site| &site.open);
    fellows::rewrite(graph, renamed, others.iter().chain(left_alone), &mut edits);
    let adapters = call_adapters(graph, sites, (choices, exclusions), &mut levels, &mut edits);
    features.extend(retyping.iter().flat_map(Retyping::features));
    if features.contains("csv") {
        library::csv::watch_dialects(graph, &mut edits);
    }
    let lowered = retyping.iter().flat_map(Retyping::lowered).collect();
    retyping.into_iter().for_each(|retyping| retyping.finish(&mut edits));
    edits.merge(objects);
    guard::rewrite(graph, &rewritten, exclusions, &mut edits);
    let mut files = BTreeMap::new();
    for file in edits.files().collect::<Vec<_>>() {
        imports::tidy(graph, file, &mut edits);
        files.insert(file, edits.apply(graph, file, 0..graph[file].text.len())?);
    }
    Ok(Rewrite { files, levels, features, adapters, lowered })
}

/// The runtime's features for libraries of rows.
pub fn library_features() -> impl Iterator<Item = &'static str> {
    library::RULES.iter().map(|(feature, _)| *feature)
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
        let Some(used) = batch::used_at(site) else { continue };
        let changes = match choices[index] {
            Some(rung) if rung.level == Level::Batch || site.open.api == Api::Named => {
                levels[index] = rung.level;
                let twins = site.twins.iter().filter_map(|twin| used.changes(graph, twin, rung.level));
                twins.for_each(|twin| edits.merge(twin.edits));
                used.changes(graph, site, rung.level)
            }
            None if exclusions.untested.contains(&index) => {
                let twin =
                    Site { is_twin: true, batches: site.batches, ..Site::new(graph, site.open.clone(), site.format) };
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
