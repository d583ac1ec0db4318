//! What an exporter shares with the thread that carries its frames to the importer.

use super::backlog::Backlog;
use super::connection::Connection;
use super::withheld::{Prospect, Withheld};
use crate::directory::{self, Assignment, Directory, Event, Member, Notice, Progress, Role, Worker};
use crate::exit::{self, AtExit, Stage};
use crate::name::Name;
use crate::os::children::Moment;
use crate::os::{self, Socket};
use crate::stats::Tally;
use crate::table::{Schema, Takes};
use crate::threads::lock;
use crate::transport::Channel;
use crate::wire::frame::{self, Kind};
use crate::wire::{Form, Style};
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::{Duration, Instant};

const ADVICE: &str = "Not all rows were delivered; run the transfer again.";
pub(super) enum Route {
    Directory(Directory),
    Connected(Channel),
}

pub const NEVER_RENAMED: &str = "wrote a temporary file, and did not rename it";
/// How long an exporter that has finished waits for the directory, which it can do without.
const ANSWER_PATIENCE: Duration = Duration::from_secs(2);
/// Each export holds a few descriptors. With so many, the usual limit of 1,024 comes into sight.
const MANY: usize = 64;
const NOTE_AFTER: Duration = Duration::from_secs(5);
/// How long a failed export keeps trying to tell its importer, which may be just starting.
const ABORT_PATIENCE: Duration = Duration::from_secs(2);
/// How long a full link holds up an exporter whose importer may be waiting for another of its pipes.
const SPILL_PATIENCE: Duration = Duration::from_millis(200);
/// Shorter buffers go by the backlog, where they share a call to the kernel.
const WORTH_A_CALL: usize = 4 << 10;
/// How long an engine waits for its turn to send for itself. An importer that takes longer is fed from the backlog.
const TURN_PATIENCE: Duration = Duration::from_millis(10);

pub struct Link {
    pub name: Name,
    pub(super) id: u64,
    member: OnceLock<Arc<dyn Member>>,
    tally: Option<Weak<Tally>>,
    pub(super) rows: AtomicU64,
    bytes: AtomicU64,
    /// Whether frames must tell where records end, as they must until the export is known to have one importer to itself.
    pub(super) needs_records: AtomicBool,
    pub(super) is_spread: AtomicBool,
    pub(super) state: Mutex<State>,
    pub(super) changed: Condvar,
    pub(super) style: Mutex<Style>,
    /// Whether the engine flushed and has written nothing since.
    pub(super) is_flushed: AtomicBool,
    opened_by: std::thread::ThreadId,
    pub(super) opened_at: Moment,
}

#[derive(Default)]
pub(super) struct State {
    pub backlog: Backlog,
    /// The connection to a sole importer on this host, while the pump sleeps. The engine's own thread sends through it,
    /// which keeps the frames in one core's cache and wakes no third thread.
    pub lent: Option<Connection>,
    /// Whether the pump lends its connection once the backlog is empty.
    pub will_lend: bool,
    /// Whether the engine's last try at sending for itself came to nothing, so that the next is not worth a wait.
    is_held_up: bool,
    pub wants_sync: bool,
    pub withheld: Option<Withheld>,
    /// Whether the engine writes it under a temporary name, and has yet to rename it.
    pub is_draft: bool,
    pub ending: Option<Ending>,
    aborted_at: Option<Instant>,
    pub outcome: Option<Result<(), String>>,
    pub form: Form,
    /// The first schema of an export of tables.
    pub schema: Option<Arc<Schema>>,
    /// The least that any importer takes, once there is one.
    pub takes: Option<Takes>,
    /// Whether the backlog has all that one who peeks needs.
    pub has_enough_to_show: bool,
    /// What the directory has said.
    pub assignments: Vec<Assignment>,
    pub peekers: Vec<(u64, String)>,
    pub is_met: bool,
    /// Whether the exporter, which has finished, must stay for importers that have yet to come.
    must_stay: Option<bool>,
    pub failure: Option<String>,
    is_flowing: bool,
    pub sockets: Vec<Arc<Socket>>,
    waker: Option<std::task::Waker>,
    /// Whether the engine was given the failure.
    told: bool,
    is_withdrawn: bool,
    /// Whether the exit of the process found nothing left to wait for or to report.
    was_over_at_exit: bool,
}

