//! Waiting without holding up an executor, whichever one is polling.

use pipegen_pipe::threads::{lock, spawn};
use std::future::poll_fn;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};

pub(crate) async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let shared = Arc::new(Mutex::new((None, None::<Waker>)));
    let theirs = shared.clone();
    spawn(move || {
        let outcome = work();
        let mut shared = lock(&theirs);
        shared.0 = Some(outcome);
        if let Some(waker) = shared.1.take() {
            waker.wake();
        }
    })?;
    poll_fn(|context| {
        let mut shared = lock(&shared);
        shared.1 = Some(context.waker().clone());
        shared.0.take().map_or(Poll::Pending, Poll::Ready)
    })
    .await
}
