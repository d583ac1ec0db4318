//! Rows out of a server, by binary `COPY`.

mod decoder;
mod fetch;
mod outflow;

pub use fetch::{Fetched, Misfits, fetch};
pub use outflow::{Outflow, Snapshot};