#[derive(Clone)]
pub(super) enum Ending {
    Commit,
    Abort(String),
}

static OPEN: Mutex<Vec<Weak<Link>>> = Mutex::new(Vec::new());

impl Link {
    pub(super) fn open(name: Name, route: &Route, tally: Option<&Arc<Tally>>) -> io::Result<Arc<Self>> {
        let link = Arc::new(Self {
            id: directory::new_id()?,
            member: OnceLock::new(),
            tally: tally.map(Arc::downgrade),
            rows: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
            needs_records: AtomicBool::new(matches!(route, Route::Directory(_))),
            is_spread: AtomicBool::new(name.spread),
            name,
            state: Mutex::default(),
            changed: Condvar::new(),
            style: Mutex::default(),
            is_flushed: AtomicBool::new(false),
            opened_by: std::thread::current().id(),
            opened_at: Moment::now(),
        });
        if let Route::Directory(directory) = route {
            let member =
                directory.join(&link.name, Role::Exporter, (link.id, 0), Arc::downgrade(&link) as Weak<dyn Worker>);
            let _ = link.member.set(member.map_err(|why| link.name.error(why))?);
        }
        exit::register(Stage::Link, &link);
        let mut open = lock(&OPEN);
        open.retain(|link| link.strong_count() > 0);
        open.push(Arc::downgrade(&link));
        if open.len() == MANY {
            os::raise_file_limit();
        }
        Ok(link)
    }

    /// Waits a moment for the directory, and fails if it has refused the export.
    pub fn settle(&self) -> io::Result<()> {
        self.member.get().into_iter().for_each(|member| member.settle());
        let has_failed = self.state().failure.is_some();
        if has_failed {
            drop(self.wait_while(Duration::MAX, |state| state.outcome.is_none()));
            return self.check();
        }
        Ok(())
    }

    pub(super) fn count_bytes(&self, total: u64) {
        self.bytes.store(total, Relaxed);
        self.tally.iter().filter_map(Weak::upgrade).for_each(|tally| tally.wire_bytes.store(total, Relaxed));
    }

    /// Sleeps, unless the transfer fails.
    pub(super) fn pause(&self, time: Duration) -> Result<(), String> {
        self.wait_while(time, |state| state.failure.is_none()).failure.clone().map_or(Ok(()), Err)
    }

    /// Tells the directory how this worker's part ended. Only the first call counts.
    pub(super) fn report(&self, outcome: Result<(), &String>) {
        let done = self.progress();
        let event = outcome.map_or_else(|reason| Event::Fail(reason.clone(), done), |()| Event::Leave(done));
        self.member.get().into_iter().for_each(|member| member.leave(event.clone()));
    }

    pub(super) fn finish(&self, outcome: Result<(), String>) {
        // A failure that the directory told of is the cause of any that follows.
        let outcome = outcome.map_err(|reason| self.state().failure.clone().unwrap_or(reason));
        self.report(outcome.as_ref().copied());
        let mut state = self.state();
        match (&outcome, &state.withheld) {
            (Err(reason), Some(withheld)) if withheld.is_unattended() => super::messages::note(&self.name, reason),
            (Err(reason), Some(withheld)) if withheld.has_outlasted(&self.name) => {
                exit::fail_later(&self.name.failure(reason, ADVICE))
            }
            _ => {}
        }
        state.outcome.get_or_insert(outcome.map_err(|reason| self.name.failure(&reason, ADVICE).to_string()));
        (state.sockets, state.backlog) = Default::default();
        self.wake(&mut state);
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(super) fn wait_while(&self, limit: Duration, busy: impl FnMut(&mut State) -> bool) -> MutexGuard<'_, State> {
        self.changed.wait_timeout_while(self.state(), limit, busy).unwrap_or_else(PoisonError::into_inner).0
    }

