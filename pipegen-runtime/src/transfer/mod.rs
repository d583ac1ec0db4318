//! The two ends of a transfer, below the handles that engines hold.

mod backlog;
mod export;
mod import;
mod link;
mod pump;

pub(crate) use export::{commit_all, Export};
pub(crate) use import::{Import, ImportStatus};
pub(crate) use link::Link;

use crate::wire::frame;
use std::io;

/// Why a peer's connection failed, as the end of a sentence about that peer.
fn lost(error: &io::Error) -> String {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    match error.kind() {
        UnexpectedEof | BrokenPipe | ConnectionReset => "went away before the transfer was complete".into(),
        _ => format!("cannot be reached: {error}"),
    }
}

fn reason(payload: &[u8]) -> String {
    frame::field(payload, "reason").unwrap_or_else(|| "gave up".into())
}
