//! Writing, and finding the pipe behind an `AsyncWrite` by its type, as for any other writer.

use super::file::{File, Inner};
use crate::capture::{export_slice, Piece};
use crate::handle::reach::{route_as, Holder, Route};
use crate::handle::{take_port, wrong_way, FromHandle, Port};
use crate::string::AStr;
use pipegen_pipe::mode::capturing;
use std::future::{poll_fn, Future};
use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::io::{AsyncWrite, AsyncWriteExt};

/// The most that one write takes, so that the link's backlog stays small.
const MAX_WRITE: usize = 256 << 10;

impl AsyncWrite for Port {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let end = self.end_mut().as_export().ok_or_else(wrong_way)?;
        if !end.export.has_room(context.waker()) {
            return Poll::Pending;
        }
        let taken = &bytes[..bytes.len().min(MAX_WRITE)];
        Poll::Ready(end.write(taken).map(|()| taken.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Write::flush(self.get_mut()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}

macro_rules! forward {
    ($($method:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[inline]
        fn $method(mut self: Pin<&mut Self>, context: &mut Context<'_>, $($argument: $type),*) -> Poll<io::Result<$output>> {
            match &mut self.0 {
                Inner::File(file) => Pin::new(file).$method(context, $($argument),*),
                Inner::Export(pipe) => Pin::new(&mut *pipe.0).$method(context, $($argument),*),
                Inner::Import(..) => Poll::Ready(Err(wrong_way())),
            }
        }
    )*};
}

impl AsyncWrite for File {
    forward! {
        poll_write(bytes: &[u8]) -> usize;
        poll_write_vectored(slices: &[IoSlice<'_>]) -> usize;
        poll_flush() -> ();
        poll_shutdown() -> ();
    }
}

/// A `tokio::io::BufWriter` that steps aside for a pipe, which has a buffer of its own.
#[derive(Debug)]
pub struct BufWriter<W> {
    buffered: tokio::io::BufWriter<W>,
    is_pipe: bool,
}

impl<W: AsyncWrite + Unpin> BufWriter<W> {
    pub fn new(inner: W) -> Self {
        Self::around(tokio::io::BufWriter::new(inner))
    }

    pub fn with_capacity(capacity: usize, inner: W) -> Self {
        Self::around(tokio::io::BufWriter::with_capacity(capacity, inner))
    }

    fn around(buffered: tokio::io::BufWriter<W>) -> Self {
        let port = export_port(buffered.get_ref());
        let is_pipe = port.and_then(|port| port.with_export(|export| export.is_buffered = true)).is_some();
        Self { buffered, is_pipe }
    }

    pub fn get_ref(&self) -> &W {
        self.buffered.get_ref()
    }

    pub fn get_mut(&mut self) -> &mut W {
        self.buffered.get_mut()
    }

    pub fn into_inner(self) -> W {
        self.buffered.into_inner()
    }
}

impl<W: AsyncWrite + Unpin> AsyncWrite for BufWriter<W> {
    #[inline]
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if self.is_pipe {
            Pin::new(self.buffered.get_mut()).poll_write(context, bytes)
        } else {
            Pin::new(&mut self.buffered).poll_write(context, bytes)
        }
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.is_pipe {
            Pin::new(self.buffered.get_mut()).poll_write_vectored(context, slices)
        } else {
            Pin::new(&mut self.buffered).poll_write_vectored(context, slices)
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.buffered).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.buffered).poll_shutdown(context)
    }
}

impl Holder for File {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        match &self.0 {
            Inner::Export(pipe) => pipe.route(),
            _ => None,
        }
    }
}

impl<H: Holder + AsyncWrite> Holder for BufWriter<H> {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        Some(self.buffered.get_ref().route()?.through(self.buffered.buffer()))
    }
}

impl<H: Holder + ?Sized> Holder for Pin<Box<H>> {
    #[inline(always)]
    fn route(&self) -> Option<Route<'_>> {
        H::route(self)
    }
}

macro_rules! objects {
    ($([$($marker:ident),*])*) => {
        $(impl Holder for dyn AsyncWrite $(+ $marker)* {
            #[inline(always)]
            fn route(&self) -> Option<Route<'_>> {
                Port::at(self).map(Route::to)
            }
        }

        impl<'a, H: AsyncWrite $(+ $marker)* + 'a> FromHandle<H> for Box<dyn AsyncWrite $(+ $marker)* + 'a> {
            fn from_handle(handle: H) -> Self {
                match take_port(route(&handle)) {
                    Some(port) => port,
                    None => Box::new(handle),
                }
            }
        }

        impl<'a, H: AsyncWrite $(+ $marker)* + 'a> FromHandle<H> for Pin<Box<dyn AsyncWrite $(+ $marker)* + 'a>> {
            fn from_handle(handle: H) -> Self {
                Box::into_pin(Box::<dyn AsyncWrite $(+ $marker)*>::from_handle(handle))
            }
        })*

        /// The route to the port behind an async writer.
        #[inline]
        pub(crate) fn route<W: ?Sized>(out: &W) -> Option<Route<'_>> {
            route_as::<File, W>(out)
                .or_else(|| route_as::<BufWriter<File>, W>(out))
                .or_else(|| route_as::<BufWriter<Box<dyn AsyncWrite + Unpin>>, W>(out))
                .or_else(|| route_as::<BufWriter<Box<dyn AsyncWrite + Unpin + Send>>, W>(out))
                $(.or_else(|| route_as::<dyn AsyncWrite $(+ $marker)*, W>(out))
                .or_else(|| route_as::<Pin<Box<dyn AsyncWrite $(+ $marker)*>>, W>(out))
                .or_else(|| route_as::<BufWriter<Pin<Box<dyn AsyncWrite $(+ $marker)*>>>, W>(out)))*
        }
    };
}

objects!([] [Send] [Send, Sync] [Unpin] [Unpin, Send] [Unpin, Send, Sync]);

/// The port behind a writer, unless a buffer holds bytes that come first.
#[inline]
fn export_port<W: ?Sized>(out: &W) -> Option<&Port> {
    if !capturing() {
        return None;
    }
    Some(route(out).filter(|route| !route.holds_bytes)?.port)
}

pub trait TypedWrite: AsyncWrite + Unpin {
    fn pipegen_write_text<'a>(&'a mut self, text: AStr<'a>) -> impl Future<Output = io::Result<()>> + 'a {
        async move {
            // The closure borrows mutably, so that the future is `Send` even if the writer is not `Sync`.
            let out = &mut *self;
            let typed = poll_fn(move |context| {
                let written = export_port(&*out).and_then(|port| {
                    port.with_export(|export| {
                        export.has_room(context.waker()).then(|| export_slice(export, &[Piece::Typed(text)]))
                    })
                });
                match written {
                    Some(None) => Poll::Pending,
                    done => Poll::Ready(done.flatten()),
                }
            });
            match typed.await {
                Some(written) => written,
                None => self.write_all(text.text().as_bytes()).await,
            }
        }
    }
}

impl<W: AsyncWrite + Unpin + ?Sized> TypedWrite for W {}
