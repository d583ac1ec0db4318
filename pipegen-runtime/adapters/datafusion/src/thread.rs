//! Work that waits for a peer. It gets threads of its own, since Tokio cannot shut down while one of its own waits.

use datafusion::common::{exec_datafusion_err, Result};
use futures::channel::{mpsc, oneshot};
use futures::executor::block_on;
use futures::{stream, SinkExt, Stream, StreamExt};
use std::future::Future;

/// How many batches may wait between DataFusion and a pipe's thread.
pub const QUEUE: usize = 2;

/// Starts `work` at once.
pub fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send {
    let (sender, receiver) = oneshot::channel();
    let started = std::thread::Builder::new().name("pipegen".into()).spawn(move || drop(sender.send(work())));
    async move {
        started?;
        receiver.await.map_err(|_| exec_datafusion_err!("a pipe's thread panicked"))?
    }
}

/// The items up to the first error. The stream never ends well unless the iterator has.
pub fn stream_on_thread<T, I>(
    start: impl FnOnce() -> Result<I> + Send + 'static,
) -> impl Stream<Item = Result<T>> + Send
where
    T: Send + 'static,
    I: Iterator<Item = Result<T>>,
{
    let (mut sender, receiver) = mpsc::channel(QUEUE);
    let outcome = on_thread(move || {
        for item in start()? {
            if block_on(sender.send(item?)).is_err() {
                break;
            }
        }
        Ok(())
    });
    receiver.map(Ok).chain(stream::once(outcome).filter_map(|outcome| async { outcome.err().map(Err) }))
}
