//! One transfer's file in the folder: a counter, and then its events in order.
//!
//! Each worker replays the events on a [`Matcher`] of its own. It holds a mark on the file, whose loss tells of its death.

use super::worker::now;
use super::{Event, Matcher, Notice};
use crate::os::{self, Mapping};
use crate::wire::frame::{self, HEADER};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// The counter, which grows with each event, and the format's version.
const START: [u8; 8] = [0, 0, 0, 0, 1, 0, 0, 0];

pub(super) struct Log {
    pub file: File,
    pub counter: Arc<Mapping>,
    pub matcher: Matcher,
    read: u64,
    /// The worker that reads this, and what it has yet to be told.
    own: u64,
    pub notices: Vec<Notice>,
}

impl Log {
    /// The caller holds the file's lock.
    pub fn open(file: File, own: u64) -> io::Result<Self> {
        if file.metadata()?.len() < START.len() as u64 {
            file.write_all_at(&START, 0)?;
        }
        let counter = Arc::new(Mapping::of(&file, START.len())?);
        let mut log =
            Self { file, counter, matcher: Matcher::default(), read: START.len() as u64, own, notices: Vec::new() };
        log.catch_up().map(|()| log)
    }

    pub fn catch_up(&mut self) -> io::Result<()> {
        let mut fresh = vec![0; self.file.metadata()?.len().saturating_sub(self.read) as usize];
        let len = self.file.read_at(&mut fresh, self.read)?;
        for (_, frame) in
            frame::split(&fresh[..len]).take_while(|(header, frame)| header.verify(&frame[HEADER..]).is_ok())
        {
            self.read += frame.len() as u64;
            let told = Event::decode(&frame[HEADER..]).map(|(worker, at, event)| self.matcher.apply(worker, at, event));
            self.notices
                .extend(told.into_iter().flatten().filter(|(worker, _)| *worker == self.own).map(|(_, notice)| notice));
        }
        Ok(())
    }

    /// The caller holds the file's lock. What a dead writer left half-written is overwritten.
    pub fn append(&mut self, worker: u64, event: &Event) -> io::Result<()> {
        self.catch_up()?;
        self.file.write_all_at(&event.encode(worker, now()), self.read)?;
        self.catch_up()?;
        // A tick is news to others only if it leads to a notice, and their own ticks soon show them that.
        if !matches!(event, Event::Tick(_)) || !self.notices.is_empty() {
            self.counter.advance(1);
        }
        Ok(())
    }

    pub fn locked<T>(&mut self, act: impl FnOnce(&mut Self) -> io::Result<T>) -> io::Result<T> {
        os::lock_file(&self.file, true)?;
        let done = act(self);
        let _ = os::unlock_file(&self.file);
        done
    }

    pub fn is_dead(&self, worker: u64) -> bool {
        worker != self.own && !os::is_marked(&self.file, worker)
    }

    /// Records the death of each worker whose mark is gone, and returns them. The caller holds the file's lock.
    pub fn bury(&mut self) -> io::Result<Vec<u64>> {
        self.catch_up()?;
        let dead: Vec<_> = self.matcher.workers().filter(|worker| self.is_dead(*worker)).collect();
        dead.iter().try_for_each(|worker| self.append(*worker, &Event::Gone)).map(|()| dead)
    }
}
