//! Exports whose handle is gone and that are not yet committed. An open that appends goes on with one of these.

use crate::stand_in::spool::Spool;
use pipegen_pipe::exit;
use pipegen_pipe::name::Name;
use pipegen_pipe::os;
use pipegen_pipe::threads::{lock, spawn};
use pipegen_pipe::transfer::{Export, Link, Prospect};
use std::cell::Cell;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

/// Empty once its export has been resumed.
pub(crate) struct Parked(Mutex<Option<Box<Export>>>);

static ALL: Mutex<Vec<Weak<Parked>>> = Mutex::new(Vec::new());
/// Those that no guard holds. The exit of the process ends them.
static KEPT: Mutex<Vec<Arc<Parked>>> = Mutex::new(Vec::new());

impl Parked {
    pub fn new(export: Box<Export>) -> Arc<Self> {
        let (parked, mut all) = (Arc::new(Self(Mutex::new(Some(export)))), lock(&ALL));
        all.retain(|other| other.upgrade().is_some_and(|other| !other.is_empty()));
        all.push(Arc::downgrade(&parked));
        parked
    }

    pub fn take(&self) -> Option<Export> {
        let export = lock(&self.0).take()?;
        export.link().set_withheld(false);
        Some(*export)
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.0).is_none()
    }

    pub fn keep(self: Arc<Self>) {
        let mut kept = lock(&KEPT);
        kept.retain(|other| other.link().is_some_and(|link| !link.is_delivered()));
        kept.push(self);
    }

    fn is_of(&self, name: &Name) -> bool {
        lock(&self.0).as_ref().is_some_and(|export| export.link().is_resumable_as(name) && !export.link().has_ended())
    }

    pub fn link(&self) -> Option<Arc<Link>> {
        lock(&self.0).as_ref().map(|export| export.link().clone())
    }
}

fn find(name: &Name) -> Option<Arc<Parked>> {
    lock(&ALL).iter().filter_map(Weak::upgrade).rfind(|parked| parked.is_of(name))
}

/// Whether there is an export of this name to go on with.
pub(crate) fn holds(name: &Name) -> bool {
    find(name).is_some() || Spool::closed(name).is_some()
}

/// How much a parked export of this name has written, counting two bytes for a typed number.
pub(crate) fn len_of(name: &Name) -> Option<u64> {
    lock(&find(name)?.0).as_ref().map(|export| export.sent_len())
}

/// The export of this link, if no guard holds it.
pub(crate) fn take_kept(link: &Arc<Link>) -> Option<Export> {
    lock(&KEPT).iter().find(|parked| parked.link().is_some_and(|own| Arc::ptr_eq(&own, link)))?.take()
}

/// An open that does not append starts a new transfer. It ends one of that name that was waiting for a caller or the exit.
pub(crate) fn open(name: Name, appends: bool) -> io::Result<Export> {
    let earlier = if appends {
        let spooled = || Spool::closed(&name).map_or(Ok(None), |spool| spool.finish());
        find(&name).map_or_else(spooled, |parked| Ok(parked.take()))?
    } else {
        let kept = lock(&KEPT).iter().find(|parked| parked.is_of(&name)).cloned();
        let withheld = || find(&name).filter(|parked| parked.link().is_some_and(|link| link.is_withheld()));
        match kept.clone().or_else(withheld).and_then(|parked| parked.take()) {
            Some(draft) if draft.link().is_draft() => draft.link().withdraw("began its temporary file anew"),
            // With a file only the later content would count, and the importer may have had some of the earlier.
            Some(earlier) if name.workers == 1 && (kept.is_none() || earlier.commits_late && !closes_commit(&name)) => {
                earlier.link().withdraw("wrote its file again");
                return Err(
                    name.error("the program writes this name again, which a pipe does not allow. Export to a file.")
                );
            }
            Some(earlier) if !earlier.may_block || kept.is_some() && !earlier.commits_late => commit_aside(earlier),
            // The name is not free for the next transfer before this one has ended.
            Some(earlier) => earlier.commit()?,
            None => {}
        }
        None
    };
    earlier.map_or_else(|| Export::open(name), Ok)
}

static IS_SERVING: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// How many guards stand around this thread's shell or server. They end with it, which is too late for its exports.
    static GUARDS_AROUND_SERVING: Cell<Option<usize>> = const { Cell::new(None) };
}

pub(crate) fn begin_serving(guards: usize) {
    IS_SERVING.store(true, Relaxed);
    GUARDS_AROUND_SERVING.set(Some(guards));
}

/// Whether this thread serves, and has entered no guard since it began to.
pub(crate) fn serves_within(guards: usize) -> bool {
    GUARDS_AROUND_SERVING.get() == Some(guards)
}

fn closes_commit(name: &Name) -> bool {
    name.commits_on_close || IS_SERVING.load(Relaxed)
}

/// For a close that no guard sees. Success and an early `?` look the same there, so the exit status has to tell.
pub(crate) fn commit_late(mut export: Box<Export>) {
    export.commits_late = true;
    let link = export.link();
    if !link.is_draft() {
        link.set_withheld(true);
        link.expect(if closes_commit(&link.name) { Prospect::Serves } else { Prospect::Exits });
    }
    Parked::new(export).keep();
}

/// Commits without waiting. The exit of the process waits, and fails if the export did.
pub(crate) fn commit_aside(mut export: Export) {
    export.release();
    if export.link().is_draft() {
        return Parked::new(Box::new(export)).keep();
    }
    export.link().begin_commit();
    let commit = move || export.commit().err().iter().for_each(exit::fail_later);
    spawn(commit).err().iter().for_each(exit::fail_later);
}

/// A file of one byte to try an engine's open options on, since they cannot be read.
pub(crate) struct Probe(File);

impl Probe {
    pub fn new() -> io::Result<Self> {
        let file = os::anonymous_file()?;
        file.set_len(1).map(|()| Self(file))
    }

    pub fn path(&self) -> PathBuf {
        os::path_of(&self.0)
    }

    pub fn shows_append<F>(&self, opened: io::Result<F>) -> bool {
        opened.is_ok() && self.0.metadata().is_ok_and(|found| found.len() == 1)
    }
}
