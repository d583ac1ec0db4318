//! `pipegen verify`: rerunning a generated engine's tests through the proxy, against what its report records.

use super::trial::run_through_proxy;
use super::{locate, switch};
use crate::error::{At, Error};
use crate::host::Host;
use crate::report::{self, Note, Report};
use crate::terms::Level;
use crate::workspace::Runner;
use std::path::{Path, PathBuf};

/// Returns the report with what crossed this time.
pub fn recheck(folder: &Path, host: &dyn Host) -> Result<Report, Error> {
    let absolute = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
    let root = absolute.ancestors().find(|root| root.join(report::PATH).is_file());
    let (Some(root), true) = (root, folder.is_dir()) else {
        return Err(Error::Usage(format!(
            "{} has no {}. Give a folder that `pipegen generate` wrote.",
            folder.display(),
            report::PATH
        )));
    };
    let mut report = Report::read(root)?;
    let stage = report.settings.feature.as_ref().map(|feature| switch::switched_on(root, feature)).transpose()?;
    let root = stage.as_ref().map_or(root, |stage| &stage.root);
    let scratch = tempfile::tempdir().at(std::env::temp_dir())?;
    let runner = Runner {
        folder: root.join(&report.crate_dir),
        log: scratch.path().join("log"),
        patience: report.settings.patience(),
    };
    host.progress("Verifying through the proxy");
    let crossings = match run_through_proxy(&runner, host.proxy(), &report.settings)? {
        Ok(crossings) => crossings,
        Err(run) => {
            return Err(Error::Failed(format!(
                "with its data going through pipes, {}:\n{}",
                run.summary(),
                run.excerpt()
            )));
        }
    };
    let mut files: Vec<PathBuf> = report.sites.iter().map(|site| site.file.clone()).collect();
    let places = files.clone();
    files.dedup();
    let mut totals = locate::totals(root, &files, &crossings);
    report.failed.clear();
    for (at, site) in report.sites.iter_mut().enumerate() {
        let in_file = |among: &[PathBuf]| among.iter().filter(|file| **file == site.file).count();
        let found = locate::piped_opens(&std::fs::read_to_string(root.join(&site.file)).unwrap_or_default()).len();
        let crossed = totals.remove(&(site.file.clone(), in_file(&places[..at]))).unwrap_or_default();
        let was_typed = site.typed_numbers as f64 / site.numbers.max(1) as f64;
        (site.bytes, site.numbers, site.typed_numbers) = (crossed.bytes, crossed.numbers, crossed.typed);
        let reason = match site.level {
            _ if found < in_file(&places) => "a site of this file has vanished",
            _ if crossed.bytes == 0 => "no byte crosses its pipe any more",
            Level::Redirect => continue,
            _ if crossed.typed == 0 && was_typed > 0.0 => "its numbers now cross as text",
            _ => continue,
        };
        report.failed.push(Note { file: site.file.clone(), line: site.line, reason: reason.to_owned() });
    }
    report.verified = report.failed.is_empty() && !report.sites.is_empty();
    if report.verified {
        return Ok(report);
    }
    let why = "the engine has got worse since it was generated. Run `pipegen generate` on it again.".to_owned();
    Err(Error::Unverified { why, report: Box::new(report) })
}

impl Report {
    pub(crate) fn read(root: &Path) -> Result<Self, Error> {
        let path = root.join(report::PATH);
        let damaged = |why: String| Error::Failed(format!("{}: {why}", path.display()));
        let text = std::fs::read_to_string(&path).at(&path)?;
        let report: Self = serde_json::from_str(&text)
            .map_err(|why| damaged(format!("{why}. Restore the file, or generate again.")))?;
        if report.version > report::VERSION {
            return Err(damaged(format!(
                "version {} is newer than this pipegen reads. Upgrade pipegen.",
                report.version
            )));
        }
        Ok(report)
    }
}
