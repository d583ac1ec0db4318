//! Ending transfers by the outcome of the function that held them.
//!
//! Success and an early `?` drop the same handle, and a drop cannot return an error. So inside a guarded function a
//! dropped export is only parked, and the guard commits or aborts it once it knows how the function ended.

mod deferral;
mod output;
mod statement;
mod thread;

pub use deferral::{asking, deferred_task, deferred_thread, deliver, failed, offer, thread_failed, Deferring};
pub(crate) use deferral::{conclude, conclude_async};
pub(crate) use output::note_open;
pub use output::statement_failed;
pub use statement::{statement, Statement};
pub use thread::GuardedThread;

use crate::parked::{self, Parked};
use crate::rows::{fail_without_return, ImportStatus};
use crate::stand_in::spool::Spool;
use deferral::Frame;
use pipegen_pipe::threads::lock;
use pipegen_pipe::transfer::{Export, Link};
use std::cell::{Cell, RefCell};
use std::future::{poll_fn, Future};
use std::io;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread::panicking;

/// A transfer that a guard answers for.
pub(crate) enum Guarded {
    /// An export whose handle is, or was, alive.
    Open(Arc<Link>, Arc<Mutex<DropSlot>>),
    Parked(Arc<Parked>),
    Spool(Arc<Spool>),
    Import(Arc<ImportStatus>),
    /// A thread that the function started, and that shares or feeds its export.
    Thread(GuardedThread),
    /// An open that failed, which the engine may take for a missing file.
    Failed(String),
}

impl Guarded {
    fn export_name(&self) -> Option<String> {
        match self {
            Self::Open(link, _) => Some(link.name.to_string()),
            Self::Parked(_) | Self::Spool(_) => Some("a pipe".into()),
            _ => None,
        }
    }
}

/// Where a handle that is dropped on another thread leaves its export for the guard.
#[derive(Default)]
pub(crate) struct DropSlot {
    is_guarded: bool,
    is_vacated: bool,
    parked: Option<Box<Export>>,
}

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    /// A call of `exit` would drop it, and abort exports that its status is to decide. The outermost guard frees it.
    static GUARDED: ManuallyDrop<RefCell<Vec<Guarded>>> = const { ManuallyDrop::new(RefCell::new(Vec::new())) };
}

#[inline]
fn with_guarded<R>(act: impl FnOnce(&mut Vec<Guarded>) -> R) -> R {
    GUARDED.with(|transfers| act(&mut transfers.borrow_mut()))
}

/// Puts a transfer in the care of the innermost guard on this thread, if there is one.
pub(crate) fn register(transfer: Guarded) {
    let is_guarded = DEPTH.get() > 0;
    match &transfer {
        Guarded::Open(_, slot) => {
            let mut slot = lock(slot);
            slot.is_guarded = is_guarded;
            if let Some(export) = slot.parked.take() {
                drop(slot);
                return park(export, &Mutex::default());
            }
        }
        Guarded::Spool(spool) => spool.set_guarded(is_guarded),
        Guarded::Import(status) => status.is_guarded.store(is_guarded, Relaxed),
        Guarded::Thread(thread) => thread.set_guarded(is_guarded),
        Guarded::Parked(_) | Guarded::Failed(_) => {}
    }
    if is_guarded {
        with_guarded(|transfers| transfers.push(transfer));
    }
}

/// An engine may take a failed open for a missing file, so its guard has to know.
pub(crate) fn note_failure(error: &io::Error) {
    register(Guarded::Failed(error.to_string()));
}

/// Stands in a shell or a server that keeps a file open from one statement to another. There, a close is the end of an export.
pub fn serving() {
    parked::begin_serving(DEPTH.get());
}

/// Takes the export out of a handle that is being dropped.
pub(crate) fn park(mut export: Box<Export>, slot: &Mutex<DropSlot>) {
    export.release();
    if panicking() {
        return export.link().abort("panicked");
    }
    let mut slot = lock(slot);
    let commits_late = export.commits_late && !export.is_proxied && !export.link().name.commits_on_close;
    if commits_late && parked::serves_within(DEPTH.get()) {
        slot.is_vacated = true;
        parked::commit_late(export);
    } else if DEPTH.get() > 0 {
        slot.is_vacated = true;
        with_guarded(|transfers| transfers.push(Guarded::Parked(Parked::new(export))));
    } else if slot.is_guarded {
        slot.parked = Some(export);
    } else if !export.may_block || commits_late {
        parked::commit_late(export);
    } else {
        drop(slot);
        let link = export.link().clone();
        match conclude(vec![*export]) {
            Err(error) if !link.failure_was_returned() => fail_without_return(&error),
            _ => {}
        }
    }
}

/// The transfers of one call of a guarded function. Dropping it aborts them.
#[derive(Default)]
pub struct Scope {
    transfers: Vec<Guarded>,
    frame: Frame,
    /// Whether it answers only for its deferred calls, and leaves other transfers to the guards that they have.
    is_outer: bool,
}

