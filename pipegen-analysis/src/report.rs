//! `pipegen/report.json`. Later releases must read what earlier ones wrote, so fields are only ever added.

use crate::settings::Settings;
use crate::terms::{Direction, Format, Level};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::PathBuf;

pub const VERSION: u32 = 1;
pub const PATH: &str = "pipegen/report.json";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub version: u32,
    /// Whether the tests passed with data crossing a pipe at every site in `sites`.
    pub verified: bool,
    pub sites: Vec<Site>,
    /// Sites that failed at every level, and were left as they were.
    pub failed: Vec<Note>,
    /// Opens that the tests reached and that carry no data.
    pub rejected: Vec<Note>,
    /// Opens that no test reached.
    pub unreached: Vec<Note>,
    /// Lines at which a typed value is turned into text.
    pub text_lines: Vec<Note>,
    pub skipped_files: Vec<Note>,
    /// Tests that failed before any change.
    pub tests_left_out: Vec<String>,
    pub lines_changed: usize,
    /// The packages that the lock file has gained, and the oldest Rust that the runtime supports.
    pub crates_added: Vec<String>,
    pub rust_version: Option<String>,
    /// The locked packages that were too old for the runtime, each with both versions.
    pub crates_raised: Vec<String>,
    /// Whether `generate` made the folder that this report is in, and so may replace it.
    pub is_copy: bool,
    /// The folder, within the workspace, in which the commands run.
    pub crate_dir: PathBuf,
    pub settings: Settings,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Site {
    /// Relative to the workspace. The line is the original's.
    pub file: PathBuf,
    pub line: usize,
    pub direction: Direction,
    pub level: Level,
    /// Why the site stands below the level asked for.
    pub reason: Option<String>,
    pub function: String,
    pub format: Format,
    /// Whether it is standard input or output, which `pipegen exec` makes a pipe.
    #[serde(default)]
    pub standard: bool,
    /// Whether the data goes through a temporary file.
    pub spooled: bool,
    /// False if an export can end where no guard sees whether it succeeded. Closing it then commits it.
    pub outcome_seen: bool,
    /// Whether code near the reads may drop their errors. A failed transfer then fails the guard, or panics.
    pub swallows_errors: bool,
    /// Whether the engine can append to this export at any time, so that only its process's exit commits it.
    pub ends_at_exit: bool,
    /// Whether a typed float arrives exact, where serde_json without `float_roundtrip` may misread its digits.
    pub exact_floats: bool,
    /// What crossed the proxy while the tests ran.
    pub bytes: u64,
    pub numbers: u64,
    pub typed_numbers: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Note {
    pub file: PathBuf,
    pub line: usize,
    pub reason: String,
}

impl Level {
    /// Whether the engine's own strings are rewritten to carry numbers.
    pub fn types_rows(self) -> bool {
        matches!(self, Self::Decorate | Self::Library)
    }
}

impl Report {
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report holds only plain data") + "\n"
    }

    /// Whether the two differ only in how much crossed, which varies with timing and with tests that draw their data.
    pub(crate) fn repeats(&self, earlier: &Self) -> bool {
        let without_amounts = |report: &Self| {
            let mut report = report.clone();
            for site in &mut report.sites {
                (site.bytes, site.numbers, site.typed_numbers) = (0, 0, site.typed_numbers.min(1));
            }
            report.to_json()
        };
        without_amounts(self) == without_amounts(earlier)
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = if self.line == 0 { String::new() } else { format!(":{}", self.line) };
        write!(f, "{}{line}: {}", self.file.display(), self.reason)
    }
}
