//! Standard input and output as sites.
//!
//! Under `pipegen exec`, the engine's handle takes its stream over. Otherwise every call goes to the standard handle.

use super::data_pipe::DataPipe;
use super::ends::{End, ExportEnd};
use super::lines::{LineSource, Lines};
use super::port::Port;
use super::reach::with_import;
use crate::proxy;
use crate::rows::EngineImport;
use crate::string::AString;
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::threads::{lock, spawn};
use pipegen_pipe::{os, standard};
use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};

/// A takeover costs as much as thousands of rows. An engine that makes a handle for each row gets no more than these.
const MOST_TAKEOVERS: usize = 16;

static MAY_BE_PIPED: LazyLock<bool> =
    LazyLock::new(|| std::env::var_os(standard::VARIABLE).is_some() || proxy::address().is_some());

/// The import behind standard input, between one handle and the next.
static INPUT: Mutex<Option<DataPipe>> = Mutex::new(None);

/// A handle on standard input or output.
#[derive(Debug)]
pub struct Standard<H> {
    pub(super) pipe: Option<DataPipe>,
    own: H,
}

fn copy_of(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

#[track_caller]
fn take_output() -> io::Result<Option<DataPipe>> {
    static TAKEOVERS: AtomicUsize = AtomicUsize::new(0);
    if !*MAY_BE_PIPED || TAKEOVERS.fetch_add(1, Relaxed) >= MOST_TAKEOVERS && proxy::address().is_none() {
        return Ok(None);
    }
    // What was printed before comes first.
    let Ok(stream) = io::stdout().flush().and_then(|()| copy_of(io::stdout())) else { return Ok(None) };
    let export = match standard::export(&stream)? {
        None => proxy::standard("/dev/stdout").map_or(Ok(None), |open| open.export_to(stream))?,
        own => own,
    };
    Ok(export.map(|export| DataPipe(Port::new(None, End::Export(ExportEnd::standard(export))))))
}

#[track_caller]
fn take_input(own: &mut impl Read) -> io::Result<Option<DataPipe>> {
    static HAS_ASKED: AtomicBool = AtomicBool::new(false);
    if !*MAY_BE_PIPED {
        return Ok(None);
    } else if HAS_ASKED.swap(true, Relaxed) {
        return Ok(lock(&INPUT).take());
    }
    let Ok(stream) = copy_of(io::stdin()) else { return Ok(None) };
    if let Some(import) = standard::import(&stream)? {
        let mut rows = EngineImport::new(import).into_rows();
        rows.return_chunk(Chunk::Text(give_up(own)?));
        return Ok(Some(DataPipe::importing(rows)));
    }
    // A test's few rows may all have been read ahead. They too must cross the proxy.
    let whole = || {
        let (mut all, (reader, mut writer)) = (io::Cursor::new(give_up(own)?).chain(stream), io::pipe()?);
        spawn(move || drop(io::copy(&mut all, &mut writer))).map(|()| OwnedFd::from(reader).into())
    };
    let import = proxy::standard("/dev/stdin").map_or(Ok(None), |open| open.import_from(whole))?;
    Ok(import.map(|import| DataPipe::importing(EngineImport::new(import).into_rows())))
}

/// Closes standard input to all other readers, and returns what its buffer has read ahead.
fn give_up(own: &mut impl Read) -> io::Result<Vec<u8>> {
    os::spoil_standard_input()?;
    let mut ahead = Vec::new();
    _ = own.read_to_end(&mut ahead);
    Ok(ahead)
}

/// Stands around `stdout()` or its lock.
///
/// # Panics
/// If `pipegen exec` has agreed to a takeover that then fails.
#[track_caller]
pub fn stdout<H: Write>(own: H) -> Standard<H> {
    Standard { pipe: take_output().unwrap_or_else(|error| panic!("{error}")), own }
}

/// Stands around `stdin()` or its lock.
///
/// # Panics
/// As [`stdout`].
#[track_caller]
pub fn stdin<H: Read>(mut own: H) -> Standard<H> {
    Standard { pipe: take_input(&mut own).unwrap_or_else(|error| panic!("{error}")), own }
}

impl<H> Drop for Standard<H> {
    fn drop(&mut self) {
        let Some(mut pipe) = self.pipe.take() else { return };
        // Text that was readied for a library is of no use to another reader.
        if pipe.0.end_mut().as_import().is_some_and(|end| end.hook.is_none()) {
            *lock(&INPUT) = Some(pipe);
        }
    }
}

impl<H: IsTerminal> Standard<H> {
    pub fn is_terminal(&self) -> bool {
        self.own.is_terminal()
    }
}

/// The methods that an unlocked handle has by itself.
impl Standard<io::Stdin> {
    pub fn read_line(&self, line: &mut String) -> io::Result<usize> {
        let piped = self.pipe.as_ref().and_then(|mut pipe| with_import(&mut pipe, |end| end.read_line(line)));
        piped.unwrap_or_else(|| self.own.read_line(line))
    }

    #[doc(hidden)]
    pub fn pipegen_read_line(&self, line: &mut AString) -> io::Result<usize> {
        let piped = self.pipe.as_ref().and_then(|mut pipe| with_import(&mut pipe, |end| end.rows.read_line(line)));
        piped.unwrap_or_else(|| self.own.read_line(line.text_mut()))
    }

    fn into_lock(mut self) -> Standard<io::StdinLock<'static>> {
        Standard { pipe: self.pipe.take(), own: self.own.lock() }
    }

    pub fn lines(self) -> io::Lines<Standard<io::StdinLock<'static>>> {
        self.into_lock().lines()
    }

    #[doc(hidden)]
    pub fn pipegen_lines(self) -> Lines<Standard<io::StdinLock<'static>>> {
        self.into_lock().pipegen_lines()
    }
}

