//! What the open exports want of rewritten code. It is one word, since each formatted write asks.

use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The sum of the wishes.
static MODE: AtomicU64 = AtomicU64::new(0);
const CAPTURE: u64 = 1;
const CHECK: u64 = 1 << 30;

/// Some export wants typed values.
#[derive(Clone, Copy)]
pub struct Mode(NonZeroU64);

impl Mode {
    /// While this is `None`, rewritten code formats as it always did.
    #[inline(always)]
    pub fn now() -> Option<Self> {
        NonZeroU64::new(MODE.load(Relaxed)).map(Self)
    }

    /// Whether one of them also wants the engine's own text for each.
    #[inline(always)]
    pub fn is_checking(self) -> bool {
        self.0.get() >= CHECK
    }
}

#[inline(always)]
pub(crate) fn capturing() -> bool {
    Mode::now().is_some()
}

#[inline(always)]
pub(crate) fn checking() -> bool {
    Mode::now().is_some_and(Mode::is_checking)
}

/// Sets the mode for as long as it lives.
pub struct Wish<const KIND: u64>(());

pub type Capturing = Wish<CAPTURE>;
pub type Checking = Wish<CHECK>;

impl<const KIND: u64> Wish<KIND> {
    pub(crate) fn start() -> Self {
        MODE.fetch_add(KIND, Relaxed);
        Self(())
    }
}

impl<const KIND: u64> Drop for Wish<KIND> {
    fn drop(&mut self) {
        MODE.fetch_sub(KIND, Relaxed);
    }
}
