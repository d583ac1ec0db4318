//! Finding the export behind a writer by its type, which spares the usual cases the way through `write_fmt`.

use super::{BufWriter, DataPipe};
use crate::cast::peel_mut;
use crate::transfer::Export;
use std::io::Write;
use std::ptr;

/// `None` does not mean that there is no export behind `out`.
#[inline(always)]
pub(crate) fn export_in<W: ?Sized>(out: &mut W) -> Option<&mut Export> {
    if peel_mut::<W, DataPipe>(out).is_some() {
        return peel_mut::<W, DataPipe>(out)?.as_export();
    }
    if peel_mut::<W, BufWriter<DataPipe>>(out).is_some() {
        return peel_mut::<W, BufWriter<DataPipe>>(out)?.as_pipe()?.as_export();
    }
    let mut object = object_in(out)?;
    // SAFETY: each pointer leads to what `out` owns or has borrowed mutably, and has the type that its vtable says.
    unsafe {
        if let Some(boxed) = downcast::<Box<dyn Write>>(object) {
            object = &raw mut **boxed;
        }
        match downcast::<BufWriter<DataPipe>>(object) {
            Some(buffered) => (*buffered).as_pipe()?.as_export(),
            None => (*downcast::<DataPipe>(object)?).as_export(),
        }
    }
}

/// The `dyn Write` that `out` is, refers to or holds.
#[inline(always)]
fn object_in<W: ?Sized>(mut out: &mut W) -> Option<*mut dyn Write> {
    macro_rules! each {
        ($($object:ty),*) => {$(
            if let Some(borrowed) = peel_mut::<&mut W, &mut $object>(&mut out) {
                return Some(&raw mut **borrowed);
            }
            if let Some(boxed) = peel_mut::<W, Box<$object>>(out) {
                return Some(&raw mut **boxed);
            }
            if let Some(buffered) = peel_mut::<W, BufWriter<Box<$object>>>(out) {
                return Some(&raw mut **buffered.as_pipe()?);
            }
        )*};
    }
    each!(dyn Write, dyn Write + Send);
    None
}

/// A type may have several vtables, so this can miss. Two types share one only if all their code is the same.
#[inline(always)]
fn downcast<T: Write + 'static>(object: *mut dyn Write) -> Option<*mut T> {
    let typed = object.cast::<T>();
    ptr::eq(object, typed as *mut dyn Write).then_some(typed)
}
