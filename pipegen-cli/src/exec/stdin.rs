//! A pipe as the program's standard input.
//!
//! It gets no FIFO with a name, since a program that opened `/dev/stdin` after the last byte would wait there for ever.

use super::fifo::{feed, import, stopped_early, unread};
use super::program::{Program, Watch};
use anyhow::Result;
use pipegen_pipe::standard::{Claim, listen};
use pipegen_pipe::threads::lock;
use pipegen_pipe::{Delivery, Exporter, Importer};
use rustix::fs::{OFlags, fcntl_setfl};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

/// Whether a generated engine has taken the input over.
enum Offer {
    Open,
    Taken(Box<io::Result<Exporter>>),
    Closed,
}

pub struct Input {
    pipe: String,
    /// It tells how much the program has left unread.
    reading_end: File,
    writing_end: File,
    offer: Arc<Mutex<Offer>>,
}

impl Input {
    /// Generated engines ask for the input in `folder`.
    pub fn of(command: &mut Command, pipe: &str, folder: &Path) -> Result<Self> {
        let (reader, writer) = io::pipe()?;
        fcntl_setfl(&writer, OFlags::NONBLOCK)?;
        command.stdin(reader.try_clone()?);
        let (reading_end, offer) = (File::from(OwnedFd::from(reader)), Arc::new(Mutex::new(Offer::Open)));
        let shared = offer.clone();
        let take = move |claim: Claim| {
            let mut offer = lock(&shared);
            if matches!(*offer, Offer::Open) {
                *offer = Offer::Taken(claim.into_exporter().into());
            }
        };
        // With no socket, as where the folder's name is too long for one, the rows cross as text.
        _ = listen(folder, &reading_end, pipe, take);
        Ok(Self { pipe: pipe.into(), reading_end, writing_end: OwnedFd::from(writer).into(), offer })
    }

    /// Keeps the program from seeing an end-of-file for as long as it is open.
    pub fn hold(&self) -> Result<Stdio> {
        Ok(self.writing_end.try_clone()?.into())
    }

    fn feed(&self, program: &Program) -> Result<Importer> {
        let (mut importer, ends) = (import(&self.pipe, program)?, (&self.reading_end, &self.writing_end));
        let is_open = || Ok(matches!(*lock(&self.offer), Offer::Open));
        let unwritten = feed((&self.pipe, &mut importer), ends, program, &is_open)?;
        let Offer::Taken(engine) = std::mem::replace(&mut *lock(&self.offer), Offer::Closed) else {
            return Ok(importer);
        };
        let (mut engine, mut text) = ((*engine)?, Vec::new());
        (&self.reading_end).take(unread(&self.reading_end)).read_to_end(&mut text)?;
        text.extend(unwritten.iter().chain(&importer.take_unread()));
        let gone = |_| stopped_early(&self.pipe);
        engine.write_recognizing(&text).and_then(|()| engine.flush()).map_err(gone)?;
        while let Some(Delivery::Text(text)) = importer.next_delivery()? {
            engine.write_text(&text).and_then(|()| engine.flush()).map_err(gone)?;
        }
        engine.commit().map(|()| importer).map_err(gone)
    }

    /// The program sees the end of its input only if the export was whole. Otherwise it is killed first.
    pub(super) fn serve(self, program: &Program, watch: Watch) -> Result<Option<Importer>> {
        let fed = self.feed(program).map_err(|error| program.stop(error, Path::new("")));
        program.end_input(fed.as_ref().err().map(|error| format!("{error:#}")));
        drop(watch);
        fed.map(Some)
    }
}
