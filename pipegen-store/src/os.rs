//! Everything that is particular to Linux.

use std::fs::{self, DirBuilder, File, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

/// A second change within one tick of the file system's clock leaves the change time as it is. FAT's ticks are the longest.
const LONGEST_TICK_SECONDS: f64 = 2.0;

pub const DRAFT_PREFIX: &str = "draft-";

pub fn user_id() -> u32 {
    // SAFETY: the call has no preconditions.
    unsafe { libc::geteuid() }
}

pub fn random() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

/// A number that any change to the file changes, once [`is_settled`] holds. No call can set a change time.
pub fn stamp(file: &Metadata) -> u64 {
    let facts = [file.dev(), file.ino(), file.len(), file.ctime() as u64, file.ctime_nsec() as u64];
    let times = [file.mtime() as u64, file.mtime_nsec() as u64];
    crate::hash(0, &facts.iter().chain(&times).flat_map(|fact| fact.to_le_bytes()).collect::<Vec<_>>()) as u64
}

fn is_settled(file: &Metadata) -> bool {
    let changed = file.ctime() as f64 + file.ctime_nsec() as f64 / 1e9;
    SystemTime::now().duration_since(UNIX_EPOCH).is_ok_and(|now| now.as_secs_f64() > changed + LONGEST_TICK_SECONDS)
}

/// What [`settled_stamp`] gives while the file stays as it is. It differs from the stamps that were taken with no regard
/// for mappings, so those are not trusted.
pub fn trusted_stamp(file: &Metadata) -> u64 {
    !stamp(file)
}

/// A file's stamp, if any later change will change it.
///
/// A write through a mapping moves the change time only when it makes a clean page dirty. So no page may be both dirty
/// and mapped now: either nobody has the file open for writing, or its pages are written back.
pub fn settled_stamp(file: &File) -> Option<u64> {
    let found = file.metadata().ok()?;
    if !is_settled(&found) || is_in_memory(file) {
        return None;
    }
    let cannot_be_written = |error: io::Error| matches!(error.raw_os_error(), Some(libc::EROFS | libc::EINVAL));
    (has_no_writer(file) || file.sync_data().map_or_else(cannot_be_written, |()| true)).then(|| trusted_stamp(&found))
}

/// Such a file system writes nothing back, and so never learns of a write through a mapping.
fn is_in_memory(file: &File) -> bool {
    const TMPFS_RAMFS_HUGETLBFS: [u32; 3] = [0x0102_1994, 0x8584_58F6, 0x9584_58F6];
    // SAFETY: all zeros is a valid `statfs`, the pointer is to that, and the descriptor is open.
    unsafe {
        let mut found: libc::statfs = std::mem::zeroed();
        libc::fstatfs(file.as_raw_fd(), &mut found) != 0 || TMPFS_RAMFS_HUGETLBFS.contains(&(found.f_type as u32))
    }
}

/// The kernel grants a lease for reading only then, and only to the file's owner.
fn has_no_writer(file: &File) -> bool {
    const F_SETSIG: libc::c_int = 10;
    let Ok(own) = File::open(format!("/proc/self/fd/{}", file.as_raw_fd())) else { return false };
    // SAFETY: the descriptor is open, and neither command takes a pointer.
    unsafe {
        // A writer that comes meanwhile sends a signal. Unlike the usual one, this does not end the process.
        libc::fcntl(own.as_raw_fd(), F_SETSIG, libc::SIGURG) == 0
            && libc::fcntl(own.as_raw_fd(), libc::F_SETLEASE, libc::F_RDLCK) == 0
            && libc::fcntl(own.as_raw_fd(), libc::F_SETLEASE, libc::F_UNLCK) == 0
    }
}

pub fn is_private(folder: &Metadata) -> bool {
    folder.is_dir() && folder.uid() == user_id() && folder.mode() & 0o022 == 0
}

pub fn create_private_folders(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// Makes `path` appear whole or not at all. Nothing is synced: after a power cut, checksums find what was torn.
pub fn publish(drafts: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    if bytes.len() as u64 > longest_file() {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    let draft = drafts.join(format!("{DRAFT_PREFIX}{:016x}", random()));
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(bytes).and_then(|()| fs::rename(&draft, path)).inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// A write past this limit would kill the process.
fn longest_file() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: the pointer is to an `rlimit`.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur as _
}

/// Locks a folder until the result is dropped. `None` if another holds it, even after a short wait: a stopped process
/// must hold up no other.
pub fn lock(folder: &Path, tries: u32) -> Option<File> {
    let handle = File::open(folder).ok()?;
    for attempt in 0..tries {
        std::thread::sleep(std::time::Duration::from_millis(attempt.min(5).into()));
        // SAFETY: the descriptor is open.
        if unsafe { libc::flock(handle.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } == 0 {
            return Some(handle);
        }
    }
    None
}

/// As much of the range as the file has. It moves the file's position.
pub fn read_range(mut file: &File, start: u64, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len as usize);
    file.seek(SeekFrom::Start(start))?;
    file.take(len).read_to_end(&mut bytes).map(|_| bytes)
}

/// Fills as much of `buffer` as the file has from `offset` on.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match file.read_at(&mut buffer[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_through_a_mapping_that_was_dirty_changes_a_settled_stamp() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(b"1,2\n").unwrap();
        let (access, fd) = (libc::PROT_READ | libc::PROT_WRITE, file.as_raw_fd());
        // SAFETY: the kernel chooses the address, and the descriptor is open.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), 4, access, libc::MAP_SHARED, fd, 0) };
        assert_ne!(start, libc::MAP_FAILED);
        // SAFETY: the first byte is mapped, and nothing else refers to it.
        let write = |digit: u8| unsafe { start.cast::<u8>().write_volatile(digit) };
        write(b'3');
        std::thread::sleep(std::time::Duration::from_secs_f64(LONGEST_TICK_SECONDS + 0.1));
        let stamp = settled_stamp(&file);
        write(b'4');
        assert_eq!(stamp.is_none(), is_in_memory(&file));
        assert_ne!(stamp, Some(trusted_stamp(&file.metadata().unwrap())));
    }
}
