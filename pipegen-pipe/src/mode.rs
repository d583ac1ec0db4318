//! What the open exports of this process want of the code that writes to them.
//!
//! Each formatted write of an engine asks, so the answer is one word: a sum of counts, one for each thing that they may want.

use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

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
pub fn capturing() -> bool {
    Mode::now().is_some()
}

#[inline(always)]
pub fn checking() -> bool {
    Mode::now().is_some_and(Mode::is_checking)
}

/// Sets the mode for as long as it lives.
pub struct ModeGuard<const KIND: u64>(());

pub type Capturing = ModeGuard<CAPTURE>;
pub type Checking = ModeGuard<CHECK>;

impl<const KIND: u64> ModeGuard<KIND> {
    pub fn start() -> Self {
        MODE.fetch_add(KIND, Relaxed);
        Self(())
    }
}

impl<const KIND: u64> Drop for ModeGuard<KIND> {
    fn drop(&mut self) {
        MODE.fetch_sub(KIND, Relaxed);
    }
}
