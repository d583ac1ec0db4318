//! Noticing Ctrl-C on any thread. Python tells only its main thread, and DuckDB reads streams on others.

use pipegen_pipe::Stopper;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

pub const GLANCE: Duration = Duration::from_millis(50);

static COUNT: AtomicUsize = AtomicUsize::new(0);
static PYTHON_HANDLER: AtomicUsize = AtomicUsize::new(0);

extern "C" fn count(signal: libc::c_int) {
    // SAFETY: it is the address of a handler that takes only the signal.
    let theirs: extern "C" fn(libc::c_int) = unsafe { std::mem::transmute(PYTHON_HANDLER.load(Relaxed)) };
    theirs(signal);
    COUNT.fetch_add(1, Relaxed);
}

/// Puts our handler in front of the first that it finds, and again whenever that one has been put back.
fn listen() {
    let own = count as extern "C" fn(libc::c_int) as usize;
    // SAFETY: the structure is plain data, and the handler is safe to run at any time.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGINT, std::ptr::null(), &mut action);
        let theirs = action.sa_sigaction;
        let is_plain =
            ![libc::SIG_DFL, libc::SIG_IGN, own].contains(&theirs) && action.sa_flags & libc::SA_SIGINFO == 0;
        if is_plain
            && PYTHON_HANDLER.compare_exchange(0, theirs, Relaxed, Relaxed).err().is_none_or(|known| known == theirs)
        {
            action.sa_sigaction = own;
            libc::sigaction(libc::SIGINT, &action, std::ptr::null_mut());
        }
    }
}

#[derive(Clone, Copy)]
pub struct Interrupt(usize);

impl Interrupt {
    pub fn from_now() -> Self {
        listen();
        Self(COUNT.load(Relaxed))
    }

    pub fn has_come(self) -> bool {
        COUNT.load(Relaxed) != self.0
    }

    /// Runs `work`, and stops its transfer at Ctrl-C.
    pub fn watching<R>(self, stop: &Stopper, work: impl FnOnce() -> R) -> R {
        let (working, ended) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while ended.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout) {
                    if self.has_come() {
                        return stop();
                    }
                }
            });
            let _working = working;
            work()
        })
    }
}
