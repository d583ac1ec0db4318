//! Threads that share an export, or that write what another thread feeds them. The export is whole only if both succeed.

use super::{register, Guarded, Scope};
use pipegen_pipe::threads::lock;
use std::sync::{Arc, Mutex};

/// How a thread and the guarded function that started it tell each other how they ended.
#[derive(Default, Clone)]
pub struct GuardedThread(Arc<Mutex<Handover>>);

#[derive(Default)]
struct Handover {
    /// What the thread has left for the function to commit.
    transfers: Vec<Guarded>,
    failure: Option<&'static str>,
    has_guard: bool,
}

impl GuardedThread {
    pub(super) fn set_guarded(&self, is_guarded: bool) {
        lock(&self.0).has_guard = is_guarded;
    }

    pub fn start() -> Self {
        let thread = Self::default();
        register(Guarded::Thread(thread.clone()));
        thread
    }

    pub fn run<R>(&self, body: impl FnOnce() -> R) -> (R, Scope) {
        struct PanicWatch<'a>(&'a GuardedThread, bool);
        impl Drop for PanicWatch<'_> {
            fn drop(&mut self) {
                if self.1 {
                    lock(&self.0 .0).failure = Some("panicked in another thread");
                }
            }
        }
        let mut watch = PanicWatch(self, true);
        let done = Scope::default().run(body);
        watch.1 = false;
        done
    }

    pub fn settle(&self, mut scope: Scope, failed: bool) {
        let mut handover = lock(&self.0);
        handover.failure = handover.failure.or(failed.then_some("returned an error in another thread"));
        match (handover.failure, handover.has_guard) {
            (None, true) => handover.transfers.append(&mut scope.hand_over()),
            (failure, _) => {
                drop(handover);
                scope.settle_or_defer(failure.is_some());
            }
        }
    }

    /// Ends the function's part. Returns what the thread has left, and how it failed.
    pub(super) fn close(&self, failure: Option<&'static str>) -> (Vec<Guarded>, Option<&'static str>) {
        let mut handover = lock(&self.0);
        (handover.has_guard, handover.failure) = (false, handover.failure.or(failure));
        (std::mem::take(&mut handover.transfers), handover.failure)
    }
}