    /// Whether an open of `name` that appends means this export. Each of several workers has its own.
    pub fn is_resumable_as(&self, name: &Name) -> bool {
        (&self.name.name, &self.name.query) == (&name.name, &name.query)
            && (name.workers == 1 || self.opened_by == std::thread::current().id())
    }

    /// Whether more can be sent without waiting. If not, `waker` is woken when that may have changed.
    pub(super) fn has_room(&self, waker: &std::task::Waker) -> bool {
        let mut state = self.state();
        state.waker = Some(waker.clone());
        let has_room = state.outcome.is_some() || !state.backlog.is_full();
        drop(state);
        has_room || self.has_sibling()
    }

    /// Tells those who wait that the state has changed.
    pub(super) fn wake(&self, state: &mut State) {
        state.waker.take().into_iter().for_each(std::task::Waker::wake);
        self.changed.notify_all();
    }

    /// Whether the importer may be waiting for another export, which this thread has open or this process withholds.
    fn has_sibling(&self) -> bool {
        let is_in_the_way = |other: &Link| {
            let state = other.state();
            state.outcome.is_none() && (other.opened_by == self.opened_by || state.withheld.is_some())
        };
        Self::all().iter().any(|other| !std::ptr::eq(&**other, self) && is_in_the_way(other))
    }

    /// The exports of this process.
    pub fn all() -> Vec<Arc<Self>> {
        lock(&OPEN).iter().filter_map(Weak::upgrade).collect()
    }

    /// A withheld export does not time out, and is committed if this process would otherwise wait for it.
    pub fn set_withheld(&self, is_withheld: bool) {
        self.state().withheld = is_withheld.then(Withheld::new);
        self.changed.notify_all();
    }

    /// Tells a withheld export what its engine does next.
    pub fn expect(&self, prospect: Prospect) {
        let mut state = self.state();
        let may_get_importers = !state.is_flowing || self.name.workers > 1 || self.is_spread.load(Relaxed);
        if let Some(withheld) = &mut state.withheld {
            withheld.expect(prospect, may_get_importers);
        }
    }

    /// Whether it is withheld, and nothing has ended it yet.
    pub fn is_withheld(&self) -> bool {
        let state = self.state();
        state.withheld.is_some() && state.ending.is_none() && state.outcome.is_none()
    }

    /// Whether it has been committed or aborted, though the importer may not know yet.
    pub fn has_ended(&self) -> bool {
        self.state().ending.is_some()
    }

    /// Whether the importer has had all of it.
    pub fn is_delivered(&self) -> bool {
        self.state().outcome == Some(Ok(()))
    }

    /// Aborts an export whose engine has given it up, and so expects no error of it.
    pub fn withdraw(&self, reason: &str) {
        self.abort(reason);
        let mut state = self.state();
        (state.is_withdrawn, state.told) = (true, true);
    }

    /// The exit of the process does not commit a draft.
    pub fn set_draft(&self, is_draft: bool) {
        self.state().is_draft = is_draft;
    }

    pub fn is_draft(&self) -> bool {
        self.state().is_draft
    }

    /// Nothing else tells an importer that is late for this run from one that is early for the next. So the last exporter
    /// stays until all importers have come, and the directory admits them only while it does.
    pub(super) fn await_late_importers(&self) {
        let Some(member) = self.member.get() else { return };
        member.tell(Event::Finished { exporter: self.id, exporters: self.name.workers });
        member.tell(Event::Ready);
        let must_stay = |state: &mut State| state.must_stay == Some(true) && state.failure.is_none();
        drop(self.wait_while(ANSWER_PATIENCE, |state| state.must_stay.is_none() && state.failure.is_none()));
        let first_wait = NOTE_AFTER.min(self.name.timeout);
        if must_stay(&mut self.wait_while(first_wait, must_stay)) {
            let seconds = self.name.timeout.as_secs_f64();
            let text = format!(
                "all rows are delivered; waiting up to {seconds} s for the other importers that workers= counts."
            );
            super::messages::note(&self.name, &text);
            drop(self.wait_while(self.name.timeout - first_wait, must_stay));
        }
    }

