//! A pipe as the program's standard input or output.
//!
//! These get no FIFO with a name, since a program that opened `/dev/stdin` after the last byte would wait there for ever.

use super::fifo::{feed, send};
use super::program::{Program, Watch};
use anyhow::Result;
use pipegen_pipe::Importer;
use rustix::fs::{OFlags, fcntl_setfl};
use std::fs::File;
use std::io::{self, PipeReader, Read};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::process::{Command, Stdio};

pub struct Input {
    pipe: String,
    /// It tells how much the program has left unread.
    reading_end: File,
    writing_end: File,
}

impl Input {
    pub fn of(command: &mut Command, pipe: &str) -> Result<Self> {
        let (reader, writer) = io::pipe()?;
        fcntl_setfl(&writer, OFlags::NONBLOCK)?;
        command.stdin(reader.try_clone()?);
        Ok(Self {
            pipe: pipe.into(),
            reading_end: OwnedFd::from(reader).into(),
            writing_end: OwnedFd::from(writer).into(),
        })
    }

    /// Keeps the program from seeing an end-of-file for as long as it is open.
    pub fn hold(&self) -> Result<Stdio> {
        Ok(self.writing_end.try_clone()?.into())
    }

    /// The program sees the end of its input only if the export was whole. Otherwise it is killed first.
    pub(super) fn serve(self, program: &Program, watch: Watch) -> Result<Option<Importer>> {
        let fed = feed(&self.pipe, (&self.reading_end, &self.writing_end), program, &|| Ok(()));
        let fed = fed.map_err(|error| program.stop(error, Path::new("")));
        program.end_input(fed.as_ref().err().map(|error| format!("{error:#}")));
        drop(watch);
        fed.map(Some)
    }
}

pub struct Output {
    pipe: String,
    reading_end: PipeReader,
}

impl Output {
    pub fn of(command: &mut Command, pipe: &str) -> Result<Self> {
        let (reading_end, writer) = io::pipe()?;
        command.stdout(writer);
        Ok(Self { pipe: pipe.into(), reading_end })
    }

    pub(super) fn serve(self, program: &Program) -> Result<Option<Importer>> {
        let sent = send(&mut Written(self.reading_end, program), &self.pipe, program);
        sent.map(|()| None).map_err(|error| program.stop(error.into(), Path::new("")))
    }
}

/// What the program writes. It ends well only if the program does.
struct Written<'a>(PipeReader, &'a Program);

impl Read for Written<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        match self.0.read(bytes)? {
            0 => self.1.await_outcome().map(|()| 0).map_err(io::Error::other),
            count => Ok(count),
        }
    }
}

impl AsRawFd for Written<'_> {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
