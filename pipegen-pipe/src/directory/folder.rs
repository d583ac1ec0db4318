//! The directory on one host: a folder with a log for each transfer, and a socket for each importer.

use super::log::Log;
use super::worker::{now, Member, Worker};
use super::{Applicant, Event, Notice, Status};
use crate::fields::hex;
use crate::os::{self, Mapping};
use crate::threads::{lock, spawn};
use crate::transport::{share, Address};
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Acquire, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

/// How often a worker looks whether its neighbour is alive.
const WATCH: Duration = Duration::from_millis(100);
const TIME_TO_LISTEN: Duration = Duration::from_secs(2);
const SWEEP_EVERY: Duration = Duration::from_secs(300);

#[derive(Clone)]
pub struct Folder {
    pub(super) handle: Arc<File>,
    /// Of the files in it: those who may write to the folder may use them.
    pub(super) mode: u32,
}

fn prepare(chosen: Option<PathBuf>) -> io::Result<PathBuf> {
    // Not under TMPDIR or XDG_RUNTIME_DIR: two programs of one user often differ in those.
    let path = chosen.clone().unwrap_or_else(|| format!("/tmp/pipegen-{}", os::user_id()).into());
    let advice = "Set PIPEGEN_DIRECTORY to a folder of your own.";
    let unusable =
        |why: &dyn std::fmt::Display| io::Error::other(format!("cannot use {}: {why}. {advice}", path.display()));
    let created = DirBuilder::new().recursive(true).mode(0o700).create(&path);
    let found = created.and_then(|()| fs::symlink_metadata(&path)).map_err(|why| unusable(&why))?;
    if chosen.is_none() && !(found.is_dir() && found.uid() == os::user_id() && found.mode() & 0o077 == 0) {
        return Err(unusable(&"it is not private to this user"));
    }
    Ok(path)
}

fn chosen() -> Option<PathBuf> {
    std::env::var_os("PIPEGEN_DIRECTORY")
        .filter(|path| !path.is_empty() && super::client::server().is_none())
        .map(PathBuf::from)
}

/// A folder for the files that stand in for a pipe.
pub fn scratch() -> io::Result<PathBuf> {
    prepare(chosen())
}

/// An importer that is killed just before it joins, or just after it leaves, has a socket that no log knows of.
fn is_orphan(path: &Path) -> bool {
    let stem = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".sock"));
    let is_old =
        |found: fs::Metadata| found.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > TIME_TO_LISTEN));
    stem.is_some_and(|stem| stem.len() == 16 && u64::from_str_radix(stem, 16).is_ok())
        && fs::symlink_metadata(path).is_ok_and(is_old)
        && UnixStream::connect(path).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
}

impl Folder {
    pub(super) fn open() -> io::Result<Self> {
        let handle = File::open(prepare(chosen())?)?;
        let writers = handle.metadata()?.mode() & 0o022;
        Ok(Self { handle: Arc::new(handle), mode: 0o600 | writers | writers << 1 })
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        os::path_of(&self.handle).join(name)
    }

