//! A real file between the program and a pipe, so that the program may seek in it, open it again or rename it.

use super::processes;
use anyhow::{Result, anyhow, bail};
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
    pub importer: Importer,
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

    /// Fails unless the program has read the file, and left it as it was.
    pub fn check(&self) -> Result<()> {
        let (mut buffer, mut seen) = ([MaybeUninit::uninit(); 1024], ReadFlags::empty());
        let mut reader = inotify::Reader::new(&self.events, &mut buffer);
        while let Ok(event) = reader.next() {
            seen |= event.events();
        }
        if seen.contains(ReadFlags::MODIFY) {
            bail!("{}: the program writes it, but it was taken for an input. Use --writes.", self.pipe);
        } else if !seen.contains(ReadFlags::OPEN) {
            bail!("{}: the program ended without reading or writing it. Check the name.", self.pipe);
        }
        Ok(())
    }
}

/// Returns once the program's file is whole. A child that it has left running may still be writing.
pub fn await_output(pipe: &str, path: &Path) -> Result<()> {
    if !path.is_file() {
        bail!("{pipe}: the program ended without reading or writing it. Check the name.");
    }
    while !processes::writers(path).is_empty() {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    Ok(())
}

/// The export is open from the start, so that its importer hears of a failure.
pub fn send(mut exporter: Exporter, path: &Path, failure: Option<String>) -> Result<()> {
    if let Some(failure) = failure {
        exporter.abort(&format!("failed: {failure}"));
        return Ok(());
    }
    exporter.write_from(&mut File::open(path)?, &|| false)?;
    Ok(exporter.commit()?)
}
