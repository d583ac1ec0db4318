//! What a thread used last, at the cost of one load.
//!
//! A thread-local with a destructor is asked for its state at each use, so the owner and the pointer are kept apart.

use std::cell::Cell;
use std::sync::Arc;
use std::thread::LocalKey;

pub(super) struct Recent<T: 'static> {
    pub pointer: LocalKey<Cell<*const T>>,
    pub owner: LocalKey<Cell<Option<Owner<T>>>>,
}

pub(super) struct Owner<T: 'static>(Arc<T>, &'static LocalKey<Cell<*const T>>);

macro_rules! recent {
    ($type:ty) => {{
        use std::cell::Cell;
        thread_local! {
            static POINTER: Cell<*const $type> = const { Cell::new(std::ptr::null()) };
            static OWNER: Cell<Option<super::recent::Owner<$type>>> = const { Cell::new(None) };
        }
        Recent { pointer: POINTER, owner: OWNER }
    }};
}

pub(super) use recent;

impl<T> Recent<T> {
    /// # Safety
    /// The reference ends at this thread's next `set`, unless something else keeps the value alive.
    #[inline(always)]
    pub unsafe fn get<'a>(&'static self) -> Option<&'a T> {
        self.pointer.get().as_ref()
    }

    pub fn set(&'static self, value: Option<Arc<T>>) {
        let _ = self.owner.try_with(|owner| {
            drop(owner.take());
            let new = value.map(|value| Owner(value, &self.pointer));
            new.iter().for_each(|new| self.pointer.set(Arc::as_ptr(&new.0)));
            owner.set(new);
        });
    }
}

impl<T> Drop for Owner<T> {
    fn drop(&mut self) {
        self.1.set(std::ptr::null());
    }
}
