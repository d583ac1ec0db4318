//! Locks and threads, as all layers use them.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// No lock of ours guards anything that a panic could leave half-changed, so poisoning is ignored.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn spawn(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name("pipegen".into()).spawn(work).map(drop)
}
