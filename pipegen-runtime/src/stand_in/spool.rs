//! Exports for an engine that needs a real `File`: it writes a temporary file, which is sent once it is closed.
//!
//! A `File` has no hook on drop, so the engine's copy holds a lock whose release tells of the close.
//!
//! Where the graph shows that the engine only ever appends, typed writes skip the file. They first send whatever text
//! has reached it, and whatever sits in the `BufWriter` before it. A tag at the start of that buffer says whose it is.

use crate::capture::{export_pieces, export_slice, Piece};
use crate::cast;
use crate::spin_lock::SpinLock;
use pipegen_pipe::exit::{self, AtExit, Stage};
use pipegen_pipe::name::Name;
use pipegen_pipe::os;
use pipegen_pipe::threads::{lock, spawn};
use pipegen_pipe::transfer::{Export, NEVER_RENAMED};
use std::cell::RefCell;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Once};
use std::thread::{self, ThreadId};

type Tag = [u8; 16];

pub(crate) struct Spool {
    /// Our own way into the file, with a position and a lock apart from the engine's.
    file: File,
    identity: (u64, u64),
    tag: Tag,
    mode: Mode,
    opened_by: ThreadId,
    /// Takes the export after a close that no guard sees.
    commit_late: fn(Box<Export>),
    state: SpinLock<State>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    /// The engine may seek, so nothing is sent before the close.
    Whole,
    Typed,
    /// Under the proxy the file is the real one. Text goes straight into it, and the proxy appends typed writes.
    ProxiedWhole,
    ProxiedTyped,
}

struct State {
    export: Option<Export>,
    /// How much of the file has been sent.
    sent: u64,
    /// How much of the engine's buffer, tag included, has been sent. The file will get those bytes next.
    taken: usize,
    is_guarded: bool,
}

static TYPED: AtomicUsize = AtomicUsize::new(0);
static OPEN: Mutex<Vec<Arc<Spool>>> = Mutex::new(Vec::new());
/// The names and lengths of the latest exports of text that have ended, for an engine that then asks how much it wrote.
static ENDED: Mutex<Vec<(String, u64)>> = Mutex::new(Vec::new());
const REMEMBERED: usize = 1024;

thread_local! {
    /// The spool that this thread wrote to last, which spares most writes the lock on `OPEN`.
    static LAST: RefCell<Option<Arc<Spool>>> = const { RefCell::new(None) };
}

/// Does nothing within a write, which a `Display` impl may make to another spool.
fn set_last(spool: Option<Arc<Spool>>) {
    let _ = LAST.try_with(|last| last.try_borrow_mut().map(|mut last| *last = spool));
}

impl Spool {
    /// `theirs` is the file that the engine will hold.
    pub(crate) fn start(
        theirs: &File,
        export: Export,
        mode: Mode,
        commit_late: fn(Box<Export>),
    ) -> io::Result<Arc<Self>> {
        let file = File::open(os::path_of(theirs))?;
        let found = file.metadata()?;
        let random = |seed: u8| u128::from(RandomState::new().hash_one(seed));
        let spool = Arc::new(Self {
            file,
            identity: (found.dev(), found.ino()),
            tag: (random(0) << 64 | random(1)).to_le_bytes(),
            mode,
            opened_by: thread::current().id(),
            commit_late,
            state: SpinLock::new(State { export: Some(export), sent: found.len(), taken: 0, is_guarded: true }),
        });
        exit::register(Stage::Handle, &spool);
        lock(&OPEN).push(spool.clone());
        TYPED.fetch_add(usize::from(spool.is_typed()), Relaxed);
        if !spool.is_proxied() {
            os::lock_file(theirs, false)?;
            abort_on_panic();
            let watched = spool.clone();
            spawn(move || watched.watch())?;
        }
        Ok(spool)
    }

    /// A spool of this name that the engine has closed, and that a guard has yet to commit.
    pub(crate) fn closed(name: &Name) -> Option<Arc<Self>> {
        let open = lock(&OPEN).clone();
        open.into_iter().find(|spool| {
            let state = spool.state.lock();
            state.is_guarded
                && state.export.as_ref().is_some_and(|export| export.link().is_resumable_as(name))
                && spool.is_closed()
        })
    }

    pub(crate) fn open_on_this_thread() -> Vec<Arc<Self>> {
        let mut open = lock(&OPEN).clone();
        open.retain(|spool| spool.opened_by == thread::current().id() && !spool.is_closed());
        open
    }

    /// The length of a spool of this name that has yet to be sent.
    pub(crate) fn open_len(name: &Name) -> Option<u64> {
        let open = lock(&OPEN).clone();
        let is_of_name = |spool: &&Arc<Self>| {
            spool.state.lock().export.as_ref().is_some_and(|export| export.link().is_resumable_as(name))
        };
        open.iter().rfind(is_of_name)?.file.metadata().ok().map(|found| found.len())
    }

