//! Reading bytes, and typed lines from a `tokio::io::BufReader` around our `File`.

use super::file::{File, Inner};
use super::prefetch::Prefetched;
use crate::cast::{lifetime_free, peel_mut};
use crate::handle::wrong_way;
use crate::rows::importing;
use crate::string::AString;
use std::future::{poll_fn, Future};
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncRead, BufReader, ReadBuf};

impl AsyncRead for File {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        match &mut self.0 {
            Inner::File(file) => Pin::new(file).poll_read(context, buffer),
            Inner::Import(import, _) if import.is_ready(false, context.waker()) => {
                Poll::Ready(import.rows.read(buffer.initialize_unfilled()).map(|count| buffer.advance(count)))
            }
            Inner::Import(..) => Poll::Pending,
            Inner::Export(_) => Poll::Ready(Err(wrong_way())),
        }
    }
}

lifetime_free!(BufReader<File>);

#[inline]
fn import_in<R: ?Sized>(reader: &mut R) -> Option<&mut Prefetched> {
    let reader = peel_mut::<R, BufReader<File>>(reader).filter(|reader| importing() && reader.buffer().is_empty())?;
    let Inner::Import(import, _) = &mut reader.get_mut().0 else { return None };
    Some(import)
}

#[inline]
async fn typed_line(import: &mut Prefetched, line: &mut AString) -> io::Result<usize> {
    poll_fn(|context| if import.is_ready(true, context.waker()) { Poll::Ready(()) } else { Poll::Pending }).await;
    import.rows.read_line(line)
}

pub trait TypedRead: AsyncBufRead + Unpin {
    /// `read_line` for an [`AString`]. The count tells only whether anything was read.
    fn pipegen_read_line<'a>(&'a mut self, line: &'a mut AString) -> impl Future<Output = io::Result<usize>> + 'a {
        async move {
            match import_in(self) {
                Some(import) => typed_line(import, line).await,
                None => self.read_line(line.text_mut()).await,
            }
        }
    }
}

impl<R: AsyncBufRead + Unpin + ?Sized> TypedRead for R {}

/// What [`lines`] gives: `tokio::io::Lines` whose numbers stay unformatted.
#[derive(Debug)]
pub struct Lines<R>(tokio::io::Lines<R>);

/// Takes over from what `reader.lines()` gave.
pub fn lines<R>(lines: tokio::io::Lines<R>) -> Lines<R> {
    Lines(lines)
}

impl<R: AsyncBufRead + Unpin> Lines<R> {
    /// It is safe to cancel, as the library's own is.
    #[inline]
    pub async fn next_line(&mut self) -> io::Result<Option<AString>> {
        let Some(import) = import_in(self.0.get_mut()) else { return Ok(self.0.next_line().await?.map(AString::from)) };
        let mut line = AString::new();
        let count = typed_line(import, &mut line).await?;
        line.strip_line_end();
        Ok((count > 0).then_some(line))
    }
}
