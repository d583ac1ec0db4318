//! The one way to find the pipe behind a handle: by the handle's type.
//!
//! Only types that are known to pass bytes on unchanged are looked through: references, boxes, and the buffers listed
//! here. A trait object is a [`Port`] or it is not, which its address tells. Nothing is ever called on a handle to
//! find out what it is. So behind any wrapper of the engine's there is no pipe to find, and the caller does what the
//! engine's code did, with text.

use super::buffered::{BufReader, BufWriter};
use super::data_pipe::DataPipe;
use super::ends::{End, ExportEnd, ImportEnd};
use super::port::Port;
use super::standard::Standard;
use crate::cast;
use std::io::{self, BufRead, Read, Write};

/// The way from a handle to its port.
#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    pub port: &'a Port,
    /// Whether dropping the handle would drop the port.
    pub is_owned: bool,
    /// Whether a buffer on the way holds bytes, which must not be overtaken.
    pub holds_bytes: bool,
    /// Whether one of the standard buffers is on the way. Unlike ours, it does not step aside for a pipe.
    pub has_std_buffer: bool,
}

impl<'a> Route<'a> {
    #[inline(always)]
    pub fn to(port: &'a Port) -> Self {
        Self { port, is_owned: true, holds_bytes: false, has_std_buffer: false }
    }

    #[inline(always)]
    pub fn through(self, buffered: &[u8]) -> Self {
        Self { holds_bytes: self.holds_bytes || !buffered.is_empty(), ..self }
    }
}

/// A type that may be looked through.
pub(crate) trait Holder {
    fn route(&self) -> Option<Route<'_>>;

    /// The port, unless it is shared or a buffer holds bytes.
    #[inline(always)]
    fn port_mut(&mut self) -> Option<&mut Port> {
        None
    }
}

impl Holder for DataPipe {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        Some(Route::to(&self.0))
    }

    #[inline(always)]
    fn port_mut(&mut self) -> Option<&mut Port> {
        Some(&mut self.0)
    }
}

impl<H> Holder for Standard<H> {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        self.pipe.as_ref()?.route()
    }

    #[inline(always)]
    fn port_mut(&mut self) -> Option<&mut Port> {
        self.pipe.as_mut()?.port_mut()
    }
}

type Stdin = Standard<io::Stdin>;
type StdinLock = Standard<io::StdinLock<'static>>;
type Stdout = Standard<io::Stdout>;
type StdoutLock = Standard<io::StdoutLock<'static>>;

impl<H: Holder + ?Sized> Holder for &H {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        Some(Route { is_owned: false, ..H::route(self)? })
    }
}

impl<H: Holder + ?Sized> Holder for &mut H {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        Some(Route { is_owned: false, ..H::route(self)? })
    }

    #[inline(always)]
    fn port_mut(&mut self) -> Option<&mut Port> {
        H::port_mut(self)
    }
}

impl<H: Holder + ?Sized> Holder for Box<H> {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        H::route(self)
    }

    #[inline(always)]
    fn port_mut(&mut self) -> Option<&mut Port> {
        H::port_mut(self)
    }
}

macro_rules! objects {
    ($($object:ty),*) => {$(
        impl Holder for $object {
            #[inline(always)]
            fn route(&self) -> Option<Route<'_>> {
                Port::at(self).map(Route::to)
            }

            #[inline(always)]
            fn port_mut(&mut self) -> Option<&mut Port> {
                Port::at_mut(self)
            }
        }
    )*};
}

objects!(dyn Write, dyn Write + Send, dyn Write + Send + Sync);
objects!(dyn Read, dyn Read + Send, dyn Read + Send + Sync);
objects!(dyn BufRead, dyn BufRead + Send, dyn BufRead + Send + Sync);

macro_rules! buffers {
    ($($buffer:ty: $direction:ident, is_std = $is_std:literal;)*) => {$(
        impl<H: Holder + $direction> Holder for $buffer {
            #[inline(always)]
            fn route(&self) -> Option<Route<'_>> {
                let route = self.get_ref().route()?.through(self.buffer());
                Some(Route { has_std_buffer: route.has_std_buffer || $is_std, ..route })
            }

            #[inline(always)]
            fn port_mut(&mut self) -> Option<&mut Port> {
                if self.buffer().is_empty() {
                    self.get_mut().port_mut()
                } else {
                    None
                }
            }
        }
    )*};
}

buffers! {
    BufWriter<H>: Write, is_std = false;
    BufReader<H>: Read, is_std = false;
    io::BufWriter<H>: Write, is_std = true;
    io::BufReader<H>: Read, is_std = true;
}

