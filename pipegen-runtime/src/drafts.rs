//! Exports that an engine writes under a temporary name. Only the rename to the pipe's name delivers one.

use pipegen_pipe::name::is_pipe;
use pipegen_pipe::threads::lock;
use pipegen_pipe::transfer::Link;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, ThreadId};

struct Draft {
    temporary: PathBuf,
    pipe: PathBuf,
    /// Workers in one process may all use the same names.
    thread: ThreadId,
    /// Empty until the engine opens the temporary name.
    export: Weak<Link>,
}

static DRAFTS: Mutex<Vec<Draft>> = Mutex::new(Vec::new());

/// This thread's draft of that name, or else any other's.
fn place(drafts: &[Draft], temporary: &Path) -> Option<usize> {
    let named = || (0..drafts.len()).filter(|at| drafts[*at].temporary == temporary);
    named().find(|at| drafts[*at].thread == thread::current().id()).or_else(|| named().next())
}

/// Makes `temporary` stand for `target` from now on, if that is a pipe.
pub fn stage<P: AsRef<Path> + ?Sized, Q: AsRef<Path> + ?Sized>(temporary: &P, target: &Q) {
    let (temporary, target, thread) = (temporary.as_ref(), target.as_ref(), thread::current().id());
    let mut drafts = lock(&DRAFTS);
    drafts.retain(|draft| draft.temporary != temporary || draft.thread != thread);
    if is_pipe(target) {
        drafts.push(Draft { temporary: temporary.into(), pipe: target.into(), thread, export: Weak::new() });
    }
}

/// The pipe that a path is the temporary name of.
pub(crate) fn pipe_of(temporary: &Path) -> Option<PathBuf> {
    let drafts = lock(&DRAFTS);
    place(&drafts, temporary).map(|at| drafts[at].pipe.clone())
}

/// Notes the export that an open of `path` has started, if that is a temporary name.
pub(crate) fn note_open(path: &Path, export: &Arc<Link>) {
    let mut drafts = lock(&DRAFTS);
    if let Some(at) = place(&drafts, path) {
        export.set_draft(true);
        drafts[at].export = Arc::downgrade(export);
    }
}

/// Ends a temporary name that has been opened, and gives its export.
pub(crate) fn take(temporary: &Path) -> Option<Arc<Link>> {
    let mut drafts = lock(&DRAFTS);
    let at = place(&drafts, temporary)?;
    let export = drafts[at].export.upgrade()?;
    drafts.remove(at);
    Some(export)
}
