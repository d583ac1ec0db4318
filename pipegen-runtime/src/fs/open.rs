//! Opening a data file, or moving a whole one.

use crate::guard::{self, Guarded};
use crate::handle::open::{self, Opened};
use crate::handle::{DataPipe, IoDestination, TextSource};
use crate::rows::{EngineImport, RowSource};
use crate::stand_in::spool::{Mode, Spool};
use crate::stand_in::typed_file;
use crate::string::{ASlice, AString};
use crate::{parked, proxy};
use pipegen_pipe::chunk::Demand;
use pipegen_pipe::mode::Capturing;
use pipegen_pipe::name::Name;
use pipegen_pipe::os;
use pipegen_pipe::transfer::Export;
use pipegen_pipe::wire::check::Check;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, Write};
use std::path::Path;

/// Runs a whole export, as a guarded function would.
fn export_whole(open: io::Result<DataPipe>, write: impl FnOnce(&mut DataPipe) -> io::Result<()>) -> io::Result<()> {
    let (written, scope) = guard::Scope::default().run(|| write(&mut open?));
    scope.settle(written.is_err()).and(written)
}

/// As [`std::fs::write`].
#[track_caller]
pub fn write<P: AsRef<Path>, C: AsRef<[u8]>>(path: P, contents: C) -> io::Result<()> {
    export_whole(DataPipe::create(&path), |out| out.write_all(contents.as_ref()))?;
    if let Some(name) = Name::of(path.as_ref())? {
        Spool::note_ended(&name, contents.as_ref().len() as u64);
    }
    Ok(())
}

/// As [`std::fs::write`], for a file that is then appended to. The export stays open for the caller's guard.
#[track_caller]
pub fn write_part<P: AsRef<Path>, C: AsRef<[u8]>>(path: P, contents: C) -> io::Result<()> {
    DataPipe::create(path)?.write_all(contents.as_ref())
}

/// As [`std::fs::write`], for a string whose numbers are unformatted.
#[track_caller]
pub fn write_typed<'a, P: AsRef<Path>>(path: P, contents: impl Into<ASlice<'a>>) -> io::Result<()> {
    let contents = match contents.into().plain_or_typed() {
        Ok(bytes) => return write(path, bytes),
        Err(text) => text,
    };
    export_whole(DataPipe::create(path), |out| out.pipegen_write_all(contents))
}

/// As [`std::fs::read`].
#[track_caller]
pub fn read<P: AsRef<Path>>(path: P) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    DataPipe::open(path)?.read_to_end(&mut bytes).map(|_| bytes)
}

/// As [`std::fs::read_to_string`].
#[track_caller]
pub fn read_to_string<P: AsRef<Path>>(path: P) -> io::Result<String> {
    let mut text = String::new();
    DataPipe::open(path)?.read_to_string(&mut text).map(|_| text)
}

/// As [`std::fs::read_to_string`], with the numbers left unformatted.
#[track_caller]
pub fn read_typed<P: AsRef<Path>>(path: P) -> io::Result<AString> {
    let mut text = AString::new();
    DataPipe::open(path)?.pipegen_read_to_string(&mut text).map(|_| text)
}

/// Keeps numbers unformatted while it lives, if `path` is a pipe. For text that is made before its file is opened.
#[must_use]
pub fn prepare<P: AsRef<Path> + ?Sized>(path: &P) -> Option<(Capturing, Option<Check>)> {
    let name = open::exported_name(path.as_ref()).ok().flatten();
    let check = name.as_ref().and_then(|name| Check::start(name.check));
    (name.is_some() || proxy::address().is_some()).then(|| (Capturing::start(), check))
}

fn creating() -> OpenOptions {
    File::options().write(true).create(true).truncate(true).clone()
}

/// As [`File::create`]. A pipe gets the content once the file is closed, so the engine may seek in it.
#[track_caller]
pub fn create<P: AsRef<Path>>(path: P) -> io::Result<File> {
    create_with(&creating(), path)
}

/// As [`OpenOptions::open`], for writing. See [`create`].
#[track_caller]
pub fn create_with<P: AsRef<Path>>(options: &OpenOptions, path: P) -> io::Result<File> {
    if let Some(name) = open::exported_name(path.as_ref())? {
        return spooled_whole(open::export_named(name, path.as_ref(), options)?);
    }
    let file = open::file_for_writing(options, path.as_ref())?;
    match proxy::mirror(&file, path.as_ref())? {
        Some(export) => spooled(file, export, Mode::ProxiedWhole),
        None => Ok(file),
    }
}

/// As [`File::create`], for a file that is only appended to. [`write!`](crate::write) on it reaches the pipe typed.
#[track_caller]
pub fn create_typed<P: AsRef<Path>>(path: P) -> io::Result<File> {
    match open::export(path.as_ref(), &creating())? {
        Opened::File(file) => Ok(file),
        Opened::Pipe(export) => spooled(os::anonymous_file()?, export, Mode::Typed),
        Opened::Proxied(file, export) => spooled(file, export, Mode::ProxiedTyped),
    }
}

/// An export that goes on gets a hole in place of what it has sent, so that its file is not empty.
pub(crate) fn spooled_whole(export: Export) -> io::Result<File> {
    let mut file = os::anonymous_file()?;
    file.set_len(export.sent_len())?;
    file.seek(io::SeekFrom::End(0))?;
    spooled(file, export, Mode::Whole)
}

fn spooled(file: File, export: Export, mode: Mode) -> io::Result<File> {
    guard::register(Guarded::Spool(Spool::start(&file, export, mode, parked::commit_late)?));
    Ok(file)
}

/// As [`File::open`]. A pipe is first read to its end into a temporary file, so the engine may seek in it or map it.
#[track_caller]
pub fn open<P: AsRef<Path>>(path: P) -> io::Result<File> {
    open_with(File::options().read(true), path)
}

/// As [`OpenOptions::open`], for reading. See [`open`].
#[track_caller]
pub fn open_with<P: AsRef<Path>>(options: &OpenOptions, path: P) -> io::Result<File> {
    match open::import(path.as_ref(), |path| options.open(path))? {
        Opened::File(file) => Ok(file),
        Opened::Pipe(import) | Opened::Proxied(_, import) => spool_import(import).inspect_err(guard::note_failure),
    }
}

/// The exporter hears of success only once all is in the file.
fn spool_import(mut import: EngineImport) -> io::Result<File> {
    let (mut file, tally) = (os::anonymous_file()?, import.tally());
    while let Some(chunk) = import.next_chunk(Demand { wants_text: true, ..Demand::default() })? {
        let text = chunk.into_text();
        if let Some(tally) = &tally {
            tally.count(&text, 0);
        }
        if let Err(error) = file.write_all(&text) {
            return Err(import.import().fail(&format!("the importer {}", os::spool_failure(&error))));
        }
    }
    import.acknowledge();
    file.rewind().map(|()| file)
}

/// As [`File::open`], for a file that is only read by [`read_line!`](crate::read_line) and [`lines!`](crate::lines)
/// through a [`std::io::BufReader`].
#[track_caller]
pub fn open_typed<P: AsRef<Path>>(path: P) -> io::Result<File> {
    open::rows(path.as_ref(), |path| File::open(path))?.map_or_else(Ok, typed_file::wrap)
}
