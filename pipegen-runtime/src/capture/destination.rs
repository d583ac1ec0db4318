//! Reaching a pipe through any `impl Write`, `dyn Write` or `Box`, with no change of signature.
//!
//! The write is put on offer in a thread-local, and an empty `write_fmt` follows. Only references, boxes and our
//! `BufWriter` pass that call on, so behind an adapter that counts or changes bytes the offer stays untaken and the
//! pieces are written as text.

use super::formatter::pour_into_formatter;
use super::piece::{AsText, Piece};
use super::sink::pour;
use crate::cast;
use crate::string::{AString, AVec};
use crate::transfer::Export;
use std::cell::Cell;
use std::fmt::{self, Formatter};
use std::{io, ptr};

/// It is given its own address, which is that of its [`Offer`].
type Take = unsafe fn(*const (), &mut Export) -> io::Result<()>;

#[repr(C)]
struct Offer<F> {
    take: Take,
    write: F,
}

thread_local! {
    static OFFER: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// Runs `write` on the export that `out` passes an empty `write_fmt` on to. `None` if there is none.
#[inline(always)]
pub(crate) fn offer<W, F>(out: &mut W, write: F) -> Option<io::Result<()>>
where
    W: io::Write + ?Sized,
    F: Fn(&mut Export) -> io::Result<()>,
{
    unsafe fn take<F: Fn(&mut Export) -> io::Result<()>>(offer: *const (), export: &mut Export) -> io::Result<()> {
        ((*offer.cast::<Offer<F>>()).write)(export)
    }

    struct Withdraw;
    impl Drop for Withdraw {
        #[inline(always)]
        fn drop(&mut self) {
            OFFER.with(|cell| cell.set(ptr::null()));
        }
    }

    let offer = Offer { take: take::<F>, write };
    OFFER.with(|cell| cell.set(ptr::from_ref(&offer).cast()));
    let withdraw = Withdraw;
    let result = out.write_fmt(format_args!(""));
    if OFFER.get().is_null() {
        std::mem::forget(withdraw);
        return Some(result);
    }
    result.is_err().then_some(result)
}

/// What takes the offer, if `arguments` is the empty call that announces one.
#[inline(always)]
pub(crate) fn accept(arguments: &fmt::Arguments<'_>) -> Option<impl FnOnce(&mut Export) -> io::Result<()>> {
    let offer = OFFER.get();
    if offer.is_null() || arguments.as_str().is_none_or(|text| !text.is_empty()) {
        return None;
    }
    OFFER.with(|cell| cell.set(ptr::null()));
    // SAFETY: an offer that is not null belongs to a call of `offer` further up this thread's stack.
    Some(move |export: &mut Export| unsafe { (*offer.cast::<Take>())(offer, export) })
}

/// The destinations of `pipegen::write!` that take bytes.
pub trait IoDestination: io::Write {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pipegen_write<'a, const N: usize>(&mut self, pieces: impl Fn() -> [Piece<'a>; N] + Copy) -> io::Result<()> {
        if let Some(export) = crate::handle::export_in(self) {
            return export.write_known_pieces(pieces());
        }
        if let Some(bytes) = cast::peel_mut::<Self, AVec>(self) {
            return pour(bytes, pieces()).map_err(io::Error::other);
        }
        if let Some(written) = crate::handle::offer_to_file(self, pieces) {
            return written;
        }
        let written = offer(
            self,
            #[inline(always)]
            move |export| export.write_known_pieces(pieces()),
        );
        written.unwrap_or_else(|| self.write_fmt(format_args!("{}", AsText(&pieces()))))
    }
}

impl<W: io::Write + ?Sized> IoDestination for W {}

/// The destinations of `pipegen::write!` that take strings.
pub trait FmtDestination: fmt::Write {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pipegen_write<'a, const N: usize>(&mut self, pieces: impl Fn() -> [Piece<'a>; N] + Copy) -> fmt::Result {
        if let Some(f) = cast::peel_mut::<Self, Formatter<'_>>(self) {
            return pour_into_formatter(f, pieces());
        }
        match cast::peel_mut::<Self, AString>(self) {
            Some(string) => pour(string, pieces()),
            None => self.write_fmt(format_args!("{}", AsText(&pieces()))),
        }
    }
}

impl<W: fmt::Write + ?Sized> FmtDestination for W {}
