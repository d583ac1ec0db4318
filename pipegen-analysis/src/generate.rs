//! `pipegen generate`, stage by stage.

use crate::error::Error;
use crate::graph::opens::Open;
use crate::graph::{FileId, Graph, NodeId};
use crate::host::Host;
use crate::job::Job;
use crate::probe::{self, Listener, Sample, Verdict};
use crate::report::{self, Note, Report};
use crate::rewrite::{Handle, Site, append, batch, reopen};
use crate::settings::Settings;
use crate::terms::{Direction, Format, Level};
use crate::verify::{Ladder, Standing, behind_feature, diagnostics};
use crate::workspace::{
    Changes, KeptPrograms, LOCK_FILE, Runner, Stage, Workspace, earlier, macros_that_open_files, manifest, output,
    rustfmt,
};
use crate::{advice, baseline};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Where a result was written, and the programs that it builds.
pub struct Destination {
    pub root: PathBuf,
    pub binaries: Vec<String>,
    pub patch: String,
}

pub fn generate(crate_dir: &Path, settings: &Settings, host: &dyn Host) -> Result<(Report, Destination), Error> {
    let workspace = &Workspace::find(crate_dir)?;
    match (&settings.out, settings.in_place) {
        (Some(out), false) => output::check_folder(workspace, out)?,
        (None, true) => output::check_in_place(workspace)?,
        _ => return Err(Error::Usage("say where the result goes, with either --out DIR or --in-place.".into())),
    }
    settings.data_files().map_err(Error::Usage)?;
    let (mut stage, originals) = (Stage::new(workspace)?, earlier::undo(&workspace.root)?);
    // The manifests keep the runtime, so that the lock file still fits them.
    stage.set_base(originals.clone().into_iter().filter(|(path, _)| !path.ends_with("Cargo.toml")).collect())?;
    let runner = Runner {
        folder: stage.root.join(&workspace.crate_dir),
        log: stage.scratch().join("log"),
        patience: settings.patience(),
    };
    let graph = &Graph::build(&stage.root, &workspace.crate_roots);
    let _programs = KeptPrograms::set_aside(workspace);
    host.progress("Building and testing the engine as it is");
    let (settings, tests_left_out) = baseline::passing(&runner, settings)?;
    let (settings, lock) = (&settings, stage.lock_file());
    let mut job = Job { host, settings, workspace, graph, stage, runner, originals, lock };
    let mut report = Report {
        version: report::VERSION,
        crate_dir: workspace.crate_dir.clone(),
        settings: settings.clone(),
        tests_left_out,
        ..Report::default()
    };
    report.skipped_files =
        graph.skipped.iter().map(|(file, why)| Note { file: file.clone(), line: 0, reason: why.clone() }).collect();

    let (sites, other_opens) = job.find_sites(&mut report)?;
    let verified = Ladder::climb(&mut job, graph, &sites, other_opens, settings.highest_level())?;
    for (index, (site, standing)) in sites.iter().zip(&verified.standings).enumerate() {
        job.record(site, standing, verified.untested.contains(&index), &mut report);
    }
    if report.sites.is_empty() && report.failed.is_empty() {
        return Err(Error::NoSite {
            advice: advice::for_no_site(graph, &report, &macros_that_open_files(&job.runner.folder)),
            report: Box::new(report),
        });
    }
    if report.sites.is_empty() {
        let last = verified
            .last_failure
            .map(|run| format!("\nThe last attempt ended with:\n{}", run.excerpt()))
            .unwrap_or_default();
        return Err(Error::Unverified {
            why: format!("no site could be verified, so nothing was written.{last}"),
            report: Box::new(report),
        });
    }
    report.verified = true;
    report.text_lines = verified
        .lowered
        .iter()
        .map(|node| job.note(*node, format!("`{}` is needed as text", advice::one_line(graph.text(*node)))))
        .collect();
    report.text_lines.sort_by_key(|note| (note.file.clone(), note.line));
    report.text_lines.dedup();
    let changes = match &settings.feature {
        Some(feature) => behind_feature(&mut job, feature, verified.changes)?,
        None => verified.changes,
    };
    let changes = job.formatted(changes);
    let locks = (job.parsed(job.lock.as_ref()), job.parsed(changes.get(Path::new(LOCK_FILE))));
    let (before, after) = (locks.0.names(), locks.1.names());
    // What an earlier run added is in the lock file by now.
    let earlier = std::fs::read(workspace.root.join(report::PATH)).ok();
    let earlier: Report = earlier.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
    let is_added = |name: &String| !before.contains(name.as_str()) || earlier.crates_added.contains(name);
    report.crates_added = after.into_iter().map(str::to_owned).filter(is_added).collect();
    report.crates_raised = locks.0.raised_in(&locks.1);
    report.rust_version = manifest::rust_version(host.runtime());
    let root = job.write(changes, &mut report, &earlier)?;
    let patch = std::fs::read_to_string(root.join(output::PATCH)).unwrap_or_default();
    let binaries = workspace.packages.iter().flat_map(|package| package.binaries.clone()).collect();
    Ok((report, Destination { root, binaries, patch }))
}

