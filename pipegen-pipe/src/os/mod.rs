//! Everything that is particular to Linux.

pub mod children;
mod memory;
mod retry;
mod socket;

pub use memory::{make_present, Mapping};
pub use socket::{wait, Socket, Wakeup};

use retry::retry;
use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::OnceLock;

pub fn user_id() -> u32 {
    // SAFETY: the call has no preconditions.
    unsafe { libc::geteuid() }
}

/// Keeps the calling thread from taking a busy core whenever it wakes. Its share of the cores stays the same.
pub fn wake_gently() {
    // SAFETY: all zeros is a valid parameter. A failure changes nothing.
    unsafe {
        if libc::sched_getscheduler(0) == libc::SCHED_OTHER {
            libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed());
        }
    }
}

/// Lets the process open as many files as it may ask for.
pub fn raise_file_limit() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both pointers are to that value. A failure changes nothing.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_NOFILE, &limit);
        }
    }
}

/// A name for an open file or folder that works even if it has none, and that is short enough for a socket's address.
pub fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// A file that has no name, in `PIPEGEN_SPOOL` or else the temporary folder.
pub fn anonymous_file() -> io::Result<File> {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    loop {
        let name = format!(".pipegen-{}-{}", std::process::id(), COUNT.fetch_add(1, Relaxed));
        let path = spool_folder().join(name);
        match OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            Err(error) => return Err(io::Error::other(spool_failure(&error))),
            Ok(file) => return std::fs::remove_file(&path).map(|()| file),
        }
    }
}

/// Makes each later read of standard input fail. It must not look as if it had ended, so it becomes a folder.
pub fn spoil_standard_input() -> io::Result<()> {
    let folder = File::open("/")?;
    // SAFETY: both descriptors are open, and the second stays so.
    retry(|| unsafe { libc::dup2(folder.as_raw_fd(), libc::STDIN_FILENO) } as isize).map(drop)
}

pub fn spool_folder() -> PathBuf {
    std::env::var_os("PIPEGEN_SPOOL").filter(|folder| !folder.is_empty()).map_or_else(std::env::temp_dir, PathBuf::from)
}

pub fn spool_failure(error: &io::Error) -> String {
    format!("could not spool data in {} ({error}). Set PIPEGEN_SPOOL to a folder with room.", spool_folder().display())
}

pub fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    io::Read::read_exact(&mut File::open("/dev/urandom")?, &mut bytes).map(|()| bytes)
}

/// Names this process among those of all hosts.
pub fn process_name() -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    format!("{}:{}", host.trim(), std::process::id())
}

fn byte_lock(file: &File, command: libc::c_int, offset: u64) -> io::Result<libc::flock> {
    // SAFETY: all zeros is a valid `flock`, and the pointer is to that.
    unsafe {
        let mut lock: libc::flock = std::mem::zeroed();
        (lock.l_type, lock.l_start, lock.l_len) = (libc::F_WRLCK as _, (offset >> 2) as _, 1);
        retry(|| libc::fcntl(file.as_raw_fd(), command, &mut lock) as isize).map(|_| lock)
    }
}

/// Holds a mark on `file` under `key` until the file is closed, also by the death of the process.
pub fn hold_mark(file: &File, key: u64) -> io::Result<()> {
    byte_lock(file, libc::F_OFD_SETLK, key).map(drop)
}

/// Whether another open of `file` holds this mark.
pub fn is_marked(file: &File, key: u64) -> bool {
    byte_lock(file, libc::F_OFD_GETLK, key).map_or(true, |lock| i32::from(lock.l_type) != libc::F_UNLCK)
}

fn flock(file: &File, operation: libc::c_int) -> io::Result<()> {
    // SAFETY: the descriptor is open.
    retry(|| unsafe { libc::flock(file.as_raw_fd(), operation) } as isize).map(drop)
}

/// Takes a lock that lasts until the last copy of `file` is closed. Returns false if another holds it.
pub fn lock_file(file: &File, wait: bool) -> io::Result<bool> {
    match flock(file, if wait { libc::LOCK_EX } else { libc::LOCK_EX | libc::LOCK_NB }) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        done => done.map(|()| true),
    }
}

pub fn unlock_file(file: &File) -> io::Result<()> {
    flock(file, libc::LOCK_UN)
}

static EXIT_HOOK: OnceLock<fn(bool) -> bool> = OnceLock::new();

extern "C" fn exiting(status: libc::c_int, _: *mut libc::c_void) {
    if EXIT_HOOK.get().is_some_and(|hook| !hook(status == 0)) && status == 0 {
        // SAFETY: the process is exiting anyway.
        unsafe { libc::_exit(1) }
    }
}

/// Calls `hook` as the process exits, with whether it succeeded. If the hook returns false, the process fails.
pub fn call_at_exit(hook: fn(bool) -> bool) {
    #[cfg(target_env = "gnu")]
    extern "C" {
        fn on_exit(hook: extern "C" fn(libc::c_int, *mut libc::c_void), argument: *mut libc::c_void) -> libc::c_int;
    }
    /// `atexit` is not told the exit status, so without glibc an exit commits nothing.
    #[cfg(not(target_env = "gnu"))]
    extern "C" fn exiting_blindly() {
        exiting(1, std::ptr::null_mut());
    }
    if EXIT_HOOK.set(hook).is_ok() {
        // SAFETY: each is given a function, which lives as long as the process.
        unsafe {
            #[cfg(target_env = "gnu")]
            on_exit(exiting, std::ptr::null_mut());
            #[cfg(not(target_env = "gnu"))]
            libc::atexit(exiting_blindly);
        }
    }
}
