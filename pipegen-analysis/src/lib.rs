//! From a Rust engine and its tests to a verified copy in which `db://NAME` is a pipe.
//!
//! [`generate`] runs the stages in order, on a staged copy of the workspace:
//!
//! 1. `workspace` builds the copy and runs its tests unchanged.
//! 2. `graph` parses the source and finds every call that opens a file.
//! 3. `probe` reruns the tests to see which of those calls carry data. These are the sites.
//! 4. `rewrite` plans byte-range edits for each site at a level.
//! 5. `verify` builds the edited copy and reruns the tests through the proxy. What fails steps down a level.
//!
//! Nothing here knows the wire format. The caller supplies the [`Proxy`] and the runtime's source.
//! This crate serves the `pipegen` command, and its interface may change with any release.

mod advice;
mod baseline;
mod error;
mod generate;
mod graph;
mod host;
mod job;
mod probe;
pub mod report;
mod rewrite;
mod settings;
pub mod terms;
mod verify;
mod workspace;

pub use error::Error;
pub use generate::{Destination, generate};
pub use host::{Crossing, Host, Proxy, Router};
pub use settings::Settings;
pub use verify::recheck;
pub use workspace::interrupt;
