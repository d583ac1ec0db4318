//! Building and testing the engine before any change. Tests that fail even then are left out of every later run.

use crate::error::Error;
use crate::settings::Settings;
use crate::workspace::{Ending, Run, Runner};

/// Those of Cargo's flags whose value is the next word.
const TAKE_A_VALUE: [&str; 17] = [
    "--features",
    "-F",
    "--package",
    "-p",
    "--exclude",
    "--test",
    "--bin",
    "--example",
    "--bench",
    "--target",
    "--target-dir",
    "--profile",
    "--jobs",
    "-j",
    "--manifest-path",
    "--skip",
    "--test-threads",
];

/// Returns the settings with test commands that pass, and the names of the tests that those leave out.
pub fn passing(runner: &Runner, settings: &Settings) -> Result<(Settings, Vec<String>), Error> {
    let (mut passing, mut left_out) = (settings.clone(), Vec::new());
    let build = runner.run(&settings.build_command(), &[])?;
    if build.ending != Ending::Passed {
        return Err(refusal(&build, "Fix the build, or give the right command with --build."));
    }
    for command in settings.tests() {
        let run = runner.run(&command, &[])?;
        let Some((narrower, failed)) = narrowed(runner, &run)? else { continue };
        if settings.export_test.is_empty() && settings.import_test.is_empty() {
            passing.export_test.push(command.clone());
        }
        let same = passing.export_test.iter_mut().chain(&mut passing.import_test).filter(|own| **own == command);
        same.for_each(|own| own.clone_from(&narrower));
        left_out.extend(failed);
    }
    Ok((passing, left_out))
}

fn refusal(run: &Run, next: &str) -> Error {
    Error::Baseline(format!("before any change, {}. {next}\n{}", run.summary(), run.excerpt()))
}

/// A command that passes in place of one that did not, and the tests that it leaves out. `None` if none is needed.
fn narrowed(runner: &Runner, run: &Run) -> Result<Option<(String, Vec<String>)>, Error> {
    let give_up = |run| refusal(run, "Fix the tests, or name those that pass with --export-test and --import-test.");
    match run.ending {
        Ending::Passed => return Ok(None),
        Ending::Hung => {
            let next =
                "Leave that test out with --export-test and --import-test, or raise --timeout if it is only slow.";
            return Err(refusal(run, next));
        }
        Ending::Failed => {}
    }
    let command = CargoTest::parse(&run.command).filter(|_| !failed_tests(&run.output).is_empty());
    let Some(command) = command else { return Err(give_up(run)) };
    // Cargo stops at the first program whose tests fail.
    let whole = runner.run(&command.line(&["--no-fail-fast"], &[]), &[])?;
    let mut failed = [failed_tests(&run.output), failed_tests(&whole.output)].concat();
    failed.sort();
    failed.dedup();
    let narrower = runner.run(&command.without(&failed), &[])?;
    let is_a_pass = |line: &str| line.starts_with("test result: ok.") && !line.contains(" 0 passed");
    match narrower.ending {
        Ending::Passed if narrower.output.lines().any(is_a_pass) => Ok(Some((narrower.command, failed))),
        Ending::Passed => Err(give_up(run)),
        _ => Err(give_up(&narrower)),
    }
}

/// The harness lists them, indented, between its last `failures:` and its result.
fn failed_tests(output: &str) -> Vec<String> {
    let lists = output.split("\ntest result: FAILED").filter_map(|part| Some(part.rsplit_once("\nfailures:\n")?.1));
    lists.flat_map(|list| list.lines().map_while(|line| line.strip_prefix("    "))).map(String::from).collect()
}

/// A shell line that is one `cargo test`, cut at its `--`.
struct CargoTest<'a> {
    for_cargo: &'a str,
    for_harness: &'a str,
}

impl<'a> CargoTest<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let line = line.trim().trim_end_matches(" --");
        let (for_cargo, for_harness) = line.split_once(" -- ").unwrap_or((line, ""));
        let mut words = for_cargo.split_whitespace().skip_while(|word| word.contains('='));
        let is_cargo_test = words.next() == Some("cargo") && words.find(|word| !word.starts_with('+')) == Some("test");
        (is_cargo_test && !line.contains([';', '&', '|', '<', '>', '#', '\n']))
            .then_some(Self { for_cargo, for_harness })
    }

    fn words(&self) -> Vec<&str> {
        let for_cargo = self.for_cargo.split_whitespace().skip_while(|word| *word != "test");
        for_cargo.chain(self.for_harness.split_whitespace()).collect()
    }

    fn line(&self, for_cargo: &[&str], for_harness: &[String]) -> String {
        let mut line = vec![self.for_cargo];
        line.extend(for_cargo.iter().filter(|flag| !self.words().contains(flag)));
        if !self.for_harness.is_empty() || !for_harness.is_empty() {
            line.extend(["--", self.for_harness].into_iter().filter(|part| !part.is_empty()));
        }
        line.extend(for_harness.iter().map(String::as_str));
        line.join(" ")
    }

    fn without(&self, tests: &[String]) -> String {
        let is_plain = |name: &&String| name.chars().all(|sign| sign.is_alphanumeric() || "_:#".contains(sign));
        let (named, in_docs): (Vec<_>, Vec<_>) = tests.iter().partition(is_plain);
        let mut skips: Vec<_> = named.iter().map(|name| format!("--skip {name}")).collect();
        // With `--exact`, a name leaves out no longer one. But the user's own filters would have to be whole names too.
        let words = self.words();
        let is_filter = |pair: &[&str]| !pair[1].starts_with('-') && !TAKE_A_VALUE.contains(&pair[0]);
        let has_filters = words.windows(2).any(is_filter) || words.iter().any(|word| word.starts_with("--skip"));
        if !skips.is_empty() && !has_filters && !words.contains(&"--exact") {
            skips.push("--exact".into());
        }
        // The name of an example in the docs has its line in it, which our edits move. So those all stay out.
        self.line(if in_docs.is_empty() { &[] } else { &["--tests"] }, &skips)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_list_of_each_program_names_tests() {
        let one = "\nfailures:\n\n---- a stdout ----\n    indented\n\nfailures:\n    a\n    m::b\n\ntest result: FAILED. 1 passed";
        assert_eq!(
            failed_tests(&format!("{one}\ntest result: ok.{one}\nerror: 2 targets")),
            ["a", "m::b", "a", "m::b"]
        );
    }

    #[test]
    fn a_command_keeps_its_own_choice_of_tests() {
        let without = |line, test: &str| Some(CargoTest::parse(line)?.without(&[test.into()]));
        assert_eq!(without("cargo test -p io", "a").unwrap(), "cargo test -p io -- --skip a --exact");
        assert_eq!(without("A=1 cargo +stable test -- io::", "a").unwrap(), "A=1 cargo +stable test -- io:: --skip a");
        assert_eq!(without("cargo test", "src/lib.rs - f (line 3)").unwrap(), "cargo test --tests");
        assert_eq!([without("cargo test && make", "a"), without("make test", "a")], [None, None]);
    }
}
