//! What the `pipegen` command needs of the runtime: files as peers, the proxy's end of a connection, and the
//! parts of a directory server.

mod cells;
#[cfg(all(feature = "csv", feature = "json", feature = "store"))]
pub mod fuzz;

pub use crate::directory::{now, statuses, Board, Event, Notice, Progress, Role, Seat, Status, PURPOSE};
pub use crate::table::Part;
pub use crate::transport::token::{Challenge, Token};
pub use crate::transport::GREETING_PATIENCE;
pub use crate::wire::{frame, Dialect};
pub use cells::{layout, peek, Delivery, Layout, Piece, Sender, Stopper, Value};

use crate::capture::Sink;
use crate::name::Name;
use crate::number::{recognize, tokens};
use crate::rows::{Chunk, Demand, RowSource};
use crate::stats::Tally;
use crate::transfer::{Export, Import};
use crate::transport::Channel;
use frame::Kind;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

fn pipe_name(name: &str) -> io::Result<Name> {
    let not_a_pipe = || io::Error::new(io::ErrorKind::InvalidInput, format!("{name} is not a pipe. Write db://NAME."));
    Name::of(Path::new(name))?.ok_or_else(not_a_pipe)
}

/// Checks a pipe's name and options.
pub fn check_name(name: &str) -> io::Result<()> {
    pipe_name(name).map(drop)
}

/// Exports `source`, typing each number whose text it can give back exactly.
pub fn send(source: &mut (impl Read + AsRawFd), name: &str) -> io::Result<()> {
    send_while(source, name, &|| true)
}

/// As [`send`], for a source that is read without a wait once `may_come` is false.
pub fn send_while(source: &mut (impl Read + AsRawFd), name: &str, may_come: &dyn Fn() -> bool) -> io::Result<()> {
    let mut export = Export::open(pipe_name(name)?)?;
    export.link().settle()?;
    match pour(source, &mut export, may_come) {
        Ok(_) => export.commit(),
        Err(error) => {
            export.link().abort(&format!("lost its input ({error})"));
            Err(error)
        }
    }
}

/// Returns how many bytes it read.
fn pour(source: &mut (impl Read + AsRawFd), export: &mut Export, may_come: &dyn Fn() -> bool) -> io::Result<u64> {
    let (mut buffer, mut scratch) = (vec![0; 128 << 10], String::new());
    let (mut held, mut total) = (0, 0);
    loop {
        // What a slow source has given does not wait for more, and neither does the news of a failure.
        while may_come() && !crate::os::wait(&[source.as_raw_fd()], false, std::time::Duration::from_millis(50))[0] {
            export.flush()?;
        }
        let count = match source.read(&mut buffer[held..]) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            count => count?,
        };
        (held, total) = (held + count, total + count as u64);
        // A word that may go on in the next read waits for it, unless it is too long to be a number.
        let unfinished = buffer[..held].iter().rev().take(1024).position(|byte| b",;|\t\n ".contains(byte));
        let ready = held - unfinished.or((held < 1024).then_some(held)).filter(|_| count > 0).unwrap_or(0);
        let (text, mut done) = (&buffer[..ready], 0);
        for word in tokens(text).take(if export.wants_numbers() { usize::MAX } else { 0 }) {
            if let Some(number) = recognize(&text[word.clone()], &mut scratch) {
                export.write(&text[done..word.start])?;
                export.number(number);
                done = word.end;
            }
        }
        export.write(&text[done..])?;
        if count == 0 {
            return Ok(total);
        }
        buffer.copy_within(ready..held, 0);
        held -= ready;
    }
}

/// An import whose exporter learns of success only when the data is safe.
pub struct Receiver {
    import: Import,
    tally: Option<std::sync::Arc<Tally>>,
    pending: io::Cursor<Vec<u8>>,
}

impl Receiver {
    pub fn open(name: &str) -> io::Result<Self> {
        Import::open(pipe_name(name)?).map(Self::of)
    }

