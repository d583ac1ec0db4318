//! Which exporters have finished with which importers.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

#[derive(Default)]
pub(super) struct Completion {
    pub(super) coordinator: Option<(u64, String)>,
    /// Zero until an exporter has said.
    pub(super) exporters: u64,
    pub(super) open_streams: u64,
    pub(super) finished: BTreeSet<u64>,
    /// Those that the coordinator has yet to hear of.
    pub(super) untold: Vec<u64>,
    pub header: String,
    /// Since when nothing has been seen to flow, and since when all are accounted for.
    pub(super) quiet_since: Option<Instant>,
    pub(super) complete_since: Option<Instant>,
}

impl Completion {
    pub fn appoint(&mut self, importer: u64, host: String) {
        self.coordinator = Some((importer, host));
        (self.untold, self.quiet_since) = (self.finished.iter().copied().collect(), None);
    }

    pub fn has_begun(&self) -> bool {
        self.exporters > 0
    }

    pub fn begin(&mut self, exporters: u64) {
        (self.exporters, self.open_streams) = (exporters, self.open_streams + 1);
    }

    pub fn finish(&mut self, exporter: u64) {
        self.open_streams -= 1;
        self.finished.insert(exporter);
        self.untold.push(exporter);
    }

    pub(super) fn is_complete(&self) -> bool {
        self.has_begun() && self.finished.len() as u64 >= self.exporters
    }

    pub(super) fn is_quiet_for(&mut self, limit: Duration) -> bool {
        self.quiet_since = (self.open_streams == 0).then(|| self.quiet_since.unwrap_or_else(Instant::now));
        self.quiet_since.is_some_and(|since| since.elapsed() >= limit)
    }
}