/// Methods that go to the pipe's port if there is one, and else to the standard handle.
macro_rules! either {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $output:ty)?;)*) => {$(
        #[inline]
        fn $name(&mut self $(, $argument: $type)*) $(-> $output)? {
            match &mut self.pipe {
                Some(pipe) => pipe.0.$name($($argument),*),
                None => self.own.$name($($argument),*),
            }
        }
    )*};
}

impl<H: Write> Write for Standard<H> {
    either! {
        fn write(bytes: &[u8]) -> io::Result<usize>;
        fn write_all(bytes: &[u8]) -> io::Result<()>;
        fn write_fmt(arguments: std::fmt::Arguments<'_>) -> io::Result<()>;
        fn flush() -> io::Result<()>;
    }
}

impl<H: Read> Read for Standard<H> {
    either! {
        fn read(buffer: &mut [u8]) -> io::Result<usize>;
        fn read_exact(buffer: &mut [u8]) -> io::Result<()>;
        fn read_to_end(bytes: &mut Vec<u8>) -> io::Result<usize>;
        fn read_to_string(text: &mut String) -> io::Result<usize>;
    }
}

impl<H: BufRead> BufRead for Standard<H> {
    either! {
        fn fill_buf() -> io::Result<&[u8]>;
        fn consume(count: usize);
        fn read_until(end: u8, bytes: &mut Vec<u8>) -> io::Result<usize>;
        fn read_line(line: &mut String) -> io::Result<usize>;
    }
}

thread_local! {
    static PRINTER: RefCell<Option<DataPipe>> = const { RefCell::new(None) };
}

/// While it lives, this thread's [`println!`](crate::println) goes to the pipe.
#[must_use]
pub struct Printing {
    has_pipe: bool,
}

/// Stands before a loop that prints rows.
///
/// # Panics
/// As [`stdout`].
#[track_caller]
pub fn printing() -> Printing {
    if PRINTER.with_borrow(Option::is_some) {
        return Printing { has_pipe: false };
    }
    let pipe = take_output().unwrap_or_else(|error| panic!("{error}"));
    let has_pipe = pipe.is_some();
    PRINTER.set(pipe);
    Printing { has_pipe }
}

impl Drop for Printing {
    fn drop(&mut self) {
        if self.has_pipe {
            drop(PRINTER.take());
        }
    }
}

/// The pipe of a [`Printing`], for the time of one print.
pub struct Printer(Option<DataPipe>);

#[inline]
pub fn printer() -> Option<Printer> {
    PRINTER.try_with(RefCell::take).ok()?.map(|pipe| Printer(Some(pipe)))
}

impl Printer {
    #[inline]
    pub fn pipe(&mut self) -> &mut DataPipe {
        self.0.as_mut().expect("only the drop takes it")
    }
}

impl Drop for Printer {
    #[inline]
    fn drop(&mut self) {
        PRINTER.set(self.0.take());
    }
}
