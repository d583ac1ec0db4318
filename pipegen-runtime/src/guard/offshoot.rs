//! Threads that share an export, or that write what another thread feeds them. The export is whole only if both succeed.

use super::{entrust, run, Scope, Ward};
use std::sync::{Arc, Mutex};

/// How a thread and the guarded function that started it tell each other how they ended.
#[derive(Default, Clone)]
pub struct Offshoot(Arc<Mutex<Handover>>);

#[derive(Default)]
struct Handover {
    /// What the thread has left for the function to commit.
    wards: Vec<Ward>,
    failure: Option<&'static str>,
    has_guard: bool,
}

impl Offshoot {
    pub(super) fn set_guarded(&self, is_guarded: bool) {
        crate::lock(&self.0).has_guard = is_guarded;
    }

    pub fn start() -> Self {
        let offshoot = Self::default();
        entrust(Ward::Thread(offshoot.clone()));
        offshoot
    }

    pub fn run<R>(&self, body: impl FnOnce() -> R) -> (R, Scope) {
        struct Witness<'a>(&'a Offshoot, bool);
        impl Drop for Witness<'_> {
            fn drop(&mut self) {
                if self.1 {
                    crate::lock(&self.0 .0).failure = Some("panicked in another thread");
                }
            }
        }
        let mut witness = Witness(self, true);
        let done = run(body);
        witness.1 = false;
        done
    }

    pub fn settle(&self, mut scope: Scope, failed: bool) {
        let mut handover = crate::lock(&self.0);
        handover.failure = handover.failure.or(failed.then_some("returned an error in another thread"));
        match (handover.failure, handover.has_guard) {
            (None, true) => handover.wards.append(&mut scope.0),
            (failure, _) => {
                drop(handover);
                scope.settle_or_defer(failure.is_some());
            }
        }
    }

    /// Ends the function's part. Returns what the thread has left, and how it failed.
    pub(super) fn close(&self, failure: Option<&'static str>) -> (Vec<Ward>, Option<&'static str>) {
        let mut handover = crate::lock(&self.0);
        (handover.has_guard, handover.failure) = (false, handover.failure.or(failure));
        (std::mem::take(&mut handover.wards), handover.failure)
    }
}
