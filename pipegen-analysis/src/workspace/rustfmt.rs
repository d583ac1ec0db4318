//! Keeping a file formatted, if its authors do.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

/// The settings are those that apply in `folder`.
fn format(text: &str, folder: &Path, edition: &str) -> Option<String> {
    let mut command = Command::new("rustfmt");
    command.args(["--edition", edition]).current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::null()).spawn().ok()?;
    // It reads all of its input before it writes.
    let written = child.stdin.take()?.write_all(text.as_bytes());
    let output = child.wait_with_output().ok().filter(|output| output.status.success() && written.is_ok())?;
    String::from_utf8(output.stdout).ok()
}

/// `after` as rustfmt lays it out, if it leaves `before` alone.
pub fn as_before(before: &str, after: &str, file: &Path, edition: &str) -> Option<String> {
    let folder = file.parent()?;
    format(before, folder, edition).filter(|formatted| formatted == before).and_then(|_| format(after, folder, edition))
}
