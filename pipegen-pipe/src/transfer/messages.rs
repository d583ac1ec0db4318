//! What both ends tell the user.

use crate::directory::Role;
use crate::name::Name;
use std::io::{self, Write};

/// Why the connection to a peer failed.
pub(super) fn lost(peer: Role, error: &io::Error) -> String {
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

pub(super) fn note(name: &Name, text: &str) {
    let _ = io::stderr().write_all(format!("{name}: {text}\n").as_bytes());
}
