//! The last pages of a stream, kept so that their memory serves again once their reader has let go of them.

use crate::number::Number;
use crate::page::Page;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Arc;

/// A reader holds one page while the next is made.
const PER_STREAM: usize = 2;
/// An importer may have a thousand streams.
const PER_PROCESS: usize = 16;

static KEPT: AtomicUsize = AtomicUsize::new(0);

#[derive(Default)]
pub(super) struct PagePool(Vec<Arc<Page>>);

impl PagePool {
    /// The skeleton and the numbers of a page that nobody reads, or else empty ones.
    pub fn take(&mut self) -> (String, Vec<Number>) {
        let free = self.0.iter().position(|page| Arc::strong_count(page) == 1);
        free.and_then(|place| Arc::into_inner(self.remove(place))).map(Page::into_parts).unwrap_or_default()
    }

    pub fn keep(&mut self, page: Page) -> Arc<Page> {
        let page = Arc::new(page);
        if self.0.len() == PER_STREAM {
            self.remove(0);
        }
        if KEPT.fetch_update(Relaxed, Relaxed, |kept| (kept < PER_PROCESS).then_some(kept + 1)).is_ok() {
            self.0.push(page.clone());
        }
        page
    }

    fn remove(&mut self, place: usize) -> Arc<Page> {
        KEPT.fetch_sub(1, Relaxed);
        self.0.remove(place)
    }
}

impl Drop for PagePool {
    fn drop(&mut self) {
        KEPT.fetch_sub(self.0.len(), Relaxed);
    }
}
