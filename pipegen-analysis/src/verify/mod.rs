//! Judging edits: first by the compiler, then by the unchanged tests with each site's data routed through the proxy.

pub mod diagnostics;
mod features;
mod ladder;
mod locate;
mod recheck;

pub use ladder::{Ladder, Standing};
pub use recheck::recheck;

use crate::Settings;
use crate::error::Error;
use crate::workspace::{Run, Runner};
use std::path::{Path, PathBuf};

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
    pub bytes: u64,
    pub numbers: u64,
    /// The numbers that the engine wrote or parsed with no text.
    pub typed: u64,
}

/// Builds and tests. Returns what crossed, or the command that failed.
fn run_through_proxy(
    runner: &Runner,
    proxy: &dyn Proxy,
    settings: &Settings,
) -> Result<Result<Vec<Crossing>, Run>, Error> {
    let data_files = settings.data_files()?;
    proxy.begin(Box::new(move |path| data_files.is_empty() || data_files.is_match(path)));
    let commands = [vec![settings.build_command()], settings.tests()].concat();
    let failure = runner.first_failure(&commands, &[proxy.variable()]);
    let crossings = proxy.end();
    Ok(failure?.map_or(Ok(crossings), Err))
}
