//! Waiting for a server where nothing can be awaited.

/// For code that is called from a task, but is no future.
pub fn wait<T>(future: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(future))
}
