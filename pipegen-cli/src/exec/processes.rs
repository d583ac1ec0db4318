//! What `/proc` tells of a program and the processes under it.

use rustix::process::{Pid, Signal, kill_process};
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

fn all() -> impl Iterator<Item = i32> {
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

fn parent(process: i32) -> Option<i32> {
    fs::read_to_string(format!("/proc/{process}/stat")).ok()?.rsplit_once(") ")?.1.split(' ').nth(1)?.parse().ok()
}

/// The other processes that have a FIFO open only to read it.
pub fn readers(fifo: &Path) -> Vec<i32> {
    holders(fifo, false)
}

/// The other processes that have a file open to write it.
pub fn writers(file: &Path) -> Vec<i32> {
    holders(file, true)
}

fn holders(file: &Path, may_write: bool) -> Vec<i32> {
    let (Ok(wanted), name) = (file.metadata(), file.file_name()) else { return Vec::new() };
    // A descriptor's link has the permissions that it was opened with.
    let holds_it = |link: fs::DirEntry| {
        fs::read_link(link.path()).is_ok_and(|target| target.file_name() == name)
            && fs::metadata(link.path()).is_ok_and(|found| (found.dev(), found.ino()) == (wanted.dev(), wanted.ino()))
            && link.metadata().is_ok_and(|link| (link.permissions().mode() & 0o200 != 0) == may_write)
    };
    let holds =
        |process: &i32| fs::read_dir(format!("/proc/{process}/fd")).into_iter().flatten().flatten().any(holds_it);
    all().filter(|process| *process != std::process::id() as i32).filter(holds).collect()
}

/// Kills processes and all under them. All are halted first, so that none sees another's death as the end of its input.
pub fn stop(mut doomed: Vec<i32>) {
    let signal = |process: &i32, signal| {
        Pid::from_raw(*process).into_iter().for_each(|process| _ = kill_process(process, signal))
    };
    let mut halted = 0;
    while halted < doomed.len() {
        doomed[halted..].iter().for_each(|process| signal(process, Signal::STOP));
        halted = doomed.len();
        let is_new_child = |process: &i32| {
            !doomed.contains(process) && parent(*process).is_some_and(|parent| doomed.contains(&parent))
        };
        doomed.extend(all().filter(is_new_child).collect::<Vec<_>>());
    }
    doomed.iter().for_each(|process| signal(process, Signal::KILL));
}
