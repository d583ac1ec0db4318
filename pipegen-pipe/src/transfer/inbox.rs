//! Where exporters' connections and the directory's notices wait for the importer.
//!
//! Each connection is greeted on a thread of its own, so that a stranger who says nothing holds up nobody.

use super::completion::Completion;
use crate::directory::{self, Directory, Member, Notice, Progress, Role, Worker};
use crate::fields::field;
use crate::name::Name;
use crate::os::{Socket, Wakeup};
use crate::table::Takes;
use crate::threads::{lock, spawn};
use crate::told::{FirstLine, Told};
use crate::transport::{Address, Channel, Listener};
use crate::wire::frame::{self, Kind};
use crate::wire::{Codec, Dialect, Inbound, Translator};
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

/// How many connections may be in their handshake at once.
const MAX_GREETINGS: usize = 512;

pub(super) struct Inbox {
    pub name: Name,
    pub id: u64,
    pub directory: Option<Directory>,
    /// It is woken when the state has changed.
    pub wakeup: Wakeup,
    closing: Wakeup,
    pub wants_text: AtomicBool,
    pub wants_batches: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub arrivals: Vec<Arrived>,
    /// How many exporters may have been welcomed, and are not yet among the arrivals.
    pub expected: usize,
    /// With the header in hex, or the reason.
    pub verdict: Option<Result<String, String>>,
    /// The table's schema in hex, for an importer that was sent none.
    pub schema: Option<String>,
    /// By the first exporter.
    pub told: Option<Told>,
    pub completion: Completion,
    sockets: Vec<Weak<Socket>>,
    greetings: usize,
    is_closed: bool,
}

/// An exporter that has been welcomed.
pub(super) struct Arrived {
    pub channel: Channel,
    pub terms: Terms,
    pub asked_for_text: bool,
    pub inbound: Inbound,
}

#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub exporter: u64,
    pub exporters: u64,
    pub header: bool,
    pub is_shared: bool,
}

impl Inbox {
    pub fn new(name: Name, directory: Option<Directory>) -> io::Result<Arc<Self>> {
        let (id, wakeup, closing) = (directory::new_id()?, Wakeup::new()?, Wakeup::new()?);
        Ok(Arc::new(Self {
            name,
            id,
            directory,
            wakeup,
            closing,
            wants_text: false.into(),
            wants_batches: false.into(),
            state: Mutex::default(),
        }))
    }