/// Evaluates to `$find::<Known, $handle_type>($handle)` for the known handle that the type is or leads to, or to `None`.
///
/// Once the caller is instantiated, all the tests fold away.
macro_rules! by_type {
    (writers, $($call:tt)*) => {
        by_type!([$($call)*] BufWriter [
            DataPipe, dyn Write, dyn Write + Send, dyn Write + Send + Sync, Stdout, StdoutLock
        ] [
            DataPipe, &DataPipe, &mut DataPipe, &mut dyn Write, Stdout, StdoutLock,
            Box<dyn Write>, Box<dyn Write + Send>, Box<dyn Write + Send + Sync>
        ])
    };
    (readers, $($call:tt)*) => {
        by_type!([$($call)*] BufReader [
            DataPipe, dyn Read, dyn Read + Send, dyn Read + Send + Sync, Stdin, StdinLock,
            dyn BufRead, dyn BufRead + Send, dyn BufRead + Send + Sync
        ] [
            DataPipe, &DataPipe, &mut DataPipe, &mut dyn Read, Stdin, StdinLock,
            Box<dyn Read>, Box<dyn Read + Send>, Box<dyn Read + Send + Sync>, Box<dyn BufRead>
        ])
    };
    ([$find:ident, $handle:ident: $type:ty] $buffer:ident [$($bare:ty),*] [$($buffered:ty),*]) => {
        $(if cast::leads_to::<$type, $bare>() {
            $find::<$bare, $type>($handle)
        } else)* $(if cast::leads_to::<$type, $buffer<$buffered>>() {
            $find::<$buffer<$buffered>, $type>($handle)
        } else if cast::leads_to::<$type, io::$buffer<$buffered>>() {
            $find::<io::$buffer<$buffered>, $type>($handle)
        } else)* {
            None
        }
    };
}

/// The route, if `handle` is a `Known` or leads to one.
#[inline(always)]
pub(crate) fn route_as<Known: Holder + ?Sized + 'static, T: ?Sized>(handle: &T) -> Option<Route<'_>> {
    // SAFETY: only a reference to the port is kept, for as long as the borrow.
    let route = unsafe { cast::peel_unchecked::<T, Known>(handle) }?.route()?;
    Some(Route { is_owned: route.is_owned && (cast::same::<T, Known>() || cast::same::<T, Box<Known>>()), ..route })
}

#[inline(always)]
fn port_mut_as<Known: Holder + ?Sized + 'static, T: ?Sized>(handle: &mut T) -> Option<&mut Port> {
    // SAFETY: as above, and nothing is stored in the handle.
    unsafe { cast::peel_mut_unchecked::<T, Known>(handle) }?.port_mut()
}

/// The route to the port behind a writer, which may be a file's.
#[inline]
pub(crate) fn writer_route<W: ?Sized>(out: &W) -> Option<Route<'_>> {
    by_type!(writers, route_as, out: W)
}

/// The route to the port behind a reader, which may be a file's.
#[inline]
pub(crate) fn reader_route<R: ?Sized>(reader: &R) -> Option<Route<'_>> {
    by_type!(readers, route_as, reader: R)
}

#[inline]
pub(super) fn writer_port<W: ?Sized>(out: &mut W) -> Option<&mut Port> {
    by_type!(writers, port_mut_as, out: W)
}

#[inline]
pub(super) fn reader_port<R: ?Sized>(reader: &mut R) -> Option<&mut Port> {
    by_type!(readers, port_mut_as, reader: R)
}

/// Runs `act` on the export behind a writer. `None` if there is none, or if a buffer holds bytes that come first.
#[inline(always)]
pub(crate) fn with_export<W: ?Sized, R>(out: &mut W, act: impl FnOnce(&mut ExportEnd) -> R) -> Option<R> {
    let mut shared;
    let end: &mut End = match writer_port(out) {
        Some(port) => port.end_mut(),
        None => {
            shared = writer_route(out).filter(|route| !route.holds_bytes)?.port.lock();
            &mut shared
        }
    };
    Some(act(end.as_export()?))
}

/// Runs `act` on the import behind a reader. `None` if there is none, or if a buffer holds bytes that come first.
#[inline(always)]
pub(crate) fn with_import<S: ?Sized, R>(reader: &mut S, act: impl FnOnce(&mut ImportEnd) -> R) -> Option<R> {
    let mut shared;
    let end: &mut End = match reader_port(reader) {
        Some(port) => port.end_mut(),
        None => {
            shared = reader_route(reader).filter(|route| !route.holds_bytes)?.port.lock();
            &mut shared
        }
    };
    Some(act(end.as_import()?))
}
