//! The thread that finds an export's importer and feeds it, so that opening a pipe never waits.

use super::link::{Ending, Link};
use super::{lost, reason};
use crate::directory::{Entry, Wait};
use crate::os;
use crate::wire::frame::{self, Kind};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(3);

pub(super) enum Route {
    Directory(Entry),
    Connected(UnixStream),
}

struct Pump<'a> {
    link: &'a Link,
    stream: Arc<UnixStream>,
    payload: Vec<u8>,
}

enum Step {
    Send(Vec<u8>),
    Sync,
    End(Ending),
}

pub(super) fn start(link: Arc<Link>, route: Route) -> io::Result<()> {
    // An importer that is already waiting hears from us before the open returns, so it notices even an instant death.
    let first = match &route {
        Route::Directory(entry) => entry.connect()?,
        Route::Connected(stream) => Some(stream.try_clone()?),
    };
    let first = first.inspect(|stream| greet(&link, stream));
    let run = move || {
        let outcome = meet(&link, &route, first).and_then(|mut pump| pump.feed());
        let mut state = link.state();
        state.outcome.get_or_insert(outcome.map_err(|error| error.to_string()));
        (state.stream, state.backlog) = Default::default();
        link.wake(&mut state);
    };
    std::thread::Builder::new().name("pipegen".into()).spawn(run).map(drop)
}

/// A failure here shows in the answer.
fn greet(link: &Link, stream: &UnixStream) {
    os::widen(stream);
    let _ =
        os::send_all(stream, &frame::message(Kind::Hello, &[("version", &frame::VERSION), ("name", &link.name.name)]));
}

/// An importer that is in place counts as arrived, however long it takes to start reading.
fn meet<'a>(link: &'a Link, route: &Route, mut found: Option<UnixStream>) -> io::Result<Pump<'a>> {
    let mut wait = Wait::new(&link.name, "import");
    loop {
        if let Some(stream) = found.take() {
            let mut pump = Pump { link, stream: Arc::new(stream), payload: Vec::new() };
            link.state().stream = Some(pump.stream.clone());
            while !os::is_readable(pump.stream.as_raw_fd(), Duration::from_millis(20)) {
                let ending = link.state().ending.clone();
                if let Some(ending @ Ending::Abort(_)) = ending {
                    pump.end(ending, 0)?;
                }
            }
            // A listener that took another exporter closes without a word, and the name may soon be free again.
            match frame::read(&mut &*pump.stream, &mut pump.payload) {
                Ok(kind) => return pump.heed(kind).map(|()| pump),
                Err(error) if matches!(route, Route::Connected(_)) => return Err(pump.failure(lost(&error))),
                Err(_) => {}
            }
        }
        wait.go_on()?;
        if link.wait_while(POLL, |state| state.outcome.is_none()).outcome.is_some() {
            return Err(link.name.error("the export was given up."));
        }
        if let Route::Directory(entry) = route {
            found = entry.connect()?.inspect(|stream| greet(link, stream));
        }
    }
}

impl Pump<'_> {
    fn failure(&self, what: String) -> io::Error {
        self.link.name.error(format_args!("the importer {what}. Not all rows were delivered; run the transfer again."))
    }

    fn heed(&self, kind: Kind) -> io::Result<()> {
        match kind {
            Kind::Welcome => self.link.wants_text.store(frame::field(&self.payload, "text") == Some(true), Relaxed),
            Kind::Refuse => return Err(self.failure(reason(&self.payload))),
            _ => return Err(self.failure("spoke out of turn".into())),
        }
        Ok(())
    }

    fn listen(&mut self) -> io::Result<Kind> {
        frame::read(&mut &*self.stream, &mut self.payload).map_err(|error| self.failure(lost(&error)))
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let sent = os::send_all(&self.stream, bytes);
        // After a failed write, the importer's last words may still be there to read.
        while sent.is_err() && os::is_readable(self.stream.as_raw_fd(), Duration::ZERO) {
            let kind = self.listen()?;
            self.heed(kind)?;
        }
        sent.map_err(|error| self.failure(lost(&error)))
    }

    fn ask(&mut self, question: &[u8]) -> io::Result<()> {
        self.send(question)?;
        loop {
            match self.listen()? {
                Kind::Ack => return Ok(()),
                kind => self.heed(kind)?,
            }
        }
    }

    fn next_step(&self, sent: Option<Vec<u8>>) -> io::Result<Step> {
        let mut state = self.link.state();
        sent.into_iter().for_each(|buffer| state.backlog.recycle(buffer));
        loop {
            // A spilled backlog is not cut at frames, so it is sent to its end even before an abort.
            let skip = matches!(state.ending, Some(Ending::Abort(_))) && !state.backlog.is_spilling();
            if let Some(bytes) = if skip { None } else { state.backlog.pop()? } {
                self.link.wake(&mut state);
                return Ok(Step::Send(bytes));
            }
            match state.ending.clone() {
                Some(ending) => return Ok(Step::End(ending)),
                None if state.wants_sync => return Ok(Step::Sync),
                None => state = self.link.changed.wait(state).unwrap_or_else(std::sync::PoisonError::into_inner),
            }
        }
    }

    fn feed(&mut self) -> io::Result<()> {
        let (mut total, mut sent) = (0, None);
        loop {
            match self.next_step(sent.take())? {
                Step::Send(bytes) => {
                    if os::is_readable(self.stream.as_raw_fd(), Duration::ZERO) {
                        let kind = self.listen()?;
                        self.heed(kind)?;
                    }
                    self.send(&bytes)?;
                    total += bytes.len() as u64;
                    sent = Some(bytes);
                }
                Step::Sync => {
                    self.ask(&frame::message(Kind::Sync, &[]))?;
                    self.link.state().wants_sync = false;
                    self.link.changed.notify_all();
                }
                Step::End(ending) => return self.end(ending, total),
            }
        }
    }

    fn end(&mut self, ending: Ending, total: u64) -> io::Result<()> {
        match ending {
            Ending::Commit => self.ask(&frame::message(Kind::End, &[("bytes", &total)])),
            Ending::Abort(reason) => {
                let _ = os::send_all(&self.stream, &frame::message(Kind::Abort, &[("reason", &reason)]));
                Err(self.link.name.error(format_args!("the exporter {reason}.")))
            }
        }
    }
}
