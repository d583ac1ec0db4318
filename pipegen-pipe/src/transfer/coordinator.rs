//! Finding a transfer's outcome while the directory is gone.
//!
//! The first importer to read is the coordinator. The others tell it which exporters have finished with them, and it
//! answers with the outcome once all are accounted for.

use super::inbox::Inbox;
use crate::directory::{Notice, Worker};
use crate::fields::{field, hex, unhex};
use crate::transport::Channel;
use crate::wire::frame::Kind;
use std::io;
use std::time::{Duration, Instant};

/// How long the coordinator stays after it knows the outcome, so that the others can ask.
const LINGER: Duration = Duration::from_millis(700);
/// The most ids that fit in one frame. Those that do not fit go in the next round.
const IDS_PER_ROUND: usize = 600;

impl Inbox {
    pub(super) fn consult_coordinator(&self) {
        let mut state = self.state();
        let completion = &mut state.completion;
        let Some((coordinator, host)) = completion.coordinator.clone() else { return };
        let verdict = if completion.is_complete() {
            let is_over =
                coordinator != self.id || completion.complete_since.get_or_insert_with(Instant::now).elapsed() > LINGER;
            is_over.then(|| Notice::Succeeded(completion.header.clone()))
        } else {
            let reason = "the directory is gone, and not every exporter is known to have finished";
            completion.is_quiet_for(self.name.timeout).then(|| Notice::Failed(reason.into()))
        };
        drop(state);
        let asked =
            || (coordinator != self.id).then(|| self.ask_coordinator(coordinator, &host).ok()).flatten().flatten();
        asked().or(verdict).into_iter().for_each(|verdict| self.notify(verdict));
    }

    fn ask_coordinator(&self, coordinator: u64, host: &str) -> io::Result<Option<Notice>> {
        let Some(directory) = &self.directory else { return Ok(None) };
        let mut channel = directory.address(coordinator, host).connect(&self.name)?;
        let state = self.state();
        let (completion, failure) =
            (&state.completion, state.verdict.clone().and_then(Result::err).unwrap_or_default());
        let ids: Vec<_> = completion.untold.iter().take(IDS_PER_ROUND).map(u64::to_string).collect();
        let (exporters, is_flowing, header) =
            (completion.exporters, completion.open_streams > 0, digest(&completion.header));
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
        let completion = &mut self.state().completion;
        completion.untold.drain(..ids.len());
        // The coordinator is the one to give up.
        (completion.quiet_since, completion.exporters) =
            (None, completion.exporters.max(field(&answer, "exporters").unwrap_or(0)));
        Ok(Notice::decode(&answer))
    }

    pub(super) fn answer_importer(&self, channel: &mut Channel, told: &[u8]) -> io::Result<()> {
        let text = |key| field::<String>(told, key).filter(|text| !text.is_empty());
        let mut state = self.state();
        let completion = &mut state.completion;
        completion
            .finished
            .extend(text("finished").unwrap_or_default().split(' ').filter_map(|id| id.parse::<u64>().ok()));
        completion.exporters = completion.exporters.max(field(told, "exporters").unwrap_or(0));
        if field(told, "flowing") == Some(true) {
            completion.quiet_since = None;
        }
        let differs =
            text("header").is_some_and(|theirs| !completion.header.is_empty() && theirs != digest(&completion.header));
        let failure = text("failure").or(differs.then(|| crate::directory::HEADERS_DIFFER.into()));
        let (success, exporters) =
            (completion.is_complete().then(|| Notice::Succeeded(completion.header.clone())), completion.exporters);
        let failure = state.verdict.clone().and_then(Result::err).or(failure).map(Notice::Failed);
        drop(state);
        failure.iter().for_each(|failure| self.notify(failure.clone()));
        match failure.or(success) {
            Some(verdict) => io::Write::write_all(channel, &verdict.encode()),
            None => channel.say(Kind::Progress, &[("exporters", &exporters)]),
        }
    }
}

fn digest(header: &str) -> String {
    let text = unhex(header).filter(|text| !text.is_empty());
    text.map_or_else(String::new, |text| hex(&hmac_sha256::Hash::hash(crate::directory::bare_header(&text))))
}
