//! Memory that processes share through a file.

use super::retry::retry;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd};
use std::sync::atomic::{AtomicU32, Ordering::Release};
use std::time::Duration;

/// Has the kernel map a large, fresh buffer in a few calls, which costs less than a fault for each page.
pub fn make_present<T>(buffer: &mut [T]) {
    const MADV_POPULATE_WRITE: libc::c_int = 23;
    const LEAST: usize = 32 << 10;
    /// During a call no other thread can grow its heap, so each is kept short.
    const STEP: usize = 256 << 10;
    let (start, len) = (buffer.as_mut_ptr().cast::<u8>(), size_of_val(buffer));
    if len < LEAST {
        return;
    }
    // SAFETY: `sysconf` takes no pointer. The pages are mapped, since each holds a part of the buffer, and `madvise`
    // changes none of their bytes. A kernel before 5.14 refuses it, which does no harm.
    unsafe {
        let before = start.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        for at in (0..before + len).step_by(STEP) {
            let pages = start.wrapping_sub(before).wrapping_add(at);
            libc::madvise(pages.cast(), STEP.min(before + len - at), MADV_POPULATE_WRITE);
        }
    }
}

/// The start of a file. Its first four bytes are a counter that others can wait on.
pub struct Mapping {
    start: *mut u8,
    len: usize,
}

// SAFETY: the memory belongs to no thread, and is reached only through atomics and copies.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

const SEALS: libc::c_int = libc::F_SEAL_SHRINK | libc::F_SEAL_GROW;

/// Adds our seals to a file, or gets those that it has.
fn seals(file: &File, command: libc::c_int) -> io::Result<libc::c_int> {
    // SAFETY: the descriptor is open, and neither command takes a pointer.
    retry(|| unsafe { libc::fcntl(file.as_raw_fd(), command, SEALS) } as isize).map(|seals| seals as libc::c_int)
}

impl Mapping {
    /// The file must never become shorter than `len`.
    pub fn of(file: &File, len: usize) -> io::Result<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the kernel chooses the address.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), len, access, libc::MAP_SHARED, file.as_raw_fd(), 0) };
        (start != libc::MAP_FAILED).then(|| Self { start: start.cast(), len }).ok_or_else(io::Error::last_os_error)
    }

    /// A file in memory that has no name, and whose length cannot change.
    pub fn new_file(len: usize) -> io::Result<File> {
        let flags = libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING;
        // SAFETY: the name ends with a zero, and the new descriptor has no other owner.
        let file =
            unsafe { File::from_raw_fd(retry(|| libc::memfd_create(c"pipegen".as_ptr(), flags) as isize)? as _) };
        file.set_len(len as u64)?;
        seals(&file, libc::F_ADD_SEALS).map(|_| file)
    }

    /// Maps a peer's [`new_file`](Self::new_file).
    pub fn of_sealed(file: &File, len: usize) -> io::Result<Self> {
        if seals(file, libc::F_GET_SEALS)? & SEALS != SEALS || file.metadata()?.len() != len as u64 {
            return Err(io::Error::other("its shared memory has the wrong size"));
        }
        Self::of(file, len)
    }

    pub fn counter(&self) -> &AtomicU32 {
        // SAFETY: a mapping starts at a page, and lives as long as `self`.
        unsafe { AtomicU32::from_ptr(self.start.cast()) }
    }

    /// Adds to the counter, and wakes all who wait on it.
    pub fn advance(&self, by: u32) {
        self.counter().fetch_add(by, Release);
        self.futex(libc::FUTEX_WAKE, i32::MAX as u32, Duration::ZERO);
    }

    /// Waits while the counter is `seen`, for at most `patience`.
    pub fn wait(&self, seen: u32, patience: Duration) {
        self.futex(libc::FUTEX_WAIT, seen, patience);
    }

    fn futex(&self, operation: libc::c_int, value: u32, patience: Duration) {
        let timeout = libc::timespec { tv_sec: patience.as_secs() as _, tv_nsec: patience.subsec_nanos() as _ };
        // SAFETY: the pointers are to the counter and to a `timespec`.
        unsafe { libc::syscall(libc::SYS_futex, self.start, operation, value, &timeout) };
    }

    pub fn write(&self, at: usize, bytes: &[u8]) {
        assert!(at + bytes.len() <= self.len);
        // SAFETY: the range lies in the mapping, to which no reference exists.
        unsafe { self.start.add(at).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    }

    pub fn read(&self, at: usize, bytes: &mut [u8]) {
        assert!(at + bytes.len() <= self.len);
        // SAFETY: as above. A peer that writes at the same time spoils only the copy, which is checked afterwards.
        unsafe { self.start.add(at).copy_to_nonoverlapping(bytes.as_mut_ptr(), bytes.len()) };
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped.
        unsafe { libc::munmap(self.start.cast(), self.len) };
    }
}
