//! `pipegen query` and `pipegen distribute` are a second program, so that this one builds without DataFusion.

use anyhow::{Result, bail};
use std::os::unix::process::CommandExt;
use std::process::Command;

const PROGRAM: &str = "pipegen-query";

/// Becomes that program, with the same arguments.
pub fn hand_over() -> Result<()> {
    let beside = std::env::current_exe().ok().map(|own| own.with_file_name(PROGRAM)).filter(|path| path.exists());
    let error = Command::new(beside.unwrap_or(PROGRAM.into())).args(std::env::args_os().skip(1)).exec();
    bail!("cannot run {PROGRAM} ({error}). Install that package too, beside pipegen or on the PATH.")
}