    /// Opens a log with its lock held, and with its dead buried. `None` if it was renamed or removed meanwhile.
    fn lock(&self, path: &Path, own: u64) -> io::Result<Option<Log>> {
        let open = |is_new| {
            File::options()
                .read(true)
                .write(true)
                .create_new(is_new)
                .mode(0o600)
                .custom_flags(libc::O_NOFOLLOW)
                .open(path)
        };
        let file = match open(false) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && own != 0 => {
                open(true).inspect(|file| drop(share(&self.handle, &os::path_of(file), self.mode)))
            }
            file => file,
        };
        let file = match file {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::AlreadyExists) => {
                return Ok(None)
            }
            file => file?,
        };
        os::lock_file(&file, true)?;
        if fs::metadata(path).map(|found| found.ino()).ok() != Some(file.metadata()?.ino()) {
            return Ok(None);
        }
        let mut log = Log::open(file, own)?;
        self.bury(&mut log).map(|()| Some(log))
    }

    fn bury(&self, log: &mut Log) -> io::Result<()> {
        log.bury().map(|dead| dead.into_iter().for_each(|id| Address::Folder(self.handle.clone(), id).remove_socket()))
    }

    pub(super) fn join(
        &self,
        id: u64,
        applicant: Applicant,
        tick: Duration,
        worker: Weak<dyn Worker>,
    ) -> io::Result<Arc<dyn Member>> {
        let key = hmac_sha256::Hash::hash(&[applicant.name.as_bytes(), applicant.query.as_bytes()].join(&0));
        let stem = hex(&key[..16]);
        let mut log = None;
        for generation in 0.. {
            // In a sticky folder, another user's old log cannot be moved out of the way.
            let path = self.path(format!("{stem}.{generation}.log"));
            log = self.enter(&path, id, &applicant)?;
            if log.is_some() {
                break;
            }
        }
        let mut log = log.ok_or(io::ErrorKind::StorageFull)?;
        os::hold_mark(&log.file, id).and_then(|()| log.append(id, &Event::Join(applicant)))?;
        let _ = os::unlock_file(&log.file);
        if let Some(Notice::Failed(refusal)) = log.notices.first() {
            return Err(io::Error::other(refusal.clone()));
        }
        let counter = log.counter.clone();
        let member =
            Arc::new(InFolder { folder: self.clone(), id, log: Mutex::new(log), counter, has_left: false.into() });
        let theirs = member.clone();
        spawn(move || theirs.listen(&worker, tick))?;
        Ok(member)
    }

    fn enter(&self, path: &Path, id: u64, applicant: &Applicant) -> io::Result<Option<Log>> {
        loop {
            match self.lock(path, id)? {
                Some(log) if log.matcher.admits(applicant) => return Ok(Some(log)),
                Some(_held) if fs::rename(path, self.path(format!("{id:016x}.log"))).is_err() => return Ok(None),
                _ => {}
            }
        }
    }

    /// It also removes the logs that are no longer recent, and the sockets that nobody owns.
    pub(super) fn statuses(&self) -> io::Result<Vec<Status>> {
        let mut all = Vec::new();
        for path in fs::read_dir(self.path(""))?.flatten().map(|entry| entry.path()) {
            let is_ours = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".log")).is_some_and(|stem| {
                stem.len() >= 16 && stem.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'.')
            });
            if is_orphan(&path) {
                let _ = fs::remove_file(&path);
            }
            match is_ours.then(|| self.lock(&path, 0)) {
                Some(Ok(Some(log))) if log.matcher.status().name.is_empty() => {}
                Some(Ok(Some(log))) if log.matcher.is_stale(now()) => drop(fs::remove_file(path)),
                Some(Ok(Some(log))) => all.push(log.matcher.status()),
                _ => {}
            }
        }
        Ok(all)
    }

    fn sweep_now_and_then(&self) {
        let stamp = self.path(".swept");
        let age =
            fs::metadata(&stamp).and_then(|found| found.modified()).map(|time| time.elapsed().unwrap_or_default());
        if age.map_or(true, |age| age > SWEEP_EVERY) && fs::write(stamp, "\n").is_ok() {
            let _ = self.statuses();
        }
    }
}

struct InFolder {
    folder: Folder,
    id: u64,
    log: Mutex<Log>,
    counter: Arc<Mapping>,
    has_left: AtomicBool,
}

impl InFolder {
    fn listen(&self, worker: &Weak<dyn Worker>, tick: Duration) {
        let mut ticked = Instant::now();
        while let (Some(worker), false) = (worker.upgrade(), self.has_left.load(Relaxed)) {
            let seen = self.counter.counter().load(Acquire);
            if ticked.elapsed() >= tick {
                ticked = Instant::now();
                self.tell(Event::Tick(worker.progress()));
            }
            let notices = self
                .notices()
                .unwrap_or_else(|why| vec![Notice::Failed(format!("the directory's folder failed: {why}"))]);
            notices.into_iter().for_each(|notice| worker.notify(notice));
            drop(worker);
            self.counter.wait(seen, WATCH.min(tick));
        }
        self.folder.sweep_now_and_then();
    }

    fn notices(&self) -> io::Result<Vec<Notice>> {
        let log = &mut *lock(&self.log);
        log.catch_up()?;
        if log.matcher.neighbour(self.id).is_some_and(|neighbour| log.is_dead(neighbour)) {
            log.locked(|log| self.folder.bury(log))?;
        }
        Ok(std::mem::take(&mut log.notices))
    }
}

impl Member for InFolder {
    fn tell(&self, event: Event) {
        let log = &mut *lock(&self.log);
        if let Err(why) = log.locked(|log| log.append(self.id, &event)) {
            log.notices.push(Notice::Failed(format!("the directory's folder failed: {why}")));
        }
    }

    fn leave(&self, event: Event) {
        if !self.has_left.swap(true, Relaxed) {
            // The peer whose death this worker may have just noticed leaves a socket behind.
            let _ = lock(&self.log).locked(|log| self.folder.bury(log));
            self.tell(event);
        }
    }
}
