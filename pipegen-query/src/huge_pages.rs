//! Huge pages, for the queries that last.
//!
//! The allocator asks for them from the start. A short query then clears far more memory than it uses, and in a virtual
//! machine most of that must first come from the host. That can double its time, while a long join gains a fifth by them.

use rustix::thread::{disable_transparent_huge_pages, transparent_huge_pages_are_disabled};
use std::time::Duration;

const SHORT: Duration = Duration::from_millis(250);

/// Turns them off at once. The result turns them on again later, unless the user had them off.
pub fn put_off() -> impl Future<Output = ()> {
    let were_on = transparent_huge_pages_are_disabled() == Ok(false) && disable_transparent_huge_pages(true).is_ok();
    async move {
        if were_on {
            tokio::time::sleep(SHORT).await;
            _ = disable_transparent_huge_pages(false);
        }
    }
}
