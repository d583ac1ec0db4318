//! The two ends of a transfer, below the handles that engines hold.

mod backlog;
mod dock;
mod export;
mod import;
mod keeper;
mod link;
mod merge;
#[cfg(feature = "tools")]
mod peek;
mod pump;
mod table_export;
mod target;

pub(crate) use export::{commit_all, Export};
pub(crate) use import::{Import, ImportStatus};
pub(crate) use link::Link;
#[cfg(feature = "tools")]
pub(crate) use peek::peek;
pub use table_export::Batch;

use crate::directory::Role;
use crate::name::Name;
use std::io::{self, Write};

/// Why the connection to a peer failed.
fn lost(peer: Role, error: &io::Error) -> String {
    use io::ErrorKind::*;
    match error.kind() {
        UnexpectedEof | BrokenPipe | ConnectionReset => {
            format!("the {peer} went away before the transfer was complete")
        }
        InvalidData => format!("the {peer} {error}"),
        PermissionDenied => format!("at the {peer}, {error}"),
        _ => format!("the {peer} cannot be reached: {error}"),
    }
}

fn note(name: &Name, text: &str) {
    let _ = io::stderr().write_all(format!("{name}: {text}\n").as_bytes());
}
