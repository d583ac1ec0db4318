//! `generate` and `verify`: hosting the analysis, and showing how it goes.

use crate::arguments::Generate;
use crate::proxy::Server;
use crate::{summary, terminal};
use anyhow::{Context, Result};
use pipegen_analysis::report::Report;
use pipegen_analysis::{Error, Host, Proxy, Settings};
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::Instant;

static RUNTIME: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/runtime.rs"));

struct Terminal {
    proxy: Server,
    started: Instant,
    spinner: indicatif::ProgressBar,
}

impl Terminal {
    fn new() -> Result<Self> {
        // The tests run in a process group of their own, which Ctrl-C does not reach.
        ctrlc::set_handler(pipegen_analysis::interrupt)?;
        Ok(Self {
            proxy: Server::start().context("cannot start the proxy")?,
            started: Instant::now(),
            spinner: terminal::spinner(),
        })
    }
}

impl Host for Terminal {
    fn proxy(&self) -> &dyn Proxy {
        &self.proxy
    }

    fn runtime(&self) -> &[(&str, &str)] {
        RUNTIME
    }

    fn progress(&self, message: &str) {
        self.spinner.suspend(|| eprintln!("[{:>4} s] {message}", self.started.elapsed().as_secs()));
    }
}

/// Under `--json`, standard output holds the report and nothing else.
fn show(report: &Report, next: &str, json: bool) -> Result<()> {
    let text = summary::of(report) + next;
    if json {
        eprint!("{text}");
    }
    Ok(std::io::stdout().write_all(if json { report.to_json() } else { text }.as_bytes())?)
}

fn show_failure(error: Error, json: bool) -> Result<()> {
    if let Error::NoSite { report, .. } | Error::Unverified { report, .. } = &error {
        show(report, "", json)?;
    }
    Err(error.into())
}

pub fn generate(arguments: Generate) -> Result<()> {
    let (crate_dir, shows_diff) = (arguments.crate_dir.clone(), arguments.diff || std::io::stdout().is_terminal());
    let settings = Settings::from(arguments).with_file(&crate_dir).map_err(pipegen_analysis::Error::Usage)?;
    let generated = pipegen_analysis::generate(&crate_dir, &settings, &Terminal::new()?);
    match generated {
        Ok((report, destination)) => {
            if shows_diff && !settings.json {
                std::io::stdout().write_all(terminal::diff(&destination.patch).as_bytes())?;
            }
            show(&report, &summary::next_steps(&report, &destination), settings.json)
        }
        Err(error) => show_failure(error, settings.json),
    }
}

pub fn verify(folder: &Path, json: bool) -> Result<()> {
    let rechecked = pipegen_analysis::recheck(folder, &Terminal::new()?);
    match rechecked {
        Ok(report) => show(&report, "\nEvery site still verifies.\n", json),
        Err(error) => show_failure(error, json),
    }
}
