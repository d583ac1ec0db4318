//! Imports that an engine opens more than once, or measures. A pipe can be read only once, so its data is kept in a
//! temporary file.

use super::open::open;
use crate::load;
use crate::rows::fail_without_return;
use pipegen_pipe::name::Name;
use pipegen_pipe::os;
use pipegen_pipe::threads::lock;
use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

struct Kept {
    name: (String, String),
    file: File,
    /// The opens that have read this transfer.
    served: Vec<&'static Location<'static>>,
    /// The call of a function that it serves to the end, however often that opens it.
    keeper: Option<Weak<()>>,
}

static KEPT: Mutex<Vec<Kept>> = Mutex::new(Vec::new());

thread_local! {
    /// The outermost [`Keeper`] on this thread.
    static KEEPER: RefCell<Weak<()>> = const { RefCell::new(Weak::new()) };
}

/// See [`keep_imports`].
pub struct Keeper(Option<Arc<()>>);

/// While the result lives, each name that this thread gives to [`open_shared`] stays one transfer.
#[must_use]
pub fn keep_imports() -> Keeper {
    let keeper = KEEPER.with_borrow(Weak::upgrade).unwrap_or_default();
    KEEPER.set(Arc::downgrade(&keeper));
    Keeper(Some(keeper))
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.0 = None;
        lock(&KEPT).retain(|kept| kept.keeper.as_ref().is_none_or(|keeper| keeper.strong_count() > 0));
    }
}

/// As [`open`], for a name that several calls open in turn. A call that comes round again starts a new transfer.
#[track_caller]
pub fn open_shared<P: AsRef<Path>>(path: P) -> io::Result<File> {
    let Some(name) = Name::of(path.as_ref())? else { return open(path) };
    File::open(keep(path.as_ref(), name, false)?)
}

/// As [`open`], for a name that the engine keeps as a table. One transfer serves it until the process ends.
#[track_caller]
pub fn open_kept<P: AsRef<Path>>(path: P) -> io::Result<File> {
    let Some(name) = Name::of(path.as_ref())? else { return open(path) };
    File::open(keep(path.as_ref(), name, true)?)
}

/// `path`, or for a pipe a file that holds all of its data, and that [`open_shared`] reads too. For `metadata`.
///
/// It panics if the transfer fails, since an engine may take a missing file for an empty one.
#[track_caller]
pub fn as_whole<P: AsRef<Path>>(path: P) -> PathBuf {
    whole(path.as_ref(), false)
}

/// As [`as_whole`], for a name that [`open_kept`] reads.
#[track_caller]
pub fn as_kept<P: AsRef<Path>>(path: P) -> PathBuf {
    whole(path.as_ref(), true)
}

#[track_caller]
fn whole(path: &Path, is_lasting: bool) -> PathBuf {
    let Ok(Some(name)) = Name::of(path) else { return load::file_of(path).unwrap_or_else(|| path.into()) };
    keep(path, name, is_lasting).inspect_err(fail_without_return).unwrap_or_else(|_| path.into())
}

/// The path of the file that holds the pipe's data.
#[track_caller]
fn keep(path: &Path, name: Name, is_lasting: bool) -> io::Result<PathBuf> {
    let (name, site) = ((name.name, name.query), Location::caller());
    {
        let mut kept = lock(&KEPT);
        kept.retain(|kept| kept.name != name || is_lasting || kept.keeper.is_some() || !kept.served.contains(&site));
        if let Some(kept) = kept.iter_mut().find(|kept| kept.name == name) {
            if !kept.served.contains(&site) {
                kept.served.push(site);
            }
            return Ok(os::path_of(&kept.file));
        }
    }
    let file = open(path)?;
    let (spooled, keeper) = (os::path_of(&file), KEEPER.with_borrow(Weak::clone));
    let keeper = (keeper.strong_count() > 0 && !is_lasting).then_some(keeper);
    lock(&KEPT).push(Kept { name, file, served: vec![site], keeper });
    Ok(spooled)
}
