//! The folder in which exporters and importers on one host find each other.
//!
//! An importer listens on a socket named after the pipe, and an exporter tries that socket until it answers.
//! A lock on a file beside the socket tells a waiting importer from the leftovers of a dead one.

use crate::name::Name;
use crate::os;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::time::{Duration, Instant};

pub(crate) fn folder() -> io::Result<PathBuf> {
    let chosen = std::env::var_os("PIPEGEN_DIRECTORY").filter(|path| !path.is_empty());
    // Not under TMPDIR or XDG_RUNTIME_DIR: two programs of one user often differ in those.
    let path = chosen.clone().map_or_else(|| format!("/tmp/pipegen-{}", os::user_id()).into(), PathBuf::from);
    let unusable = |why: &dyn std::fmt::Display| io::Error::other(format!("cannot use {}: {why}", path.display()));
    let created = DirBuilder::new().recursive(true).mode(0o700).create(&path);
    let found = created.and_then(|()| fs::symlink_metadata(&path)).map_err(|why| unusable(&why))?;
    if chosen.is_none() && !(found.is_dir() && found.uid() == os::user_id() && found.mode() & 0o077 == 0) {
        return Err(unusable(&"it is not private to this user"));
    }
    Ok(path)
}

/// One pipe's place in the folder.
pub(crate) struct Entry {
    folder: File,
    stem: String,
}

impl Entry {
    pub fn of(name: &Name) -> io::Result<Self> {
        let advice = "Set PIPEGEN_DIRECTORY to a folder of your own.";
        let folder = folder().and_then(File::open).map_err(|why| name.error(format_args!("{why}. {advice}")))?;
        // FNV-1a, which unlike the standard hasher is the same in every build.
        let key = name.name.bytes().chain([0]).chain(name.query.bytes());
        let hash = key.fold(0x6c62_272e_07bb_0142_62b8_2175_6295_c58d, |hash: u128, byte| {
            (hash ^ u128::from(byte)).wrapping_mul(1 << 88 | 0x13B)
        });
        Ok(Self { folder, stem: format!("{hash:032x}") })
    }

    fn path(&self, extension: &str) -> PathBuf {
        os::path_of(&self.folder).join(&self.stem).with_extension(extension)
    }

    /// `None` while no importer waits.
    pub fn connect(&self) -> io::Result<Option<UnixStream>> {
        match UnixStream::connect(self.path("sock")) {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused) => {
                Ok(None)
            }
            stream => stream.map(Some),
        }
    }

    pub fn listen(self, name: &Name) -> io::Result<Listener> {
        let lock = loop {
            let lock = File::create(self.path("lock"))?;
            if !os::lock_file(&lock, false)? {
                return Err(
                    name.error("another importer waits for this pipe. Stop it, or add ?query=ID on both sides.")
                );
            }
            // The last holder may have removed the file between our open and our lock.
            if fs::metadata(self.path("lock")).map(|found| found.ino()).ok() == Some(lock.metadata()?.ino()) {
                break lock;
            }
        };
        let _ = fs::remove_file(self.path("sock"));
        Ok(Listener { socket: UnixListener::bind(self.path("sock"))?, entry: self, _lock: lock })
    }
}

/// Holds a pipe's name for an importer until it is dropped.
pub(crate) struct Listener {
    socket: UnixListener,
    entry: Entry,
    _lock: File,
}

impl Listener {
    pub fn accept(&self, patience: Duration) -> io::Result<Option<UnixStream>> {
        os::is_readable(self.socket.as_raw_fd(), patience).then(|| Ok(self.socket.accept()?.0)).transpose()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.entry.path("sock"));
        let _ = fs::remove_file(self.entry.path("lock"));
    }
}

/// The time spent waiting for a peer.
pub(crate) struct Wait<'a> {
    name: &'a Name,
    /// `import` or `export`: what the peer does.
    peer: &'static str,
    since: Instant,
    noted: bool,
}

impl<'a> Wait<'a> {
    pub fn new(name: &'a Name, peer: &'static str) -> Self {
        Self { name, peer, since: Instant::now(), noted: false }
    }

    /// Fails once the time is up.
    pub fn go_on(&mut self) -> io::Result<()> {
        let (Self { name, peer, .. }, waited) = (&*self, self.since.elapsed());
        let limit = name.timeout.as_secs_f64();
        if waited >= name.timeout {
            let advice = format!("Start the {peer}, or raise PIPEGEN_TIMEOUT.");
            return Err(name.error(format_args!("no {peer}er arrived in {limit} s. {advice}")));
        }
        if waited.as_secs() >= 5 && !self.noted {
            let _ = writeln!(io::stderr(), "{name}: waiting up to {limit} s for an {peer}er.");
            self.noted = true;
        }
        Ok(())
    }
}
