//! Ending transfers by the outcome of the function that held them.
//!
//! Success and an early `?` drop the same handle, and a drop cannot return an error. So inside a guarded function a
//! dropped export is only parked, and the guard commits or aborts it once it knows how the function ended.

mod offshoot;

pub use offshoot::Offshoot;

use crate::handle::Spool;
use crate::parked::{self, Parked};
use crate::transfer::{commit_all, Export, ImportStatus, Link};
use std::cell::{Cell, RefCell};
use std::future::{poll_fn, Future};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::{io, thread};

/// A transfer that a guard answers for.
pub(crate) enum Ward {
    /// An export whose handle is, or was, alive. Another thread that drops the handle leaves the export in the berth.
    Open(Arc<Link>, Arc<Mutex<Berth>>),
    Parked(Arc<Parked>),
    Spool(Arc<Spool>),
    Import(Arc<ImportStatus>),
    /// A thread that the function started, and that shares or feeds its export.
    Thread(Offshoot),
    /// An open that failed, which the engine may take for a missing file.
    Failed(String),
}

impl Ward {
    fn export_name(&self) -> Option<String> {
        match self {
            Self::Open(link, _) => Some(link.name.to_string()),
            Self::Parked(_) | Self::Spool(_) => Some("a pipe".into()),
            _ => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Berth {
    is_guarded: bool,
    is_vacated: bool,
    parked: Option<Box<Export>>,
}

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static WARDS: RefCell<Vec<Ward>> = const { RefCell::new(Vec::new()) };
}

/// Puts a transfer in the care of the innermost guard on this thread, if there is one.
pub(crate) fn entrust(ward: Ward) {
    let is_guarded = DEPTH.get() > 0;
    match &ward {
        Ward::Open(_, berth) => {
            let mut berth = crate::lock(berth);
            berth.is_guarded = is_guarded;
            if let Some(export) = berth.parked.take() {
                drop(berth);
                return park(export, &Mutex::default());
            }
        }
        Ward::Spool(spool) => spool.set_guarded(is_guarded),
        Ward::Import(status) => status.is_guarded.store(is_guarded, Relaxed),
        Ward::Thread(offshoot) => offshoot.set_guarded(is_guarded),
        Ward::Parked(_) | Ward::Failed(_) => {}
    }
    if is_guarded {
        WARDS.with_borrow_mut(|wards| wards.push(ward));
    }
}

/// Takes the export out of a handle that is being dropped.
pub(crate) fn park(mut export: Box<Export>, berth: &Mutex<Berth>) {
    export.release();
    if thread::panicking() {
        return export.link().abort("panicked");
    }
    let mut berth = crate::lock(berth);
    if DEPTH.get() > 0 {
        berth.is_vacated = true;
        WARDS.with_borrow_mut(|wards| wards.push(Ward::Parked(Parked::new(export))));
    } else if berth.is_guarded {
        berth.parked = Some(export);
    } else if !export.may_block {
        parked::commit_aside(*export);
    } else {
        drop(berth);
        let link = export.link().clone();
        export.commit().err().filter(|_| !link.failure_was_returned()).iter().for_each(crate::fail_without_return);
    }
}

/// The transfers of one call of a guarded function. Dropping it aborts them.
#[derive(Default)]
pub struct Scope(Vec<Ward>);

impl Scope {
    /// Runs `body` with this as the innermost scope.
    #[inline]
    fn enter<R>(&mut self, body: impl FnOnce() -> R) -> R {
        struct Leave<'a>(&'a mut Scope, usize);
        impl Drop for Leave<'_> {
            #[inline]
            fn drop(&mut self) {
                DEPTH.set(DEPTH.get() - 1);
                let _ = WARDS.try_with(|wards| self.0 .0.extend(wards.borrow_mut().drain(self.1..)));
            }
        }
        DEPTH.set(DEPTH.get() + 1);
        let _leave = Leave(self, WARDS.try_with(|wards| wards.borrow().len()).unwrap_or(0));
        body()
    }