    pub fn open(name: Name) -> io::Result<(Arc<Self>, Arc<dyn Member>)> {
        let directory = Directory::find()?;
        let inbox = Self::new(name, Some(directory.clone()))?;
        let listener = directory.listen(inbox.id)?;
        let worker = Arc::downgrade(&inbox) as Weak<dyn Worker>;
        let member = directory.join(&inbox.name, Role::Importer, (inbox.id, listener.port()), worker)?;
        let theirs = inbox.clone();
        spawn(move || theirs.listen(&listener))?;
        member.settle();
        Ok((inbox, member))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn listen(self: Arc<Self>, listener: &Listener) {
        while let Some(channel) = listener.accept(self.closing.fd()) {
            let has_room = self.state().greetings < MAX_GREETINGS;
            let (Ok(channel), true) = (channel, has_room) else {
                std::thread::sleep(Duration::from_millis(5));
                continue;
            };
            self.state().greetings += 1;
            let (inbox, address) = (self.clone(), listener.address.clone());
            let greet = move || {
                let _ = inbox.admit(&address, channel);
                inbox.state().greetings -= 1;
            };
            spawn(greet).unwrap_or_else(|_| self.state().greetings -= 1);
        }
    }

    fn admit(&self, address: &Address, channel: Channel) -> io::Result<()> {
        self.greet(address.shake_hands(channel, &self.name, true)?)
    }

    pub fn greet(&self, mut channel: Channel) -> io::Result<()> {
        let (kind, hello) = channel.hear()?;
        if kind == Kind::Progress {
            return self.answer_importer(&mut channel, &hello);
        }
        let flag = |key| field(&hello, key) == Some(true);
        let (Kind::Hello, Some(exporter), Some(exporters)) = (kind, field(&hello, "worker"), field(&hello, "workers"))
        else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let terms = Terms { exporter, exporters, header: flag("header"), is_shared: flag("shared") };
        self.state().expected += 1;
        let translator = Translator::between(&hello, &self.name.dialect);
        // Batches stand for the exporter's own text, and only text or rows can be translated.
        let takes_batches = self.wants_batches.load(Relaxed) && translator.is_none();
        let takes = if takes_batches { Takes::Batches } else { self.name.takes };
        let welcomed = self.welcome(&mut channel, &hello, takes);
        let mut state = self.state();
        state.expected -= 1;
        self.wakeup.wake();
        let asked_for_text = welcomed?;
        if !state.is_closed {
            state.sockets.retain(|socket| socket.strong_count() > 0);
            state.sockets.push(Arc::downgrade(channel.socket()));
            state.completion.begin(exporters);
            if state.told.is_none() {
                let dialect = translator.as_ref().map_or_else(|| Dialect::stated_in(&hello), Translator::target);
                state.told =
                    Some(Told { first_line: self.first_line_by(&hello, terms), dialect, is_merged: exporters > 1 });
            }
            let inbound = Inbound::new(translator, takes);
            state.arrivals.push(Arrived { channel, terms, asked_for_text, inbound });
        }
        if !terms.is_shared {
            self.stop_listening();
        }
        Ok(())
    }

    fn first_line_by(&self, hello: &[u8], terms: Terms) -> FirstLine {
        match FirstLine::named(&field::<String>(hello, "first_line").unwrap_or_default()) {
            _ if terms.header => FirstLine::Header,
            // Among several importers, the text of one can start at any row of a file.
            FirstLine::OfAFile if self.name.workers > 1 => FirstLine::Unknown,
            told => told,
        }
    }

    /// Returns whether it asked for text.
    fn welcome(&self, channel: &mut Channel, hello: &[u8], takes: Takes) -> io::Result<bool> {
        let theirs = field::<String>(hello, "transport").filter(|word| word != "auto").map(|word| word == "shm");
        let uses_memory =
            channel.socket().is_local && theirs.or(self.name.shared_memory).unwrap_or(self.directory.is_some());
        let (wants_text, codec) = (self.wants_text.load(Relaxed), self.name.compress.map_or("auto", Codec::name));
        channel.say(
            Kind::Welcome,
            &[
                ("version", &frame::VERSION),
                ("text", &wants_text),
                ("shm", &uses_memory),
                ("compress", &codec),
                ("takes", &takes.word()),
            ],
        )?;
        if uses_memory {
            channel.read_through_memory()?;
        }
        channel.limit(None);
        Ok(wants_text)
    }

    fn stop_listening(&self) {
        self.directory.iter().for_each(|directory| directory.address(self.id, "").remove_socket());
        self.closing.wake();
    }

    /// Returns the exporters that the importer never got to.
    pub fn close(&self) -> Vec<Arrived> {
        self.stop_listening();
        let mut state = self.state();
        state.is_closed = true;
        std::mem::take(&mut state.arrivals)
    }
}

impl Worker for Inbox {
    fn notify(&self, notice: Notice) {
        let mut state = self.state();
        match notice {
            Notice::Coordinator { importer, host } => state.completion.appoint(importer, host),
            Notice::Note(text) => super::messages::note(&self.name, &text),
            Notice::Schema(schema) => state.schema = Some(schema),
            Notice::Succeeded(header) => drop(state.verdict.get_or_insert(Ok(header))),
            Notice::Failed(reason) if !matches!(state.verdict, Some(Err(_))) => {
                state.verdict = Some(Err(reason));
                state.sockets.iter().filter_map(Weak::upgrade).for_each(|socket| socket.shut_down());
            }
            _ => {}
        }
        self.wakeup.wake();
    }

    fn progress(&self) -> Progress {
        Progress::default()
    }

    fn is_flowing(&self) -> bool {
        self.state().completion.has_begun()
    }

    fn do_without(&self) {
        self.consult_coordinator();
    }
}
