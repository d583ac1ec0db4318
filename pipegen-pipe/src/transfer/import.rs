//! The reading end of a transfer.

use super::inbox::{Arrived, Inbox, Terms};
use super::merge::{Merge, MergeInput};
use super::messages::lost;
use super::waits::ImportWait;
use crate::chunk::{Chunk, Demand};
use crate::directory::{Event, Member, Notice, Progress, Role, Worker};
use crate::fields::{hex, unhex};
use crate::name::Name;
use crate::os;
use crate::stats::Tally;
use crate::table::Takes;
use crate::told::Told;
use crate::transport::{Channel, PULSE};
use crate::wire::frame::Kind;
use crate::wire::{Arrival, Inbound};
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;
use std::time::{Duration, Instant};

const STOPPED_EARLY: &str =
    "the importer stopped before the end of the data, so not all rows were delivered. See its output for the cause.";
const ADVICE: &str = "The rows read so far are incomplete; run the transfer again.";
const IDLE: &str = "the exporter sent nothing for longer than the idle option allows";

/// Fails a transfer from another thread.
pub type Stopper = Box<dyn Fn() + Send + Sync>;

pub struct Import {
    inbox: Arc<Inbox>,
    member: Option<Arc<dyn Member>>,
    stage: Stage,
    /// The message of the error that ended the import.
    failure: Option<String>,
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
    asked_for_text: bool,
    inbound: Inbound,
    input: MergeInput,
}

impl Import {
    pub fn open(name: Name) -> io::Result<Self> {
        let (inbox, member) = Inbox::open(name.clone()).map_err(|why| name.error(why))?;
        Ok(Self::start(inbox, Some(member), Tally::if_wanted(&name.to_string(), "import")))
    }

    pub fn over(channel: Channel, name: Name, tally: Option<Arc<Tally>>) -> io::Result<Self> {
        let inbox = Inbox::new(name, None)?;
        inbox.greet(channel).map(|()| Self::start(inbox, None, tally))
    }

    fn start(inbox: Arc<Inbox>, member: Option<Arc<dyn Member>>, tally: Option<Arc<Tally>>) -> Self {
        Self {
            inbox,
            member,
            stage: Stage::Opened,
            failure: None,
            tally,
            streams: Vec::new(),
            ended: Vec::new(),
            merge: Merge::default(),
            has_data: false,
            owes_ack: false,
        }
    }

    pub fn tally(&self) -> Option<&Arc<Tally>> {
        self.tally.as_ref()
    }

    pub fn name(&self) -> &Name {
        &self.inbox.name
    }

    pub fn told(&self) -> Told {
        self.inbox.state().told.clone().unwrap_or_default()
    }

    pub fn stopper(&self, reason: &'static str) -> Stopper {
        let inbox = self.inbox.clone();
        Box::new(move || inbox.notify(Notice::Failed(reason.into())))
    }

    fn tell(&self, event: Event) {
        self.member.iter().for_each(|member| member.tell(event.clone()));
    }

