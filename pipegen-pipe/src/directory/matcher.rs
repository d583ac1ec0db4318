//! One transfer as the directory sees it: who is there, who sends to whom, and how it ends.
//!
//! It does no I/O and has no clock, so a server and the workers that read a folder's log all come to the same result.

use super::message::{Applicant, Assignment, Event, Notice, Progress, Role};
use super::status::Status;
use crate::fields::{hex, unhex};
use crate::table::Schema;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// How long an exporter waits for an importer of its own before it goes to one that is running.
const GRACE_MS: u64 = 900;
const NOTE_AFTER_MS: u64 = 5000;
pub const HEADERS_DIFFER: &str =
    "the exporters' headers differ, so their rows cannot be merged. Export the same columns from each.";

#[derive(Default)]
pub struct Matcher {
    name: (String, String),
    /// By role: how many workers it has said that it has, and how many have come.
    counts: [u64; 2],
    arrived: [u64; 2],
    /// The workers that are still running.
    workers: BTreeMap<u64, Worker>,
    /// The importers that wait to peek, with their hosts.
    peekers: BTreeMap<u64, String>,
    running_exporters: u64,
    waiting: VecDeque<u64>,
    /// The importers that are reading: how many streams each has been given, its place in line, and its id.
    ready: BTreeSet<(u64, u64, u64)>,
    /// Whether the grace has run out since an importer last began to read.
    is_hurried: bool,
    coordinator: Option<Notice>,
    has_header: bool,
    is_spread: bool,
    header: Option<String>,
    schema: Option<Schema>,
    finished: BTreeSet<u64>,
    outcome: Option<Result<(), String>>,
    /// What the exporters have sent.
    sent: Progress,
    started_at: Option<u64>,
    changed_at: u64,
    heard_at: u64,
    /// The longest timeout of its workers, for which it is remembered.
    memory_ms: u64,
    now: u64,
    notices: Vec<(u64, Notice)>,
}

struct Worker {
    applicant: Applicant,
    since: u64,
    progress: Progress,
    is_ready: bool,
    was_noted: bool,
}

impl Matcher {
    /// Whether a worker that arrives now belongs to this transfer, rather than to the next of its name.
    ///
    /// Once it has ended, only an exporter that is still there shows that an importer is of the same run.
    pub fn admits(&self, applicant: &Applicant) -> bool {
        let is_late = applicant.role == Role::Importer
            && !applicant.peeks
            && applicant.workers == self.counts[1]
            && self.arrived[1] < applicant.workers;
        self.outcome.is_none() || is_late && self.running_exporters > 0
    }

