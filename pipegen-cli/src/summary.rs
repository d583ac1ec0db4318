//! A report as text for the terminal.

use pipegen_analysis::Destination;
use pipegen_analysis::report::{self, Report, Site};
use pipegen_analysis::terms::Direction;
use std::fmt::Display;

const LISTED: usize = 10;

pub fn of(report: &Report) -> String {
    let mut text = if report.sites.is_empty() { String::new() } else { table(&report.sites) };
    text += &list("Not piped", &report.failed);
    text += &list("Skipped files", &report.skipped_files);
    text += &list("Left out, since they failed before any change", &report.tests_left_out);
    if report.sites.is_empty() {
        text += &list("Opens that no test reached", &report.unreached);
        text += &list("Rejected opens", &report.rejected);
    }
    text
}

fn table(sites: &[Site]) -> String {
    let place = |site: &Site| format!("{}:{}", site.file.display(), site.line);
    let width = sites.iter().map(|site| place(site).chars().count()).max().unwrap_or(0);
    let row = |site: &Site| {
        let unseen = (!site.outcome_seen).then_some("not every failure can be seen here");
        let unseen = site.ends_at_exit.then_some("it can be appended to, so the process's exit commits it").or(unseen);
        let exact = site.exact_floats.then_some("floats arrive exact, even without `float_roundtrip`");
        let is_told = site.reason.as_ref().is_some_and(|reason| reason.contains("spooled"));
        let spooled = (site.spooled && !is_told).then_some("the data is spooled");
        let stream = if site.direction == Direction::Export { "standard output" } else { "standard input" };
        let note: Vec<_> = site
            .standard
            .then_some(stream)
            .into_iter()
            .chain(site.reason.as_deref())
            .chain(spooled)
            .chain(unseen)
            .chain(exact)
            .collect();
        let typed = 100 * site.typed_numbers / site.numbers.max(1);
        format!("{:width$}  {:9}  {:8}  {typed:4}%  {}", place(site), site.direction, site.level, note.join("; "))
            .trim_end()
            .to_owned()
            + "\n"
    };
    format!("\n{:width$}  direction  level     typed  note\n", "site") + &sites.iter().map(row).collect::<String>()
}

fn list(title: &str, notes: &[impl Display]) -> String {
    let lines: String = notes.iter().take(LISTED).map(|note| format!("  {note}\n")).collect();
    let more = if notes.len() > LISTED {
        format!("  and {} more, which --json lists\n", notes.len() - LISTED)
    } else {
        String::new()
    };
    if notes.is_empty() { String::new() } else { format!("\n{title}:\n{lines}{more}") }
}

pub fn next_steps(report: &Report, destination: &Destination) -> String {
    let (root, folder) = (&destination.root, destination.root.join(&report.crate_dir));
    let engine = destination.binaries.first().map_or("your program", String::as_str);
    let trial = if report.sites.iter().all(|site| site.standard) {
        let has = |direction| report.sites.iter().any(|site| site.direction == direction);
        let flags = [(Direction::Import, " --stdin db://IN"), (Direction::Export, " --stdout db://OUT")];
        let flags: String = flags.iter().filter(|(direction, _)| has(*direction)).map(|(_, flag)| *flag).collect();
        format!("pipegen exec{flags} -- {engine}")
    } else if report.sites.iter().any(|site| site.direction == Direction::Export) {
        format!("pipegen recv db://NAME -    # while {engine} exports to the file name db://NAME")
    } else {
        format!("pipegen send FILE db://NAME    # while {engine} imports the file name db://NAME")
    };
    let loads = report
        .sites
        .iter()
        .any(|site| site.direction == Direction::Import && site.level.types_rows() && !site.standard);
    let load = if loads {
        format!("  pipegen store list    # after {engine} has imported load://FILE\n")
    } else {
        String::new()
    };
    let tests = report.settings.tests().join(" ");
    let features =
        tests.split_once("--features").and_then(|(_, rest)| rest.trim_start_matches('=').split_whitespace().next());
    let features =
        features.filter(|list| !list.starts_with(['"', '\''])).into_iter().chain(report.settings.feature.as_deref());
    let features: String = features.map(|list| format!(" --features {list}")).collect();
    let raised: String = report.crates_raised.iter().map(|it| format!("Raised in the lock file: {it}.\n")).collect();
    let verdict = match (report.sites.len(), report.failed.len()) {
        (_, 0) => "Verified. ".to_owned(),
        (piped, failed) => {
            format!("Verified {piped} of {} sites. Those under \"Not piped\" take no db:// name.\n", piped + failed)
        }
    };
    format!(
        "\n{verdict}Lines changed: {}. Opens rejected: {}. Opens that no test reached: {}.\nCrates added: {}. It needs Rust {} or later.\n{raised}Details: {}\n\nNext:\n  cd {} && cargo build --release{features}\n  {trial}\n{load}",
        report.lines_changed,
        report.rejected.len(),
        report.unreached.len(),
        report.crates_added.len(),
        report.rust_version.as_deref().unwrap_or_default(),
        root.join(report::PATH).display(),
        folder.components().as_path().display(),
    )
}
