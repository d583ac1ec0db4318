//! An exporter's connection to one importer.

use super::messages::lost;
use crate::directory::{Assignment, Role};
use crate::fields::field;
use crate::name::Name;
use crate::table::Takes;
use crate::transport::{Channel, Ring};
use crate::wire::frame::{self, Kind};
use crate::wire::{Codec, Outbound, Style, TableRows};
use std::io::{self, Write};
use std::time::Duration;

/// What `auto` means between hosts. On one host it means shared memory and no compression.
const BETWEEN_HOSTS: Codec = Codec::Lz4;

pub(super) struct Connection {
    pub channel: Channel,
    pub outbound: Outbound,
    pub wants_text: bool,
    pub is_near: bool,
    pub takes: Takes,
    /// Set once a table has come for an importer that takes none.
    table_rows: Option<Box<TableRows>>,
}

fn reason(error: &io::Error) -> String {
    lost(Role::Importer, error)
}

impl Connection {
    pub fn greet(mut channel: Channel, name: &Name, exporter: u64, terms: &Assignment) -> io::Result<Self> {
        let is_local = channel.socket().is_local;
        // A process that may not have shared memory still has its socket.
        let ring = (is_local && name.shared_memory != Some(false)).then(|| Ring::create(false)).and_then(Result::ok);
        let transport = ring.as_ref().map_or("socket", |_| name.shared_memory.map_or("auto", |_| "shm"));
        channel.say(
            Kind::Hello,
            &[
                ("version", &frame::VERSION),
                ("name", &name.name),
                ("worker", &exporter),
                ("workers", &name.workers),
                ("header", &terms.header),
                ("first_line", &name.first_line.word()),
                ("shared", &terms.is_shared),
                ("transport", &transport),
                ("dialect", &name.dialect.announced()),
                ("stated", &name.dialect.stated()),
            ],
        )?;
        channel.limit(None);
        let (kind, answer) = channel.hear()?;
        if kind != Kind::Welcome {
            let reason = field(&answer, "reason").unwrap_or_else(|| "it spoke out of turn".to_owned());
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, reason));
        }
        let takes = Takes::named(&field::<String>(&answer, "takes").unwrap_or_default());
        if let (Some(ring), Some(true)) = (ring, field(&answer, "shm")) {
            channel.write_through_memory(if takes > Takes::Rows {
                Ring::create(true).unwrap_or(ring)
            } else {
                ring
            })?;
        }
        let theirs = field::<String>(&answer, "compress").and_then(|codec| Codec::named(&codec));
        let codec = name.compress.or(theirs).unwrap_or(if is_local { Codec::None } else { BETWEEN_HOSTS });
        let (wants_text, is_near) = (field(&answer, "text") == Some(true), is_local && codec == Codec::None);
        Ok(Self { channel, outbound: Outbound::new(codec), wants_text, is_near, takes, table_rows: None })
    }

    pub fn style(&self) -> Style {
        match (self.wants_text, self.is_near) {
            (true, _) => Style::Text,
            (_, true) => Style::Near,
            _ => Style::Columns,
        }
    }

    fn must_convert(&self, frames: &[u8]) -> bool {
        self.takes == Takes::Rows && frame::split(frames).any(|(header, _)| header.kind.is_of_table())
    }

    pub fn write(&mut self, frames: &[u8]) -> io::Result<()> {
        if !self.must_convert(frames) {
            return self.outbound.send(&mut self.channel, frames);
        }
        let style = self.style();
        let mut send = |frames: &[u8]| self.outbound.send(&mut self.channel, frames);
        for (header, frame) in frame::split(frames) {
            if header.kind.is_of_table() {
                self.table_rows.get_or_insert_default().convert(
                    (&header, &frame[frame::HEADER..]),
                    style,
                    &mut send,
                )?;
            } else {
                send(frame)?;
            }
        }
        Ok(())
    }

    /// Returns whether it was an acknowledgement.
    fn listen(&mut self) -> Result<bool, String> {
        match self.channel.hear().map_err(|error| reason(&error))? {
            (Kind::Ack, _) => return Ok(true),
            (Kind::Welcome, payload) => self.wants_text = field(&payload, "text") == Some(true),
            (_, payload) => {
                return Err(field(&payload, "reason").unwrap_or_else(|| "the importer spoke out of turn".into()))
            }
        }
        Ok(false)
    }

    /// Takes in what the importer has said, and fails if it is gone.
    pub fn check(&mut self) -> Result<(), String> {
        while self.channel.is_readable(Duration::ZERO) {
            self.listen()?;
        }
        Ok(())
    }

    pub fn check_pulse(&mut self) -> Result<(), String> {
        self.check().and_then(|()| self.channel.check_pulse().map_err(|error| reason(&error)))
    }

    /// After a failed write, the importer's last words may still be there to read.
    fn explain(&mut self, written: io::Result<()>) -> Result<(), String> {
        written.or_else(|error| self.check().and(Err(reason(&error))))
    }

    pub fn send(&mut self, frames: &[u8]) -> Result<(), String> {
        let written = self.write(frames);
        self.explain(written)
    }

    /// Sends plain frames if there is room within `patience` and the importer has said nothing.
    /// A failure shows in the next `send`.
    pub fn try_send(&mut self, frames: &[u8], patience: Duration) -> bool {
        let is_sent = !self.must_convert(frames)
            && !self.channel.is_readable(Duration::ZERO)
            && self.channel.try_write_all(frames, patience);
        if is_sent {
            self.outbound.count(frames);
        }
        is_sent
    }

    pub fn ask(&mut self, question: &[u8]) -> Result<(), String> {
        let written = self.channel.write_all(question);
        self.explain(written)
    }

    pub fn await_ack(&mut self) -> Result<(), String> {
        while !self.listen()? {}
        Ok(())
    }
}
