//! Running the user's build and test commands, and ending those that hang.

use crate::error::{At, Error};
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// These may work for minutes without a word.
const BUILD_TOOLS: [&str; 9] = ["rustc", "rustdoc", "build-script", "cc", "clang", "ld", "rust-lld", "make", "cmake"];

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Ends the running command and fails the run. It is safe to call from a signal handler.
pub fn interrupt() {
    INTERRUPTED.store(true, Relaxed);
}

pub(super) fn check_interrupt() -> Result<(), Error> {
    if INTERRUPTED.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
}

pub struct Runner {
    pub folder: PathBuf,
    pub log: PathBuf,
    /// How long a command may print nothing. One that also uses no processor time gets a fifth of it.
    pub patience: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Passed,
    Failed,
    Hung,
}

pub struct Run {
    pub command: String,
    pub ending: Ending,
    pub output: String,
}

impl Runner {
    /// Runs shell lines until one does not pass, and returns that one.
    pub fn first_failure(&self, commands: &[String], variables: &[(&str, &Path)]) -> Result<Option<Run>, Error> {
        let mut runs = commands.iter().map(|command| self.run(command, variables));
        runs.find(|run| !matches!(run, Ok(Run { ending: Ending::Passed, .. }))).transpose()
    }

    pub fn run(&self, line: &str, variables: &[(&str, &Path)]) -> Result<Run, Error> {
        let log = File::create(&self.log).at(&self.log)?;
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(&self.folder).process_group(0).stdin(Stdio::null());
        command.stdout(log.try_clone().at(&self.log)?).stderr(log);
        // Snapshot tests that accept whatever they see would verify anything.
        command.env("CARGO_TERM_COLOR", "never").env("INSTA_UPDATE", "no").env_remove("UPDATE_EXPECT");
        // Whatever Cargo has to choose must build with this compiler.
        command.env("CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS", "fallback");
        // Cargo knows a package by its place in the workspace, so it would take a build of our copy for one of the original.
        // It keeps apart what is built through a wrapper, and still shares the dependencies.
        command.env("RUSTC_WORKSPACE_WRAPPER", "/usr/bin/env");
        command.env_remove("PIPEGEN_STATS").env_remove("PIPEGEN_PATH").envs(variables.iter().copied());
        if let Some(target) = std::env::var_os("CARGO_TARGET_DIR").and_then(|target| std::path::absolute(target).ok()) {
            command.env("CARGO_TARGET_DIR", target);
        }
        let mut child = command.spawn().at("sh")?;
        // Its input closes when we die, however that happens.
        let mut undertaker = Command::new("sh");
        undertaker.args(["-c", &format!("read line; kill -9 -{}", child.id())]).process_group(0);
        let mut undertaker =
            undertaker.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().at("sh")?;
        let mut watch = Watch::new(child.id());
        let ending = loop {
            match child.try_wait().at("sh")? {
                Some(status) => break if status.success() { Ending::Passed } else { Ending::Failed },
                None if INTERRUPTED.load(Relaxed) || watch.has_hung(&self.log, self.patience) => break Ending::Hung,
                None => std::thread::sleep(Duration::from_millis(20)),
            }
        };
        // SAFETY: the call takes no pointers. The group is the one made for this command.
        unsafe { libc::killpg(child.id() as i32, libc::SIGKILL) };
        undertaker.kill().and_then(|()| undertaker.wait()).and_then(|_| child.wait()).at("sh")?;
        check_interrupt()?;
        Ok(Run {
            command: line.to_owned(),
            ending,
            output: String::from_utf8_lossy(&fs::read(&self.log).at(&self.log)?).into_owned(),
        })
    }
}

struct Watch {
    group: String,
    checked: Instant,
    /// When the command was last seen building, printing, and using the processor.
    built: Instant,
    printed: (Instant, u64),
    worked: (Instant, u64),
}

impl Watch {
    fn new(group: u32) -> Self {
        let now = Instant::now();
        Self { group: group.to_string(), checked: now, built: now, printed: (now, 0), worked: (now, 0) }
    }

    fn has_hung(&mut self, log: &Path, patience: Duration) -> bool {
        if self.checked.elapsed() < Duration::from_millis(500) {
            return false;
        }
        let now = Instant::now();
        self.checked = now;
        let (ticks, is_building) = self.activity();
        let printed = fs::metadata(log).map_or(0, |found| found.len());
        let waits_for_cargo = || {
            fs::read_to_string(log)
                .is_ok_and(|text| text.lines().last().is_some_and(|line| line.contains("Blocking waiting")))
        };
        if is_building || self.printed.0.elapsed() > patience / 10 && waits_for_cargo() {
            self.built = now;
        }
        if printed != self.printed.1 {
            self.printed = (now, printed);
        }
        if ticks.abs_diff(self.worked.1) > 20 {
            self.worked = (now, ticks);
        }
        let silence = self.printed.0.max(self.built).elapsed();
        silence > patience
            || silence.min(self.worked.0.elapsed()) > (patience / 5).max(Duration::from_secs(5))
            || self.built.elapsed() > 12 * patience
    }

    /// The clock ticks that the group's processes have used, and whether one of them is a build tool.
    fn activity(&self) -> (u64, bool) {
        let (mut ticks, mut is_building) = (0, false);
        for entry in fs::read_dir("/proc").into_iter().flatten().flatten() {
            let status = fs::read_to_string(entry.path().join("stat")).unwrap_or_default();
            let Some((name, rest)) = status.split_once('(').and_then(|(_, rest)| rest.rsplit_once(") ")) else {
                continue;
            };
            let fields: Vec<_> = rest.split(' ').collect();
            if fields.get(2) == Some(&self.group.as_str()) {
                ticks += fields.iter().skip(11).take(4).filter_map(|field| field.parse::<u64>().ok()).sum::<u64>();
                is_building |= BUILD_TOOLS.iter().any(|tool| name == *tool || name.starts_with(&format!("{tool}-")));
            }
        }
        (ticks, is_building)
    }
}

impl Run {
    /// The part of the output that most likely says what went wrong.
    pub fn excerpt(&self) -> String {
        let lines: Vec<_> = self.output.lines().collect();
        let first = lines.iter().position(|line| line.starts_with("error") || line.starts_with("---- "));
        let start = match first {
            Some(first) if self.ending == Ending::Failed => first,
            _ => lines.len().saturating_sub(15),
        };
        lines[start..].iter().take(30).map(|line| format!("  | {line}\n")).collect()
    }

    /// One line on what went wrong.
    pub fn summary(&self) -> String {
        let failed_test = self.output.lines().find_map(|line| line.strip_prefix("test ")?.strip_suffix(" ... FAILED"));
        let error = self.output.lines().find(|line| line.starts_with("error"));
        match (self.ending, failed_test, error) {
            (Ending::Hung, ..) => format!("`{}` hung", self.command),
            (_, Some(test), _) => format!("the test {test} failed"),
            (_, _, Some(error)) => format!("`{}` failed with {error}", self.command),
            _ => format!("`{}` failed", self.command),
        }
    }
}
