//! What the program around the analysis gives it.

use std::path::{Path, PathBuf};

/// What the analysis needs from the program around it.
pub trait Host {
    fn proxy(&self) -> &dyn Proxy;

    /// The files of the runtime crate, by their relative paths.
    fn runtime(&self) -> &[(&str, &str)];

    /// A stage begins.
    fn progress(&self, message: &str);
}

/// Says whether a file that a site opened should go through a pipe.
pub type Router = Box<dyn Fn(&Path) -> bool + Send + Sync>;

/// The server that stands in for data files while the tests run.
pub trait Proxy {
    /// The variable that leads an engine to the proxy, and its value. It is the same for every run.
    fn variable(&self) -> (&str, &Path);

    fn begin(&self, router: Router);

    /// Waits for the transfers since `begin` to end, and returns them.
    fn end(&self) -> Vec<Crossing>;
}

/// One transfer through the proxy.
#[derive(Debug, Clone, Default)]
pub struct Crossing {
    /// Where the open stands in the rewritten source.
    pub file: PathBuf,
    pub line: usize,
    pub column: usize,
    /// How it starts.
    pub head: Vec<u8>,
    pub bytes: u64,
    pub numbers: u64,
    /// The numbers that the engine wrote or parsed with no text.
    pub typed: u64,
}
