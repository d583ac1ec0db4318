//! The releases that a lock file gives the workspace's packages.

use cargo_metadata::semver::Version;
use serde::Deserialize;
use std::collections::{BTreeSet, VecDeque};
use std::fmt;

#[derive(Default, Deserialize)]
pub struct Lock {
    #[serde(default)]
    package: Vec<Entry>,
    /// The name of each of the workspace's packages, in their order.
    #[serde(skip)]
    members: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    name: String,
    version: String,
    source: Option<String>,
    /// Each is a name, followed by a version if the file has several.
    dependencies: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Release {
    major: u64,
    minor: u64,
}

impl Lock {
    /// Cargo wrote the text. Were it unreadable, no library would be found in it.
    pub fn parse(text: &str, members: Vec<String>) -> Self {
        Self { members, ..toml_edit::de::from_str(text).unwrap_or_default() }
    }

    pub fn names(&self) -> BTreeSet<&str> {
        self.package.iter().map(|entry| entry.name.as_str()).collect()
    }

    /// The release of the nearest of a member's dependencies, direct or not, that has one of these names.
    pub fn release(&self, member: usize, names: &[&str]) -> Option<Release> {
        self.version(member, names).map(|Version { major, minor, .. }| Release { major, minor })
    }

    pub fn depends(&self, user: &str, used: &str) -> bool {
        let uses = |entry: &Entry| entry.dependencies.iter().any(|named| named.split(' ').next() == Some(used));
        self.package.iter().any(|entry| entry.name == user && uses(entry))
    }

    /// The packages from outside the workspace whose version `later` no longer has.
    pub fn raised_in(&self, later: &Self) -> Vec<String> {
        let raised = |old: &Entry| {
            let versions: Vec<_> =
                later.package.iter().filter(|new| new.name == old.name).map(|new| &new.version).collect();
            let is_new =
                |version: &&&String| !self.package.iter().any(|it| it.name == old.name && it.version == ***version);
            let new = versions.iter().find(is_new)?;
            (!versions.contains(&&old.version)).then(|| format!("{} {} to {new}", old.name, old.version))
        };
        self.package.iter().filter(|entry| entry.source.is_some()).filter_map(raised).collect()
    }

    /// As `release`, in full.
    pub fn version(&self, member: usize, names: &[&str]) -> Option<Version> {
        let own = self.members.get(member)?;
        let start = self.package.iter().position(|entry| entry.name == *own && entry.source.is_none())?;
        let (mut seen, mut next) = (BTreeSet::from([start]), VecDeque::from([start]));
        while let Some(at) = next.pop_front() {
            let entry = &self.package[at];
            if at != start && names.contains(&entry.name.as_str()) {
                return Version::parse(&entry.version).ok();
            }
            next.extend(entry.dependencies.iter().filter_map(|named| self.find(named)).filter(|at| seen.insert(*at)));
        }
        None
    }

    fn find(&self, named: &str) -> Option<usize> {
        let mut words = named.split(' ');
        let (name, version) = (words.next()?, words.next());
        self.package
            .iter()
            .position(|entry| entry.name == name && version.is_none_or(|version| entry.version == version))
    }
}

impl Release {
    /// The number that changes when the interface breaks.
    pub fn series(self) -> u64 {
        if self.major == 0 { self.minor } else { self.major }
    }

    /// How another series of the same library is written.
    pub fn series_name(self, series: u64) -> String {
        if self.major == 0 { format!("0.{series}") } else { series.to_string() }
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_release_is_the_one_in_use() {
        let text = "package = [
            { name = 'own', dependencies = ['other', 'arrow-csv 57.1.0'] },
            { name = 'other', source = 'r', dependencies = ['arrow-csv 55.0.0'] },
            { name = 'arrow-csv', version = '55.0.0', source = 'r' },
            { name = 'arrow-csv', version = '57.1.0', source = 'r' }]";
        let lock = Lock::parse(text, vec!["own".into()]);
        assert_eq!(lock.release(0, &["arrow-csv"]).unwrap().to_string(), "57.1");
        assert_eq!(lock.release(0, &["polars"]), None);
    }
}