    pub(crate) fn note_ended(name: &Name, len: u64) {
        let mut ended = lock(&ENDED);
        let excess = ended.len().saturating_sub(REMEMBERED);
        ended.drain(..excess);
        ended.push((name.name.clone(), len));
    }

    pub(crate) fn ended_len(name: &Name) -> Option<u64> {
        lock(&ENDED).iter().rfind(|(ended, _)| *ended == name.name).map(|(_, len)| *len)
    }

    fn is_typed(&self) -> bool {
        matches!(self.mode, Mode::Typed | Mode::ProxiedTyped)
    }

    fn is_proxied(&self) -> bool {
        matches!(self.mode, Mode::ProxiedWhole | Mode::ProxiedTyped)
    }

    fn watch(&self) {
        if os::lock_file(&self.file, true).is_ok() && !self.state.lock().is_guarded {
            self.end_late();
        }
    }

    fn end_late(&self) {
        self.end_unguarded(|mut export| export.flush().map(|()| (self.commit_late)(Box::new(export))));
    }

    /// The lock is held throughout, so that an exit waits for `end`.
    fn end_unguarded(&self, end: impl FnOnce(Export) -> io::Result<()>) {
        let mut state = self.state.lock();
        if state.export.as_ref().is_some_and(|export| export.link().is_draft()) {
            return;
        }
        if let Err(error) = self.take_export(&mut state).and_then(|export| export.map_or(Ok(()), end)) {
            exit::fail_later(&error);
        }
    }

    pub(crate) fn set_guarded(&self, is_guarded: bool) {
        self.state.lock().is_guarded = is_guarded;
        if !is_guarded && self.is_closed() {
            self.end_late();
        }
    }

    /// Commits each spool that is closed and has no guard, as one that has just been renamed may be.
    pub(crate) fn commit_closed() {
        let open = lock(&OPEN).clone();
        for spool in open {
            if !spool.state.lock().is_guarded && spool.is_closed() {
                spool.end_unguarded(Export::commit);
            }
        }
    }

    /// A proxied file is the engine's own to lock, so it counts as open until the exit.
    pub(crate) fn is_closed(&self) -> bool {
        !self.is_proxied() && os::lock_file(&self.file, false).unwrap_or(false)
    }

    /// The export, with all of the file in it.
    pub(crate) fn finish(&self) -> io::Result<Option<Export>> {
        self.take_export(&mut self.state.lock())
    }

    pub(crate) fn abort(&self, reason: &str) {
        self.leave(&mut self.state.lock()).iter().for_each(|export| export.link().abort(reason));
    }

    fn take_export(&self, state: &mut State) -> io::Result<Option<Export>> {
        let drained =
            if self.mode == Mode::ProxiedTyped { Ok(()) } else { self.check_room().and_then(|()| self.drain(state)) };
        let export = self.leave(state);
        if let (Err(error), Some(export)) = (&drained, &export) {
            export.link().abort(&os::spool_failure(error));
            return Err(export.link().name.error(os::spool_failure(error)));
        }
        drained.map(|()| export)
    }

    /// A buffer's last write may have failed unseen, in a `Drop`. If so, the file still cannot grow.
    fn check_room(&self) -> io::Result<()> {
        if self.is_proxied() {
            return Ok(());
        }
        let (file, len) = (File::options().write(true).open(os::path_of(&self.file))?, self.file.metadata()?.len());
        file.write_all_at(&[0; 8192], len).and_then(|()| file.set_len(len))
    }

    fn leave(&self, state: &mut State) -> Option<Export> {
        let export = state.export.take()?;
        if self.mode == Mode::Whole {
            Self::note_ended(&export.link().name, state.sent);
        }
        // The file's room is freed once nothing refers to it.
        set_last(None);
        lock(&OPEN).retain(|open| !std::ptr::eq(&**open, self));
        TYPED.fetch_sub(usize::from(self.is_typed()), Relaxed);
        Some(export)
    }

    /// Sends what has reached the file. The engine's buffer must be empty.
    fn drain(&self, state: &mut State) -> io::Result<()> {
        let Some(export) = &mut state.export else { return Ok(()) };
        state.sent += std::mem::take(&mut state.taken) as u64;
        let mut buffer = vec![0; self.file.metadata()?.len().saturating_sub(state.sent).min(256 << 10) as usize];
        loop {
            let count = self.file.read_at(&mut buffer, state.sent)?;
            if count == 0 {
                return Ok(());
            }
            export.write(&buffer[..count])?;
            state.sent += count as u64;
        }
    }

