//! A socket whose silence is noticed.

use crate::os::{self, Socket};
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A peer whose kernel has sent nothing for this long, not even a probe, is cut off.
pub(super) const SILENCE: Duration = Duration::from_secs(20);

/// The longest that any wait goes on without a look at the link.
pub const PULSE: Duration = Duration::from_secs(1);

/// A socket whose calls wait.
pub(super) struct Line {
    pub(super) socket: Arc<Socket>,
    pub(super) deadline: Option<Instant>,
    /// The count of segments that had come in, and when it was last seen to grow.
    pub(super) pulse: (u32, Instant),
}

impl Line {
    pub(super) fn check_pulse(&mut self) -> io::Result<()> {
        match self.socket.segments_in() {
            Some(count) if count != self.pulse.0 => self.pulse = (count, Instant::now()),
            Some(_) if self.pulse.1.elapsed() > SILENCE => return Err(io::ErrorKind::HostUnreachable.into()),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn patiently<T>(
        &mut self,
        to_write: bool,
        mut call: impl FnMut(&Socket) -> io::Result<T>,
    ) -> io::Result<T> {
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
