//! Noticing that a process waits for an import, which may be the answer to an export that it still withholds.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How long an import must get nothing before the exports that are withheld count as the cause.
pub(super) const STALL: Duration = Duration::from_millis(250);

static BEGUN: AtomicU64 = AtomicU64::new(0);
static ENDED: AtomicU64 = AtomicU64::new(0);

/// Lives while an import waits for its next chunk.
pub(super) struct ImportWait(());

impl ImportWait {
    pub fn begin() -> Self {
        BEGUN.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for ImportWait {
    fn drop(&mut self) {
        ENDED.fetch_add(1, Relaxed);
    }
}

/// Since when some import has waited, and how many waits had ended by then.
#[derive(Default)]
pub(super) struct StallWatch(Option<(Instant, u64)>);

impl StallWatch {
    /// Whether an import has waited, and none has got anything, at each look for the time of a stall.
    pub fn sees_stall(&mut self) -> bool {
        let ended = ENDED.load(Relaxed);
        if BEGUN.load(Relaxed) == ended {
            self.0 = None;
        } else if self.0.is_none_or(|(_, before)| before != ended) {
            self.0 = Some((Instant::now(), ended));
        }
        self.0.is_some_and(|(since, _)| since.elapsed() >= STALL)
    }
}