impl Job<'_> {
    fn commands(&self) -> Vec<String> {
        [vec![self.settings.build_command()], self.settings.tests()].concat()
    }

    fn note(&self, node: NodeId, reason: String) -> Note {
        Note { file: self.graph[self.graph.file_of(node)].path.clone(), line: self.graph.line(node), reason }
    }

    /// The sites, and the opens that the tests reached and that are none.
    fn find_sites(&mut self, report: &mut Report) -> Result<(Vec<Site>, Vec<Open>), Error> {
        let (graph, opens, data_files) = (
            self.graph,
            [self.graph.opens(), self.graph.standard_opens()].concat(),
            self.settings.data_files().map_err(Error::Usage)?,
        );
        let lock = self.parsed(self.lock.as_ref());
        // An edit turns on the library's features that it needs, so a call in code that is switched off must get none.
        let (mut named, to_watch): (Vec<_>, Vec<_>) = batch::named_sites(graph, &lock)
            .into_iter()
            .partition(|site| batch::used_at(site).is_some_and(|used| used.library.is_rewritten_whole));
        let watched: Vec<_> = opens.iter().chain(to_watch.iter().map(|site| &site.open)).cloned().collect();
        let samples = if watched.is_empty() { BTreeMap::new() } else { self.probe(&watched, report)? };
        for (index, site) in (opens.len()..).zip(to_watch) {
            if samples.contains_key(&index) {
                named.push(site);
            } else {
                let (function, direction) = (&graph[graph[site.open.node].function].name, site.open.direction);
                let reason = format!("no test reached this {direction} in `{function}`");
                report.unreached.push(self.note(site.open.node, reason));
            }
        }
        let (mut sites, mut files, mut unreached, mut others) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (index, open) in opens.into_iter().enumerate() {
            match probe::judge(graph, &open, samples.get(&index).map_or(&[], Vec::as_slice), self.settings, &data_files)
            {
                Verdict::Site(format) => {
                    sites.push(Site::new(graph, open, format));
                    files.push(samples[&index].iter().map(|sample| (sample.path.as_path(), sample.opens)).collect());
                }
                Verdict::Rejected(reason) => {
                    report.rejected.push(self.note(open.node, reason));
                    others.push(open);
                }
                Verdict::Unreached => unreached.push(open),
            }
        }
        for open in unreached {
            let (function, direction) = (&graph[graph[open.node].function].name, open.direction);
            let reason = match sites.iter_mut().any(|site| site.adopt(graph, &open)) {
                true => format!(
                    "no test reached this {direction} in `{function}`; it shares a site's handle, so it is rewritten with it"
                ),
                false if open.api.is_standard() => continue,
                false if report.skipped_files.iter().any(|note| note.file == graph[graph.file_of(open.node)].path) => {
                    continue;
                }
                false => {
                    others.push(open.clone());
                    format!("no test reached this {direction} in `{function}`")
                }
            };
            report.unreached.push(self.note(open.node, reason));
        }
        append::find(graph, &mut sites);
        reopen::find(graph, &mut sites, &files);
        for site in &mut sites {
            (site.batches, site.outdated) =
                (batch::library_at(graph, &lock, site), self.outdated_libraries(&lock, site));
        }
        for site in named {
            match probe::judge(graph, &site.open, &[], self.settings, &data_files) {
                Verdict::Rejected(reason) => report.rejected.push(self.note(site.open.node, reason)),
                _ => sites.push(site),
            }
        }
        Site::sort(graph, &mut sites);
        Ok((sites, others))
    }

    /// A file in which the probe does not compile is left out, and named.
    fn probe(&mut self, opens: &[Open], report: &mut Report) -> Result<BTreeMap<usize, Vec<Sample>>, Error> {
        self.host.progress(&format!("Watching the tests at {} calls that open files or streams", opens.len()));
        let mut left_out = BTreeSet::new();
        loop {
            let directions = opens.iter().map(|open| open.direction).collect();
            let listener =
                Listener::start(self.stage.scratch(), directions, self.settings.data_files().map_err(Error::Usage)?)?;
            self.stage.reset(probe::instrument(self.graph, opens, &left_out, &listener.socket))?;
            let failure = self.runner.first_failure(&self.commands(), &[]);
            let samples = listener.finish()?;
            let Some(run) = failure? else { return Ok(samples) };
            let before = left_out.len();
            for error in diagnostics::errors(&run.output) {
                let file = error
                    .places
                    .first()
                    .and_then(|(path, ..)| self.graph.files.iter().position(|file| file.path == *path));
                if let Some(file) = file.map(FileId).filter(|file| left_out.insert(*file)) {
                    let reason = format!("the probe does not compile here: {}", error.headline);
                    report.skipped_files.push(Note { file: self.graph[file].path.clone(), line: 0, reason });
                }
            }
            if left_out.len() == before {
                let what = format!("with only the probe added, {}. It may be flaky", run.summary());
                return Err(Error::Failed(format!(
                    "{what}: leave it out with --export-test and --import-test.\n{}",
                    run.excerpt()
                )));
            }
        }
    }

    fn record(&self, site: &Site, standing: &Standing, is_untested: bool, report: &mut Report) {
        let Note { file, line, reason } = self.note(site.open.node, standing.reason.clone().unwrap_or_default());
        if standing.is_unreached {
            let (direction, function) = (site.open.direction, &self.graph[self.graph[site.open.node].function].name);
            let fate = if is_untested { "; it shares a site's session, so it is rewritten with it" } else { "" };
            let reason = format!("no test moved data through this {direction} in `{function}`{fate}");
            return report.unreached.push(Note { file, line, reason });
        }
        let is_standard = site.open.api.is_standard();
        let Some(rung) = standing.rungs.first() else {
            // `pipegen exec` still gives it its rows, as text.
            let notes = if is_standard { &mut report.rejected } else { &mut report.failed };
            return notes.push(Note { file, line, reason });
        };
        let format = probe::format_of_stream(&standing.crossed.head).filter(|_| is_standard).unwrap_or(site.format);
        let is_capped = rung.level == Level::Redirect
            && self.settings.highest_level() == Level::Redirect
            && rung.handle != Handle::Spool;
        report.sites.push(report::Site {
            file,
            line,
            direction: site.open.direction,
            level: rung.level,
            reason: if is_capped { None } else { standing.reason.clone() },
            function: self.graph[self.graph[site.open.node].function].name.clone(),
            format,
            standard: is_standard,
            spooled: rung.handle == Handle::Spool,
            outcome_seen: site.open.direction == Direction::Import
                || is_standard
                || site.owners.see_outcome(self.graph)
                || !site.owners.escapes && site.deferral(self.graph).reaches_main,
            swallows_errors: site.open.direction == Direction::Import
                && !is_standard
                && self.graph.may_swallow(&site.flow),
            ends_at_exit: site.appending.as_ref().is_some_and(|appending| appending.committers.is_empty()),
            exact_floats: rung.level == Level::Library
                && format == Format::Json
                && site.open.direction == Direction::Import,
            bytes: standing.crossed.bytes,
            numbers: standing.crossed.numbers,
            typed_numbers: standing.crossed.typed,
        });
    }

    fn formatted(&self, mut changes: Changes) -> Changes {
        for file in &self.graph.files {
            let Some(text) = changes.get_mut(&file.path).filter(|text| **text != file.text) else { continue };
            let edition = file.packages.first().map_or("2021", |package| &self.workspace.packages[*package].edition);
            if let Some(formatted) =
                rustfmt::as_before(&file.text, text, &self.workspace.root.join(&file.path), edition)
            {
                *text = formatted;
            }
        }
        changes
    }

    fn write(&self, mut changes: Changes, report: &mut Report, earlier: &Report) -> Result<PathBuf, Error> {
        let (patch, lines_changed) = output::patch(&self.workspace.root, &self.originals, &changes);
        (report.lines_changed, report.is_copy) = (lines_changed, self.settings.out.is_some());
        let (own_patch, own_report) = ((output::PATCH.into(), patch), (report::PATH.into(), report.to_json()));
        let Some(out) = &self.settings.out else {
            let root = &self.workspace.root;
            changes.extend([own_patch]);
            let is_there = |(path, text): (&PathBuf, &String)| {
                std::fs::read_to_string(root.join(path)).is_ok_and(|old| old == *text)
            };
            let is_news = !(report.repeats(earlier) && changes.iter().all(is_there));
            changes.extend(is_news.then_some(own_report));
            return output::apply(root, &changes).map(|()| root.clone());
        };
        let sources: Vec<_> = self.graph.files.iter().map(|file| (file.path.as_path(), file.text.as_str())).collect();
        let fill = |draft: &Path| {
            output::copy(self.workspace, &sources, draft, &mut changes)?;
            changes.extend([own_patch, own_report]);
            output::apply(draft, &changes)
        };
        output::replace_folder(out, fill).map(|()| out.clone())
    }
}
