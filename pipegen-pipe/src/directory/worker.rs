//! What a worker and its directory ask of each other.

use super::message::{Event, Notice, Progress};
use crate::os;
use std::io;
use std::time::{Duration, SystemTime};

/// The longest between a worker's ticks.
pub(super) const TICK: Duration = Duration::from_secs(1);

/// One end of a transfer, as the thread that listens to the directory for it sees it.
pub trait Worker: Send + Sync {
    fn notify(&self, notice: Notice);

    fn progress(&self) -> Progress;

    /// Whether it has been introduced, and so can do without the directory.
    fn is_flowing(&self) -> bool;

    /// Called now and then while the directory cannot be reached.
    fn do_without(&self) {}
}

/// A worker's place in a transfer.
pub trait Member: Send + Sync {
    fn tell(&self, event: Event);

    /// Tells a last event. Once this returns, a directory that is running has it.
    fn leave(&self, event: Event);

    /// Waits a moment for the directory to know of the worker, so that even its instant death is noticed.
    fn settle(&self) {}
}

pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}

/// Never zero.
pub fn new_id() -> io::Result<u64> {
    os::random().map(|bytes| u64::from_le_bytes(bytes) >> 1 | 1)
}
