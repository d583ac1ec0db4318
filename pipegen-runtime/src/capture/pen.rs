//! A `Formatter` that writes to an export, made once. Stable Rust makes one only inside `fmt::write`, which costs more
//! than all the rest of a typed field.

use super::Sink;
use crate::hint::usually;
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
    /// The pen's export, while a write to another one interrupts its own.
    interrupted: Cell<*mut Export>,
    writer: Writer,
}

thread_local! {
    /// The export whose pen is writing. A store to the nib would do too, but the loads behind it wait for its address.
    static WRITING: Cell<*mut Export> = const { Cell::new(ptr::null_mut()) };
}

struct Writer(*const Nib);

impl fmt::Write for Writer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: a formatter is lent only by `Pen::write`, which has the export borrowed and on record in one of the two.
        unsafe { (*writing_with(self.0).unwrap_or_else(|| (*self.0).interrupted.get())).text(text) };
        Ok(())
    }
}

#[inline(always)]
fn writing_with(nib: *const Nib) -> Option<*mut Export> {
    let export = WRITING.get();
    // SAFETY: an export is on record only inside `Pen::write`.
    (!export.is_null() && ptr::eq(unsafe { (*export).pen.0.as_ptr() }, nib)).then_some(export)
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
        let (formatter, interrupted) = (MaybeUninit::uninit(), Cell::new(ptr::null_mut()));
        let nib = NonNull::from(Box::leak(Box::new(Nib { formatter, interrupted, writer: Writer(ptr::null()) })));
        // SAFETY: the nib is new, and lives until the pen is dropped.
        unsafe {
            (*nib.as_ptr()).writer.0 = nib.as_ptr();
            (*nib.as_ptr()).formatter = blank_formatter(&mut (*nib.as_ptr()).writer);
        }
        Self(nib)
    }

    #[inline(always)]
    pub(super) fn write(export: &mut Export, value: &dyn fmt::Display) -> fmt::Result {
        struct Restore(*mut Export);
        impl Drop for Restore {
            #[inline(always)]
            fn drop(&mut self) {
                WRITING.with(|cell| cell.set(self.0));
            }
        }
        let nib = export.pen.0.as_ptr();
        let outer = Restore(WRITING.replace(export));
        // SAFETY: a nib lives as long as its pen, and nobody else uses its formatter while the export is borrowed.
        unsafe {
            if !usually(outer.0.is_null()) {
                (*(*outer.0).pen.0.as_ptr()).interrupted.set(outer.0);
            }
            value.fmt((*nib).formatter.assume_init_mut())
        }
    }

    /// The export whose pen `f` is. It is borrowed for as long as `f` is.
    #[inline(always)]
    pub(super) fn export_behind(f: &Formatter<'_>) -> Option<*mut Export> {
        writing_with(ptr::from_ref(f).cast())
    }
}

impl Drop for Pen {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and no formatter is in use.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
