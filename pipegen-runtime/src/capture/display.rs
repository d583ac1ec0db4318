//! Reaching the numbers inside a `Display` impl.
//!
//! A `Formatter` takes only text, and does not tell what it writes to. So the one that we make for a sink is recorded by
//! its address, and `pipegen::write!` on that very formatter leaves its number in a thread-local. The sink picks the
//! number up before it takes any more text. On any other formatter, numbers are written as text.

use super::piece::{AsText, Piece};
use super::sink::Sink;
use pipegen_pipe::number::{Number, Spelling};
use std::cell::Cell;
use std::fmt::{self, Display, Formatter};
use std::ptr;

/// The innermost call of [`write_display`] on this thread. Sinks and formatters stand here as addresses, or zero.
struct Capture {
    formatter: Cell<usize>,
    sink: Cell<usize>,
    /// A number that has been written, and the sink that has yet to take it. That may belong to an outer call.
    number: Cell<Number>,
    number_is_for: Cell<usize>,
}

thread_local! {
    static CAPTURE: Capture = const {
        Capture {
            formatter: Cell::new(0),
            sink: Cell::new(0),
            number: Cell::new(Number { bits: 0, spelling: Spelling::INT }),
            number_is_for: Cell::new(0),
        }
    };
}

/// Gives a sink the number that is waiting for it, if there is one.
#[inline(always)]
fn deliver_number<S: Sink>(sink: &mut S) {
    let number = CAPTURE.with(|capture| {
        if capture.number_is_for.get() != ptr::from_mut(sink).addr() {
            return None;
        }
        capture.number_is_for.set(0);
        Some(capture.number.get())
    });
    if let Some(number) = number {
        sink.number(number);
    }
}

/// What the formatter writes to. Dropping it gives the thread back to the outer call, also in a panic.
struct Writer<'a, S: Sink> {
    sink: &'a mut S,
    outer_formatter: usize,
    outer_sink: usize,
}

impl<S: Sink> fmt::Write for Writer<'_, S> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        deliver_number(self.sink);
        if !text.is_empty() {
            self.sink.text(text);
        }
        Ok(())
    }
}

impl<S: Sink> Drop for Writer<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        CAPTURE.with(|capture| {
            capture.formatter.set(self.outer_formatter);
            capture.sink.set(self.outer_sink);
        });
        deliver_number(self.sink);
    }
}

/// Records the formatter that it is given. The extra reference keeps it one word, which is quicker to pass on.
struct Recording<'a>(&'a &'a dyn Display);

impl Display for Recording<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        CAPTURE.with(|capture| capture.formatter.set(ptr::from_mut(f).addr()));
        self.0.fmt(f)
    }
}

/// Writes `value` as `{}` would, with the numbers that its impl writes through our macros left unformatted.
#[inline(always)]
pub(super) fn write_display<S: Sink>(sink: &mut S, value: &dyn Display) -> fmt::Result {
    let (outer_formatter, outer_sink) =
        CAPTURE.with(|capture| (capture.formatter.get(), capture.sink.replace(ptr::from_mut(sink).addr())));
    fmt::write(&mut Writer { sink, outer_formatter, outer_sink }, format_args!("{}", Recording(&value)))
}

/// The formatter of the innermost [`write_display`]. It has the default options, and its writes cannot fail.
pub(crate) struct FormatterSink<'a, 'f>(&'a mut Formatter<'f>);

impl<'a, 'f> FormatterSink<'a, 'f> {
    /// `None` for any other formatter.
    #[inline(always)]
    pub fn of(f: &'a mut Formatter<'f>) -> Option<Self> {
        CAPTURE.with(|capture| capture.formatter.get() == ptr::from_mut(f).addr()).then_some(Self(f))
    }

    /// Makes room for a number: an empty write delivers one of our sink's, and one of an outer sink's is put back.
    #[inline(never)]
    fn number_behind_another(&mut self, number: Number) {
        self.text("");
        CAPTURE.with(|capture| {
            let (other, other_is_for) =
                (capture.number.replace(number), capture.number_is_for.replace(capture.sink.get()));
            if other_is_for != 0 {
                self.text("");
                capture.number.set(other);
                capture.number_is_for.set(other_is_for);
            }
        });
    }
}

/// Returns false if another number is waiting.
#[inline(always)]
fn leave_number(number: Number) -> bool {
    CAPTURE.with(|capture| {
        let is_free = capture.number_is_for.get() == 0;
        if is_free {
            capture.number.set(number);
            capture.number_is_for.set(capture.sink.get());
        }
        is_free
    })
}

impl Sink for FormatterSink<'_, '_> {
    #[inline]
    fn text(&mut self, text: &str) {
        let _ = self.0.write_str(text);
    }

    #[inline(always)]
    fn number(&mut self, number: Number) {
        if !leave_number(number) {
            self.number_behind_another(number);
        }
    }
}

/// What is inlined makes no call, so that a `Display` impl stays as light as it was while no pipe is open.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn write_to_formatter<const N: usize>(f: &mut Formatter<'_>, pieces: [Piece<'_>; N]) -> fmt::Result {
    match pieces[..] {
        [Piece::Number(number)] if FormatterSink::of(f).is_some() && leave_number(number) => Ok(()),
        _ => write_slice_to_formatter(f, &{ pieces }),
    }
}

#[inline(never)]
fn write_slice_to_formatter(f: &mut Formatter<'_>, pieces: &[Piece<'_>]) -> fmt::Result {
    let Some(mut sink) = FormatterSink::of(f) else { return write!(f, "{}", AsText(pieces)) };
    for piece in pieces {
        match *piece {
            Piece::Shown(shown) => shown.value().fmt(sink.0)?,
            Piece::Other(value) => value.fmt(sink.0)?,
            simple => sink.piece(simple),
        }
    }
    Ok(())
}
