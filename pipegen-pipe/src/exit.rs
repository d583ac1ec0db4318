//! Ending the transfers that are still open when the process exits.

use crate::threads::lock;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

/// How long a process may still fail a finished export that nothing else will decide.
pub const GRACE: Duration = Duration::from_millis(500);

pub trait AtExit: Send + Sync {
    /// Called for all of a stage before `at_exit` is for any. It does not wait.
    fn before_exit(&self, _succeeded: bool) {}

    fn at_exit(&self, succeeded: bool) -> io::Result<()>;
}

/// The order in which things end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Handle,
    Link,
    Report,
}

type Entry = (Stage, u32, Weak<dyn AtExit>);

static OPEN: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

pub fn register(stage: Stage, open: &Arc<impl AtExit + 'static>) {
    crate::os::call_at_exit(run);
    let mut all = lock(&OPEN);
    all.retain(|(.., open)| open.strong_count() > 0);
    all.push((stage, std::process::id(), Arc::downgrade(open) as Weak<dyn AtExit>));
}

static HAS_FAILED: AtomicBool = AtomicBool::new(false);

/// For a failure on one of our own threads, where even a panic would not reach the engine: it fails the exit.
pub fn fail_later(error: &io::Error) {
    crate::os::call_at_exit(run);
    let _ = writeln!(io::stderr(), "{error}");
    HAS_FAILED.store(true, Relaxed);
}

/// Returns false if a transfer failed. A forked child leaves its parent's transfers alone.
fn run(succeeded: bool) -> bool {
    let mut all = std::mem::take(&mut *lock(&OPEN));
    all.retain(|(_, process, _)| *process == std::process::id());
    all.sort_by_key(|(stage, ..)| *stage);
    for stage in all.chunk_by(|one, other| one.0 == other.0) {
        let stage: Vec<_> = stage.iter().filter_map(|(.., open)| open.upgrade()).collect();
        for open in &stage {
            open.before_exit(succeeded);
        }
        for open in &stage {
            if let Err(error) = open.at_exit(succeeded) {
                fail_later(&error);
            }
        }
    }
    !HAS_FAILED.load(Relaxed)
}
