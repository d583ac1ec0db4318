//! Both ends of a connection to the proxy, the server that stands in for data files while an engine's tests run.

use crate::chunk::{Chunk, Demand};
use crate::fields::field;
use crate::name::Name;
use crate::os;
use crate::stats::{Counts, Tally};
use crate::transfer::{copy_typed, Export, Import};
use crate::transport::Channel;
use crate::wire::frame::Kind;
use std::fmt::Display;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// An engine's open of a file, which it offers to the proxy. Each method gives `None` if the proxy leaves the file alone.
pub struct Open {
    /// The proxy's socket.
    pub address: PathBuf,
    pub site: &'static Location<'static>,
    /// It must be absolute.
    pub path: PathBuf,
    /// Whether it is a standard stream, which the engine passes to the proxy.
    pub is_standard: bool,
}

impl Open {
    fn request(&self, role: &str) -> Option<Channel> {
        let fields: [(_, &dyn Display); 6] = [
            ("role", &role),
            ("standard", &self.is_standard),
            ("file", &self.site.file()),
            ("line", &self.site.line()),
            ("column", &self.site.column()),
            ("path", &self.path.to_str()?),
        ];
        let mut channel = Channel::new(UnixStream::connect(&self.address).ok()?);
        channel.say(Kind::Request, &fields).ok()?;
        let (answer, _) = channel.hear().ok()?;
        (answer == Kind::Ack).then_some(channel)
    }

    /// A request for a standard stream. `stream` is called only once the proxy has agreed.
    fn pass(&self, role: &str, stream: impl FnOnce() -> io::Result<File>) -> io::Result<Option<Channel>> {
        self.request(role).map(|channel| channel.socket().send_file(&stream()?).map(|()| channel)).transpose()
    }

    fn name(&self) -> Name {
        Name::with_defaults(&self.path.file_name().map(Path::new).unwrap_or(&self.path).to_string_lossy())
    }

    /// An export that the proxy adds to the end of the file.
    pub fn export(&self) -> io::Result<Option<Export>> {
        self.request("export").map(|channel| Export::over(channel, self.name(), true)).transpose()
    }

    /// An export of what the engine has itself written to the file. The proxy only counts it.
    pub fn mirror(&self) -> io::Result<Option<Export>> {
        self.request("mirror").map(|channel| Export::over(channel, self.name(), true)).transpose()
    }

    /// An import of the file. What the engine made of its numbers is reported over a second connection.
    pub fn import(&self) -> io::Result<Option<Import>> {
        self.request("import").map(|channel| self.import_over(channel)).transpose()
    }

    /// An export that the proxy writes to `stream`.
    pub fn export_to(&self, stream: File) -> io::Result<Option<Export>> {
        self.pass("export", || Ok(stream))?.map(|channel| Export::over(channel, self.name(), true)).transpose()
    }

    /// An import of what the proxy reads from `stream`.
    pub fn import_from(&self, stream: impl FnOnce() -> io::Result<File>) -> io::Result<Option<Import>> {
        self.pass("import", stream)?.map(|channel| self.import_over(channel)).transpose()
    }

    fn import_over(&self, channel: Channel) -> io::Result<Import> {
        let tally = self.request("report").map(|mut reports| {
            Tally::reporting_to(move |Counts { wire_bytes, numbers, typed, answered, .. }| {
                let fields: [(_, &dyn Display); 4] =
                    [("bytes", &wire_bytes), ("numbers", &numbers), ("typed", &typed), ("answered", &answered)];
                let _ = reports.say(Kind::Report, &fields);
            })
        });
        Import::over(channel, self.name(), tally)
    }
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
    /// Whether it is a standard stream, and not that file.
    pub is_standard: bool,
}

/// So much of a standard stream's start is kept, to tell whether it is data.
const HEAD: usize = 16 << 10;

/// What crossed in one transfer.
#[derive(Debug, Default, Clone)]
pub struct Crossing {
    pub head: Vec<u8>,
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
            role: field(&payload, "role")?,
            file: field(&payload, "file")?,
            line: field(&payload, "line")?,
            column: field(&payload, "column")?,
            path: field(&payload, "path")?,
            is_standard: field(&payload, "standard").unwrap_or(false),
        })
    }

    pub fn is_export(&self) -> bool {
        matches!(&*self.role, "export" | "mirror")
    }

    fn accept(&mut self) -> io::Result<()> {
        self.stream.say(Kind::Ack, &[])
    }

    /// Gives the file, or the standard stream that the engine then passes.
    fn accept_with(&mut self, options: &OpenOptions) -> io::Result<File> {
        if !self.is_standard {
            let file = options.open(&self.path)?;
            return self.accept().map(|()| file);
        }
        self.accept()?;
        os::wait(&[self.stream.socket().fd()], false, Duration::MAX);
        self.stream.socket().receive_file()
    }

    /// Carries the transfer through. A request that is dropped instead leaves the engine with its file.
    ///
    /// Tests close files early and abort exports on purpose, so a transfer's failure is not the proxy's.
    pub fn serve(mut self) -> io::Result<Crossing> {
        let name = Name::with_defaults(&self.path.to_string_lossy());
        match &*self.role {
            "export" => {
                let mut file = self.accept_with(File::options().append(true))?;
                store(self.stream, name, &mut file)
            }
            "mirror" => self.accept().and_then(|()| store(self.stream, name, &mut io::sink())),
            "import" => {
                let mut source = Sampled(self.accept_with(File::options().read(true))?, Vec::new());
                let mut export = Export::over(self.stream, name, false)?;
                let _ = copy_typed(&mut source, &mut export, &|| true).and_then(|()| export.commit());
                Ok(Crossing { head: source.1, ..Crossing::default() })
            }
            _ => {
                let (_, report) = self.accept().and_then(|()| self.stream.hear())?;
                let count = |key| field::<u64>(&report, key).unwrap_or(0);
                Ok(Crossing {
                    head: Vec::new(),
                    bytes: count("bytes"),
                    numbers: count("numbers"),
                    typed: count("typed").min(count("answered")),
                })
            }
        }
    }
}

/// A file that keeps the start of what is read from it.
struct Sampled(File, Vec<u8>);

impl Read for Sampled {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).inspect(|len| self.1.extend(bytes[..*len].iter().take(HEAD - self.1.len())))
    }
}

impl AsRawFd for Sampled {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

fn store(stream: Channel, name: Name, out: &mut dyn Write) -> io::Result<Crossing> {
    let (mut import, mut crossing) = (Import::over(stream, name, None)?, Crossing::default());
    while let Ok(Some(chunk)) = import.next_chunk(Demand::default()) {
        let typed = if let Chunk::Rows(page) = &chunk { page.number_count() as u64 } else { 0 };
        let text = chunk.into_text();
        out.write_all(&text)?;
        crossing.head.extend(text.iter().take(HEAD - crossing.head.len()));
        crossing.bytes += text.len() as u64;
        // A typed number may stand inside a word, where the text shows none.
        crossing.numbers += crate::number::count_numbers(&text).max(typed);
        crossing.typed += typed;
    }
    import.acknowledge();
    Ok(crossing)
}