    /// A failed function keeps its own error, so this fails only for one that succeeded.
    #[inline]
    pub fn settle(mut self, failed: bool) -> io::Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        self.collect(failed).and_then(commit_all)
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
                entrust(Ward::Parked(parked));
            } else {
                parked.keep();
            }
        }
        Ok(())
    }

    /// For a closure, whose error type is unknown: a failure goes to the next guard.
    pub fn settle_or_defer(mut self, failed: bool) {
        if !failed && DEPTH.get() > 0 {
            return WARDS.with_borrow_mut(|wards| wards.append(&mut self.0));
        }
        self.settle(failed).err().iter().for_each(crate::fail_without_return);
    }

    /// Waits for the importers on a thread of its own, since any executor may be polling.
    pub async fn settle_async(mut self, failed: bool) -> io::Result<()> {
        let exports = self.collect(failed)?;
        if exports.is_empty() {
            return Ok(());
        }
        crate::nonblocking::on_thread(move || commit_all(exports)).await
    }

    /// The exports to commit. Transfers whose handles live on pass to the next guard.
    fn collect(&mut self, failed: bool) -> io::Result<Vec<Export>> {
        if failed {
            self.abort("returned an error part-way");
            return Ok(Vec::new());
        }
        if let Some(reason) = self.adopt(None) {
            let name = self.0.iter().find_map(Ward::export_name);
            self.abort(reason);
            return name
                .map_or(Ok(Vec::new()), |name| Err(io::Error::other(format!("{name}: the exporter {reason}."))));
        }
        // An export that was fed from a cut import is incomplete too.
        self.0.iter().try_for_each(|ward| match ward {
            Ward::Import(status) => status.check().inspect_err(|_| status.is_guarded.store(false, Relaxed)),
            Ward::Failed(message) => Err(io::Error::other(message.clone())),
            _ => Ok(()),
        })?;
        let mut exports = Vec::new();
        for ward in std::mem::take(&mut self.0) {
            match ward {
                Ward::Parked(parked) => exports.extend(parked.take()),
                Ward::Open(link, berth) => {
                    let mut found = crate::lock(&berth);
                    match found.parked.take() {
                        Some(export) => exports.push(*export),
                        None if found.is_vacated => {}
                        None => {
                            drop(found);
                            entrust(Ward::Open(link, berth));
                        }
                    }
                }
                Ward::Spool(spool) if spool.is_closed() => exports.extend(spool.finish()?),
                Ward::Import(status) if Arc::strong_count(&status) == 1 => {}
                alive => entrust(alive),
            }
        }
        Ok(exports)
    }

    /// Takes over from the threads that the function started. Returns how one of them failed.
    fn adopt(&mut self, own: Option<&'static str>) -> Option<&'static str> {
        let mut failure = None;
        while let Some(at) = self.0.iter().position(|ward| matches!(ward, Ward::Thread(_))) {
            let Ward::Thread(offshoot) = self.0.remove(at) else { continue };
            let (wards, theirs) = offshoot.close(own);
            self.0.extend(wards);
            failure = failure.or(theirs);
        }
        failure
    }

    fn abort(&mut self, reason: &'static str) {
        self.adopt(Some(reason));
        for ward in std::mem::take(&mut self.0) {
            match ward {
                Ward::Open(link, _) => link.abort(reason),
                Ward::Parked(parked) => parked.take().iter().for_each(|export| export.link().abort(reason)),
                Ward::Spool(spool) => spool.abort(reason),
                // The function's error covers a failure so far, and nothing guards a handle that lives on.
                Ward::Import(status) => status.is_guarded.store(false, Relaxed),
                Ward::Thread(_) | Ward::Failed(_) => {}
            }
        }
    }
}

impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            self.abort(if thread::panicking() { "panicked" } else { "was stopped part-way" });
        }
    }
}

#[inline]
pub fn run<R, F: FnOnce() -> R>(body: F) -> (R, Scope) {
    let mut scope = Scope::default();
    (scope.enter(body), scope)
}

pub async fn run_async<F: Future>(body: F) -> (F::Output, Scope) {
    let mut scope = Scope::default();
    let mut body = std::pin::pin!(body);
    let output = poll_fn(|context| scope.enter(|| body.as_mut().poll(context))).await;
    (output, scope)
}
