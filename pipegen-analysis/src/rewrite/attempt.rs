//! One site at one rung: the seeds that it gives the decorate rule, and the level that it turns out to reach.

use super::Handle;
use super::decorate::{Retyping, Seeds, SiteSeeds};
use super::edit::Edits;
use super::library::{Calls, RULES};
use super::site::{Rung, Site};
use crate::graph::{Graph, NodeId};
use crate::terms::{Direction, Level};

pub struct Attempt {
    own: SiteSeeds,
    libraries: Vec<(&'static str, Calls)>,
    /// Whether a read that was not rewritten would fail.
    needs_all: bool,
}

pub struct Reached {
    pub level: Level,
    pub features: Vec<&'static str>,
    pub gives_markers: bool,
}

impl Attempt {
    pub fn new(graph: &Graph, site: &Site, rung: Rung, seeds: &mut Seeds) -> Self {
        let rules = if rung.level == Level::Library { &RULES[..] } else { &[] };
        let is_usable = |(feature, _): &&(&str, _)| !site.outdated.iter().any(|(outdated, _)| outdated == feature);
        let libraries: Vec<_> =
            rules.iter().filter(is_usable).map(|(feature, rule)| (*feature, rule(graph, site))).collect();
        let needs_all = rung.handle == Handle::TypedFile && site.open.direction == Direction::Import;
        let calls = libraries.iter().map(|(_, calls)| calls);
        let own = if rung.level.types_rows() {
            seeds.add(graph, site, rung.level, needs_all, calls)
        } else {
            SiteSeeds::default()
        };
        Self { own, libraries, needs_all }
    }

    pub fn finish(self, retyping: Option<&Retyping<'_>>, edits: &mut Edits) -> Reached {
        let is_rewritten = |seed: &NodeId| retyping.is_some_and(|retyping| retyping.has_rewritten(*seed));
        let is_decorated =
            self.own.calls.iter().any(is_rewritten) && (!self.needs_all || self.own.calls.iter().all(is_rewritten));
        let (mut features, mut gives_markers) = (Vec::new(), false);
        if is_decorated
            && (self.own.shows_json || retyping.is_some_and(|retyping| retyping.meets_library(&self.own.calls)))
        {
            features.push("json");
        }
        for (feature, calls) in self.libraries {
            let is_typed = calls.is_typed || calls.writes.iter().chain(&calls.reads).any(is_rewritten);
            if is_typed && calls.reads.iter().all(is_rewritten) {
                edits.absorb(calls.edits);
                features.push(feature);
                gives_markers |= calls.needs_markers;
            }
        }
        let level = match is_decorated {
            _ if !features.is_empty() => Level::Library,
            true => Level::Decorate,
            false => Level::Redirect,
        };
        Reached { level, features, gives_markers }
    }
}
