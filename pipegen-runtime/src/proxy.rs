//! The engine's side of verification, in which `PIPEGEN_PROXY` names a server that stands in for data files.

use crate::name::Name;
use crate::stats::Tally;
use crate::transfer::{Export, Import};
use crate::transport::Channel;
use crate::wire::frame::Kind;
use std::fs::File;
use std::io;
use std::os::unix::net::UnixStream;
use std::panic::Location;
use std::path::{Path, PathBuf};

/// The value at build time serves tests that start the engine with an empty environment.
pub(crate) fn address() -> Option<PathBuf> {
    std::env::var_os("PIPEGEN_PROXY").map(PathBuf::from).or(option_env!("PIPEGEN_PROXY").map(PathBuf::from))
}

thread_local! {
    static ON_BEHALF_OF: std::cell::Cell<Option<&'static Location<'static>>> = const { std::cell::Cell::new(None) };
}

/// Runs an open for a site that is not among its callers.
pub(crate) fn on_behalf_of<R>(site: &'static Location<'static>, open: impl FnOnce() -> R) -> R {
    ON_BEHALF_OF.set(Some(site));
    let opened = open();
    ON_BEHALF_OF.set(None);
    opened
}

/// `None` if there is no proxy, or if it leaves this file alone. The engine has opened `file` as it always did.
#[track_caller]
fn request(role: &str, file: &File, path: &Path) -> Option<(Channel, Name)> {
    let address = address().filter(|_| file.metadata().is_ok_and(|found| found.is_file()))?;
    let (site, path) = (ON_BEHALF_OF.get().unwrap_or(Location::caller()), std::path::absolute(path).ok()?);
    let fields: [(_, &dyn std::fmt::Display); 5] = [
        ("role", &role),
        ("file", &site.file()),
        ("line", &site.line()),
        ("column", &site.column()),
        ("path", &path.to_str()?),
    ];
    let mut stream = Channel::new(UnixStream::connect(address).ok()?);
    let accepted = stream.say(Kind::Request, &fields).and_then(|()| stream.hear()).ok()?.0 == Kind::Ack;
    accepted.then(|| (stream, Name::with_defaults(&path.file_name().unwrap_or_default().to_string_lossy())))
}

/// An export that the proxy adds to the end of the file.
#[track_caller]
pub(crate) fn export(file: &File, path: &Path) -> io::Result<Option<Export>> {
    request("export", file, path).map(|(stream, name)| Export::over(stream, name, true)).transpose()
}

/// An export of what the engine has itself written to the file. The proxy only counts it.
#[track_caller]
pub(crate) fn mirror(file: &File, path: &Path) -> io::Result<Option<Export>> {
    request("mirror", file, path).map(|(stream, name)| Export::over(stream, name, true)).transpose()
}

#[track_caller]
pub(crate) fn import(file: &File, path: &Path) -> io::Result<Option<Import>> {
    let Some((stream, name)) = request("import", file, path) else { return Ok(None) };
    let reports = request("report", file, path).map(|(stream, _)| stream);
    let tally = reports.map(|stream| Tally::start(&name.name, "import", Some(stream)));
    Import::over(stream, name, tally).map(Some)
}
