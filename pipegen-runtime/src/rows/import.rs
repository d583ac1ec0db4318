//! An import as an engine reads it. Engines swallow errors and exit without closing, and neither may hide a failure.

use super::reader::RowReader;
use super::source::RowSource;
use pipegen_pipe::chunk::{Chunk, Demand};
use pipegen_pipe::exit::{self, AtExit, Stage};
use pipegen_pipe::stats::Tally;
use pipegen_pipe::threads::lock;
use pipegen_pipe::transfer::Import;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

/// The runtime's one panic: a transfer failed, and the engine's code leaves no way to return the error.
pub(crate) fn fail_without_return(error: &io::Error) {
    if !std::thread::panicking() {
        panic!("{error}");
    }
}

/// What a guard knows of an import.
#[derive(Default)]
pub(crate) struct ImportStatus {
    failure: OnceLock<String>,
    pub is_guarded: AtomicBool,
}

impl ImportStatus {
    pub fn check(&self) -> io::Result<()> {
        self.failure.get().map_or(Ok(()), |message| Err(io::Error::other(message.clone())))
    }
}

pub(crate) struct EngineImport {
    /// The exit of the process can finish it too.
    shared: Arc<Shared>,
    status: Arc<ImportStatus>,
    /// Whether the engine drops errors.
    is_loud: bool,
}

struct Shared {
    import: Mutex<Import>,
    is_drained: AtomicBool,
}

impl EngineImport {
    pub fn new(import: Import) -> Self {
        let shared = Arc::new(Shared { import: Mutex::new(import), is_drained: AtomicBool::new(false) });
        let status = Arc::<ImportStatus>::default();
        exit::register(Stage::Handle, &shared);
        exit::register(Stage::Link, &status);
        Self { shared, status, is_loud: false }
    }

    pub fn import(&self) -> MutexGuard<'_, Import> {
        lock(&self.shared.import)
    }

    pub fn status(&self) -> Arc<ImportStatus> {
        self.status.clone()
    }

    pub fn tally(&self) -> Option<Arc<Tally>> {
        self.import().tally().cloned()
    }

    pub fn into_rows(self) -> RowReader {
        let tally = self.tally();
        RowReader::new(Box::new(self), tally)
    }

    /// Records a failure for the guard. With no guard it is a panic, unless the engine will see the error.
    fn note_failure(&self, error: &io::Error, is_seen: bool) {
        let _ = self.status.failure.set(error.to_string());
        if !is_seen && !self.status.is_guarded.load(Relaxed) {
            fail_without_return(error);
        }
    }
}

impl RowSource for EngineImport {
    /// A failure is returned once. An engine that reads on has swallowed it, and could spin on it for ever, so it is
    /// given an end and its guard returns the failure. With no guard, only a panic keeps the rows from passing as whole.
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        match self.status.check() {
            Ok(()) => {}
            Err(_) if self.status.is_guarded.load(Relaxed) => return Ok(None),
            Err(error) => panic!("{error}"),
        }
        let next = self.import().next_chunk(demand);
        let chunk = next.inspect_err(|error| self.note_failure(error, !self.is_loud))?;
        self.shared.is_drained.store(chunk.is_none() && !demand.is_ahead, Relaxed);
        Ok(chunk)
    }

    fn acknowledge(&mut self) {
        self.import().acknowledge();
    }

    fn ask_for_batches(&mut self) {
        self.import().ask_for_batches();
    }

    fn make_loud(&mut self) {
        self.is_loud = true;
    }

    fn note_drained(&mut self) {
        self.shared.is_drained.store(true, Relaxed);
    }

    fn close(&mut self, drained: bool) {
        let finished = self.import().finish(drained);
        if let Err(error) = finished {
            self.note_failure(&error, false);
        }
    }
}

impl AtExit for Shared {
    fn at_exit(&self, succeeded: bool) -> io::Result<()> {
        let Ok(mut import) = self.import.try_lock() else { return Ok(()) };
        import.finish(succeeded && self.is_drained.load(Relaxed))
    }
}

/// A guard that an exit cuts short never gets to return a failure that the engine swallowed.
impl AtExit for ImportStatus {
    fn at_exit(&self, succeeded: bool) -> io::Result<()> {
        if succeeded && self.is_guarded.load(Relaxed) {
            self.check()
        } else {
            Ok(())
        }
    }
}
