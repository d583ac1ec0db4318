//! A lock that one thread takes for each field or record, and that others seldom want.
//!
//! Giving it up is a plain store. A `Mutex` needs a second atomic exchange there, to learn whether to wake anybody.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

const LONGEST_PAUSE: Duration = Duration::from_millis(1);

pub(crate) struct SpinLock<T> {
    is_held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: only the holder reaches the value.
unsafe impl<T: Send> Sync for SpinLock<T> {}

/// The second field makes it `Sync` only if the value is.
pub(crate) struct Held<'a, T>(&'a SpinLock<T>, PhantomData<&'a mut T>);

impl<T> SpinLock<T> {
    pub fn new(value: T) -> Self {
        Self { is_held: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    #[inline(always)]
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    #[inline(always)]
    pub fn try_lock(&self) -> Option<Held<'_, T>> {
        (!self.is_held.swap(true, Acquire)).then(|| Held(self, PhantomData))
    }

    #[inline(always)]
    pub fn lock(&self) -> Held<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait())
    }

    /// As `lock`, with no atomic exchange. That waits for all earlier stores, which costs as much as a short record.
    ///
    /// # Safety
    /// Nothing else may use the lock until the result is dropped.
    #[inline(always)]
    #[cfg(feature = "csv")]
    pub unsafe fn lock_unshared(&self) -> Held<'_, T> {
        Held(self, PhantomData)
    }

    #[cold]
    fn wait(&self) -> Held<'_, T> {
        let mut pause = Duration::from_micros(10);
        loop {
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(2 * pause);
            if let Some(held) = self.try_lock() {
                return held;
            }
        }
    }
}

impl<T> Deref for Held<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: nobody else holds the lock until this is dropped.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Held<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Held<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.is_held.store(false, Release);
    }
}
