//! The reading end of a transfer.

use super::dock::{Arrived, Dock, Terms};
use super::lost;
use super::merge::{Merge, Tributary};
use crate::directory::{Event, Member, Progress, Role};
use crate::exit::{self, AtExit};
use crate::name::Name;
use crate::os;
use crate::rows::{Chunk, Demand, RowSource, Rows};
use crate::stats::Tally;
use crate::table::Takes;
use crate::transport::{Channel, PULSE};
use crate::wire::frame::{self, Kind};
use crate::wire::{Arrival, Inbound};
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

const STOPPED_EARLY: &str =
    "the importer stopped before the end of the data, so not all rows were delivered. See its output for the cause.";
const ADVICE: &str = "The rows read so far are incomplete; run the transfer again.";
const IDLE: &str = "the exporter sent nothing for longer than the idle option allows";

/// What a guard knows of an import.
#[derive(Default)]
pub(crate) struct ImportStatus {
    failure: OnceLock<String>,
    pub is_guarded: AtomicBool,
    is_loud: AtomicBool,
}

impl ImportStatus {
    pub fn check(&self) -> io::Result<()> {
        self.failure.get().map_or(Ok(()), |message| Err(io::Error::other(message.clone())))
    }
}

pub(crate) struct Import {
    dock: Arc<Dock>,
    member: Option<Arc<dyn Member>>,
    stage: Stage,
    status: Arc<ImportStatus>,
    tally: Option<Arc<Tally>>,
    /// They take turns from the front.
    streams: Vec<Stream>,
    /// Those whose trailer has come. Each is acknowledged once the reader has had its data.
    ended: Vec<Stream>,
    merge: Merge,
    has_data: bool,
    /// Whether the proxy has yet to answer a `Sync`. It does so when it asks for the next chunk.
    owes_ack: bool,
}

#[derive(PartialEq)]
enum Stage {
    Opened,
    Reading,
    /// All data has come, and the reader has yet to be told of the end.
    Complete,
    Over,
}

struct Stream {
    channel: Channel,
    terms: Terms,
    wished_text: bool,
    inbound: Inbound,
    tributary: Tributary,
}

impl Import {
    pub fn open(name: Name) -> io::Result<Self> {
        let (dock, member) = Dock::open(name.clone()).map_err(|why| name.error(why))?;
        Ok(Self::start(dock, Some(member), Tally::if_wanted(&name.to_string(), "import")))
    }

    pub fn over(channel: Channel, name: Name, tally: Option<Arc<Tally>>) -> io::Result<Self> {
        let dock = Dock::new(name, None)?;
        dock.greet(channel).map(|()| Self::start(dock, None, tally))
    }

    fn start(dock: Arc<Dock>, member: Option<Arc<dyn Member>>, tally: Option<Arc<Tally>>) -> Self {
        let (status, streams, ended, merge): (Arc<ImportStatus>, _, _, _) = Default::default();
        exit::register(exit::Stage::Link, &status);
        Self {
            dock,
            member,
            stage: Stage::Opened,
            status,
            tally,
            streams,
            ended,
            merge,
            has_data: false,
            owes_ack: false,
        }
    }

    pub fn tally(&self) -> Option<Arc<Tally>> {
        self.tally.clone()
    }

    pub fn name(&self) -> &Name {
        &self.dock.name
    }

    pub fn worker(&self) -> Arc<dyn crate::directory::Worker> {
        self.dock.clone()
    }

    pub fn status(&self) -> &Arc<ImportStatus> {
        &self.status
    }

    pub fn into_rows(self) -> Rows {
        let tally = self.tally();
        Rows::new(self.into_source(), tally)
    }

    pub fn into_source(self) -> Box<dyn RowSource> {
        let shared = Arc::new(Shared { import: Mutex::new(self), is_drained: AtomicBool::new(false) });
        exit::register(exit::Stage::Handle, &shared);
        Box::new(shared)
    }

    fn tell(&self, event: Event) {
        self.member.iter().for_each(|member| member.tell(event.clone()));
    }

    fn receive(&mut self, demand: Demand) -> Result<Option<Chunk>, String> {
        self.dock.wants_text.store(demand.wants_text, Relaxed);
        if self.stage == Stage::Opened {
            self.stage = Stage::Reading;
            self.tell(Event::Ready);
        }
        let mut heard = Instant::now();
        while self.stage == Stage::Reading && self.merge.ready.is_empty() {
            if demand.is_ahead && !self.ended.is_empty() {
                return Ok(Some(Chunk::Text(Vec::new())));
            }
            self.acknowledge_streams();
            if let Some(place) = self.next_stream(&mut heard)? {
                self.read_frame(place, demand.wants_text)?;
            }
        }
        Ok(self.merge.ready.pop_front())
    }

