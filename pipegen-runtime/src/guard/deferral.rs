//! Withholding a finished export until the callers of its function have succeeded too.
//!
//! A failure can show after the file is closed: in a thread's `join`, in a status, or in the exit code. A caller that may
//! learn of one is marked `#[pipegen::outer]`, and wraps its call in `pipegen::deferred!`. What that call would have
//! committed then waits in the caller's frame. Any other call commits as usual, so the statements of a shell still do.

use crate::parked::Parked;
use pipegen_pipe::threads::lock;
use pipegen_pipe::transfer::{commit_all, Export, Prospect};
use std::cell::RefCell;
use std::future::{poll_fn, Future};
use std::io;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex};

/// Each holds threads, descriptors and memory. Beyond so many in one frame, an export is refused.
const MAX_WITHHELD: usize = 2000;

/// One call of a marked function.
#[derive(Default)]
pub(super) struct Frame {
    /// It is made by the first deferred call, and shared with the threads that make such calls.
    waiting: Option<Arc<Mutex<Waiting>>>,
    is_deferring: bool,
    /// Whether the function has taken a branch that gives up its export.
    pub has_failed: bool,
}

#[derive(Default)]
struct Waiting {
    exports: Vec<Arc<Parked>>,
    /// How the function ended, for a thread that outlives it. An error is the reason to abort.
    outcome: Option<Result<(), &'static str>>,
    /// Set once the function has come to code that may not return.
    prospect: Option<Prospect>,
}

thread_local! {
    /// The innermost frame on this thread. A call of `exit` would drop it, and abort exports that its status is to decide.
    static FRAME: ManuallyDrop<RefCell<Option<Frame>>> = const { ManuallyDrop::new(RefCell::new(None)) };
}

fn with_frame<R>(act: impl FnOnce(&mut Frame) -> R) -> Option<R> {
    FRAME.with(|frame| frame.borrow_mut().as_mut().map(act))
}

impl Frame {
    /// Runs `body` with this as the innermost frame.
    #[inline]
    pub fn enter<R>(&mut self, body: impl FnOnce() -> R) -> R {
        struct Leave<'a>(&'a mut Frame, Option<Frame>);
        impl Drop for Leave<'_> {
            #[inline]
            fn drop(&mut self) {
                *self.0 = FRAME.with(|frame| frame.replace(self.1.take())).unwrap_or_default();
            }
        }
        let outer = FRAME.with(|frame| frame.replace(Some(std::mem::take(self))));
        let _leave = Leave(self, outer);
        body()
    }

    /// A frame for another thread or task, whose exports wait in the innermost one here.
    fn delegate() -> Self {
        let waiting = with_frame(|frame| frame.waiting.get_or_insert_default().clone());
        Self { is_deferring: waiting.is_some(), waiting, has_failed: false }
    }

    pub fn has_failed_here() -> bool {
        with_frame(|frame| frame.has_failed) == Some(true)
    }

    /// What the innermost frame holds. It goes on empty.
    pub fn take_here() -> Self {
        with_frame(std::mem::take).unwrap_or_default()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_none()
    }

    /// The exports that waited for the function. If it failed, they are aborted instead.
    pub fn close(&mut self, outcome: Result<(), &'static str>) -> Vec<Export> {
        let Some(waiting) = self.waiting.take() else { return Vec::new() };
        lock(&waiting).outcome = Some(outcome);
        let exports = take_all(&waiting);
        let Err(reason) = outcome else { return exports };
        abort_all(&exports, reason);
        Vec::new()
    }
}

impl Waiting {
    fn add(&mut self, export: Export) -> io::Result<()> {
        let link = export.link();
        self.exports.retain(|parked| parked.link().is_some_and(|link| !link.is_delivered()));
        if self.exports.len() >= MAX_WITHHELD {
            return Err(link.name.error(format_args!(
                "{MAX_WITHHELD} exports already wait for this program to succeed. Add commit=close to end each by itself."
            )));
        }
        link.set_withheld(true);
        if let Some(prospect) = self.prospect {
            link.expect(prospect);
        }
        self.exports.push(Parked::new(Box::new(export)));
        Ok(())
    }
}

fn abort_all(exports: &[Export], reason: &str) {
    exports.iter().for_each(|export| export.link().begin_abort(reason));
    exports.iter().for_each(|export| export.link().abort(reason));
}