impl Scope {
    /// Runs `body` with this as the innermost scope.
    #[inline]
    fn enter<R>(&mut self, body: impl FnOnce() -> R) -> R {
        struct Leave<'a>(&'a mut Vec<Guarded>, usize);
        impl Drop for Leave<'_> {
            #[inline]
            fn drop(&mut self) {
                DEPTH.set(DEPTH.get() - 1);
                with_guarded(|transfers| {
                    self.0.extend(transfers.drain(self.1..));
                    if transfers.is_empty() {
                        *transfers = Vec::new();
                    }
                });
            }
        }
        let _leave = (!self.is_outer).then(|| {
            DEPTH.set(DEPTH.get() + 1);
            Leave(&mut self.transfers, with_guarded(|transfers| transfers.len()))
        });
        self.frame.enter(body)
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.transfers.is_empty() && self.frame.is_empty()
    }

    /// A failed function keeps its own error, so this fails only for one that succeeded.
    #[inline]
    pub fn settle(mut self, failed: bool) -> io::Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        self.collect(failed).and_then(conclude)
    }

    /// For a function that writes part of an export. What it leaves passes to the next guard, or waits for the exit.
    pub fn settle_step(mut self, failed: bool) -> io::Result<()> {
        for mut export in self.collect(failed)? {
            if export.is_proxied {
                export.commit()?;
                continue;
            }
            export.flush()?;
            let parked = Parked::new(Box::new(export));
            if DEPTH.get() > 0 {
                register(Guarded::Parked(parked));
            } else {
                parked.keep();
            }
        }
        Ok(())
    }

    /// For a closure, whose error type is unknown: a failure goes to the next guard.
    pub fn settle_or_defer(mut self, failed: bool) {
        if !failed && !self.frame.has_failed && DEPTH.get() > 0 {
            return with_guarded(|transfers| transfers.append(&mut self.hand_over()));
        }
        if let Err(error) = self.settle(failed) {
            fail_without_return(&error);
        }
    }

    /// All that a scope holds once its body has succeeded.
    fn hand_over(&mut self) -> Vec<Guarded> {
        let waiting = self.frame.close(Ok(())).into_iter().map(|export| Guarded::Parked(Parked::new(Box::new(export))));
        std::mem::take(&mut self.transfers).into_iter().chain(waiting).collect()
    }

    pub async fn settle_async(mut self, failed: bool) -> io::Result<()> {
        conclude_async(self.collect(failed)?).await
    }

    /// The exports to commit. Transfers whose handles live on pass to the next guard.
    fn collect(&mut self, failed: bool) -> io::Result<Vec<Export>> {
        if failed || self.frame.has_failed {
            self.abort("returned an error part-way");
            return Ok(Vec::new());
        }
        if let Some(reason) = self.adopt(None) {
            let name = self.transfers.iter().find_map(Guarded::export_name);
            self.abort(reason);
            return name
                .map_or(Ok(Vec::new()), |name| Err(io::Error::other(format!("{name}: the exporter {reason}."))));
        }
        // An export that was fed from a cut import is incomplete too.
        self.transfers.iter().try_for_each(|transfer| match transfer {
            Guarded::Import(status) => status.check().inspect_err(|_| status.is_guarded.store(false, Relaxed)),
            Guarded::Failed(message) => Err(io::Error::other(message.clone())),
            _ => Ok(()),
        })?;
        let mut exports = self.frame.close(Ok(()));
        for transfer in std::mem::take(&mut self.transfers) {
            match transfer {
                Guarded::Parked(parked) => exports.extend(parked.take()),
                Guarded::Open(link, slot) => {
                    let mut found = lock(&slot);
                    match found.parked.take() {
                        Some(export) => exports.push(*export),
                        None if found.is_vacated => {}
                        None => {
                            drop(found);
                            register(Guarded::Open(link, slot));
                        }
                    }
                }
                Guarded::Spool(spool) if spool.is_closed() => exports.extend(spool.finish()?),
                Guarded::Import(status) if Arc::strong_count(&status) == 1 => {}
                alive => register(alive),
            }
        }
        Ok(exports)
    }

    /// Takes over from the threads that the function started. Returns how one of them failed.
    fn adopt(&mut self, own: Option<&'static str>) -> Option<&'static str> {
        let mut failure = None;
        while let Some(at) = self.transfers.iter().position(|transfer| matches!(transfer, Guarded::Thread(_))) {
            let Guarded::Thread(thread) = self.transfers.remove(at) else { continue };
            let (transfers, theirs) = thread.close(own);
            self.transfers.extend(transfers);
            failure = failure.or(theirs);
        }
        failure
    }

    fn abort(&mut self, reason: &'static str) {
        self.adopt(Some(reason));
        for transfer in &self.transfers {
            if let Guarded::Open(link, _) = transfer {
                link.begin_abort(reason);
            }
        }
        self.frame.close(Err(reason));
        for transfer in std::mem::take(&mut self.transfers) {
            match transfer {
                Guarded::Open(link, _) => link.abort(reason),
                Guarded::Parked(parked) => parked.take().iter().for_each(|export| export.link().abort(reason)),
                Guarded::Spool(spool) => spool.abort(reason),
                // The function's error covers a failure so far, and nothing guards a handle that lives on.
                Guarded::Import(status) => status.is_guarded.store(false, Relaxed),
                Guarded::Thread(_) | Guarded::Failed(_) => {}
            }
        }
    }
}

impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            self.abort(if panicking() { "panicked" } else { "was stopped part-way" });
        }
    }
}

impl Scope {
    #[inline]
    pub fn outer() -> Self {
        Self { transfers: Vec::new(), frame: Frame::default(), is_outer: true }
    }

    #[inline]
    pub fn run<R, F: FnOnce() -> R>(mut self, body: F) -> (R, Self) {
        (self.enter(body), self)
    }

    pub async fn run_async<F: Future>(mut self, body: F) -> (F::Output, Self) {
        let mut body = std::pin::pin!(body);
        let output = poll_fn(|context| self.enter(|| body.as_mut().poll(context))).await;
        (output, self)
    }
}
