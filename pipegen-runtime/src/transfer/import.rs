//! The reading end of a transfer.

use super::{lost, reason};
use crate::directory::{Entry, Listener, Wait};
use crate::name::Name;
use crate::os;
use crate::rows::{Chunk, RowSource, Rows};
use crate::stats::Tally;
use crate::wire::frame::{self, Kind};
use crate::wire::{Corrupt, Decoder};
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// What a guard knows of an import.
#[derive(Default)]
pub(crate) struct ImportStatus {
    failure: OnceLock<String>,
    pub is_guarded: AtomicBool,
}

impl ImportStatus {
    pub fn check(&self) -> io::Result<()> {
        self.failure.get().map_or(Ok(()), |message| Err(io::Error::other(message.clone())))
    }
}

pub(crate) struct Import {
    name: Name,
    stage: Stage,
    status: Arc<ImportStatus>,
    tally: Option<Arc<Tally>>,
    decoder: Decoder,
    payload: Vec<u8>,
    received: u64,
    /// The wish for text that the exporter last heard.
    wished: Option<bool>,
    /// Whether this is the proxy, which gives an empty chunk for a `Sync` and answers it when asked for the next.
    takes_syncs: bool,
    owes_ack: bool,
}

enum Stage {
    Listening(Listener),
    Flowing(UnixStream),
    /// The trailer has come, and is not yet acknowledged.
    Complete(UnixStream),
    Over,
}

impl Import {
    pub fn open(name: Name) -> io::Result<Self> {
        let (listener, tally) = (Entry::of(&name)?.listen(&name)?, Tally::if_wanted(&name.to_string(), "import"));
        Ok(Self::start(name, Stage::Listening(listener), tally))
    }

    pub fn over(stream: UnixStream, name: Name, tally: Option<Arc<Tally>>) -> Self {
        Self::start(name, Stage::Flowing(stream), tally)
    }

    fn start(name: Name, stage: Stage, tally: Option<Arc<Tally>>) -> Self {
        let (status, decoder, payload) = Default::default();
        Self {
            name,
            stage,
            status,
            tally,
            decoder,
            payload,
            received: 0,
            wished: None,
            takes_syncs: false,
            owes_ack: false,
        }
    }

    #[cfg(feature = "tools")]
    pub fn taking_syncs(self) -> Self {
        Self { takes_syncs: true, ..self }
    }

    pub fn tally(&self) -> Option<Arc<Tally>> {
        self.tally.clone()
    }

    pub fn status(&self) -> &Arc<ImportStatus> {
        &self.status
    }

    pub fn into_rows(self) -> Rows {
        let tally = self.tally();
        Rows::new(Box::new(self), tally)
    }

    fn failure(&self, what: String) -> io::Error {
        self.name
            .error(format_args!("the exporter {what}. The rows read so far are incomplete; run the transfer again."))
    }

    fn receive(&mut self, wants_text: bool) -> io::Result<Option<Chunk>> {
        let mut wait = Wait::new(&self.name, "export");
        while let Stage::Listening(listener) = &self.stage {
            match listener.accept(self.name.timeout.min(Duration::from_millis(50)))? {
                Some(stream) => {
                    stream.set_read_timeout(self.name.idle)?;
                    self.stage = Stage::Flowing(stream);
                }
                None => wait.go_on()?,
            }
        }
        loop {
            let Stage::Flowing(stream) = &self.stage else { return Ok(None) };
            // A failed answer shows in what the exporter sends next, which may say why.
            if std::mem::take(&mut self.owes_ack) {
                let _ = os::send_all(stream, &frame::message(Kind::Ack, &[]));
            }
            if self.wished.is_some_and(|wished| wished != wants_text) {
                self.welcome(wants_text);
                continue;
            }
            let kind = frame::read(&mut &*stream, &mut self.payload).map_err(|error| match error.kind() {
                io::ErrorKind::WouldBlock => self.failure("sent nothing for longer than the idle option allows".into()),
                _ => self.failure(lost(&error)),
            })?;
            if kind == Kind::Abort {
                return Err(self.failure(reason(&self.payload)));
            }
            match self.take_frame(kind, wants_text) {
                Ok(None) => {}
                Ok(chunk) => return Ok(chunk),
                Err(Corrupt(what)) => return Err(self.failure(format!("sent damaged data: {what}"))),
            }
        }
    }

