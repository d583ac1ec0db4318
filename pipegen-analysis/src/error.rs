//! What can stop a run. Each message says what happened and what to do next.

use crate::report::Report;
use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Usage(String),
    /// The crate did not build or pass its tests before any change.
    #[error("{0}")]
    Baseline(String),
    #[error("{advice}")]
    NoSite { advice: String, report: Box<Report> },
    #[error("{why}")]
    Unverified { why: String, report: Box<Report> },
    #[error("{0}")]
    Failed(String),
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("interrupted; nothing was written")]
    Interrupted,
}

pub(crate) trait At<T> {
    fn at(self, path: impl AsRef<Path>) -> Result<T, Error>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: impl AsRef<Path>) -> Result<T, Error> {
        self.map_err(|source| Error::Io { path: path.as_ref().to_owned(), source })
    }
}
