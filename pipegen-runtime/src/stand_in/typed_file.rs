//! Typed lines for a reader whose type must stay `BufReader<File>`.
//!
//! The `File` is one end of a socket pair that holds a tag and nothing else. The tag sits in the reader's buffer for
//! good, and tells a rewritten `read_line` which import to ask. Any other read fails, since the socket does not block.

use crate::rows::{Importing, RowReader};
use crate::spin_lock::SpinLock;
use pipegen_pipe::exit::{self, AtExit, Stage};
use pipegen_pipe::threads::{lock, spawn};
use std::cell::RefCell;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// It starts with a byte that is not UTF-8, and is otherwise random.
type Tag = [u8; 16];

struct TaggedImport {
    tag: Tag,
    rows: SpinLock<Option<RowReader>>,
}

static COUNT: AtomicUsize = AtomicUsize::new(0);
static OPEN: Mutex<Vec<Arc<TaggedImport>>> = Mutex::new(Vec::new());

thread_local! {
    /// The import that this thread read last, which spares most reads the lock on `OPEN`.
    static LAST: RefCell<Option<Arc<TaggedImport>>> = const { RefCell::new(None) };
}

pub(crate) fn wrap(rows: RowReader) -> io::Result<File> {
    let random = |seed: u8| u128::from(RandomState::new().hash_one(seed));
    let tag = (random(0) << 64 | random(1) | 0xFF).to_le_bytes().map(|byte| byte | 0x80);
    let (near, mut far) = UnixStream::pair()?;
    near.set_nonblocking(true)?;
    far.write_all(&tag)?;
    let import = Arc::new(TaggedImport { tag, rows: SpinLock::new(Some(rows)) });
    exit::register(Stage::Handle, &import);
    lock(&OPEN).push(import.clone());
    COUNT.fetch_add(1, Relaxed);
    let importing = Importing::start();
    spawn(move || {
        let _ = far.read_to_end(&mut Vec::new());
        import.close();
        lock(&OPEN).retain(|open| !Arc::ptr_eq(open, &import));
        COUNT.fetch_sub(1, Relaxed);
        drop(importing);
    })?;
    Ok(OwnedFd::from(near).into())
}

impl TaggedImport {
    fn close(&self) {
        *self.rows.lock() = None;
    }
}

impl AtExit for TaggedImport {
    fn at_exit(&self, succeeded: bool) -> io::Result<()> {
        if succeeded {
            self.close();
        }
        Ok(())
    }
}

/// Runs `read` on the import whose tag the reader holds. It must run no code of the engine.
///
/// This asks only standard readers, since a peek into a `DataPipe` would format its numbers.
#[inline(always)]
pub(crate) fn with_rows<R: ?Sized, T>(
    reader: &mut R,
    read: impl FnOnce(&mut RowReader) -> io::Result<T>,
) -> Option<io::Result<T>> {
    let reader = crate::cast::peel_mut::<R, io::BufReader<File>>(reader)?;
    let read_last = LAST.try_with(
        #[inline(always)]
        |last| {
            let mut last = last.borrow_mut();
            if last.as_ref().is_none_or(|last| reader.buffer() != last.tag) {
                match find(reader)? {
                    Ok(import) => *last = Some(import),
                    Err(error) => return Some(Err(error)),
                }
            }
            let mut rows = last.as_ref()?.rows.lock();
            rows.as_mut().map(read)
        },
    );
    read_last.ok()?
}

fn find(reader: &mut io::BufReader<File>) -> Option<io::Result<Arc<TaggedImport>>> {
    if COUNT.load(Relaxed) == 0 {
        return None;
    }
    let tag: Tag = match reader.fill_buf() {
        Ok(buffered) => buffered.try_into().ok()?,
        Err(error) => return Some(Err(error)),
    };
    let import = lock(&OPEN).iter().find(|import| import.tag == tag).cloned()?;
    Some(Ok(import))
}
