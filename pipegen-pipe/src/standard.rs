//! How a generated engine takes over a standard stream that `pipegen exec` has made a pipe, so that its numbers stay typed.
//!
//! `exec` listens at a socket that is named after the stream's inode. So an engine whose stream a script has led elsewhere
//! finds none. The rows then cross that socket, and `exec` passes them on. It alone commits the transfer.

use crate::fields::field;
use crate::name::Name;
use crate::stats::Tally;
use crate::transfer::{Export, Import};
use crate::transport::Channel;
use crate::wire::frame::Kind;
use crate::{Exporter, Importer};
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

/// It names the folder of the sockets.
pub const VARIABLE: &str = "PIPEGEN_STREAMS";

fn address(folder: &Path, stream: &File) -> io::Result<PathBuf> {
    stream.metadata().map(|found| folder.join(format!("{}-{}", found.dev(), found.ino())))
}

/// `None` unless `exec` holds the stream's other end and agrees.
fn ask(stream: &File) -> Option<(Channel, Name)> {
    let folder = PathBuf::from(std::env::var_os(VARIABLE)?);
    let mut channel = Channel::new(UnixStream::connect(address(&folder, stream).ok()?).ok()?);
    let (_, payload) = channel.hear().ok().filter(|(kind, _)| *kind == Kind::Ack)?;
    Some((channel, Name::with_defaults(&field::<String>(&payload, "name")?)))
}

/// `stream` is the engine's standard output.
pub fn export(stream: &File) -> io::Result<Option<Export>> {
    let start = |(channel, name): (_, Name)| {
        let tally = Tally::if_wanted(&name.to_string(), "export");
        Export::counted_over(channel, name, tally)
    };
    ask(stream).map(start).transpose()
}

/// `stream` is the engine's standard input. The import starts with what is unread of that.
pub fn import(stream: &File) -> io::Result<Option<Import>> {
    let start = |(channel, name): (_, Name)| {
        let tally = Tally::if_wanted(&name.to_string(), "import");
        Import::over(channel, name, tally)
    };
    ask(stream).map(start).transpose()
}

/// An engine that asks for a stream. If this is dropped, it goes on with text.
pub struct Claim(Channel, Name);

/// Hands each claim to `take`, on a thread that lasts as long as the process.
pub fn listen(folder: &Path, stream: &File, pipe: &str, take: impl FnMut(Claim) + Send + 'static) -> io::Result<()> {
    let (listener, name) = (UnixListener::bind(address(folder, stream)?)?, Name::of_pipe(pipe)?.name);
    let claim = move |socket| Claim(Channel::new(socket), Name::with_defaults(&name));
    crate::threads::spawn(move || listener.incoming().flatten().map(claim).for_each(take)).map(drop)
}

impl Claim {
    fn accept(&mut self) -> io::Result<()> {
        self.0.say(Kind::Ack, &[("name", &self.1.name)])
    }

    /// For standard input.
    pub fn into_exporter(mut self) -> io::Result<Exporter> {
        self.accept()?;
        Export::over(self.0, self.1, false).map(Exporter)
    }

    /// For standard output.
    pub fn into_importer(mut self) -> io::Result<Importer> {
        self.accept()?;
        Import::over(self.0, self.1, None).map(Importer::from_import)
    }
}
