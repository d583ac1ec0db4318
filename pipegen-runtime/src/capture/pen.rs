//! A `Formatter` that writes to an export, made once. Stable Rust makes one only inside `fmt::write`, which costs more
//! than all the rest of a typed field.

use super::Sink;
use crate::transfer::Export;
use std::cell::Cell;
use std::fmt::{self, Formatter};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

pub(crate) struct Pen {
    /// It has the default options, and refers to the nib's writer.
    formatter: MaybeUninit<Formatter<'static>>,
    nib: NonNull<Nib>,
}

// SAFETY: the nib is reached only through the pen, and only while the pen's export is borrowed mutably.
unsafe impl Send for Pen {}

struct Nib {
    export: Cell<*mut Export>,
    writer: Writer,
}

struct Writer(*const Cell<*mut Export>);

impl fmt::Write for Writer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: a formatter exists only inside `Pen::write`, which has the export borrowed.
        unsafe { (*(*self.0).get()).text(text) };
        Ok(())
    }
}

impl Pen {
    pub fn new() -> Self {
        struct Copier(Cell<MaybeUninit<Formatter<'static>>>);
        impl fmt::Display for Copier {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                // SAFETY: a formatter is its options and a reference to its writer, and it has nothing to drop.
                self.0.set(unsafe { ptr::from_mut(f).cast::<MaybeUninit<Formatter<'static>>>().read() });
                Ok(())
            }
        }
        const { assert!(!std::mem::needs_drop::<Formatter<'static>>()) };
        let nib =
            NonNull::from(Box::leak(Box::new(Nib { export: Cell::new(ptr::null_mut()), writer: Writer(ptr::null()) })));
        let copier = Copier(Cell::new(MaybeUninit::uninit()));
        // SAFETY: the nib is new, and lives until the pen is dropped.
        let writer = unsafe {
            (*nib.as_ptr()).writer.0 = &raw const (*nib.as_ptr()).export;
            &mut (*nib.as_ptr()).writer
        };
        fmt::write(writer, format_args!("{copier}")).expect("the copier writes nothing");
        Self { formatter: copier.0.into_inner(), nib }
    }

    #[inline(always)]
    pub(super) fn write<R>(export: &mut Export, act: impl FnOnce(*mut Export, &mut Formatter<'_>) -> R) -> R {
        // SAFETY: the copy is the only one in use, since the export stays borrowed for as long as it lives.
        let (mut formatter, nib) = unsafe { (export.pen.formatter.assume_init_read(), export.pen.nib.as_ptr()) };
        let export: *mut Export = export;
        // SAFETY: the nib lives as long as the pen.
        unsafe { (*nib).export.set(export) };
        act(export, &mut formatter)
    }
}

impl Drop for Pen {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and no formatter is in use.
        drop(unsafe { Box::from_raw(self.nib.as_ptr()) });
    }
}
