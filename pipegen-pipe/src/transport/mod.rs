//! Connections between workers: sockets, the token, encryption and shared memory.

mod address;
mod line;
mod ring;
#[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
mod tls;
pub mod token;

pub(crate) use address::share;
pub use address::{connect_tcp, Address, Listener};
pub use ring::Ring;
#[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
pub use tls::{server_config, SECRET_LABEL};

use crate::os::{self, Socket};
use crate::wire::frame::{self, Header, Kind};
use line::Line;
pub use line::PULSE;
use std::fmt::Display;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long a handshake may take.
pub const GREETING_PATIENCE: Duration = Duration::from_secs(10);

pub(crate) const HAS_TLS: bool = cfg!(any(feature = "tls", feature = "tls-aws-lc"));

pub struct Channel {
    line: Line,
    #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
    tls: Option<Box<tls::Session>>,
    /// It carries the exporter's bytes. The socket then carries their counts, and the importer's answers.
    ring: Option<Ring>,
}

impl Channel {
    /// Returns the session's secret.
    #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
    pub(crate) fn encrypt(&mut self, is_server: bool) -> io::Result<[u8; 32]> {
        let (session, secret) = tls::Session::start(&mut self.line, is_server)?;
        self.tls = Some(Box::new(session));
        Ok(secret)
    }

    pub fn new(socket: impl Into<Socket>) -> Self {
        Self {
            line: Line { socket: Arc::new(socket.into()), deadline: None, pulse: (0, Instant::now()) },
            #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
            tls: None,
            ring: None,
        }
    }

    pub fn socket(&self) -> &Arc<Socket> {
        &self.line.socket
    }

    /// From now on, a call that would wait beyond `patience` from now fails with `WouldBlock`.
    pub fn limit(&mut self, patience: Option<Duration>) {
        self.line.deadline = patience.and_then(|patience| Instant::now().checked_add(patience));
    }

    /// Fails if the link has been cut.
    pub fn check_pulse(&mut self) -> io::Result<()> {
        self.line.check_pulse()
    }

    /// Whether there are bytes to read of which the socket shows nothing.
    pub fn has_buffered(&mut self) -> bool {
        #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
        if self.tls.as_mut().is_some_and(|session| session.has_buffered()) {
            return true;
        }
        self.ring.as_ref().is_some_and(Ring::has_buffered)
    }

    pub fn is_readable(&mut self, patience: Duration) -> bool {
        self.has_buffered() || os::wait(&[self.line.socket.fd()], false, patience)[0]
    }

    pub fn say(&mut self, kind: Kind, fields: &[(&str, &dyn Display)]) -> io::Result<()> {
        self.write_all(&frame::message(kind, fields))
    }

    /// Reads a frame that holds no data.
    pub fn hear(&mut self) -> io::Result<(Kind, Vec<u8>)> {
        let mut payload = Vec::new();
        frame::read(self, &mut payload, frame::MAX_GREETING).map(|Header { kind, .. }| (kind, payload))
    }

    pub fn write_through_memory(&mut self, (ring, file): (Ring, std::fs::File)) -> io::Result<()> {
        self.line.socket.send_file(&file).map(|()| self.ring = Some(ring))
    }

    pub fn writes_through_memory(&self) -> bool {
        self.ring.as_ref().is_some_and(|ring| ring.is_writer)
    }

    /// Writes all of `bytes` into shared memory within `patience`, or else nothing.
    pub fn try_write_all(&mut self, bytes: &[u8], patience: Duration) -> bool {
        self.ring.as_mut().is_some_and(|ring| ring.is_writer && ring.try_write_all(&self.line, bytes, patience))
    }

    pub fn read_through_memory(&mut self) -> io::Result<()> {
        let file = self.line.patiently(false, Socket::receive_file)?;
        Ring::open(&file).map(|ring| self.ring = Some(ring))
    }
}

impl Read for Channel {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
        if let Some(session) = &mut self.tls {
            return session.read(&mut self.line, bytes);
        }
        match &mut self.ring {
            Some(ring) if !ring.is_writer => ring.read(&mut self.line, bytes),
            _ => self.line.read(bytes),
        }
    }
}

impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
        if let Some(session) = &mut self.tls {
            return session.write(&mut self.line, bytes);
        }
        match &mut self.ring {
            Some(ring) if ring.is_writer => ring.write(&mut self.line, bytes),
            _ => self.line.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
