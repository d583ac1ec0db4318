//! One turn of a shell's loop, where that exports by itself and so has no function of its own to guard.

use super::deferral::Frame;
use super::{with_guarded, Scope};
use pipegen_pipe::exit;
use std::cell::Cell;

/// See [`statement`].
pub struct Statement {
    /// How many transfers the guards had before it.
    start: usize,
    has_ended: Cell<bool>,
}

/// Stands first in the body of a loop, in a function that is marked `guard` or `outer`. Dropping it ends the exports that the
/// turn has finished, provided that [`end`](Statement::end) or [`failed`](crate::failed) was called. If the turn leaves the
/// function instead, that decides.
#[must_use]
pub fn statement() -> Statement {
    Statement { start: with_guarded(|transfers| transfers.len()), has_ended: Cell::new(false) }
}

impl Statement {
    /// The turn has come to its end.
    pub fn end(&self) {
        self.has_ended.set(true);
    }
}

impl Drop for Statement {
    fn drop(&mut self) {
        if std::thread::panicking() || !self.has_ended.get() && !Frame::has_failed_here() {
            return;
        }
        let transfers = with_guarded(|transfers| transfers.split_off(self.start.min(transfers.len())));
        let scope = Scope { transfers, frame: Frame::take_here(), is_outer: false };
        if let Err(error) = scope.settle(false) {
            exit::fail_later(&error);
        }
    }
}
