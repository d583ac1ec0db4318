//! The running program, as the threads of its pipes see it.

use super::processes;
use anyhow::Result;
use pipegen_pipe::Stopper;
use std::io::Write;
use std::path::Path;
use std::process::Child;
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::Duration;

/// Dropping it sends that process away.
pub(super) struct Watch(pub(super) Child);

impl Drop for Watch {
    fn drop(&mut self) {
        self.0.stdin.take().into_iter().for_each(|mut word| drop(word.write_all(b"\n")));
        let _ = self.0.wait();
    }
}

/// The running program, as the threads of its pipes see it.
pub(super) struct Program {
    pub(super) id: i32,
    pub(super) state: Mutex<State>,
    pub(super) ended: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) outcome: Option<Result<(), String>>,
    /// Why it was stopped.
    pub(super) cause: Option<String>,
    pub(super) stoppers: Vec<Stopper>,
    /// Whether it is still open if the program takes all of a pipe that is its standard input, and why it did not.
    pub(super) is_being_fed: bool,
    pub(super) input_failure: Option<String>,
}

impl Program {
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no holder of the lock panics")
    }

    pub(super) fn outcome(&self) -> Option<Result<(), String>> {
        self.state().outcome.clone()
    }

    /// What a program made of only a part of its standard input is no whole output.
    pub(super) fn await_outcome(&self) -> Result<(), String> {
        let state = self.ended.wait_while(self.state(), |state| state.outcome.is_none() || state.is_being_fed);
        let state = state.expect("no holder of the lock panics");
        state.outcome.clone().unwrap_or(Ok(())).and(state.input_failure.clone().map_or(Ok(()), Err))
    }

    pub(super) fn end_input(&self, failure: Option<String>) {
        let mut state = self.state();
        (state.is_being_fed, state.input_failure) = (false, failure);
        self.ended.notify_all();
    }

    pub(super) fn ends_within(&self, patience: Duration) -> bool {
        self.ended
            .wait_timeout_while(self.state(), patience, |state| state.outcome.is_none())
            .is_ok_and(|(state, _)| state.outcome.is_some())
    }

    /// Stops a transfer if the program fails.
    pub(super) fn on_exit(&self, stopper: Stopper) {
        let mut state = self.state();
        if matches!(state.outcome, Some(Err(_))) { stopper() } else { state.stoppers.push(stopper) }
    }

    pub(super) fn stop(&self, error: anyhow::Error, fifo: &Path) -> anyhow::Error {
        let mut state = self.state();
        if state.outcome.is_none() {
            state.cause.get_or_insert(format!("{error:#}"));
        }
        processes::stop(
            state.outcome.is_none().then_some(self.id).into_iter().chain(processes::readers(fifo)).collect(),
        );
        error
    }

    pub(super) fn await_end(&self, child: &mut Child, name: &str) {
        let outcome = match child.wait() {
            Ok(status) if status.success() => Ok(()),
            Ok(status) => Err(format!("{name} ended with {status}")),
            Err(error) => Err(error.to_string()),
        };
        let mut state = self.state();
        let outcome = state.cause.clone().map_or(outcome, Err);
        if outcome.is_err() {
            state.stoppers.iter().for_each(|stop| stop());
        }
        state.outcome = Some(outcome);
        self.ended.notify_all();
    }
}