    /// Takes in what has happened at the dock. Returns the transfer's header if every exporter has finished well.
    fn visit_dock(&mut self) -> Result<Option<String>, String> {
        let mut state = self.dock.state();
        self.streams.extend(state.arrivals.drain(..).map(|Arrived { channel, terms, wished_text, inbound }| {
            let tributary = Tributary::new(terms.exporter, terms.header);
            Stream { channel, terms, wished_text, inbound, tributary }
        }));
        Ok(state.verdict.clone().transpose()?.filter(|_| state.expected == 0))
    }

    /// Waits a while for a stream that has a frame to read.
    fn next_stream(&mut self, heard: &mut Instant) -> Result<Option<usize>, String> {
        let is_sole = |stream: &Stream| stream.terms.exporters == 1 || Some(stream.terms.exporter) == self.merge.holder;
        if let Some(place) = self.streams.iter().position(is_sole) {
            return Ok(Some(place));
        }
        self.dock.bell.silence();
        if let Some(header) = self.visit_dock()?.filter(|_| self.streams.is_empty()) {
            let schema = self.dock.state().schema.take().filter(|_| self.dock.name.takes == Takes::Table);
            if let Some(schema) = schema.as_deref().and_then(frame::unhex) {
                self.merge.default_schema(schema);
            }
            self.merge.default_header(frame::unhex(&header).unwrap_or_default());
            self.stage = Stage::Complete;
            return Ok(None);
        }
        let buffered =
            self.streams.iter_mut().position(|stream| stream.channel.has_buffered() || stream.inbound.is_ready());
        let fds: Vec<_> =
            self.streams.iter().map(|stream| stream.channel.socket().fd()).chain([self.dock.bell.fd()]).collect();
        let patience =
            if buffered.is_some() { Duration::ZERO } else { self.dock.name.idle.unwrap_or(PULSE).min(PULSE) };
        let readable =
            os::wait(&fds, false, patience)[..self.streams.len()].iter().position(|is_readable| *is_readable);
        self.streams
            .iter_mut()
            .try_for_each(|stream| stream.channel.check_pulse())
            .map_err(|error| lost(Role::Exporter, &error))?;
        let place = readable.into_iter().chain(buffered).min();
        if place.is_some() || self.streams.is_empty() {
            *heard = Instant::now();
        }
        if self.dock.name.idle.is_some_and(|idle| heard.elapsed() > idle) {
            return Err(IDLE.into());
        }
        Ok(place)
    }

    fn read_frame(&mut self, place: usize, wants_text: bool) -> Result<(), String> {
        self.streams[place..].rotate_left(1);
        let Some(stream) = self.streams.last_mut() else { return Ok(()) };
        stream.channel.limit(self.dock.name.idle);
        // A failed answer shows in what the exporter sends next, which may say why.
        if std::mem::take(&mut self.owes_ack) {
            let _ = stream.channel.say(Kind::Ack, &[]);
        }
        if std::mem::replace(&mut stream.wished_text, wants_text) != wants_text {
            let _ = stream.channel.say(Kind::Welcome, &[("text", &wants_text)]);
        }
        let before = stream.inbound.totals.bytes;
        let arrival = stream.inbound.next(&mut stream.channel).map_err(|error| match error.kind() {
            io::ErrorKind::WouldBlock => IDLE.into(),
            _ => lost(Role::Exporter, &error),
        })?;
        self.tally
            .iter()
            .for_each(|tally| _ = tally.wire_bytes.fetch_add(stream.inbound.totals.bytes - before, Relaxed));
        self.has_data |= matches!(arrival, Arrival::Data(..));
        match arrival {
            Arrival::Nothing => {}
            Arrival::Data(chunk, flags) if stream.terms.is_shared => {
                self.merge.take(&mut stream.tributary, chunk, flags)?
            }
            Arrival::Data(chunk, _) => self.merge.ready.push_back(chunk),
            Arrival::Sync => {
                self.owes_ack = true;
                self.merge.ready.push_back(Chunk::Text(Vec::new()));
            }
            Arrival::End(form) => {
                self.merge.end(&mut stream.tributary, form)?;
                if stream.terms.exporters == 1 {
                    self.stage = Stage::Complete;
                }
                if let Some(schema) = stream.inbound.schema.take() {
                    self.member.iter().for_each(|member| member.tell(Event::Schema(schema.clone())));
                    self.merge.compare_schema(&frame::unhex(&schema).unwrap_or_default())?;
                }
                self.ended.extend(self.streams.pop());
            }
            Arrival::Abort(reason) => return Err(reason),
        }
        if let Some(header) = self.merge.untold_header.take().map(|text| frame::hex(&text)) {
            self.dock.state().ledger.header.clone_from(&header);
            self.tell(Event::Header(header));
        }
        Ok(())
    }

    fn report_ended(&self) {
        for Terms { exporter, exporters, .. } in self.ended.iter().map(|stream| stream.terms) {
            self.dock.state().ledger.finish(exporter);
            self.tell(Event::Finished { exporter, exporters });
        }
    }

