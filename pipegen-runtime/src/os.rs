//! Everything that is particular to Linux.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

pub(crate) fn user_id() -> u32 {
    // SAFETY: the call has no preconditions.
    unsafe { libc::geteuid() }
}

/// A name for an open file or folder that works even if it has none, and that is short enough for a socket's address.
pub(crate) fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// A file in the temporary folder that has no name.
pub(crate) fn anonymous_file() -> io::Result<File> {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    loop {
        let name = format!(".pipegen-{}-{}", std::process::id(), COUNT.fetch_add(1, Relaxed));
        let path = Path::join(&std::env::temp_dir(), name);
        match OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            file => return file.and_then(|file| std::fs::remove_file(&path).map(|()| file)),
        }
    }
}

fn retry(mut call: impl FnMut() -> isize) -> io::Result<usize> {
    loop {
        match usize::try_from(call()).map_err(|_| io::Error::last_os_error()) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            done => return done,
        }
    }
}

/// Takes a lock that lasts until the last copy of `file` is closed. Returns false if another holds it.
pub(crate) fn lock_file(file: &File, wait: bool) -> io::Result<bool> {
    let flags = if wait { libc::LOCK_EX } else { libc::LOCK_EX | libc::LOCK_NB };
    // SAFETY: the descriptor is open.
    match retry(|| unsafe { libc::flock(file.as_raw_fd(), flags) } as isize) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        done => done.map(|_| true),
    }
}

/// Whether a read or an accept would return at once, after waiting at most `patience` for that.
pub(crate) fn is_readable(fd: RawFd, patience: Duration) -> bool {
    let mut poll = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
    let millis = patience.as_millis().min(60_000) as i32;
    // SAFETY: the pointer is to one `pollfd`.
    retry(|| unsafe { libc::poll(&mut poll, 1, millis) } as isize).is_ok_and(|ready| ready > 0)
}

/// `write_all` that raises no `SIGPIPE`, which many command-line engines let kill them.
pub(crate) fn send_all(stream: &UnixStream, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        // SAFETY: the pointer and the length are those of a slice.
        let send = || unsafe { libc::send(stream.as_raw_fd(), bytes.as_ptr().cast(), bytes.len(), libc::MSG_NOSIGNAL) };
        bytes = &bytes[retry(send)?..];
    }
    Ok(())
}

/// Asks for as much room in the socket as the system grants, so that the two sides wake each other less often.
pub(crate) fn widen(stream: &UnixStream) {
    let bytes: libc::c_int = 1 << 20;
    let (value, len) = (std::ptr::from_ref(&bytes).cast(), size_of_val(&bytes) as libc::socklen_t);
    // SAFETY: the pointer and the length are those of an integer.
    unsafe { libc::setsockopt(stream.as_raw_fd(), libc::SOL_SOCKET, libc::SO_SNDBUF, value, len) };
}

extern "C" fn exiting(status: libc::c_int, _: *mut libc::c_void) {
    if !crate::exit::run(status == 0) && status == 0 {
        // SAFETY: the process is exiting anyway.
        unsafe { libc::_exit(1) }
    }
}

#[cfg(target_env = "gnu")]
pub(crate) fn call_at_exit() {
    extern "C" {
        fn on_exit(hook: extern "C" fn(libc::c_int, *mut libc::c_void), argument: *mut libc::c_void) -> libc::c_int;
    }
    // SAFETY: the hook is a function that lives as long as the process.
    unsafe { on_exit(exiting, std::ptr::null_mut()) };
}

/// `atexit` is not told the exit status, so without glibc an exit commits nothing.
#[cfg(not(target_env = "gnu"))]
pub(crate) fn call_at_exit() {
    extern "C" fn hook() {
        exiting(1, std::ptr::null_mut());
    }
    // SAFETY: the hook is a function that lives as long as the process.
    unsafe { libc::atexit(hook) };
}