fn take_all(waiting: &Mutex<Waiting>) -> Vec<Export> {
    let exports = std::mem::take(&mut lock(waiting).exports);
    exports.iter().filter_map(|parked| parked.take()).collect()
}

/// Takes the exports of a function that succeeded, and gives back those that are to be committed now.
fn withhold(exports: Vec<Export>) -> io::Result<Vec<Export>> {
    let caller =
        with_frame(|frame| frame.is_deferring.then(|| frame.waiting.get_or_insert_default().clone())).flatten();
    let mut due = Vec::new();
    for mut export in exports {
        let link = export.link().clone();
        match &caller {
            _ if link.is_draft() && !link.has_ended() => {
                export.flush()?;
                Parked::new(Box::new(export)).keep();
            }
            // A test may read the proxy's file as soon as the function returns.
            Some(waiting) if !export.is_proxied && !link.has_ended() && !link.name.commits_on_close => {
                export.flush()?;
                let mut waiting = lock(waiting);
                match waiting.outcome {
                    Some(Ok(())) => due.push(export),
                    Some(Err(reason)) => link.abort(reason),
                    None => waiting.add(export)?,
                }
            }
            _ => due.push(export),
        }
    }
    Ok(due)
}

/// Commits finished exports, unless a caller or a rename has yet to show that they are whole.
pub(crate) fn conclude(exports: Vec<Export>) -> io::Result<()> {
    withhold(exports).and_then(commit_all)
}

/// As [`conclude`]. It waits for the importers on a thread of its own, since any executor may be polling.
pub(crate) async fn conclude_async(exports: Vec<Export>) -> io::Result<()> {
    let due = withhold(exports)?;
    if due.is_empty() {
        return Ok(());
    }
    crate::blocking::on_thread(move || commit_all(due)).await
}

/// Lives for the time of a deferred call.
pub struct Deferring(bool);

impl Deferring {
    #[inline]
    pub fn begin() -> Self {
        // A wait that has passed says nothing of the calls after it.
        if let Some(waiting) = with_frame(|frame| frame.waiting.clone()).flatten() {
            lock(&waiting).prospect = None;
        }
        Self(with_frame(|frame| std::mem::replace(&mut frame.is_deferring, true)) == Some(true))
    }

    #[inline]
    pub fn end<T>(self, value: T) -> T {
        value
    }
}

impl Drop for Deferring {
    #[inline]
    fn drop(&mut self) {
        with_frame(|frame| frame.is_deferring = self.0);
    }
}

/// As [`deferred!`](crate::deferred), for the closure of a thread.
pub fn deferred_thread<R>(body: impl FnOnce() -> R) -> impl FnOnce() -> R {
    let mut frame = Frame::delegate();
    move || frame.enter(body)
}

/// As [`deferred!`](crate::deferred), for a future.
pub fn deferred_task<F: Future>(future: F) -> impl Future<Output = F::Output> {
    let (mut frame, mut future) = (Frame::delegate(), Box::pin(future));
    poll_fn(move |context| frame.enter(|| future.as_mut().poll(context)))
}

fn expect(prospect: Prospect) {
    let Some(waiting) = with_frame(|frame| frame.waiting.clone()).flatten() else { return };
    let mut waiting = lock(&waiting);
    waiting.prospect = Some(prospect);
    waiting.exports.iter().filter_map(|parked| parked.link()).for_each(|link| link.expect(prospect));
}

/// Stands before code that serves, or waits for the user. What this function's deferred calls have finished is committed half
/// a second later, unless the function has ended by then.
pub fn deliver() {
    expect(Prospect::Serves);
}

/// Stands before a request that tells another program the export's name. As [`deliver`], for an importer that has yet to come.
pub fn offer() {
    expect(Prospect::Offers);
}

/// Stands before any other request, or a prompt. It commits nothing, and has a long wait explained.
pub fn asking() {
    expect(Prospect::Asks);
}

/// Stands in a branch that gives up an export. The function's exports then fail, whatever it returns.
pub fn failed() {
    with_frame(|frame| frame.has_failed = true);
}

/// Aborts what this function's deferred calls have finished, since a thread that it has joined failed.
pub fn thread_failed() {
    let Some(waiting) = with_frame(|frame| frame.waiting.clone()).flatten() else { return };
    abort_all(&take_all(&waiting), "failed in another thread");
}
