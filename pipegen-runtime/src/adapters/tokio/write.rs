//! Writing. A typed write reaches a pipe behind a `dyn AsyncWrite` by a vectored write of nothing, which only
//! references, boxes, pins and our `BufWriter` pass on as it is.

use super::{File, Inner};
use crate::capture::{capturing, Piece};
use crate::handle::{visit, wrong_way};
use crate::string::{ASlice, AStr};
use crate::transfer::Export;
use std::future::{poll_fn, Future};
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::io::{AsyncWrite, AsyncWriteExt};

impl File {
    #[inline]
    fn write_side<T>(
        &mut self,
        file: impl FnOnce(Pin<&mut tokio::fs::File>) -> Poll<io::Result<T>>,
        pipe: impl FnOnce(&mut Export) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        match &mut self.0 {
            Inner::File(own) => file(Pin::new(own)),
            Inner::Export(own) => own.as_export().map_or_else(|| Poll::Ready(Err(wrong_way())), pipe),
            Inner::Import(..) => Poll::Ready(Err(wrong_way())),
        }
    }
}

/// The most that one write takes, so that the link's backlog stays small.
const MAX_WRITE: usize = 256 << 10;

impl AsyncWrite for File {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let (waker, taken) = (context.waker(), &bytes[..bytes.len().min(MAX_WRITE)]);
        self.write_side(
            |file| file.poll_write(context, bytes),
            |export| {
                if export.has_room(waker) {
                    Poll::Ready(export.write(taken).map(|()| taken.len()))
                } else {
                    Poll::Pending
                }
            },
        )
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match slices.iter().find(|slice| !slice.is_empty()) {
            Some(first) => self.poll_write(context, first),
            None => self.write_side(
                |_| Poll::Ready(Ok(0)),
                |export| {
                    visit::at_export(export);
                    Poll::Ready(Ok(0))
                },
            ),
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.write_side(|file| file.poll_flush(context), |export| Poll::Ready(export.flush()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.write_side(|file| file.poll_shutdown(context), |export| Poll::Ready(export.flush()))
    }
}

/// A `tokio::io::BufWriter` that steps aside for a pipe, which has a buffer of its own.
#[derive(Debug)]
pub struct BufWriter<W> {
    buffered: tokio::io::BufWriter<W>,
    /// Unknown until the first write, which brings the context to ask with.
    is_pipe: Option<bool>,
}

impl<W: AsyncWrite + Unpin> BufWriter<W> {
    pub fn new(inner: W) -> Self {
        Self { buffered: tokio::io::BufWriter::new(inner), is_pipe: None }
    }

    pub fn with_capacity(capacity: usize, inner: W) -> Self {
        Self { buffered: tokio::io::BufWriter::with_capacity(capacity, inner), is_pipe: None }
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

    #[inline]
    fn is_pipe(&mut self, context: &mut Context<'_>) -> bool {
        let inner = self.buffered.get_mut();
        *self.is_pipe.get_or_insert_with(|| {
            capturing() && behind(inner, context, |export, _| export.is_buffered = true).is_some()
        })
    }
}

impl<W: AsyncWrite + Unpin> AsyncWrite for BufWriter<W> {
    #[inline]
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if self.is_pipe(context) {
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
        if self.is_pipe(context) {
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

#[inline]
fn behind<W: AsyncWrite + Unpin + ?Sized, R>(
    out: &mut W,
    context: &mut Context<'_>,
    act: impl FnOnce(&mut Export, &std::task::Waker) -> R,
) -> Option<R> {
    let waker = context.waker();
    visit::export_by(|| drop(Pin::new(out).poll_write_vectored(context, &[])), |export| act(export, waker))
}

#[inline]
pub fn bytes_or_text<'a>(string: impl Into<ASlice<'a>>) -> Result<&'a [u8], AStr<'a>> {
    string.into().plain_or_typed()
}

pub trait TypedWrite: AsyncWrite + Unpin {
    fn pipegen_write_text<'a>(&'a mut self, text: AStr<'a>) -> impl Future<Output = io::Result<()>> + 'a {
        async move {
            let write = |export: &mut Export, waker: &_| {
                export.has_room(waker).then(|| export.write_pieces(&[Piece::Typed(text)]))
            };
            let typed = poll_fn(|context| match behind(self, context, write) {
                Some(None) => Poll::Pending,
                done => Poll::Ready(done.flatten()),
            });
            match typed.await {
                Some(written) => written,
                None => self.write_all(text.text().as_bytes()).await,
            }
        }
    }
}

impl<W: AsyncWrite + Unpin + ?Sized> TypedWrite for W {}
