//! A shell's output file, which stays open while statement after statement writes to it.

use super::DropSlot;
use crate::stand_in::spool::Spool;
use pipegen_pipe::threads::lock;
use pipegen_pipe::transfer::Link;
use std::cell::RefCell;
use std::sync::{Arc, Mutex, Weak};

/// An export, and what tells whether its handle is alive.
struct Opened(Weak<Link>, Weak<Mutex<DropSlot>>);

thread_local! {
    static OPENED: RefCell<Vec<Opened>> = const { RefCell::new(Vec::new()) };
}

impl Opened {
    fn if_open(&self) -> Option<Arc<Link>> {
        let slot = self.1.upgrade()?;
        let slot = lock(&slot);
        self.0.upgrade().filter(|_| !slot.is_vacated && slot.parked.is_none())
    }
}

pub(crate) fn note_open(link: &Arc<Link>, slot: &Arc<Mutex<DropSlot>>) {
    // A table may be saved by the destructor of another thread-local value.
    let _ = OPENED.try_with(|opened| {
        let mut opened = opened.borrow_mut();
        opened.retain(|other| other.1.strong_count() > 0);
        opened.push(Opened(Arc::downgrade(link), Arc::downgrade(slot)));
    });
}

/// Stands where a shell reports the error of a statement. What this thread still has open lacks that statement's rows, and fails.
pub fn statement_failed() {
    const REASON: &str = "had a statement fail while its output was open";
    let links: Vec<_> = OPENED.with_borrow(|opened| opened.iter().filter_map(Opened::if_open).collect());
    links.iter().for_each(|link| link.abort(REASON));
    Spool::open_on_this_thread().iter().for_each(|spool| spool.abort(REASON));
}
