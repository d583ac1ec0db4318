//! Imports that an engine opens more than once. A pipe can be read only once, so its data is kept in a temporary file.

use super::open::open;
use pipegen_pipe::name::{is_pipe, Name};
use pipegen_pipe::os;
use pipegen_pipe::threads::lock;
use std::fs::File;
use std::io;
use std::panic::Location;
use std::path::Path;
use std::sync::Mutex;

struct Kept {
    name: (String, String),
    file: File,
    /// The opens that have read this transfer.
    served: Vec<&'static Location<'static>>,
}

static KEPT: Mutex<Vec<Kept>> = Mutex::new(Vec::new());

/// As [`open`], for a name that several calls open in turn. A call that comes round again starts a new transfer.
#[track_caller]
pub fn open_shared<P: AsRef<Path>>(path: P) -> io::Result<File> {
    reopen(path.as_ref(), false)
}

/// As [`open`], for a name that the engine keeps as a table. One transfer serves it until the process ends.
#[track_caller]
pub fn open_kept<P: AsRef<Path>>(path: P) -> io::Result<File> {
    reopen(path.as_ref(), true)
}

#[track_caller]
fn reopen(path: &Path, is_lasting: bool) -> io::Result<File> {
    let Some(name) = is_pipe(path).then(|| Name::of(path)).transpose()?.flatten() else { return open(path) };
    let (name, site) = ((name.name, name.query), Location::caller());
    {
        let mut kept = lock(&KEPT);
        kept.retain(|kept| kept.name != name || is_lasting || !kept.served.contains(&site));
        if let Some(kept) = kept.iter_mut().find(|kept| kept.name == name) {
            kept.served.extend((!kept.served.contains(&site)).then_some(site));
            return File::open(os::path_of(&kept.file));
        }
    }
    let file = open(path)?;
    lock(&KEPT).push(Kept { name, file: File::open(os::path_of(&file))?, served: vec![site] });
    Ok(file)
}