    fn welcome(&mut self, wants_text: bool) {
        self.wished = Some(wants_text);
        self.say(Kind::Welcome, &[("version", &frame::VERSION), ("text", &wants_text)]);
    }

    fn say(&self, kind: Kind, fields: &[(&str, &dyn std::fmt::Display)]) {
        if let Stage::Flowing(stream) | Stage::Complete(stream) = &self.stage {
            let _ = os::send_all(stream, &frame::message(kind, fields));
        }
    }

    fn take_frame(&mut self, kind: Kind, wants_text: bool) -> Result<Option<Chunk>, Corrupt> {
        if (kind == Kind::Hello) != self.wished.is_none() {
            return Err(Corrupt("the handshake is out of place"));
        }
        if matches!(kind, Kind::Template | Kind::Batch | Kind::Text) {
            self.received += (frame::HEADER + self.payload.len()) as u64;
            self.tally.iter().for_each(|tally| tally.wire_bytes.store(self.received, Relaxed));
        }
        match kind {
            Kind::Hello => self.welcome(wants_text),
            Kind::Template => self.decoder.learn(&self.payload)?,
            Kind::Batch => return self.decoder.decode(&self.payload).map(Some),
            Kind::Text => return Ok(Some(Chunk::Text(std::mem::take(&mut self.payload)))),
            Kind::Sync if self.takes_syncs => {
                self.owes_ack = true;
                return Ok(Some(Chunk::Text(Vec::new())));
            }
            Kind::End if frame::field(&self.payload, "bytes") == Some(self.received) => {
                if let Stage::Flowing(stream) = std::mem::replace(&mut self.stage, Stage::Over) {
                    self.stage = Stage::Complete(stream);
                }
            }
            Kind::End => return Err(Corrupt("the trailer's total differs from what arrived")),
            _ => return Err(Corrupt("a frame is out of place")),
        }
        Ok(None)
    }

    fn refuse(&mut self, reason: &str) {
        // An engine that fails just after its open should still fail an exporter that is waiting.
        if let Stage::Listening(listener) = &self.stage {
            self.stage = listener.accept(Duration::from_millis(50)).ok().flatten().map_or(Stage::Over, Stage::Flowing);
        }
        self.say(Kind::Refuse, &[("reason", &reason)]);
        self.stage = Stage::Over;
    }

    fn receive_or_fail(&mut self, wants_text: bool) -> io::Result<Option<Chunk>> {
        self.receive(wants_text).inspect_err(|error| {
            let _ = self.status.failure.set(error.to_string());
            self.refuse(&format!("failed ({error})"));
        })
    }
}

impl RowSource for Import {
    /// A failure is returned once. An engine that reads on has swallowed it, and could spin on it for ever, so it is
    /// given an end and its guard returns the failure. With no guard, only a panic keeps the rows from passing as whole.
    fn next_chunk(&mut self, wants_text: bool) -> io::Result<Option<Chunk>> {
        match self.status.check() {
            Ok(()) => self.receive_or_fail(wants_text),
            Err(_) if self.status.is_guarded.load(Relaxed) => Ok(None),
            Err(error) => panic!("{error}"),
        }
    }

    fn acknowledge(&mut self) {
        if matches!(self.stage, Stage::Complete(_)) {
            self.say(Kind::Ack, &[]);
            self.stage = Stage::Over;
        }
    }

    fn close(&mut self, drained: bool) {
        let may_be_done = drained && self.received > 0 && self.status.check().is_ok() && !std::thread::panicking();
        if drained && matches!(self.stage, Stage::Complete(_)) {
            return self.acknowledge();
        }
        match may_be_done.then(|| self.receive_or_fail(self.wished == Some(true))) {
            Some(Ok(None)) => self.acknowledge(),
            Some(Err(error)) if !self.status.is_guarded.load(Relaxed) => crate::fail_without_return(&error),
            _ => self.refuse("stopped before the end of the data"),
        }
    }
}
