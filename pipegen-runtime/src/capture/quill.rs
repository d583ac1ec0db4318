//! What a `Display` impl writes, gathered as a string. Most write one number, which then costs no more than a few moves.

use super::formatter::pour_display;
use super::pen::blank_formatter;
use super::Sink;
use crate::number::Number;
use crate::string::AString;
use std::cell::Cell;
use std::fmt::{self, Display, Formatter};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::sync::OnceLock;

/// One number stays apart: moving a string that was just filled stalls the processor.
#[derive(Default)]
pub(super) struct Gathered {
    lone: Option<Number>,
    text: Option<AString>,
}

impl Gathered {
    #[inline(never)]
    fn whole(&mut self) -> &mut AString {
        let lone = self.lone.take();
        self.text.get_or_insert_with(|| lone.map_or_else(AString::new, AString::lone))
    }
}

impl Sink for Gathered {
    fn text(&mut self, text: &str) {
        self.whole().push_str(text);
    }

    #[inline(always)]
    fn number(&mut self, number: Number) {
        if self.lone.is_none() && self.text.is_none() {
            self.lone = Some(number);
        } else {
            self.whole().push_number(number);
        }
    }
}

/// A formatter on the stack, as a [`Pen`](super::Pen) is one for an export. A thread has at most one at a time.
#[repr(C)]
struct Quill {
    formatter: MaybeUninit<Formatter<'static>>,
    gathered: Gathered,
}

thread_local! {
    static QUILL: Cell<*mut Quill> = const { Cell::new(ptr::null_mut()) };
}

struct Writer;

impl fmt::Write for Writer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: a formatter cannot leave its thread, and is in use only while its quill is on record.
        unsafe { (*QUILL.get()).gathered.text(text) };
        Ok(())
    }
}

struct Blank(MaybeUninit<Formatter<'static>>);

// SAFETY: it is only ever copied, and its writer has no state.
unsafe impl Send for Blank {}
// SAFETY: as above.
unsafe impl Sync for Blank {}

#[inline(always)]
pub(super) fn gathered_behind(f: &Formatter<'_>) -> Option<*mut Gathered> {
    let quill = QUILL.get();
    // SAFETY: a quill on record lies in a frame further up this thread's stack.
    ptr::eq(quill.cast(), f).then(|| unsafe { &raw mut (*quill).gathered })
}

#[inline(always)]
pub(super) fn gather(value: &dyn Display) -> AString {
    static BLANK: OnceLock<Blank> = OnceLock::new();
    struct Withdraw;
    impl Drop for Withdraw {
        #[inline(always)]
        fn drop(&mut self) {
            QUILL.with(|cell| cell.set(ptr::null_mut()));
        }
    }
    // SAFETY: a writer of no size is valid at any address. A formatter has nothing to drop, so it can be copied.
    let formatter =
        unsafe { ptr::read(&BLANK.get_or_init(|| Blank(blank_formatter(NonNull::<Writer>::dangling().as_mut()))).0) };
    let mut quill = Quill { formatter, gathered: Gathered::default() };
    let written = if QUILL.get().is_null() {
        let (own, _withdraw) = (&raw mut quill, Withdraw);
        QUILL.with(|cell| cell.set(own));
        // SAFETY: the formatter is whole, and nothing else refers to it.
        value.fmt(unsafe { (*own).formatter.assume_init_mut() })
    } else {
        gather_within(&mut quill.gathered, value)
    };
    written.expect("a formatting trait implementation returned an error");
    match quill.gathered.lone {
        Some(number) => {
            std::mem::forget(quill);
            AString::lone(number)
        }
        None => quill.gathered.text.unwrap_or_default(),
    }
}

#[inline(never)]
fn gather_within(gathered: &mut Gathered, value: &dyn Display) -> fmt::Result {
    pour_display(gathered, value)
}
