//! A pipe as the program's standard output.
//!
//! It is text, with stretches that a generated engine sends typed. Nothing tells the order of the two within such a stretch,
//! so text that comes then fails the export.

use super::fifo::unread;
use super::program::Program;
use anyhow::{Result, bail};
use pipegen_pipe::standard::{Claim, listen};
use pipegen_pipe::threads::lock;
use pipegen_pipe::{Delivery, Exporter, Importer, os};
use rustix::event::epoll;
use std::fs::File;
use std::io::{self, PipeReader, Read, Seek, Write};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub struct Output {
    pipe: String,
    text: File,
    claim: Arc<Mutex<Option<Claim>>>,
    /// It has a byte while there is a claim.
    bell: File,
    /// It can be read when the text or the bell can.
    either: OwnedFd,
    /// Whether an engine has the output. Another is then refused, since the first may be waiting for it.
    is_taken: Arc<AtomicBool>,
}

impl Output {
    /// Generated engines ask for the output in `folder`.
    pub fn of(command: &mut Command, pipe: &str, folder: &Path) -> Result<Self> {
        let ((text, writer), (bell, mut ringer)) = (io::pipe()?, io::pipe()?);
        command.stdout(writer);
        let [text, bell] = [text, bell].map(|end| File::from(OwnedFd::from(end)));
        let either = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        epoll::add(&either, &text, epoll::EventData::new_u64(0), epoll::EventFlags::IN)?;
        let (claim, is_taken) = (Arc::new(Mutex::new(None)), Arc::new(AtomicBool::new(false)));
        let shared = (claim.clone(), is_taken.clone());
        let take = move |claim| {
            if !shared.1.swap(true, SeqCst) {
                *lock(&shared.0) = Some(claim);
                _ = ringer.write_all(&[0]);
            }
        };
        // With no socket, as where the folder's name is too long for one, the rows cross as text.
        if listen(folder, &text, pipe, take).is_ok() {
            epoll::add(&either, &bell, epoll::EventData::new_u64(0), epoll::EventFlags::IN)?;
        }
        Ok(Self { pipe: pipe.into(), text, claim, bell, either, is_taken })
    }

    /// Keeps the text that comes until `end` closes. A program would otherwise wait for room to print.
    fn spool_text(&self, end: &PipeReader) -> io::Result<File> {
        let mut spool = os::anonymous_file()?;
        loop {
            let is_ready = os::wait(&[self.text.as_raw_fd(), end.as_raw_fd()], false, Duration::MAX);
            let copied = io::copy(&mut (&self.text).take(unread(&self.text)), &mut spool)?;
            // A pipe that is ready with nothing in it has been closed.
            if is_ready[1] || is_ready[0] && copied == 0 {
                return spool.rewind().map(|()| spool);
            }
        }
    }

    /// Passes on one stretch.
    fn relay(&self, engine: &mut Importer, exporter: &mut Exporter) -> Result<()> {
        let ((end, ender), mut has_rows) = (io::pipe()?, false);
        let mut printed = std::thread::scope(|scope| {
            let (spooling, ender) = (scope.spawn(|| self.spool_text(&end)), ender);
            while let Some(Delivery::Text(text)) = engine.next_delivery()? {
                has_rows |= !text.bytes().is_empty();
                exporter.write_text(&text).and_then(|()| exporter.flush())?;
            }
            drop(ender);
            spooling.join().expect("it does not panic")
        })?;
        if has_rows && printed.metadata()?.len() > 0 {
            bail!("the program printed while it wrote rows, so their order is lost. Add --text");
        }
        Ok(exporter.write_from(&mut printed, &|| false)?)
    }

    fn send(&self, program: &Program) -> Result<()> {
        let mut exporter = Exporter::open(&self.pipe)?;
        loop {
            exporter.write_from(&mut Written(self, program), &|| program.outcome().is_none())?;
            let Some(claim) = lock(&self.claim).take() else { return Ok(exporter.commit()?) };
            (&self.bell).read_exact(&mut [0])?;
            let mut engine = claim.into_importer()?;
            if let Err(error) = self.relay(&mut engine, &mut exporter) {
                exporter.abort(&format!("lost its input ({error})"));
                // Before the engine hears of it, whose own failure would be taken for the cause.
                return Err(program.stop(error.context(self.pipe.clone()), Path::new("")));
            }
            self.is_taken.store(false, SeqCst);
            engine.acknowledge();
        }
    }

    pub(super) fn serve(self, program: &Program) -> Result<Option<Importer>> {
        self.send(program).map(|()| None).map_err(|error| program.stop(error, Path::new("")))
    }
}

/// The text that the program writes, up to an engine's claim. It ends well only if the program does.
struct Written<'a>(&'a Output, &'a Program);

impl Read for Written<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let Self(output, program) = self;
        while !os::wait(&[output.either.as_raw_fd()], false, Duration::MAX)[0] {}
        if unread(&output.bell) > 0 && unread(&output.text) == 0 {
            return Ok(0);
        }
        match (&output.text).read(bytes)? {
            0 => program.await_outcome().map(|()| 0).map_err(io::Error::other),
            count => Ok(count),
        }
    }
}

impl AsRawFd for Written<'_> {
    fn as_raw_fd(&self) -> RawFd {
        self.0.either.as_raw_fd()
    }
}
