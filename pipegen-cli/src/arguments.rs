//! The command line.

use clap::{Args, Parser, Subcommand, ValueEnum};
use pipegen_analysis::Settings;
use pipegen_analysis::terms::{Format, Level};
use std::path::PathBuf;

const AFTER_HELP: &str = "Examples:\n  pipegen generate ./ledger --out ./ledger-piped\n  \
                          pipegen send orders.csv db://orders &\n  pipegen recv db://orders copy.csv\n\n\
                          Exit codes: 0 done, 1 the work failed, 2 wrong usage, \
                          3 the crate did not build or pass its tests before any change, 4 no site was found.";

/// Turns a Rust engine's CSV and JSON files into typed pipes, named db://NAME.
#[derive(Parser)]
#[command(name = "pipegen", version, after_help = AFTER_HELP)]
pub enum Command {
    /// Watch an engine's tests, rewrite its imports and exports, and verify the result
    #[command(after_help = "Each flag can also stand in a pipegen.toml in the crate's folder.\n\nExamples:\n  \
                            pipegen generate ./ledger --out ./ledger-piped\n  \
                            pipegen generate . --in-place --export-test 'cargo test --test export'")]
    Generate(Box<Generate>),
    /// Rerun a generated engine's tests through the proxy, and fail if a site got worse
    #[command(after_help = "Example:\n  pipegen verify ./ledger-piped")]
    Verify {
        /// A folder that `generate` wrote
        dir: PathBuf,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
    },
    /// Export a file into a pipe
    #[command(after_help = "Example:\n  pipegen send orders.csv 'db://orders?header=true'")]
    Send {
        /// The file, or - for standard input
        file: PathBuf,
        #[arg(value_name = "db://NAME", value_parser = pipe_name)]
        pipe: String,
    },
    /// Import a pipe into a file, which appears whole or not at all
    #[command(
        after_help = "Examples:\n  pipegen recv db://orders orders.csv\n  pipegen recv 'db://orders?header=true' orders.arrows --as arrow --schema 'price:decimal(15,2)'"
    )]
    Recv {
        #[arg(value_name = "db://NAME")]
        pipe: String,
        /// The file, or - for standard output
        file: PathBuf,
        /// What to write
        #[arg(long = "as", value_enum, default_value = "text")]
        form: Form,
        /// With --as arrow, the types of some or all columns
        #[arg(long, value_name = "NAME:TYPE,...", value_parser = pipegen_table::parse_schema)]
        schema: Option<Fields>,
    },
    /// Run a program that cannot be rewritten, with a FIFO in place of each db:// name in its arguments
    #[command(after_help = "Examples:\n  pipegen exec -- psql -c \"\\copy orders from 'db://orders' csv\"\n  \
                            pipegen exec --writes db://totals -- sqlite3 shop.db '.read report.sql'")]
    Exec(Exec),
    /// Run SQL over raw files and pipes, or start a shell
    #[command(
        disable_help_flag = true,
        after_help = "`pipegen query --help` lists the flags.\n\nExample:\n  \
                            pipegen query \"select city, sum(total) from 'orders.csv' group by city\""
    )]
    Query {
        /// The statements, and flags
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<std::ffi::OsString>,
    },
    /// Load a table onto PostgreSQL nodes, for `query --shards`
    #[command(
        disable_help_flag = true,
        after_help = "`pipegen distribute --help` lists the flags.\n\nExample:\n  \
                            pipegen distribute --shards shards.toml orders orders.csv"
    )]
    Distribute {
        /// The statements, and flags
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<std::ffi::OsString>,
    },
    /// Introduce workers on different hosts to each other. It needs PIPEGEN_TOKEN
    #[command(after_help = "Example:\n  PIPEGEN_TOKEN=$(cat token) pipegen directory --listen 0.0.0.0:7411")]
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
    /// Show or empty the store, in which importers keep what they parse of load:// files
    #[command(
        subcommand,
        after_help = "Examples:\n  pipegen store list\n  PIPEGEN_STORE=/data/store pipegen store clear"
    )]
    Store(Store),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(pipegen completions bash)")]
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    #[command(after_help = "Example:\n  pipegen man | man -l -")]
    Man {
        /// Write it into this folder instead, with a page for each command
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
    /// Stops a program of `exec` if that is killed
    #[command(hide = true)]
    Stand { program: i32, fifos: Vec<PathBuf> },
}

#[derive(Subcommand)]
pub enum Store {
    /// Show how far each column is loaded and sorted
    List {
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove all tables. No answer changes, and running jobs go on
    Clear {
        /// Print what was removed as JSON
        #[arg(long)]
        json: bool,
    },
}

/// An alias, since clap takes a `Vec` for a flag that repeats.
type Fields = Vec<arrow_schema::Field>;

#[derive(Args)]
pub struct Exec {
    /// A pipe that the program reads. It is needed where the name stands in a script
    #[arg(long, value_name = "db://NAME", value_parser = pipe_name)]
    pub reads: Vec<String>,
    /// A pipe that the program writes, likewise
    #[arg(long, value_name = "db://NAME", value_parser = pipe_name)]
    pub writes: Vec<String>,
    /// A pipe that is the program's standard input
    #[arg(long, value_name = "db://NAME", value_parser = pipe_name)]
    pub stdin: Option<String>,
    /// A pipe that is its standard output
    #[arg(long, value_name = "db://NAME", value_parser = pipe_name)]
    pub stdout: Option<String>,
    /// Give those two to a generated engine as text too
    #[arg(long)]
    pub text: bool,
    /// Give the program FIFOs, which need no room on disk. It must open each once, and go through it from start to end
    #[arg(long)]
    pub stream: bool,
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true, allow_hyphen_values = true)]
    pub command: Vec<String>,
}

#[derive(Args)]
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
    #[arg(long, value_name = "redirect|decorate|library|batch")]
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
    /// With false, leave rustls out. The engine then moves rows between hosts only as plain text, with encrypt=false
    #[arg(long, value_name = "true|false", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    encrypt: Option<bool>,
    /// Depend on this release or git repository of the runtime, in place of a copy
    #[arg(long, value_name = "VERSION|URL[#REV]")]
    runtime: Option<String>,
    /// Make pipes work only when this Cargo feature of the engine is on
    #[arg(long, value_name = "NAME")]
    feature: Option<String>,
    /// Print the changes, as it does on a terminal
    #[arg(long)]
    pub diff: bool,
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
    pipegen_pipe::Name::of_pipe(name).map(|_| name.to_owned())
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
            runtime,
            feature,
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
            runtime,
            feature,
            include,
            exclude,
            out,
            in_place,
            json,
        }
    }
}