    fn write(&self, mut out: EngineFile<'_>, pieces: &[Piece<'_>]) -> Option<io::Result<()>> {
        let state = &mut *self.state.lock();
        state.export.as_ref()?;
        Some(self.catch_up(state, &mut out).and_then(|()| {
            state.export.as_mut().map_or(Ok(()), |export| export_slice(export, pieces))?;
            if self.is_proxied() {
                out.file().seek(io::SeekFrom::End(0)).map(drop)
            } else {
                Ok(())
            }
        }))
    }

    /// The usual typed write. `None` unless the engine's buffer is this spool's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn write_after_tag<'a, const N: usize>(
        &self,
        buffered: &[u8],
        pieces: impl Fn() -> [Piece<'a>; N],
    ) -> Option<io::Result<()>> {
        buffered.first_chunk().filter(|tag| **tag == self.tag)?;
        let State { export, taken, .. } = &mut *self.state.lock();
        let (export, text) = (export.as_mut()?, buffered.get(*taken..)?);
        if !text.is_empty() {
            *taken = buffered.len();
            if let Err(error) = export.write_short(text) {
                return Some(Err(error));
            }
        }
        Some(export_pieces(export, pieces()))
    }

    /// Sends the text that the engine has written since its last typed write.
    fn catch_up(&self, state: &mut State, out: &mut EngineFile<'_>) -> io::Result<()> {
        let EngineFile::Buffered(out) = out else { return if self.is_proxied() { Ok(()) } else { self.drain(state) } };
        if !out.buffer().starts_with(&self.tag) {
            out.flush()?;
            if self.is_proxied() {
                return Ok(());
            }
            self.drain(state)?;
            out.write_all(&self.tag)?;
            state.taken = self.tag.len();
        }
        let text = out.buffer().get(state.taken..).unwrap_or_default();
        state.taken += text.len();
        state.export.as_mut().map_or(Ok(()), |export| export.write(text))
    }
}

impl AtExit for Spool {
    fn at_exit(&self, succeeded: bool) -> io::Result<()> {
        if !succeeded {
            self.abort("exited with an error");
        }
        match self.finish()? {
            Some(draft) if draft.link().is_draft() => {
                draft.link().withdraw(NEVER_RENAMED);
                Ok(())
            }
            export => export.map_or(Ok(()), Export::commit),
        }
    }
}

/// A panic closes the file just as success does, and only a guard or this hook can tell the two apart.
fn abort_on_panic() {
    static HOOK: Once = Once::new();
    if thread::panicking() {
        return;
    }
    HOOK.call_once(|| {
        let previous = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |info| {
            previous(info);
            let open = lock(&OPEN).clone();
            for spool in open.iter().filter(|spool| spool.opened_by == thread::current().id()) {
                if spool.state.try_lock().is_some_and(|state| !state.is_guarded) && !spool.is_closed() {
                    spool.abort("panicked");
                }
            }
        }));
    });
}

enum EngineFile<'a> {
    Buffered(&'a mut BufWriter<File>),
    Bare(&'a File),
}

impl EngineFile<'_> {
    fn file(&self) -> &File {
        match self {
            Self::Buffered(out) => out.get_ref(),
            Self::Bare(file) => file,
        }
    }
}

/// Whether a `W` is a real file, or a standard buffer right around one.
#[inline(always)]
pub(crate) fn is_file<W: ?Sized>() -> bool {
    cast::leads_to::<W, File>() || cast::leads_to::<W, BufWriter<File>>()
}

/// `None` unless `out` is a `File` or a `BufWriter<File>` of a typed spool.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn write_typed<'a, W: ?Sized, const N: usize>(
    out: &mut W,
    pieces: impl Fn() -> [Piece<'a>; N],
) -> Option<io::Result<()>> {
    if let Some(out) = cast::peel_mut::<W, BufWriter<File>>(out) {
        let usual = LAST.try_with(
            #[inline(always)]
            |last| last.borrow().as_ref()?.write_after_tag(out.buffer(), &pieces),
        );
        if let Ok(Some(written)) = usual {
            return Some(written);
        }
        return find_and_write(EngineFile::Buffered(out), &pieces());
    }
    find_and_write(EngineFile::Bare(cast::peel::<W, File>(out)?), &pieces())
}

fn find_and_write(out: EngineFile<'_>, pieces: &[Piece<'_>]) -> Option<io::Result<()>> {
    if TYPED.load(Relaxed) == 0 {
        return None;
    }
    let find =
        |is_it: &dyn Fn(&Spool) -> bool| lock(&OPEN).iter().rfind(|open| open.is_typed() && is_it(open)).cloned();
    let tagged =
        if let EngineFile::Buffered(out) = &out { find(&|spool| out.buffer().starts_with(&spool.tag)) } else { None };
    let spool = tagged.or_else(|| {
        let found = out.file().metadata().ok()?;
        find(&|spool| spool.identity == (found.dev(), found.ino()))
    })?;
    set_last(Some(spool.clone()));
    spool.write(out, pieces)
}
