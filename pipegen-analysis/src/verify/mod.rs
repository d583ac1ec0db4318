//! Judging edits: first by the compiler, then by the unchanged tests with each site's data routed through the proxy.

pub mod diagnostics;
mod features;
mod ladder;
mod locate;
mod recheck;
mod switch;
#[cfg(test)]
mod tests;
mod trial;

pub use ladder::{Ladder, Standing};
pub use recheck::recheck;
pub use switch::behind_feature;
