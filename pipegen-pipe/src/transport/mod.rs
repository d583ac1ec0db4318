//! Connections between workers: sockets, the token, encryption and shared memory.

mod address;
mod ring;
#[cfg(feature = "tls")]
mod tls;
pub mod token;

pub use address::{connect_tcp, Address, Listener};
pub use ring::Ring;

use crate::os::{self, Socket};
use crate::wire::frame::{self, Header, Kind};
use std::fmt::Display;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A peer whose kernel has sent nothing for this long, not even a probe, is cut off.
const SILENCE: Duration = Duration::from_secs(20);
/// The longest that any wait goes on without a look at the link.
pub const PULSE: Duration = Duration::from_secs(1);
/// How long a handshake may take.
pub const GREETING_PATIENCE: Duration = Duration::from_secs(10);

pub struct Channel {
    line: Line,
    #[cfg(feature = "tls")]
    tls: Option<Box<tls::Session>>,
    /// It carries the exporter's bytes. The socket then carries their counts, and the importer's answers.
    ring: Option<Ring>,
}

/// A socket whose calls wait.
struct Line {
    socket: Arc<Socket>,
    deadline: Option<Instant>,
    /// The count of segments that had come in, and when it was last seen to grow.
    pulse: (u32, Instant),
}

impl Line {
    fn check_pulse(&mut self) -> io::Result<()> {
        match self.socket.segments_in() {
            Some(count) if count != self.pulse.0 => self.pulse = (count, Instant::now()),
            Some(_) if self.pulse.1.elapsed() > SILENCE => return Err(io::ErrorKind::HostUnreachable.into()),
            _ => {}
        }
        Ok(())
    }

    fn patiently<T>(&mut self, to_write: bool, mut call: impl FnMut(&Socket) -> io::Result<T>) -> io::Result<T> {
        loop {
            match call(&self.socket) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                done => return done,
            }
            let left = self.deadline.map_or(PULSE, |deadline| deadline.saturating_duration_since(Instant::now()));
            if left.is_zero() {
                return Err(io::ErrorKind::WouldBlock.into());
            }
            if !os::wait(&[self.socket.fd()], to_write, left.min(PULSE))[0] {
                self.check_pulse()?;
            }
        }
    }
}

impl Read for Line {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.patiently(false, |socket| socket.receive(bytes))
    }
}

impl Write for Line {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.patiently(true, |socket| socket.send(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Channel {
    pub fn new(socket: impl Into<Socket>) -> Self {
        Self {
            line: Line { socket: Arc::new(socket.into()), deadline: None, pulse: (0, Instant::now()) },
            #[cfg(feature = "tls")]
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
        #[cfg(feature = "tls")]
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
        #[cfg(feature = "tls")]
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
        #[cfg(feature = "tls")]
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
