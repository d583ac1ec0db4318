//! One run of `generate`: the engine, its staged copy, and how a rewrite becomes files in that.

use crate::error::Error;
use crate::graph::Graph;
use crate::host::Host;
use crate::rewrite::{Rewrite, Site, library_features};
use crate::settings::Settings;
use crate::workspace::lock::Lock;
use crate::workspace::{Changes, LOCK_FILE, Runner, Stage, Workspace, manifest};
use std::collections::BTreeMap;

pub(crate) struct Job<'a> {
    pub host: &'a dyn Host,
    pub settings: &'a Settings,
    pub workspace: &'a Workspace,
    pub graph: &'a Graph,
    pub stage: Stage,
    pub runner: Runner,
    /// The files that an earlier run edited, without those edits.
    pub originals: Changes,
    /// The lock file that the unchanged tests passed with.
    pub lock: Option<String>,
}

impl Job<'_> {
    pub fn parsed(&self, lock: Option<&String>) -> Lock {
        Lock::parse(
            lock.map_or("", String::as_str),
            self.workspace.packages.iter().map(|package| package.name.clone()).collect(),
        )
    }

    /// A rewrite's source changes, with the runtime and the manifests that link it.
    pub fn linked(&self, rewrite: &Rewrite) -> Result<Changes, Error> {
        let graph = self.graph;
        let mut changes = self.originals.clone();
        changes.extend(rewrite.files.iter().map(|(file, (text, _))| (graph[*file].path.clone(), text.clone())));
        let packages = rewrite.files.keys().flat_map(|file| graph[*file].packages.iter().copied()).collect();
        let features = rewrite.features.iter().copied().chain(self.encryption()).collect();
        manifest::link_runtime(
            self.workspace,
            &packages,
            &features,
            (self.host.runtime(), self.settings),
            &mut changes,
        )?;
        for adapter in self.adapters(rewrite) {
            manifest::link_adapter(self.workspace, &adapter, (self.host.runtime(), self.settings), &mut changes)?;
        }
        changes.extend(self.lock.clone().map(|lock| (LOCK_FILE.into(), lock)));
        Ok(changes)
    }

    /// The runtime's feature for encryption. rustls cannot choose between two providers, so it takes the engine's own.
    fn encryption(&self) -> Option<&'static str> {
        let has_aws_lc = self.parsed(self.lock.as_ref()).depends("rustls", "aws-lc-rs");
        self.settings.encrypts().then_some(if has_aws_lc { "tls-aws-lc" } else { "tls" })
    }

    /// The adapters that the runtime could not build against the releases that a site's package has locked.
    pub fn outdated_libraries(&self, lock: &Lock, site: &Site) -> Vec<(&'static str, String)> {
        let packages = &self.graph[self.graph.file_of(site.open.node)].packages;
        let outdated = |feature: &'static str| {
            let (library, least) = manifest::library_of(self.host.runtime(), feature)?;
            let locked = packages.iter().filter_map(|package| lock.version(*package, &[&library])).min()?;
            let why = format!("{library} {locked} is locked, and typed numbers need {least} or later");
            (locked < least).then_some((feature, why))
        };
        library_features().filter_map(outdated).collect()
    }

    fn adapters(&self, rewrite: &Rewrite) -> Vec<manifest::Adapter> {
        let (lock, mut adapters) = (self.parsed(self.lock.as_ref()), BTreeMap::new());
        for (node, used, features) in &rewrite.adapters {
            let packages = &self.graph[self.graph.file_of(*node)].packages;
            for below in used.library.builds_on {
                let release = packages.iter().find_map(|package| lock.release(*package, below.packages));
                if let Some(release) = release {
                    adapters.entry(below.name).or_insert(manifest::Adapter {
                        name: below.name,
                        release,
                        users: BTreeMap::new(),
                    });
                }
            }
            let (name, release) = (used.library.name, used.release);
            let adapter = adapters.entry(name).or_insert(manifest::Adapter { name, release, users: BTreeMap::new() });
            for package in packages {
                adapter.users.entry(*package).or_default().extend(features);
            }
        }
        adapters.into_values().collect()
    }
}
