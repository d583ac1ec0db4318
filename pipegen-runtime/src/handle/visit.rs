//! Reaching the export or the import behind any `dyn Write`, `dyn Read` or `Box`, with no change of signature.
//!
//! An errand is left in a thread-local, and an empty call follows that only references, boxes and our buffers pass
//! on. Behind an adapter that counts or changes bytes the errand stays undone, and the caller falls back to text.

use super::{BufReader, DataPipe};
use crate::cast::peel_mut;
use crate::rows::Rows;
use crate::transfer::Export;
use std::cell::Cell;
use std::io::Read;
use std::ptr::NonNull;
use std::thread::LocalKey;

type Act<T> = Option<NonNull<dyn FnMut(&mut T)>>;
type Errand<T> = Cell<Act<T>>;

thread_local! {
    static FOR_EXPORT: Errand<Export> = const { Cell::new(None) };
    static FOR_IMPORT: Errand<Rows> = const { Cell::new(None) };
}

#[inline(always)]
fn send<T, R>(key: &'static LocalKey<Errand<T>>, act: impl FnOnce(&mut T) -> R, knock: impl FnOnce()) -> Option<R> {
    /// A buffer that is asked may ask what is behind it first, so errands nest.
    struct Withdraw<T: 'static>(&'static LocalKey<Errand<T>>, Act<T>);
    impl<T> Drop for Withdraw<T> {
        #[inline(always)]
        fn drop(&mut self) {
            self.0.with(|cell| cell.set(self.1));
        }
    }
    let (mut act, mut result) = (Some(act), None);
    let errand: &mut dyn FnMut(&mut T) = &mut |end| result = act.take().map(|act| act(end));
    // SAFETY: only the lifetime changes, and the errand is withdrawn before it ends.
    let errand = unsafe { std::mem::transmute::<&mut dyn FnMut(&mut T), NonNull<dyn FnMut(&mut T)>>(errand) };
    let withdraw = Withdraw(key, key.replace(Some(errand)));
    knock();
    drop(withdraw);
    result
}

#[inline(always)]
fn run<T>(key: &'static LocalKey<Errand<T>>, end: &mut T) -> bool {
    // SAFETY: an errand is lent by a call of `send` further up this thread's stack.
    key.take().map(|mut errand| unsafe { errand.as_mut()(end) }).is_some()
}

/// Runs `act` on the export that `knock` reaches.
#[cfg(any(feature = "csv", feature = "json", feature = "tokio"))]
#[inline(always)]
pub(crate) fn export_by<R>(knock: impl FnOnce(), act: impl FnOnce(&mut Export) -> R) -> Option<R> {
    send(&FOR_EXPORT, act, knock)
}

#[cfg(any(feature = "csv", feature = "json"))]
#[inline(always)]
pub(crate) fn export<W: std::io::Write + ?Sized, R>(out: &mut W, act: impl FnOnce(&mut Export) -> R) -> Option<R> {
    match super::export_in(out) {
        Some(export) => Some(act(export)),
        None => export_by(|| drop(out.write_fmt(format_args!(""))), act),
    }
}

/// Runs `act` on the import behind `reader`, unless a buffer between the two holds bytes that come first.
#[inline(always)]
pub(crate) fn import<S: Read + ?Sized, R>(reader: &mut S, act: impl FnOnce(&mut Rows) -> R) -> Option<R> {
    if peel_mut::<S, DataPipe>(reader).is_some() || peel_mut::<S, BufReader<DataPipe>>(reader).is_some() {
        return import_in(reader).map(act);
    }
    send(&FOR_IMPORT, act, || drop(reader.read_exact(&mut [])))
}

/// As `import`, where the reader's type tells.
#[inline(always)]
pub(super) fn import_in<S: ?Sized>(reader: &mut S) -> Option<&mut Rows> {
    if peel_mut::<S, DataPipe>(reader).is_some() {
        return peel_mut::<S, DataPipe>(reader)?.as_import();
    }
    peel_mut::<S, BufReader<DataPipe>>(reader)?.if_empty()?.as_import()
}

/// Returns whether an errand was waiting.
#[inline(always)]
pub(crate) fn at_export(export: &mut Export) -> bool {
    run(&FOR_EXPORT, export)
}

#[inline(always)]
pub(super) fn at_import(rows: &mut Rows) {
    run(&FOR_IMPORT, rows);
}
