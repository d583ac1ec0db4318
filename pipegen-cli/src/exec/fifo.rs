//! One FIFO between the program and a pipe.
//!
//! Both of its ends are held from the start. So the program's open never waits, it sees no end-of-file until one is
//! meant, and which way it goes can be found out at leisure.

use super::names::Use;
use super::processes;
use super::program::{Program, Watch};
use anyhow::{Context, Result, anyhow, bail};
use pipegen_pipe::{Exporter, Importer};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{CWD, Mode, OFlags, inotify};
use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

const SPOOL_ADVICE: &str = "Leave out --stream, and name it with --reads or --writes, to give the program a real file.";

pub struct Fifo {
    pipe: String,
    pub path: PathBuf,
    stated: Option<Use>,
    reading_end: File,
    writing_end: File,
    history: History,
}

/// What others have done to the FIFO.
struct History {
    events: OwnedFd,
    seen: Cell<inotify::ReadFlags>,
    opens: Cell<usize>,
    inode: u64,
}

impl History {
    fn catch_up(&self) -> inotify::ReadFlags {
        let mut buffer = [MaybeUninit::uninit(); 1024];
        let mut reader = inotify::Reader::new(&self.events, &mut buffer);
        while let Ok(event) = reader.next() {
            self.seen.set(self.seen.get() | event.events());
            self.opens.set(self.opens.get() + usize::from(event.events().contains(inotify::ReadFlags::OPEN)));
        }
        self.seen.get()
    }

    /// A second open would miss rows or double them, and a file that takes the FIFO's name would not be sent.
    fn check(&self, pipe: &str, path: &Path) -> io::Result<()> {
        self.catch_up();
        let what = if self.opens.get() > 1 {
            "opened it again"
        } else if path
            .symlink_metadata()
            .map_or(self.seen.get().contains(inotify::ReadFlags::CLOSE_WRITE), |found| found.ino() != self.inode)
        {
            "replaced or removed it"
        } else {
            return Ok(());
        };
        Err(io::Error::other(format!("{pipe}: the program {what}, which a FIFO does not allow. {SPOOL_ADVICE}")))
    }
}

/// Waits a moment for one of the descriptors to be ready.
fn glance(fds: &[(&dyn AsFd, PollFlags)]) {
    let mut fds: Vec<_> = fds.iter().map(|(fd, flags)| PollFd::from_borrowed_fd(fd.as_fd(), *flags)).collect();
    let _ = poll(&mut fds, Some(&Timespec { tv_sec: 0, tv_nsec: 5_000_000 }));
}

