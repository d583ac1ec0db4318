//! Watching the tests run, to tell the opens that carry data from logs, locks and the engine's own storage.

mod instrument;
mod judge;
mod listener;
mod sniff;

pub use instrument::instrument;
pub use judge::{Verdict, judge};
pub use listener::{Listener, Sample};
pub use sniff::format_of_stream;