    /// Sends `frames` from the calling thread, if the pump lends its connection and that takes no long wait.
    fn try_send(&self, frames: &[u8], form: Form, may_block: bool) -> bool {
        let mut state = self.state();
        state.form = form;
        // Text is slower to make than to read, so the pump is best left to copy it on another core.
        let is_text = || frame::split(frames).all(|(header, _)| header.kind == Kind::Text);
        if !state.will_lend || frames.len() < WORTH_A_CALL || is_text() {
            return false;
        }
        let patience = if may_block && !state.is_held_up { TURN_PATIENCE } else { Duration::ZERO };
        drop(state);
        let is_open = |state: &State| state.outcome.is_none() && state.ending.is_none();
        let is_next = |state: &State| state.lent.is_some() && state.backlog.is_empty();
        let mut state = self.wait_while(patience, |state| is_open(state) && !is_next(state));
        let may_send = is_open(&state) && is_next(&state);
        let is_sent = may_send
            && state.lent.as_mut().is_some_and(|connection| {
                let is_sent = connection.try_send(frames, patience);
                self.count_bytes(connection.outbound.totals.bytes);
                is_sent
            });
        state.is_held_up = !is_sent;
        is_sent
    }

    /// Sends or queues the frames in `buffer`, and waits while the importer is behind.
    ///
    /// A file never makes its writer wait. So where the wait could be for a pipe that the same thread has yet to
    /// finish, the frames go to a temporary file. Returns false once the transfer has ended.
    pub(super) fn send(&self, buffer: &mut Vec<u8>, form: Form, may_block: bool) -> bool {
        let must_wait = |state: &mut State| {
            may_block && state.outcome.is_none() && state.backlog.is_full() && !state.backlog.is_spilling()
        };
        if self.try_send(buffer, form, may_block) {
            return true;
        }
        let mut state = self.wait_while(SPILL_PATIENCE, must_wait);
        while must_wait(&mut state) {
            drop(state);
            if self.has_sibling() {
                state = self.state();
                break;
            }
            state = self.wait_while(SPILL_PATIENCE, must_wait);
        }
        if state.outcome.is_some() || state.ending.is_some() {
            return false;
        }
        let pushed = state.backlog.push(buffer);
        drop(state);
        self.changed.notify_all();
        pushed.map_err(|why| self.abort(&os::spool_failure(&why))).is_ok()
    }

    /// The failure to give the engine, if there is one.
    pub(super) fn check(&self) -> io::Result<()> {
        let mut state = self.state();
        let failure = match (&state.outcome, &state.ending) {
            // Writes to a file that has been removed succeed too.
            _ if state.is_withdrawn => return Ok(()),
            (Some(Err(message)), _) => io::Error::other(message.clone()),
            (None, None) => return Ok(()),
            _ => self.name.error("the export has already ended."),
        };
        state.told = true;
        Err(failure)
    }

    /// Waits for an importer, and returns what it takes.
    pub(super) fn await_takes(&self) -> io::Result<Takes> {
        self.show_now();
        let takes = self.wait_while(Duration::MAX, |state| state.takes.is_none() && state.outcome.is_none()).takes;
        self.check().map(|()| takes.unwrap_or_default())
    }

    /// Lets those who peek have what has been sent so far.
    pub(super) fn show_now(&self) {
        if !std::mem::replace(&mut self.state().has_enough_to_show, true) {
            self.changed.notify_all();
        }
    }

    /// Returns once the proxy has written everything so far.
    pub(super) fn sync(&self) {
        self.state().wants_sync = true;
        self.changed.notify_all();
        drop(self.wait_while(Duration::MAX, |state| state.wants_sync && state.outcome.is_none()));
    }

