//! A real file between the program and a pipe, so that the program may seek in it, open it again or rename it.

use super::program::Program;
use anyhow::{Context, Result, anyhow, bail};
use pipegen_pipe::{Exporter, Importer};
use pipegen_table::Draft;
use rustix::fs::inotify::{self, ReadFlags, WatchFlags};
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::path::Path;

/// A pipe's whole data, in a file that the program has yet to read.
pub struct Input {
    importer: Importer,
    pipe: String,
    events: OwnedFd,
}

impl Input {
    /// Returns once the exporter has committed, so a program never starts on a transfer that is cut.
    pub fn receive(pipe: &str, path: &Path) -> Result<Self> {
        let (draft, mut importer) = (Draft::new(path)?, Importer::open(pipe)?);
        let mut file = io::BufWriter::with_capacity(256 << 10, draft.file());
        let copied = io::copy(&mut importer, &mut file).and_then(|_| io::Write::flush(&mut file));
        drop(file);
        copied.map_err(|error| match error.raw_os_error() {
            Some(_) => anyhow!("{pipe}: {}", pipegen_pipe::os::spool_failure(&error)),
            None => error.into(),
        })?;
        draft.publish()?;
        // The draft's own close would count as the program's, so the watch starts after it.
        let events = inotify::init(inotify::CreateFlags::NONBLOCK | inotify::CreateFlags::CLOEXEC)?;
        inotify::add_watch(&events, path, WatchFlags::OPEN | WatchFlags::MODIFY)?;
        Ok(Self { importer, pipe: pipe.to_owned(), events })
    }

    /// The importer to acknowledge, once the program has succeeded.
    pub fn finish(self) -> Result<Importer> {
        let (mut buffer, mut seen) = ([MaybeUninit::uninit(); 1024], ReadFlags::empty());
        let mut reader = inotify::Reader::new(&self.events, &mut buffer);
        while let Ok(event) = reader.next() {
            seen |= event.events();
        }
        if seen.contains(ReadFlags::MODIFY) {
            bail!("{}: the program writes it, and so does another exporter. Use --writes.", self.pipe);
        } else if !seen.contains(ReadFlags::OPEN) {
            bail!("{}: the program ended without reading or writing it. Check the name.", self.pipe);
        }
        Ok(self.importer)
    }
}

/// Sends the file that the program leaves at `path`. The export is open from the start, so that its importer hears of a failure.
pub fn send(mut exporter: Exporter, pipe: &str, path: &Path, program: &Program) -> Result<()> {
    let mut send = || -> Result<()> {
        program.await_outcome().map_err(|cause| anyhow!(cause))?;
        if !path.is_file() {
            bail!("{pipe}: the program ended without reading or writing it. Check the name.");
        }
        let mut file = File::open(path).with_context(|| format!("{pipe}: cannot read {}", path.display()))?;
        Ok(exporter.write_from(&mut file, &|| false)?)
    };
    match send() {
        Ok(()) => Ok(exporter.commit()?),
        Err(error) => {
            exporter.abort(&format!("failed: {error:#}"));
            Err(error)
        }
    }
}
