//! The thread that connects an export to its importers and feeds them, so that opening a pipe never waits.

use super::connection::Connection;
use super::link::{Ending, Link, Route};
use super::messages::lost;
use super::withheld::{Verdict, LOOK_EVERY};
use crate::directory::{Assignment, Directory, Role};
use crate::table::Takes;
use crate::threads::{lock, spawn};
use crate::transport::{Channel, PULSE};
use crate::wire::frame::{self, Kind, FIRST, HEADER_LINE, NO_TEXT, WHOLE};
use crate::wire::{Form, Style};
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long an exporter keeps trying an importer that it was sent to.
const CONNECT_PATIENCE: Duration = Duration::from_secs(15);
const MAX_PRELUDE: usize = 32 << 20;
/// The schemas of several workers go to the directory in hex, and a server takes events of up to 4 MiB.
const MAX_SHARED_SCHEMA: usize = 2_000_000;

struct Pump<'a> {
    link: &'a Link,
    directory: Option<Directory>,
    connections: Vec<Connection>,
    terms: Assignment,
    /// Of a spread export: the frames that every importer needs, whose turn it is, and whether a record is under way.
    prelude: Vec<u8>,
    /// The frames of a table's latest schema and dictionaries, which follow the prelude.
    preamble: Vec<u8>,
    turn: usize,
    is_in_record: bool,
    started: Instant,
}

enum Step {
    Meet(Assignment),
    Show((u64, String), Vec<u8>),
    Send(Vec<u8>),
    Sync,
    End(Ending),
    Rest,
}

pub(super) fn start(link: Arc<Link>, route: Route) -> io::Result<()> {
    spawn(move || {
        crate::os::wake_gently();
        let (directory, connections, terms, prelude) = Default::default();
        let mut pump = Pump {
            link: &link,
            directory,
            connections,
            terms,
            prelude,
            preamble: Vec::new(),
            turn: link.id as usize >> 8,
            is_in_record: false,
            started: Instant::now(),
        };
        let begun = match route {
            Route::Directory(directory) => {
                pump.directory = Some(directory);
                Ok(())
            }
            Route::Connected(channel) => {
                pump.add(channel).map(|()| pump.note_takes()).map_err(|error| lost(Role::Importer, &error))
            }
        };
        link.finish(begun.and_then(|()| pump.feed()));
    })
}