    fn of(import: Import) -> Self {
        Self { tally: import.tally(), import, pending: io::Cursor::default() }
    }

    /// Call this once all is read and stored.
    pub fn acknowledge(mut self) {
        self.import.acknowledge();
    }
}

impl Read for Receiver {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.pending.position() == self.pending.get_ref().len() as u64 {
            let Some(chunk) = self.import.next_chunk(Demand::default())? else { break };
            let (text, _) = spell(chunk);
            self.tally.iter().for_each(|tally| tally.count(&text, 0));
            self.pending = io::Cursor::new(text);
        }
        self.pending.read(buffer)
    }
}

/// A chunk's text, and how many of its numbers were typed.
fn spell(chunk: Chunk) -> (Vec<u8>, u64) {
    let typed = if let Chunk::Rows(page) = &chunk { page.number_count() } else { 0 };
    (chunk.into_text(), typed as u64)
}

/// An engine under test that has opened a file and asks the proxy to stand in for it.
pub struct Request {
    stream: Channel,
    role: String,
    /// Where the open stands in the rewritten source, as the compiler names it.
    pub file: PathBuf,
    pub line: usize,
    pub column: usize,
    pub path: PathBuf,
}

/// What crossed in one transfer.
#[derive(Debug, Default, Clone, Copy)]
pub struct Crossing {
    pub bytes: u64,
    pub numbers: u64,
    /// The numbers that the engine wrote or parsed with no text.
    pub typed: u64,
}

impl Request {
    pub fn read(stream: UnixStream) -> Option<Self> {
        let mut stream = Channel::new(stream);
        let (_, payload) = stream.hear().ok().filter(|(kind, _)| *kind == Kind::Request)?;
        Some(Self {
            stream,
            role: frame::field(&payload, "role")?,
            file: frame::field(&payload, "file")?,
            line: frame::field(&payload, "line")?,
            column: frame::field(&payload, "column")?,
            path: frame::field(&payload, "path")?,
        })
    }

    pub fn is_export(&self) -> bool {
        matches!(&*self.role, "export" | "mirror")
    }

    /// Carries the transfer through. A request that is dropped instead leaves the engine with its file.
    ///
    /// Tests close files early and abort exports on purpose, so a transfer's failure is not the proxy's.
    pub fn serve(mut self) -> io::Result<Crossing> {
        let name = Name::with_defaults(&self.path.to_string_lossy());
        let mut accept = || self.stream.say(Kind::Ack, &[]);
        match &*self.role {
            "export" => {
                let mut file = File::options().append(true).open(&self.path)?;
                accept().and_then(|()| store(self.stream, name, &mut file))
            }
            "mirror" => accept().and_then(|()| store(self.stream, name, &mut io::sink())),
            "import" => {
                let mut file = File::open(&self.path)?;
                accept()?;
                let mut export = Export::over(self.stream, name, false)?;
                let _ = pour(&mut file, &mut export, &|| true).and_then(|_| export.commit());
                Ok(Crossing::default())
            }
            _ => {
                let (_, report) = accept().and_then(|()| self.stream.hear())?;
                let count = |key| frame::field::<u64>(&report, key).unwrap_or(0);
                Ok(Crossing {
                    bytes: count("bytes"),
                    numbers: count("numbers"),
                    typed: count("typed").min(count("answered")),
                })
            }
        }
    }
}

fn store(stream: Channel, name: Name, out: &mut dyn Write) -> io::Result<Crossing> {
    let (mut import, mut crossing) = (Import::over(stream, name, None)?, Crossing::default());
    while let Ok(Some(chunk)) = import.next_chunk(Demand::default()) {
        let (text, typed) = spell(chunk);
        out.write_all(&text)?;
        crossing.bytes += text.len() as u64;
        // A typed number may stand inside a word, where the text shows none.
        crossing.numbers += crate::number::count_numbers(&text).max(typed);
        crossing.typed += typed;
    }
    import.acknowledge();
    Ok(crossing)
}
