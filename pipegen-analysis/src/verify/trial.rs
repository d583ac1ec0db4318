//! Trying a rewrite: building it in the staged copy, and running the tests through the proxy.

use super::ladder::{Passed, Trial};
use super::{features, locate};
use crate::error::Error;
use crate::host::{Crossing, Proxy};
use crate::job::Job;
use crate::rewrite::Rewrite;
use crate::settings::Settings;
use crate::workspace::{Ending, LOCK_FILE, Run, Runner, manifest};

/// Builds and tests. Returns what crossed, or the command that failed.
pub fn run_through_proxy(
    runner: &Runner,
    proxy: &dyn Proxy,
    settings: &Settings,
) -> Result<Result<Vec<Crossing>, Run>, Error> {
    let data_files = settings.data_files().map_err(Error::Usage)?;
    proxy.begin(Box::new(move |path| data_files.is_empty() || data_files.is_match(path)));
    let commands = [vec![settings.build_command()], settings.tests()].concat();
    let failure = runner.first_failure(&commands, &[proxy.variable()]);
    let crossings = proxy.end();
    Ok(failure?.map_or(Ok(crossings), Err))
}

impl Trial for Job<'_> {
    fn attempt(&mut self, rewrite: &Rewrite, levels: &str) -> Result<Result<Passed, Run>, Error> {
        self.host.progress(&format!("Verifying through the proxy: {levels}"));
        let mut changes = self.linked(rewrite)?;
        self.stage.reset(manifest::without_rust_versions(self.workspace, changes.clone())?)?;
        // This adds the runtime to the lock file and moves nothing else, so that commands with `--locked` still run.
        let locked = self.runner.run("cargo update --workspace || cargo update --workspace --offline", &[])?;
        if locked.ending != Ending::Passed {
            let what =
                format!("Cargo could not add {} and its dependencies to the lock file", crate::workspace::RUNTIME_DIR);
            let advice = if locked.output.contains("directory source") || locked.output.contains("re-vendored") {
                "The engine takes its crates from a vendored folder, which lacks them. Take the `replace-with` line out of its Cargo settings for this run, and then run `cargo vendor` in the result"
            } else if locked.output.contains("failed to select a version") {
                "The engine pins a crate to a release that is too old for them. Relax that pin. If only rustls needs the crate, --encrypt=false will do"
            } else {
                "Check that the registry can be reached"
            };
            return Err(Error::Failed(format!("{what}. {advice}.\n{}", locked.excerpt())));
        }
        changes.extend(self.stage.lock_file().map(|lock| (LOCK_FILE.into(), lock)));
        self.stage.reset(changes.clone())?;
        let crossings = match run_through_proxy(&self.runner, self.host.proxy(), self.settings)? {
            Ok(crossings) => crossings,
            Err(run) => return Ok(Err(run)),
        };
        if let Some(run) = features::broken_by(self, rewrite, &changes)? {
            return Ok(Err(run));
        }
        let files: Vec<_> = rewrite.files.keys().map(|file| self.graph[*file].path.clone()).collect();
        Ok(Ok(Passed { changes, crossed: locate::totals(&self.stage.root, &files, &crossings) }))
    }
}