impl Pump<'_> {
    fn add(&mut self, channel: Channel) -> io::Result<()> {
        self.link.state().sockets.push(channel.socket().clone());
        let mut connection = Connection::greet(channel, &self.link.name, self.link.id, &self.terms)?;
        connection.write(&self.prelude).and_then(|()| connection.write(&self.preamble))?;
        self.link.needs_records.store(self.terms.is_shared, Relaxed);
        self.connections.push(connection);
        self.note_style();
        Ok(())
    }

    /// Connects to the importers that the directory has assigned.
    fn meet(&mut self, terms: Assignment) -> Result<(), String> {
        let Some(directory) = self.directory.clone() else { return Ok(()) };
        self.terms = terms;
        self.link.is_spread.fetch_or(self.terms.spread, Relaxed);
        for (importer, host) in std::mem::take(&mut self.terms.importers) {
            let (address, since) = (directory.address(importer, &host), Instant::now());
            while let Err(error) = address.connect(&self.link.name).and_then(|channel| self.add(channel)) {
                let may_pass = !host.is_empty() && error.kind() != io::ErrorKind::PermissionDenied;
                if !may_pass || since.elapsed() > CONNECT_PATIENCE.min(self.link.name.timeout) {
                    return Err(unreachable(&host, &error));
                }
                self.link.pause(Duration::from_millis(100))?;
            }
        }
        self.note_takes();
        Ok(())
    }

    fn note_takes(&self) {
        let mut state = self.link.state();
        state.takes = self.connections.iter().map(|connection| connection.takes).min();
        self.link.wake(&mut state);
    }

    /// Sends a copy of the first frames to an importer that only peeks, such as `describe`.
    fn show(&self, (importer, host): (u64, String), frames: &[u8]) -> Option<()> {
        let channel = self.directory.as_ref()?.address(importer, &host).connect(&self.link.name).ok()?;
        let mut connection = Connection::greet(channel, &self.link.name, self.link.id, &Assignment::default()).ok()?;
        connection.channel.limit(Some(CONNECT_PATIENCE));
        connection
            .send(frames)
            .and_then(|()| connection.ask(&connection.outbound.trailer(Form::Records, None)))
            .ok()?;
        connection.await_ack().ok()
    }

    fn note_style(&self) {
        let all = |test: fn(&Connection) -> bool| self.connections.iter().all(test);
        *lock(&self.link.style) = match (all(|connection| connection.wants_text), all(|connection| connection.is_near))
        {
            (true, _) => Style::Text,
            (_, true) => Style::Near,
            _ => Style::Columns,
        };
    }

    /// Whether the engine's own thread may write frames, which it does only into one importer's shared memory.
    fn can_lend(&self) -> bool {
        !self.terms.spread
            && matches!(&self.connections[..], [sole] if sole.is_near && sole.channel.writes_through_memory())
    }

    fn next_step(&mut self, sent: Option<Vec<u8>>) -> Result<Step, String> {
        let mut state = self.link.state();
        state.will_lend = self.can_lend();
        sent.into_iter().for_each(|buffer| state.backlog.recycle(buffer));
        for _ in 0..2 {
            state.failure.clone().map_or(Ok(()), Err)?;
            if self.terms.is_shared
                && state.schema.as_ref().is_some_and(|schema| schema.message.len() > MAX_SHARED_SCHEMA)
            {
                return Err("the schema takes more than 2 MB. Export fewer columns, or use one worker a side.".into());
            }
            if let (None, Some(withheld)) = (state.ending.clone(), &mut state.withheld) {
                state.ending = match withheld.verdict(&self.link.name, self.link.opened_at, &self.connections) {
                    Some(Verdict::Commit) => Some(Ending::Commit),
                    Some(Verdict::Abort(reason)) => Some(Ending::Abort(reason)),
                    None => None,
                };
            }
            match state.ending.clone() {
                Some(abort @ Ending::Abort(_)) if state.is_met || !self.connections.is_empty() => {
                    return Ok(Step::End(abort))
                }
                _ if !state.assignments.is_empty() && !self.is_in_record => {
                    return Ok(Step::Meet(state.assignments.remove(0)))
                }
                ending if self.connections.is_empty() => {
                    let has_enough =
                        matches!(ending, Some(Ending::Commit)) || state.backlog.is_full() || state.has_enough_to_show;
                    let is_slow = !state.backlog.is_empty() && self.started.elapsed() >= PULSE;
                    if let Some(peeker) = (has_enough || is_slow).then(|| state.peekers.pop()).flatten() {
                        return Ok(Step::Show(peeker, state.backlog.front()));
                    }
                }
                ending => match (state.backlog.pop().map_err(|why| crate::os::spool_failure(&why))?, ending) {
                    (Some(frames), _) => {
                        self.link.wake(&mut state);
                        return Ok(Step::Send(frames));
                    }
                    (None, Some(ending)) => return Ok(Step::End(ending)),
                    (None, None) if state.wants_sync => return Ok(Step::Sync),
                    (None, None) => {}
                },
            }
            if self.can_lend() {
                state.lent = self.connections.pop();
                self.link.changed.notify_all();
            }
            let rest = if state.withheld.is_some() { LOOK_EVERY } else { PULSE / 2 };
            state = self.link.changed.wait_timeout(state, rest).unwrap_or_else(std::sync::PoisonError::into_inner).0;
            self.connections.extend(state.lent.take());
        }
        Ok(Step::Rest)
    }

    fn feed(&mut self) -> Result<(), String> {
        let mut sent = None;
        loop {
            match self.next_step(sent.take())? {
                Step::Meet(terms) => self.meet(terms)?,
                // One who only peeks cannot fail the transfer.
                Step::Show(peeker, frames) => drop(self.show(peeker, &frames)),
                Step::Send(frames) => {
                    self.send(&frames)?;
                    sent = Some(frames);
                }
                Step::Sync => {
                    self.ask(|_| frame::message(Kind::Sync, &[]))?;
                    let mut state = self.link.state();
                    state.wants_sync = false;
                    self.link.wake(&mut state);
                }
                Step::Rest => self.connections.iter_mut().try_for_each(Connection::check_pulse)?,
                Step::End(ending) => return self.end(ending),
            }
        }
    }

    fn send(&mut self, frames: &[u8]) -> Result<(), String> {
        if self.terms.spread {
            frame::split(frames).try_for_each(|(header, frame)| self.deal(header.kind, header.flags, frame))?;
        } else {
            self.connections[0].check().and_then(|()| self.connections[0].send(frames))?;
        }
        self.note_style();
        self.link.count_bytes(self.connections.iter().map(|connection| connection.outbound.totals.bytes).sum());
        Ok(())
    }

    /// Gives each importer the templates and the header, and the next one in turn the next records.
    fn deal(&mut self, kind: Kind, flags: u8, frame: &[u8]) -> Result<(), String> {
        if kind == Kind::Schema {
            if !self.is_in_record {
                self.preamble.clear();
            }
            self.preamble.extend_from_slice(frame);
            self.is_in_record = flags & WHOLE == 0;
            return self.connections.iter_mut().try_for_each(|connection| connection.send(frame));
        }
        if kind == Kind::Template || flags & HEADER_LINE != 0 || self.terms.header && flags & FIRST != 0 {
            self.prelude.extend_from_slice(frame);
            if self.prelude.len() > MAX_PRELUDE {
                return Err(super::merge::NO_HEADER_END.into());
            }
            return self.connections.iter_mut().try_for_each(|connection| connection.send(frame));
        }
        // An importer that came late may need text that batches from before then lack.
        let can_take = |place: &usize| flags & NO_TEXT == 0 || self.connections[*place].takes == Takes::Table;
        let mut places = (self.turn..).take(self.connections.len()).map(|turn| turn % self.connections.len());
        let place = places.find(can_take).ok_or("no importer takes the table")?;
        self.connections[place].check().and_then(|()| self.connections[place].send(frame))?;
        self.is_in_record = flags & WHOLE == 0;
        self.turn = place + usize::from(!self.is_in_record);
        Ok(())
    }

    fn ask(&mut self, question: impl Fn(&Connection) -> Vec<u8>) -> Result<(), String> {
        self.connections.iter_mut().try_for_each(|connection| connection.ask(&question(connection)))?;
        self.connections.iter_mut().try_for_each(Connection::await_ack)
    }

    fn end(&mut self, ending: Ending) -> Result<(), String> {
        let form = self.link.state().form;
        let schema = if self.terms.is_shared { self.link.state().schema.clone() } else { None };
        let obstacle = if self.terms.spread { form.obstacle() } else { None };
        let reason = match (ending, obstacle) {
            (Ending::Commit, None) => {
                self.ask(|connection| connection.outbound.trailer(form, schema.as_deref()))?;
                if self.terms.is_shared {
                    self.link.await_late_importers();
                }
                return Ok(());
            }
            (Ending::Commit, Some(obstacle)) => {
                format!("the export is {obstacle}, which cannot be spread. Leave out spread=true.")
            }
            (Ending::Abort(reason), _) => format!("the exporter {reason}"),
        };
        // The directory hears of it first, so that nobody takes the closing of a connection for the cause.
        self.link.report(Err(&reason));
        for connection in &mut self.connections {
            connection.channel.limit(Some(PULSE));
            let _ = connection.channel.say(Kind::Abort, &[("reason", &reason)]);
        }
        Err(reason)
    }
}

fn unreachable(host: &str, error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::PermissionDenied => lost(Role::Importer, error),
        _ if host.is_empty() => lost(Role::Importer, &io::ErrorKind::BrokenPipe.into()),
        _ => format!(
            "the importer at {host} cannot be reached ({error}). Check its PIPEGEN_ADVERTISE and PIPEGEN_PORTS."
        ),
    }
}
