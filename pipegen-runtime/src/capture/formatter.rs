//! Reaching the numbers inside a `Display` impl.
//!
//! It is called with a `Formatter` whose address is on record, and `pipegen::write!` on that very formatter goes straight
//! to the sink. Such a formatter has the default options.

use super::pen::Pen;
use super::piece::{AsText, Piece};
use super::quill::gathered_behind;
use super::sink::{try_pour, Sink};
use super::{capturing, witness_display};
use crate::cast;
use crate::transfer::Export;
use std::cell::Cell;
use std::fmt::{self, Display, Formatter};
use std::ptr;

/// A formatter that writes straight to a string, and that string. An export has a [`Pen`] instead.
struct Root {
    formatter: *const (),
    sink: *mut dyn Sink,
}

thread_local! {
    static ROOT: Cell<*const Root> = const { Cell::new(ptr::null()) };
}

#[inline(always)]
pub(super) fn pour_display<S: Sink + 'static>(sink: &mut S, value: &dyn Display) -> fmt::Result {
    struct Writer<S>(*mut S);
    impl<S: Sink> fmt::Write for Writer<S> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            // SAFETY: the sink is borrowed for all of `pour_display`, and no reference to it outlives a call.
            unsafe { (*self.0).text(text) };
            Ok(())
        }
    }

    struct Restore(*const Root);
    impl Drop for Restore {
        #[inline(always)]
        fn drop(&mut self) {
            ROOT.with(|cell| cell.set(self.0));
        }
    }

    // Thin pointers: copying a wide one that was just stored stalls the processor.
    struct Rooted<'a, S>(&'a &'a dyn Display, *mut S);
    impl<S: Sink + 'static> Display for Rooted<'_, S> {
        fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
            let root = Root { formatter: ptr::from_ref(f).cast(), sink: self.1 };
            let _outer = Restore(ROOT.replace(&root));
            self.0.fmt(f)
        }
    }

    if let Some(export) = cast::peel_mut::<S, Export>(sink) {
        return Pen::write(export, value);
    }
    let sink: *mut S = sink;
    fmt::write(&mut Writer(sink), format_args!("{}", Rooted(&value, sink)))
}

#[inline(always)]
fn string_behind(f: &Formatter<'_>) -> Option<*mut dyn Sink> {
    if let Some(gathered) = gathered_behind(f) {
        return Some(gathered);
    }
    // SAFETY: a root on record lies in a frame further up this thread's stack.
    let root = unsafe { ROOT.get().as_ref() }?;
    ptr::eq(root.formatter, ptr::from_ref(f).cast()).then_some(root.sink)
}

/// What is inlined makes no call, so that a `Display` impl stays as light as it was while no pipe is open.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn pour_into_formatter<const N: usize>(f: &mut Formatter<'_>, pieces: [Piece<'_>; N]) -> fmt::Result {
    // SAFETY: the export is borrowed while its pen is on record, and the reference ends with the call.
    if Pen::export_behind(f).is_some_and(|export| try_pour(unsafe { &mut *export }, pieces)) {
        return Ok(());
    }
    match pieces.first() {
        Some(&Piece::Number(number)) if N == 1 => pour_number(f, number),
        _ => pour_pieces(f, &{ pieces }),
    }
}

#[inline(never)]
fn pour_number(f: &mut Formatter<'_>, number: crate::number::Number) -> fmt::Result {
    if let Some(gathered) = gathered_behind(f) {
        // SAFETY: no reference to it outlives a call.
        unsafe { (*gathered).number(number) };
        return Ok(());
    }
    let Some(string) = string_behind(f) else { return pour_pieces(f, &[Piece::Number(number)]) };
    // SAFETY: the string is borrowed while its root is on record.
    unsafe { (*string).number(number) };
    Ok(())
}

#[inline(never)]
fn pour_pieces(f: &mut Formatter<'_>, pieces: &[Piece<'_>]) -> fmt::Result {
    let Some(sink) = Pen::export_behind(f).map(|export| export as *mut dyn Sink).or(string_behind(f)) else {
        return write!(f, "{}", AsText(pieces));
    };
    for piece in pieces {
        match *piece {
            Piece::Other(value) => value.fmt(f)?,
            // SAFETY: the sink is borrowed while it is on record, and no reference to it outlives a call.
            simple => unsafe { (*sink).piece(simple) },
        }
    }
    Ok(())
}

/// `Display::fmt(value, f)` that lets a number reach a pipe unformatted.
#[inline]
pub fn display<T: Display + ?Sized>(value: &T, f: &mut Formatter<'_>) -> fmt::Result {
    if capturing() && (Pen::export_behind(f).is_some() || string_behind(f).is_some()) {
        witness_display(&value);
        return pour_into_formatter(f, [Piece::display(&value)]);
    }
    value.fmt(f)
}
