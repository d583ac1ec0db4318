//! Temporary files, which have no name and so cannot stay behind.

use anyhow::{Context, Result};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::PathBuf;

pub fn folder() -> PathBuf {
    std::env::var_os("PIPEGEN_SPOOL").filter(|folder| !folder.is_empty()).map_or_else(std::env::temp_dir, PathBuf::from)
}

pub fn advice() -> String {
    format!("could not spool data in {}. Set PIPEGEN_SPOOL to a folder with room", folder().display())
}

#[derive(Debug)]
pub struct Spool(pub File);

impl Spool {
    pub fn new() -> Result<Self> {
        tempfile::tempfile_in(folder()).map(Self).with_context(advice)
    }

    /// Opens it anew, with a position of its own. This is particular to Linux.
    pub fn path(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.0.as_raw_fd()).into()
    }
}