    pub fn begin_commit(&self) {
        self.state().ending.get_or_insert(Ending::Commit);
        self.changed.notify_all();
    }

    pub(super) fn await_outcome(&self) -> io::Result<()> {
        let state = self.wait_while(Duration::MAX, |state| state.outcome.is_none());
        match &state.outcome {
            Some(Err(message)) if !state.is_withdrawn => Err(io::Error::other(message.clone())),
            _ => Ok(()),
        }
    }

    pub fn failure_was_returned(&self) -> bool {
        self.state().told
    }

    /// `reason` ends the sentence "the exporter ...".
    pub fn begin_abort(&self, reason: &str) {
        let mut state = self.state();
        state.ending.get_or_insert_with(|| Ending::Abort(reason.to_owned()));
        state.aborted_at.get_or_insert_with(Instant::now);
        self.changed.notify_all();
    }

    /// Waits a moment for an importer to tell. Exports whose aborts have all begun share that moment.
    pub fn abort(&self, reason: &str) {
        self.begin_abort(reason);
        let waited = self.state().aborted_at.map_or(Duration::ZERO, |time| time.elapsed());
        let patience = ABORT_PATIENCE.saturating_sub(waited);
        let is_stuck = self.wait_while(patience, |state| state.outcome.is_none()).outcome.is_none();
        if is_stuck {
            let reason = format!("the exporter {reason}");
            self.report(Err(&reason));
            self.notify(Notice::Failed(reason.clone()));
            self.finish(Err(reason));
        }
    }
}

impl Worker for Link {
    fn notify(&self, notice: Notice) {
        let mut state = self.state();
        match notice {
            Notice::Met => state.is_met = true,
            Notice::Stay(must_stay) => state.must_stay = Some(must_stay),
            Notice::Assign(assignment) => {
                state.is_flowing = true;
                state.assignments.push(assignment);
            }
            Notice::Peek { importer, host } => state.peekers.push((importer, host)),
            Notice::Note(text) => super::messages::note(&self.name, &text),
            Notice::Failed(reason) => {
                state.failure.get_or_insert(reason);
                state.sockets.iter().for_each(|socket| socket.shut_down());
            }
            _ => {}
        }
        self.wake(&mut state);
    }

    fn progress(&self) -> Progress {
        let is_whole = matches!(self.state().form, Form::Binary | Form::Document);
        let is_patient =
            !self.is_flowing() && (self.is_withheld() || Self::all().iter().any(|link| link.is_withheld()));
        Progress { rows: self.rows.load(Relaxed), bytes: self.bytes.load(Relaxed), is_whole, is_patient }
    }

    fn is_flowing(&self) -> bool {
        self.state().is_flowing
    }
}

impl AtExit for Link {
    /// One importer may read a process's exports in any order, so all are ended before any is waited for.
    fn before_exit(&self, succeeded: bool) {
        let mut state = self.state();
        // Nobody has asked yet how a withheld export ended, if a wait for an import committed it.
        let is_unasked = state.withheld.is_some() && matches!(state.ending, Some(Ending::Commit));
        state.was_over_at_exit = state.ending.is_some() && state.outcome.is_some() && !is_unasked || state.told;
        if succeeded && self.is_flushed.load(Relaxed) && !state.is_draft && !state.was_over_at_exit {
            state.ending.get_or_insert(Ending::Commit);
            self.changed.notify_all();
        } else if !succeeded && state.ending.is_none() {
            drop(state);
            self.begin_abort("exited with an error");
        }
    }

    fn at_exit(&self, _: bool) -> io::Result<()> {
        let (was_over, ending) = {
            let state = self.state();
            (state.was_over_at_exit, state.ending.clone())
        };
        match ending {
            _ if was_over => return Ok(()),
            Some(Ending::Commit) => return self.await_outcome(),
            Some(Ending::Abort(reason)) => self.abort(&reason),
            None if self.is_draft() => self.abort(NEVER_RENAMED),
            None => {
                self.abort("exited without flushing its output");
                return self.await_outcome();
            }
        }
        Ok(())
    }
}