    fn receive(&mut self, demand: Demand) -> Result<Option<Chunk>, String> {
        self.inbox.wants_text.store(demand.wants_text, Relaxed);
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

    /// Takes in what has happened at the inbox. Returns the transfer's header once every exporter has finished well and been read.
    fn visit_inbox(&mut self) -> Result<Option<String>, String> {
        let mut state = self.inbox.state();
        self.streams.extend(state.arrivals.drain(..).map(|Arrived { channel, terms, asked_for_text, inbound }| {
            let input = MergeInput::new(terms.exporter, terms.header);
            Stream { channel, terms, asked_for_text, inbound, input }
        }));
        let header = state.verdict.clone().transpose()?;
        Ok(if state.expected == 0 && self.streams.is_empty() { header } else { None })
    }

    /// Waits a while for a stream that has a frame to read.
    fn next_stream(&mut self, heard: &mut Instant) -> Result<Option<usize>, String> {
        let is_sole = |stream: &Stream| stream.terms.exporters == 1 || Some(stream.terms.exporter) == self.merge.holder;
        if let Some(place) = self.streams.iter().position(is_sole) {
            return Ok(Some(place));
        }
        self.inbox.wakeup.reset();
        if let Some(header) = self.visit_inbox()? {
            let schema = self.inbox.state().schema.take();
            if let (Some(schema), Takes::Table) = (schema.as_deref().and_then(unhex), self.inbox.name.takes) {
                self.merge.default_schema(schema);
            }
            self.merge.default_header(unhex(&header).unwrap_or_default());
            self.stage = Stage::Complete;
            return Ok(None);
        }
        let buffered =
            self.streams.iter_mut().position(|stream| stream.channel.has_buffered() || stream.inbound.is_ready());
        let fds: Vec<_> =
            self.streams.iter().map(|stream| stream.channel.socket().fd()).chain([self.inbox.wakeup.fd()]).collect();
        let patience =
            if buffered.is_some() { Duration::ZERO } else { self.inbox.name.idle.unwrap_or(PULSE).min(PULSE) };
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
        if self.inbox.name.idle.is_some_and(|idle| heard.elapsed() > idle) {
            return Err(IDLE.into());
        }
        Ok(place)
    }

    fn read_frame(&mut self, place: usize, wants_text: bool) -> Result<(), String> {
        self.streams[place..].rotate_left(1);
        let Some(stream) = self.streams.last_mut() else { return Ok(()) };
        stream.channel.limit(self.inbox.name.idle);
        // A failed answer shows in what the exporter sends next, which may say why.
        if std::mem::take(&mut self.owes_ack) {
            let _ = stream.channel.say(Kind::Ack, &[]);
        }
        if std::mem::replace(&mut stream.asked_for_text, wants_text) != wants_text {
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
                self.merge.take(&mut stream.input, chunk, flags)?
            }
            Arrival::Data(chunk, _) => self.merge.ready.push_back(chunk),
            Arrival::Sync => {
                self.owes_ack = true;
                self.merge.ready.push_back(Chunk::Text(Vec::new()));
            }
            Arrival::End(form) => {
                self.merge.end(&mut stream.input, form)?;
                if stream.terms.exporters == 1 {
                    self.stage = Stage::Complete;
                }
                if let Some(schema) = stream.inbound.schema.take() {
                    self.member.iter().for_each(|member| member.tell(Event::Schema(schema.clone())));
                    self.merge.compare_schema(&unhex(&schema).unwrap_or_default())?;
                }
                self.ended.extend(self.streams.pop());
            }
            Arrival::Abort(reason) => return Err(reason),
        }
        if let Some(header) = self.merge.untold_header.take().map(|text| hex(&text)) {
            self.inbox.state().completion.header.clone_from(&header);
            self.tell(Event::Header(header));
        }
        Ok(())
    }

    fn report_ended(&self) {
        for Terms { exporter, exporters, .. } in self.ended.iter().map(|stream| stream.terms) {
            self.inbox.state().completion.finish(exporter);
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
        for mut channel in streams.chain(self.inbox.close().into_iter().map(|arrived| arrived.channel)) {
            channel.limit(Some(Duration::ZERO));
            let _ = channel.say(Kind::Refuse, &[("reason", &reason)]);
        }
    }

    /// Ends the import. A reader that has taken all so far is done if only white space and a good end follow.
    pub fn finish(&mut self, drained: bool) -> io::Result<()> {
        let has_begun = self.has_data || self.stage == Stage::Complete;
        let demand = Demand { wants_text: self.inbox.wants_text.load(Relaxed), ..Demand::default() };
        while drained && has_begun && self.failure.is_none() && !std::thread::panicking() {
            match self.next_chunk(demand)? {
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

    /// `None` once all exporters have committed. After a failure, each call gives that again.
    pub fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        if let Some(message) = &self.failure {
            return Err(io::Error::other(message.clone()));
        }
        let _wait = ImportWait::begin();
        self.receive(demand).map_err(|reason| self.fail(&reason))
    }

    pub fn fail(&mut self, reason: &str) -> io::Error {
        // A failure that the directory told of is the cause of any that follows.
        let reason = self.inbox.state().verdict.clone().and_then(Result::err).unwrap_or_else(|| reason.to_owned());
        let error = self.inbox.name.failure(&reason, ADVICE);
        self.failure.get_or_insert(error.to_string());
        self.refuse(&reason);
        error
    }

    /// The reader takes batches. This counts only before the first chunk is asked for.
    pub fn ask_for_batches(&mut self) {
        self.inbox.wants_batches.store(true, Relaxed);
    }

    /// The name is free again before the exporter hears of its success.
    pub fn acknowledge(&mut self) {
        if self.stage == Stage::Complete {
            self.stage = Stage::Over;
            self.report_ended();
            self.member.iter().for_each(|member| member.leave(Event::Leave(Progress::default())));
            self.inbox.close();
            self.ended.drain(..).for_each(|mut stream| drop(stream.channel.say(Kind::Ack, &[])));
        }
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        self.refuse(STOPPED_EARLY);
    }
}