    fn acknowledge_streams(&mut self) {
        self.report_ended();
        self.ended.drain(..).for_each(|mut stream| drop(stream.channel.say(Kind::Ack, &[])));
    }

    /// Fails the transfer for everyone, unless this importer's part is over.
    fn refuse(&mut self, reason: &str) {
        if std::mem::replace(&mut self.stage, Stage::Over) == Stage::Over {
            return;
        }
        self.member.iter().for_each(|member| member.leave(Event::Fail(reason.to_owned(), Progress::default())));
        let streams = self.streams.drain(..).chain(self.ended.drain(..)).map(|stream| stream.channel);
        for mut channel in streams.chain(self.dock.close().into_iter().map(|arrived| arrived.channel)) {
            channel.limit(Some(Duration::ZERO));
            let _ = channel.say(Kind::Refuse, &[("reason", &reason)]);
        }
    }

    /// Ends the import. A reader that has taken all so far is done if only white space and a good end follow.
    fn finish(&mut self, drained: bool) -> io::Result<()> {
        let has_begun = self.has_data || self.stage == Stage::Complete;
        let demand = Demand { wants_text: self.dock.wants_text.load(Relaxed), ..Demand::default() };
        while drained && has_begun && self.status.check().is_ok() && !std::thread::panicking() {
            match self.receive_or_fail(demand)? {
                Some(chunk) if chunk.is_blank() => {}
                Some(_) => break,
                None => {
                    self.acknowledge();
                    break;
                }
            }
        }
        self.refuse(STOPPED_EARLY);
        Ok(())
    }

    fn receive_or_fail(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        self.receive(demand).map_err(|reason| self.fail(&reason))
    }

    pub fn fail(&mut self, reason: &str) -> io::Error {
        // A failure that the directory told of is the cause of any that follows.
        let reason = self.dock.state().verdict.clone().and_then(Result::err).unwrap_or_else(|| reason.to_owned());
        let error = self.dock.name.failure(&reason, ADVICE);
        let _ = self.status.failure.set(error.to_string());
        self.refuse(&reason);
        error
    }
}

impl RowSource for Import {
    /// A failure is returned once. An engine that reads on has swallowed it, and could spin on it for ever, so it is
    /// given an end and its guard returns the failure. With no guard, only a panic keeps the rows from passing as whole.
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        match self.status.check() {
            Ok(()) => self.receive_or_fail(demand).inspect_err(|error| {
                if self.status.is_loud.load(Relaxed) && !self.status.is_guarded.load(Relaxed) {
                    crate::fail_without_return(error);
                }
            }),
            Err(_) if self.status.is_guarded.load(Relaxed) => Ok(None),
            Err(error) => panic!("{error}"),
        }
    }

    fn ask_for_batches(&mut self) {
        self.dock.wants_batches.store(true, Relaxed);
    }

    /// The name is free again before the exporter hears of its success.
    fn acknowledge(&mut self) {
        if self.stage == Stage::Complete {
            self.stage = Stage::Over;
            self.report_ended();
            self.member.iter().for_each(|member| member.leave(Event::Leave(Progress::default())));
            self.dock.close();
            self.ended.drain(..).for_each(|mut stream| drop(stream.channel.say(Kind::Ack, &[])));
        }
    }

    fn close(&mut self, drained: bool) {
        self.finish(drained)
            .err()
            .filter(|_| !self.status.is_guarded.load(Relaxed))
            .iter()
            .for_each(crate::fail_without_return);
    }
}

/// An import that the exit of the process can finish.
struct Shared {
    import: Mutex<Import>,
    is_drained: AtomicBool,
}

impl RowSource for Arc<Shared> {
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        let chunk = crate::lock(&self.import).next_chunk(demand)?;
        self.is_drained.store(chunk.is_none() && !demand.is_ahead, Relaxed);
        Ok(chunk)
    }

    fn acknowledge(&mut self) {
        crate::lock(&self.import).acknowledge();
    }

    fn ask_for_batches(&mut self) {
        crate::lock(&self.import).ask_for_batches();
    }

    fn make_loud(&mut self) {
        crate::lock(&self.import).status.is_loud.store(true, Relaxed);
    }

    fn note_drained(&mut self) {
        self.is_drained.store(true, Relaxed);
    }

    fn close(&mut self, drained: bool) {
        crate::lock(&self.import).close(drained);
    }
}

impl AtExit for Shared {
    fn at_exit(&self, succeeded: bool) -> io::Result<()> {
        let Ok(mut import) = self.import.try_lock() else { return Ok(()) };
        import.finish(succeeded && self.is_drained.load(Relaxed))
    }
}

/// A guard that an exit cuts short never gets to return a failure that the engine swallowed.
impl AtExit for ImportStatus {
    fn at_exit(&self, succeeded: bool) -> io::Result<()> {
        if succeeded && self.is_guarded.load(Relaxed) {
            self.check()
        } else {
            Ok(())
        }
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        self.refuse(STOPPED_EARLY);
    }
}