fn open(path: &Path, access: OFlags) -> io::Result<File> {
    Ok(rustix::fs::open(path, access | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?.into())
}

impl Fifo {
    pub fn make(pipe: &str, path: PathBuf, stated: Option<Use>) -> Result<Self> {
        let make = || -> io::Result<_> {
            rustix::fs::mkfifoat(CWD, &path, Mode::RUSR | Mode::WUSR)?;
            let ends = (open(&path, OFlags::RDONLY)?, open(&path, OFlags::WRONLY)?);
            let events = inotify::init(inotify::CreateFlags::NONBLOCK | inotify::CreateFlags::CLOEXEC)?;
            inotify::add_watch(&events, &path, inotify::WatchFlags::OPEN | inotify::WatchFlags::CLOSE)?;
            let (seen, inode) = (Cell::new(inotify::ReadFlags::empty()), ends.0.metadata()?.ino());
            Ok((ends, History { events, seen, opens: Cell::new(0), inode }))
        };
        let ((reading_end, writing_end), history) =
            make().with_context(|| format!("{pipe}: cannot make a FIFO at {}", path.display()))?;
        Ok(Self { pipe: pipe.to_owned(), path, stated, reading_end, writing_end, history })
    }

    /// Keeps the program from seeing an end-of-file for as long as it is open.
    pub fn hold(&self) -> Result<Stdio> {
        Ok(self.writing_end.try_clone()?.into())
    }

    fn check(&self) -> io::Result<()> {
        self.history.check(&self.pipe, &self.path)
    }

    fn await_use(&self, program: &Program) -> Result<Use> {
        loop {
            let has_ended = program.outcome().is_some();
            let seen = self.history.catch_up();
            self.check()?;
            match self.stated {
                _ if unread(&self.reading_end) > 0 || seen.contains(inotify::ReadFlags::CLOSE_WRITE) => {
                    return Ok(Use::Writes);
                }
                Some(stated) if !seen.is_empty() => return Ok(stated),
                None if !seen.is_empty() && !processes::readers(&self.path).is_empty() => return Ok(Use::Reads),
                _ if has_ended => {
                    bail!("{}: the program ended without reading or writing it. Check the name.", self.pipe)
                }
                _ => glance(&[(&self.history.events, PollFlags::IN), (&self.reading_end, PollFlags::IN)]),
            }
        }
    }

    /// An import's importer is returned, to be acknowledged.
    pub(super) fn serve(self, program: &Program, watch: Watch) -> Result<Option<Importer>> {
        let failed = |error: anyhow::Error| program.stop(error, &self.path);
        match (self.await_use(program).map_err(failed)?, self.stated) {
            (Use::Writes, Some(Use::Reads)) => {
                Err(failed(anyhow!("{}: the program writes it. Use --writes.", self.pipe)))
            }
            (Use::Writes, _) => {
                let mut output = Output { fifo: &self, program };
                send(&mut output, &self.pipe, program).map(|()| None).map_err(|error| failed(error.into()))
            }
            (Use::Reads, _) => {
                let (mut importer, ends) =
                    (import(&self.pipe, program).map_err(failed)?, (&self.reading_end, &self.writing_end));
                feed((&self.pipe, &mut importer), ends, program, &|| self.check().map(|()| true)).map_err(failed)?;
                drop(watch);
                self.end(program).map(|()| Some(importer))
            }
        }
    }

    /// Gives the program its end-of-file. If it opened the FIFO again it would wait for ever, so it is stopped.
    fn end(self, program: &Program) -> Result<()> {
        let Self { pipe, path, reading_end, writing_end, history, .. } = self;
        drop((reading_end, writing_end));
        while !program.ends_within(std::time::Duration::from_millis(200)) {
            if let Some(_held) =
                processes::readers(&path).is_empty().then(|| open(&path, OFlags::WRONLY).ok()).flatten()
            {
                return Err(program.stop(
                    anyhow!("{pipe}: the program opened it again, which a FIFO does not allow. {SPOOL_ADVICE}"),
                    &path,
                ));
            }
        }
        Ok(history.check(&pipe, &path)?)
    }
}

pub(super) fn unread(reading_end: &File) -> u64 {
    rustix::io::ioctl_fionread(reading_end).unwrap_or(0)
}

pub(super) fn stopped_early(pipe: &str) -> anyhow::Error {
    anyhow!("{pipe}: the program ended before the data did.")
}

pub(super) fn import(pipe: &str, program: &Program) -> Result<Importer> {
    Ok(Importer::open(pipe).inspect(|importer| program.on_exit(importer.stopper()))?)
}

/// Returns once the program has taken every byte, or `goes_on` says no. Gives what was received and not written.
pub(super) fn feed(
    (pipe, importer): (&str, &mut Importer),
    (reading_end, mut writing_end): (&File, &File),
    program: &Program,
    goes_on: &dyn Fn() -> io::Result<bool>,
) -> Result<Vec<u8>> {
    let mut buffer = vec![0; 256 << 10];
    while goes_on()? {
        let count = importer
            .read(&mut buffer)
            .map_err(|error| program.outcome().map_or(error.into(), |_| stopped_early(pipe)))?;
        let mut rest = &buffer[..count];
        while !rest.is_empty() || count == 0 && unread(reading_end) > 0 {
            if !goes_on()? {
                return Ok(rest.to_vec());
            }
            match writing_end.write(rest) {
                Ok(written @ 1..) => rest = &rest[written..],
                _ if program.outcome().is_some() && unread(reading_end) > 0 => return Err(stopped_early(pipe)),
                _ if rest.is_empty() => glance(&[]),
                _ => glance(&[(&writing_end, PollFlags::OUT)]),
            }
        }
        if count == 0 {
            goes_on()?;
            break;
        }
    }
    Ok(Vec::new())
}

/// What the program writes. It ends well only if the program does.
struct Output<'a> {
    fifo: &'a Fifo,
    program: &'a Program,
}

impl Read for Output<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let outcome = self.program.outcome();
        match ((&self.fifo.reading_end).read(bytes), outcome) {
            (Ok(count), _) => Ok(count),
            (_, Some(_)) => {
                self.program.await_outcome().map_err(io::Error::other).and_then(|()| self.fifo.check()).map(|()| 0)
            }
            _ => Err(io::ErrorKind::Interrupted.into()),
        }
    }
}

impl AsRawFd for Output<'_> {
    fn as_raw_fd(&self) -> RawFd {
        self.fifo.reading_end.as_raw_fd()
    }
}

/// Exports what the program writes. Once it has ended, what is left is read with no wait.
fn send(output: &mut (impl Read + AsRawFd), pipe: &str, program: &Program) -> io::Result<()> {
    let mut exporter = Exporter::open(pipe)?;
    exporter.write_from(output, &|| program.outcome().is_none())?;
    exporter.commit()
}
