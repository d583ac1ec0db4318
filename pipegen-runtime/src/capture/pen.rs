//! A `Formatter` that writes to an export, made once. Stable Rust makes one only inside `fmt::write`, which costs more
//! than all the rest of a typed field.

use super::Sink;
use crate::transfer::Export;
use std::cell::Cell;
use std::fmt::{self, Formatter};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

pub(crate) struct Pen(NonNull<Nib>);

// SAFETY: the nib is reached only through the pen, and only while the pen's export is borrowed mutably.
unsafe impl Send for Pen {}

#[repr(C)]
struct Nib {
    /// It has the default options, and refers to the writer.
    formatter: MaybeUninit<Formatter<'static>>,
    export: Cell<*mut Export>,
    writer: Writer,
}

thread_local! {
    /// That of the pen which is writing.
    static NIB: Cell<*mut Nib> = const { Cell::new(ptr::null_mut()) };
}

struct Writer(*const Cell<*mut Export>);

impl fmt::Write for Writer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: a formatter exists only inside `Pen::write`, which has the export borrowed.
        unsafe { (*(*self.0).get()).text(text) };
        Ok(())
    }
}

/// A formatter with the default options. It must not be used once `writer` has moved or ended.
pub(super) fn blank_formatter(writer: &mut dyn fmt::Write) -> MaybeUninit<Formatter<'static>> {
    struct Copier(Cell<MaybeUninit<Formatter<'static>>>);
    impl fmt::Display for Copier {
        fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
            // SAFETY: a formatter is its options and a reference to its writer, and it has nothing to drop.
            self.0.set(unsafe { ptr::from_mut(f).cast::<MaybeUninit<Formatter<'static>>>().read() });
            Ok(())
        }
    }
    const { assert!(!std::mem::needs_drop::<Formatter<'static>>()) };
    let copier = Copier(Cell::new(MaybeUninit::uninit()));
    fmt::write(writer, format_args!("{copier}")).expect("the copier writes nothing");
    copier.0.into_inner()
}

impl Pen {
    pub fn new() -> Self {
        let (formatter, export) = (MaybeUninit::uninit(), Cell::new(ptr::null_mut()));
        let nib = NonNull::from(Box::leak(Box::new(Nib { formatter, export, writer: Writer(ptr::null()) })));
        // SAFETY: the nib is new, and lives until the pen is dropped.
        unsafe {
            (*nib.as_ptr()).writer.0 = &raw const (*nib.as_ptr()).export;
            (*nib.as_ptr()).formatter = blank_formatter(&mut (*nib.as_ptr()).writer);
        }
        Self(nib)
    }

    #[inline(always)]
    pub(super) fn write(export: &mut Export, value: &dyn fmt::Display) -> fmt::Result {
        struct Restore(*mut Nib);
        impl Drop for Restore {
            #[inline(always)]
            fn drop(&mut self) {
                NIB.with(|cell| cell.set(self.0));
            }
        }
        let nib = export.pen.0.as_ptr();
        let _outer = Restore(NIB.replace(nib));
        // SAFETY: the nib lives as long as the pen, and nobody else uses its formatter while the export is borrowed.
        unsafe {
            (*nib).export.set(export);
            value.fmt((*nib).formatter.assume_init_mut())
        }
    }

    /// The export whose pen `f` is. It is borrowed for as long as `f` is.
    #[inline(always)]
    pub(super) fn export_behind(f: &Formatter<'_>) -> Option<*mut Export> {
        let nib = NIB.get();
        // SAFETY: a nib is on record only inside `write`.
        ptr::eq(nib.cast(), f).then(|| unsafe { (*nib).export.get() })
    }
}

impl Drop for Pen {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and no formatter is in use.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
