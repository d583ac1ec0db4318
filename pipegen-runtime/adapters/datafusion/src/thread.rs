//! Work that waits for a peer. It gets threads of its own, since Tokio cannot shut down while one of its own waits.

use datafusion::arrow::{error::ArrowError, record_batch::RecordBatch};
use datafusion::common::{exec_datafusion_err, Result};
use futures::channel::{mpsc, oneshot};
use futures::executor::block_on;
use futures::{stream, SinkExt, Stream, StreamExt};
use pipegen_arrow::Take;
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

/// The batches that `read` gives, and then its error. The stream never ends well unless `read` has.
pub fn stream_on_thread(
    read: impl FnOnce(Take<'_>) -> Result<()> + Send + 'static,
) -> impl Stream<Item = Result<RecordBatch>> + Send {
    let (mut sender, receiver) = mpsc::channel(QUEUE);
    let outcome = on_thread(move || {
        read(&mut |batch| block_on(sender.send(batch)).map_err(|gone| ArrowError::ExternalError(gone.into())))
    });
    receiver.map(Ok).chain(stream::once(outcome).filter_map(|outcome| async { outcome.err().map(Err) }))
}
