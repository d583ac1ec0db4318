//! Where an engine's rows come from: a pipe, or the store.

use pipegen_pipe::chunk::{Chunk, Demand};
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub(crate) trait RowSource: Send {
    /// `None` at a clean end.
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>>;

    /// The reader has been told of the end.
    fn acknowledge(&mut self);

    /// Whether it learns from what the reader does with the last chunk, so that nobody should ask ahead of the reader.
    #[cfg_attr(not(feature = "tokio"), allow(dead_code))]
    fn is_watching(&self) -> bool {
        false
    }

    /// The reader takes batches. This counts only before the first chunk is asked for.
    fn ask_for_batches(&mut self) {}

    /// Says that the engine drops read errors, as `lines().flatten()` does, so that a failure must reach the user another way.
    fn make_loud(&mut self) {}

    /// The reader has taken everything that it was given, and may exit without another word.
    fn note_drained(&mut self) {}

    /// The reader is gone. `drained` says that it took everything that it was given.
    fn close(&mut self, drained: bool);
}

static IMPORTS: AtomicUsize = AtomicUsize::new(0);

/// Whether any import is open. While none is, rewritten code reads as it always did.
#[inline(always)]
pub fn importing() -> bool {
    IMPORTS.load(Relaxed) != 0
}

/// Counts as an open import for as long as it lives.
pub(crate) struct Importing(());

impl Importing {
    pub fn start() -> Self {
        IMPORTS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Importing {
    fn drop(&mut self) {
        IMPORTS.fetch_sub(1, Relaxed);
    }
}