    pub fn workers(&self) -> impl Iterator<Item = u64> + '_ {
        self.workers.keys().copied()
    }

    /// The worker after this one, going round.
    pub fn neighbour(&self, id: u64) -> Option<u64> {
        self.workers
            .range(id..)
            .filter(|(other, _)| **other != id)
            .chain(self.workers.range(..id))
            .next()
            .map(|(id, _)| *id)
    }

    /// Whether it has ended, and nobody has heard of it for so long that it can be forgotten.
    pub fn is_stale(&self, now: u64) -> bool {
        self.workers.is_empty() && now > self.changed_at.saturating_add(self.memory_ms.max(600_000))
    }

    /// Returns what to tell whom.
    pub fn apply(&mut self, id: u64, now: u64, event: Event) -> Vec<(u64, Notice)> {
        self.now = now;
        match (event, self.workers.get(&id).map(|worker| worker.applicant.role)) {
            (Event::Join(applicant), None) if applicant.peeks => {
                self.notices.push((id, Notice::Joined));
                (self.changed_at, self.memory_ms) =
                    (self.changed_at.max(now), self.memory_ms.max(applicant.timeout_ms));
                self.name = (applicant.name, applicant.query);
                self.peekers.insert(id, applicant.host);
            }
            (Event::Leave(_) | Event::Fail(..) | Event::Gone, None) => drop(self.peekers.remove(&id)),
            (Event::Join(applicant), None) => self.join(id, applicant),
            (Event::Join(_), Some(_)) => self.notices.push((id, Notice::Joined)),
            (_, None) | (Event::Status, _) => {}
            (Event::Ready, Some(Role::Exporter)) => {
                let must_stay = self.outcome == Some(Ok(())) && self.arrived[1] < self.counts[1];
                self.notices.push((id, Notice::Stay(must_stay)));
            }
            (Event::Ready, Some(Role::Importer)) => self.make_ready(id),
            (Event::Tick(progress), _) => self.tick(id, progress),
            (Event::Header(text), _) if *self.header.get_or_insert_with(|| text.clone()) != text => {
                self.compare_header(&text)
            }
            (Event::Header(_), _) => {}
            (Event::Schema(message), _) => self.compare_schema(&message),
            (Event::Finished { exporter, exporters }, _) => {
                self.counts[0] = exporters;
                self.finished.insert(exporter);
            }
            (Event::Leave(progress), _) => {
                self.record(id, progress);
                self.remove(id);
            }
            (Event::Fail(reason, progress), _) => {
                self.record(id, progress);
                self.fail(id, reason);
            }
            (Event::Gone, _) if self.finished.contains(&id) || self.outcome.is_some() => self.remove(id),
            (Event::Gone, Some(role)) => {
                self.fail(id, format!("the {role} went away before the transfer was complete"))
            }
        }
        if self.outcome.is_none() {
            self.assign();
            self.succeed_if_done();
        }
        std::mem::take(&mut self.notices)
    }

    fn compare_header(&mut self, other: &str) {
        let [known, other] = [self.header.as_deref(), Some(other)].map(|text| text.and_then(unhex).unwrap_or_default());
        if bare_header(&known) != bare_header(&other) {
            self.fail(0, headers_differ(&known, &other));
        }
    }

    fn compare_schema(&mut self, message: &str) {
        let Some(schema) = unhex(message).and_then(|message| Schema::of(&message)) else { return };
        match &self.schema {
            Some(known) => known.conflict(&schema).into_iter().for_each(|reason| self.fail(0, reason)),
            None => self.schema = Some(schema),
        }
    }

    fn join(&mut self, id: u64, applicant: Applicant) {
        let (role, side) = (applicant.role, applicant.role as usize);
        if let Some((reason, fails_all)) = self.objection(&applicant) {
            self.notices.push((id, Notice::Failed(reason.clone())));
            return if fails_all {
                self.fail(id, reason)
            };
        }
        self.notices.push((id, Notice::Joined));
        (self.counts[side], self.arrived[side]) = (applicant.workers, self.arrived[side] + 1);
        (self.has_header, self.is_spread) = (self.has_header | applicant.header, self.is_spread | applicant.spread);
        self.name = (applicant.name.clone(), applicant.query.clone());
        self.tell_outcome(id, role);
        if self.outcome.is_none() {
            (self.changed_at, self.memory_ms) = (self.now, self.memory_ms.max(applicant.timeout_ms));
        }
        if self.outcome.is_some() && self.arrived[1] == self.counts[1] {
            let exporters = self.workers.iter().filter(|(_, worker)| worker.applicant.role == Role::Exporter);
            self.notices.extend(exporters.map(|(exporter, _)| (*exporter, Notice::Stay(false))));
        }
        match role {
            Role::Exporter => {
                self.running_exporters += 1;
                self.waiting.extend((!applicant.is_flowing).then_some(id));
                self.notices.extend((self.arrived[1] > 0).then_some((id, Notice::Met)));
            }
            Role::Importer if self.arrived[1] == 1 => {
                self.notices.extend(self.waiting.iter().map(|exporter| (*exporter, Notice::Met)))
            }
            Role::Importer => {}
        }
        self.workers.insert(
            id,
            Worker { applicant, since: self.now, progress: Progress::default(), is_ready: false, was_noted: false },
        );
    }

    /// Why a worker cannot join, and whether the others' rows are in doubt too.
    fn objection(&self, applicant: &Applicant) -> Option<(String, bool)> {
        let (role, count) = (applicant.role, self.counts[applicant.role as usize]);
        if count != 0 && count != applicant.workers {
            let counts = format!("workers={count} and workers={}", applicant.workers);
            return Some((
                format!("the {role}s disagree on their count, with {counts}. Give them all the same."),
                true,
            ));
        }
        (self.arrived[role as usize] >= applicant.workers).then(|| {
            let is_of_one_job = count > 1
                || self
                    .workers
                    .values()
                    .any(|other| other.applicant.role == role && other.applicant.process == applicant.process);
            let advice =
                "Give each the true count with ?workers=N, or keep transfers apart with ?query=ID on both sides.";
            (
                format!("another {role} came, which is more than workers={count} allows. {advice}"),
                role == Role::Exporter && is_of_one_job,
            )
        })
    }

    fn make_ready(&mut self, id: u64) {
        let Some(worker) = self.workers.get_mut(&id).filter(|worker| !worker.is_ready && self.outcome.is_none()) else {
            return;
        };
        (worker.is_ready, worker.since, self.changed_at, self.is_hurried) = (true, self.now, self.now, false);
        let (importer, load) = ((id, worker.applicant.host.clone()), u64::from(worker.applicant.is_flowing));
        self.ready.insert((load, self.ready.len() as u64, id));
        let coordinator =
            self.coordinator.get_or_insert_with(|| Notice::Coordinator { importer: id, host: importer.1.clone() });
        self.notices.push((id, coordinator.clone()));
        if self.is_spread && load == 0 {
            let is_flowing = |(id, worker): &(&u64, &Worker)| {
                worker.applicant.role == Role::Exporter && worker.applicant.is_flowing && !self.finished.contains(id)
            };
            let share = self.assignment(vec![importer]);
            let shares: Vec<_> = self.workers.iter().filter(is_flowing).map(|(id, _)| (*id, share.clone())).collect();
            self.notices.extend(shares);
        }
    }

    fn assignment(&self, importers: Vec<(u64, String)>) -> Notice {
        let is_shared = self.counts != [1, 1];
        Notice::Assign(Assignment {
            importers,
            header: self.has_header,
            spread: self.is_spread && self.counts[1] > 1,
            is_shared,
        })
    }

    fn assign(&mut self) {
        if let Some(&exporter) = self.waiting.front() {
            let peeks = std::mem::take(&mut self.peekers).into_iter();
            self.notices.extend(peeks.map(|(importer, host)| (exporter, Notice::Peek { importer, host })));
        }
        while let (Some(&exporter), Some(&(load, place, importer))) = (self.waiting.front(), self.ready.first()) {
            let has_room = !self.is_spread && load < (self.counts[0] / self.counts[1]).max(1);
            let may_share =
                self.is_hurried && self.workers.get(&exporter).is_none_or(|worker| !worker.progress.is_whole);
            if !(has_room || may_share || self.ready.len() as u64 == self.counts[1]) {
                return;
            }
            self.waiting.pop_front();
            self.ready.pop_first();
            self.ready.insert((load + 1, place, importer));
            let chosen: Vec<_> =
                if self.is_spread { self.ready.iter().map(|(.., id)| *id).collect() } else { vec![importer] };
            let hosts = chosen.into_iter().filter_map(|id| Some((id, self.workers.get(&id)?.applicant.host.clone())));
            self.notices.push((exporter, self.assignment(hosts.collect())));
            self.workers.entry(exporter).and_modify(|worker| worker.applicant.is_flowing = true);
            self.started_at.get_or_insert(self.now);
        }
    }

    fn record(&mut self, id: u64, progress: Progress) {
        let Some(worker) = self.workers.get_mut(&id).filter(|worker| worker.applicant.role == Role::Exporter) else {
            return;
        };
        self.sent.rows = self.sent.rows.wrapping_add(progress.rows.wrapping_sub(worker.progress.rows));
        self.sent.bytes = self.sent.bytes.wrapping_add(progress.bytes.wrapping_sub(worker.progress.bytes));
        (worker.progress, self.heard_at) = (progress, self.now);
    }

    fn tick(&mut self, id: u64, progress: Progress) {
        self.record(id, progress);
        let (Some(worker), None) = (self.workers.get_mut(&id), &self.outcome) else { return };
        let (waited, limit) = (self.now.saturating_sub(worker.since.max(self.changed_at)), worker.applicant.timeout_ms);
        let absent = match worker.applicant.role {
            Role::Exporter if !worker.applicant.is_flowing => {
                self.is_hurried |= !self.ready.is_empty() && waited >= GRACE_MS.min(limit / 2);
                let has_someone = self.is_hurried && !progress.is_whole || self.arrived[1] > self.ready.len() as u64;
                (!has_someone).then_some(Role::Importer)
            }
            Role::Importer => (worker.is_ready && self.running_exporters == 0).then_some(Role::Exporter),
            Role::Exporter => None,
        };
        let Some(absent) = absent else { return };
        let (seconds, verb) = (limit as f64 / 1000.0, ["export", "import"][absent as usize]);
        if progress.is_patient && self.ready.is_empty() {
            worker.since = self.now;
        } else if waited >= limit {
            let who = match (self.arrived[absent as usize], self.counts[absent as usize]) {
                (0, _) => format!("no {absent}"),
                (arrived, count) => format!("only {arrived} of {count} {absent}s"),
            };
            self.fail(0, format!("{who} arrived in {seconds} s. Start the {verb}, or raise PIPEGEN_TIMEOUT."));
        } else if waited >= NOTE_AFTER_MS && !std::mem::replace(&mut worker.was_noted, true) {
            self.notices.push((id, Notice::Note(format!("waiting up to {seconds} s for an {absent}."))));
        }
    }

    fn remove(&mut self, id: u64) {
        if self.workers.remove(&id).is_some_and(|worker| worker.applicant.role == Role::Exporter) {
            self.running_exporters -= 1;
            self.finished.insert(id);
            self.changed_at = self.now;
        }
    }

    fn tell_outcome(&mut self, id: u64, role: Role) {
        match &self.outcome {
            Some(Ok(())) => {
                if let (Some(schema), Role::Importer) = (&self.schema, role) {
                    self.notices.push((id, Notice::Schema(hex(&schema.message))));
                }
                self.notices.push((id, Notice::Succeeded(self.header.clone().unwrap_or_default())));
            }
            Some(Err(reason)) => self.notices.push((id, Notice::Failed(reason.clone()))),
            None => {}
        }
    }

    fn end(&mut self, outcome: Result<(), String>) {
        (self.outcome, self.changed_at) = (Some(outcome), self.now);
        let workers: Vec<_> = self.workers.iter().map(|(id, worker)| (*id, worker.applicant.role)).collect();
        for (id, role) in workers {
            self.tell_outcome(id, role);
        }
    }

    fn succeed_if_done(&mut self) {
        if self.counts[0] > 0 && self.finished.len() as u64 >= self.counts[0] {
            self.arrived[0] = self.counts[0];
            self.end(Ok(()));
        }
    }

    /// `culprit` is no longer running, if it is a worker.
    fn fail(&mut self, culprit: u64, reason: String) {
        self.remove(culprit);
        if !matches!(self.outcome, Some(Err(_))) {
            self.end(Err(reason));
        }
    }

    pub fn status(&self) -> Status {
        let (state, reason) = match &self.outcome {
            Some(Ok(())) => ("done", None),
            Some(Err(reason)) => ("failed", Some(reason.clone())),
            None if self.workers.values().any(|worker| worker.applicant.is_flowing) || !self.finished.is_empty() => {
                ("flowing", None)
            }
            None => ("waiting", None),
        };
        Status {
            name: self.name.0.clone(),
            query: self.name.1.clone(),
            state: state.into(),
            reason,
            arrived: self.arrived,
            expected: self.counts,
            rows: self.sent.rows,
            bytes: self.sent.bytes,
            milliseconds: self.started_at.map_or(0, |started| self.heard_at.saturating_sub(started)),
            changed_at: self.changed_at,
        }
    }
}

/// Why rows under these headers cannot be merged. It shows each from the first word in which they differ.
pub fn headers_differ(one: &[u8], other: &[u8]) -> String {
    let (one, other) = (bare_header(one), bare_header(other));
    let same = one.iter().zip(other).take_while(|(a, b)| a == b).count();
    let start = one[..same].iter().rposition(|byte| b",;|\t".contains(byte)).map_or(0, |at| at + 1);
    let [one, other] = [one, other].map(|text| String::from_utf8_lossy(&text[start..text.len().min(same + 40)]));
    format!("{HEADERS_DIFFER} One has `{one}` where another has `{other}`.")
}

/// A header without a byte order mark or a line end, in which equal ones may differ.
pub fn bare_header(text: &[u8]) -> &[u8] {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    text.strip_suffix(b"\n").map_or(text, |line| line.strip_suffix(b"\r").unwrap_or(line))
}
