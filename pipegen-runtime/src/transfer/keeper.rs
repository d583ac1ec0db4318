//! Finding a transfer's outcome while the directory is gone.
//!
//! The first importer to read is the keeper. The others tell it which exporters have finished with them, and it
//! answers with the outcome once all are accounted for.

use super::dock::Dock;
use crate::directory::{Notice, Worker};
use crate::transport::Channel;
use crate::wire::frame::{field, Kind};
use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};

/// How long the keeper stays after it knows the outcome, so that the others can ask.
const LINGER: Duration = Duration::from_millis(700);
/// The most ids that fit in one frame. Those that do not fit go in the next round.
const IDS_PER_ROUND: usize = 600;

#[derive(Default)]
pub(super) struct Ledger {
    keeper: Option<(u64, String)>,
    /// Zero until an exporter has said.
    exporters: u64,
    open_streams: u64,
    finished: BTreeSet<u64>,
    /// Those that the keeper has yet to hear of.
    untold: Vec<u64>,
    pub header: String,
    /// Since when nothing has been seen to flow, and since when all are accounted for.
    quiet_since: Option<Instant>,
    complete_since: Option<Instant>,
}

impl Ledger {
    pub fn appoint(&mut self, importer: u64, host: String) {
        self.keeper = Some((importer, host));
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

    fn is_complete(&self) -> bool {
        self.has_begun() && self.finished.len() as u64 >= self.exporters
    }

    fn is_quiet_for(&mut self, limit: Duration) -> bool {
        self.quiet_since = (self.open_streams == 0).then(|| self.quiet_since.unwrap_or_else(Instant::now));
        self.quiet_since.is_some_and(|since| since.elapsed() >= limit)
    }
}

impl Dock {
    pub(super) fn consult_keeper(&self) {
        let mut state = self.state();
        let ledger = &mut state.ledger;
        let Some((keeper, host)) = ledger.keeper.clone() else { return };
        let verdict = if ledger.is_complete() {
            let is_over =
                keeper != self.id || ledger.complete_since.get_or_insert_with(Instant::now).elapsed() > LINGER;
            is_over.then(|| Notice::Succeeded(ledger.header.clone()))
        } else {
            let reason = "the directory is gone, and not every exporter is known to have finished";
            ledger.is_quiet_for(self.name.timeout).then(|| Notice::Failed(reason.into()))
        };
        drop(state);
        let asked = || (keeper != self.id).then(|| self.ask_keeper(keeper, &host).ok()).flatten().flatten();
        asked().or(verdict).into_iter().for_each(|verdict| self.heed(verdict));
    }

    fn ask_keeper(&self, keeper: u64, host: &str) -> io::Result<Option<Notice>> {
        let Some(directory) = &self.directory else { return Ok(None) };
        let mut channel = directory.address(keeper, host).connect(&self.name)?;
        let state = self.state();
        let (ledger, failure) = (&state.ledger, state.verdict.clone().and_then(Result::err).unwrap_or_default());
        let ids: Vec<_> = ledger.untold.iter().take(IDS_PER_ROUND).map(u64::to_string).collect();
        let (exporters, is_flowing, header) = (ledger.exporters, ledger.open_streams > 0, digest(&ledger.header));
        drop(state);
        channel.say(
            Kind::Progress,
            &[
                ("finished", &ids.join(" ")),
                ("exporters", &exporters),
                ("flowing", &is_flowing),
                ("header", &header),
                ("failure", &failure),
            ],
        )?;
        let mut answer = Vec::new();
        crate::wire::frame::read(&mut channel, &mut answer, crate::wire::frame::MAX_PAYLOAD)?;
        let ledger = &mut self.state().ledger;
        ledger.untold.drain(..ids.len());
        // The keeper is the one to give up.
        (ledger.quiet_since, ledger.exporters) = (None, ledger.exporters.max(field(&answer, "exporters").unwrap_or(0)));
        Ok(Notice::decode(&answer))
    }

    pub(super) fn answer_importer(&self, channel: &mut Channel, told: &[u8]) -> io::Result<()> {
        let text = |key| field::<String>(told, key).filter(|text| !text.is_empty());
        let mut state = self.state();
        let ledger = &mut state.ledger;
        ledger.finished.extend(text("finished").unwrap_or_default().split(' ').filter_map(|id| id.parse::<u64>().ok()));
        ledger.exporters = ledger.exporters.max(field(told, "exporters").unwrap_or(0));
        ledger.quiet_since = ledger.quiet_since.filter(|_| field(told, "flowing") != Some(true));
        let differs =
            text("header").is_some_and(|theirs| !ledger.header.is_empty() && theirs != digest(&ledger.header));
        let failure = text("failure").or(differs.then(|| crate::directory::HEADERS_DIFFER.into()));
        let (success, exporters) =
            (ledger.is_complete().then(|| Notice::Succeeded(ledger.header.clone())), ledger.exporters);
        let failure = state.verdict.clone().and_then(Result::err).or(failure).map(Notice::Failed);
        drop(state);
        failure.iter().for_each(|failure| self.heed(failure.clone()));
        match failure.or(success) {
            Some(verdict) => io::Write::write_all(channel, &verdict.encode()),
            None => channel.say(Kind::Progress, &[("exporters", &exporters)]),
        }
    }
}

fn digest(header: &str) -> String {
    use crate::wire::frame::{hex, unhex};
    let text = unhex(header).filter(|text| !text.is_empty());
    text.map_or_else(String::new, |text| hex(&hmac_sha256::Hash::hash(crate::directory::bare_header(&text))))
}
