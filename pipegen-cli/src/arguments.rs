//! The command line.

use clap::{Args, Parser, ValueEnum};
use pipegen_analysis::Settings;
use pipegen_analysis::report::{Format, Level};
use std::path::PathBuf;

const EXIT_CODES: &str = "Exit codes: 0 done, 1 the work failed, 2 wrong usage, \
                          3 the crate did not build or pass its tests before any change, 4 no site was found.";

/// Turns a Rust engine's CSV and JSON files into typed pipes, named db://NAME.
#[derive(Parser)]
#[command(name = "pipegen", version, after_help = EXIT_CODES)]
pub enum Command {
    /// Watch an engine's tests, rewrite its imports and exports, and verify the result
    Generate(Box<Generate>),
    /// Rerun a generated engine's tests through the proxy, and fail if a site got worse
    Verify {
        /// A folder that `generate` wrote
        dir: PathBuf,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
    },
    /// Export a file into a pipe
    Send {
        /// The file, or - for standard input
        file: PathBuf,
        #[arg(value_name = "db://NAME", value_parser = pipe_name)]
        pipe: String,
    },
    /// Import a pipe into a file, which appears whole or not at all
    Recv {
        #[arg(value_name = "db://NAME", value_parser = pipe_name)]
        pipe: String,
        /// The file, or - for standard output
        file: PathBuf,
        /// What to write
        #[arg(long = "as", value_enum, default_value = "text")]
        form: Form,
    },
    /// Introduce workers on different hosts to each other. It needs PIPEGEN_TOKEN
    Directory {
        /// The address that workers give as PIPEGEN_DIRECTORY
        #[arg(long, value_name = "HOST:PORT")]
        listen: String,
    },
    /// Show who waits, what flows and what failed
    Status {
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
#[command(after_help = "Each flag can also stand in a pipegen.toml in the crate's folder.")]
pub struct Generate {
    /// The folder of the engine's crate
    #[arg(value_name = "CRATE")]
    pub crate_dir: PathBuf,
    /// Write a rewritten copy of the workspace here
    #[arg(long, value_name = "DIR", conflicts_with = "in_place")]
    out: Option<PathBuf>,
    /// Rewrite the workspace itself, which must have no uncommitted changes
    #[arg(long)]
    in_place: bool,
    /// A shell line that tests exporting [default: cargo test]
    #[arg(long, value_name = "CMD")]
    export_test: Vec<String>,
    /// A shell line that tests importing [default: cargo test]
    #[arg(long, value_name = "CMD")]
    import_test: Vec<String>,
    /// The shell line that builds the engine [default: cargo build, with the tests' features]
    #[arg(long, value_name = "CMD")]
    build: Option<String>,
    /// The formats to pipe [default: csv and json]
    #[arg(long, value_name = "csv|json|binary")]
    format: Vec<Format>,
    /// Take exactly the files that match as data files
    #[arg(long, value_name = "GLOB")]
    data_file: Vec<String>,
    /// The highest level to try
    #[arg(long, value_name = "redirect|decorate|library")]
    max_level: Option<Level>,
    /// Take this open as a site, whatever its file looks like
    #[arg(long, value_name = "FILE[:LINE|:FUNCTION]")]
    include: Vec<String>,
    /// Leave this open alone
    #[arg(long, value_name = "FILE[:LINE|:FUNCTION]")]
    exclude: Vec<String>,
    /// How long a test command may print nothing before it counts as hung [default: 300]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    timeout: Option<u64>,
    /// Link rustls, so that the engine encrypts its data between hosts
    #[arg(long)]
    encrypt: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Form {
    /// The bytes that the exporter would have written to a file
    Text,
    /// An Arrow IPC stream with a column for each field
    Arrow,
}

fn pipe_name(name: &str) -> std::io::Result<String> {
    pipegen::tools::check_name(name).map(|()| name.to_owned())
}

impl From<Generate> for Settings {
    fn from(flags: Generate) -> Self {
        let Generate {
            out,
            in_place,
            export_test,
            import_test,
            build,
            format,
            data_file,
            max_level,
            include,
            exclude,
            timeout,
            encrypt,
            json,
            ..
        } = flags;
        Self {
            export_test,
            import_test,
            build,
            format,
            data_file,
            max_level,
            timeout,
            encrypt,
            include,
            exclude,
            out,
            in_place,
            json,
        }
    }
}
