//! Making a trait object of a handle, in such a way that its pipe can still be found.
//!
//! A trait object tells nothing of what it is. So where an engine makes one of a handle that leads straight to a pipe,
//! the object becomes the pipe's [`Port`] itself. Any other handle becomes an object just as it did.

use super::ends::End;
use super::port::Port;
use super::reach::{self, Route};
use std::io::{BufRead, Read, Write};

/// As [`Box::new`], for a handle that becomes a `Box<dyn Write>`, a `Box<dyn Read>` or the like.
#[inline]
pub fn boxed<H, B: FromHandle<H>>(handle: H) -> B {
    B::from_handle(handle)
}

/// What [`boxed`] can give.
pub trait FromHandle<H> {
    fn from_handle(handle: H) -> Self;
}

impl<H> FromHandle<H> for Box<H> {
    fn from_handle(handle: H) -> Self {
        Box::new(handle)
    }
}

/// Moves a pipe's end into a new port, if the handle that `route` starts at owns it. That handle can then be dropped.
pub(crate) fn take_port(route: Option<Route<'_>>) -> Option<Box<Port>> {
    let route = route.filter(|route| route.is_owned && !route.holds_bytes && route.port.as_file().is_none())?;
    let mut end = route.port.take_end();
    if let End::Export(end) = &mut end {
        end.export.is_buffered |= route.has_std_buffer;
    }
    let mut port = Port::new(None, end);
    port.list();
    Some(port)
}

macro_rules! boxes {
    ($($route:ident: $($trait:ident)*;)*) => {$($(
        boxes!(@one $route, $trait);
        boxes!(@one $route, $trait + Send);
        boxes!(@one $route, $trait + Send + Sync);
    )*)*};
    (@one $route:ident, $($bounds:tt)*) => {
        impl<'a, H: $($bounds)* + 'a> FromHandle<H> for Box<dyn $($bounds)* + 'a> {
            fn from_handle(handle: H) -> Self {
                match take_port(reach::$route(&handle)) {
                    Some(port) => port,
                    None => Box::new(handle),
                }
            }
        }
    };
}

boxes! {
    writer_route: Write;
    reader_route: Read BufRead;
}

macro_rules! borrowed {
    ($($(#[$doc:meta])* $name:ident: $trait:ident, $port:ident;)*) => {$(
        $(#[$doc])*
        #[inline]
        pub fn $name<H: $trait>(handle: &mut H) -> &mut dyn $trait {
            // The borrow checker would not let a search that fails be followed by a return of the handle.
            if reach::$port(handle).is_none_or(|port| port.as_file().is_some()) {
                return handle;
            }
            let port = reach::$port(handle).expect("it was just found");
            port.list();
            port
        }
    )*};
}

borrowed! {
    /// `handle as &mut dyn Write`.
    dyn_write: Write, writer_port;
    /// `handle as &mut dyn Read`.
    dyn_read: Read, reader_port;
    /// `handle as &mut dyn BufRead`.
    dyn_buf_read: BufRead, reader_port;
}
