//! The command line.

use crate::output::Form;
use clap::{Args, Parser};
use std::path::PathBuf;

const AFTER_HELP: &str = "\
A source is a file or a glob of CSV, JSON, Parquet or Arrow, a db:// pipe, postgres://HOST/DATABASE?table=NAME, or - for
standard input. A file's options follow a question mark: format, delimiter, quote, escape, header, skip, null, decimal,
dates, encoding, types, ragged, blank, rejects and filename. A server's URL takes query=SQL in place of table=, and as a target
mode=append, replace or upsert, key=COLUMNS and round=true.

Examples:
  pipegen query \"select city, sum(total) from 'orders.csv' group by city\"
  pipegen query --table 'logs=logs/*.jsonl' 'select user.id, count(*) from logs group by 1' --to users.parquet
  pipegen query \"select * from 'db://orders?header=true' join 'rates.csv?dates=dmy' using (day)\" --to db://report
  pipegen query \"for { s <- 'sailors.json', c <- s.children, c.age > 18 } yield bag (s.id, c.name)\"";

/// The part of PipeGen that runs SQL. Call it through `pipegen`.
#[derive(Parser)]
#[command(name = "pipegen-query", bin_name = "pipegen", version)]
pub enum Command {
    /// Run SQL over raw files and pipes, or start a shell
    #[command(after_help = AFTER_HELP)]
    Query(Query),
    /// Load a table onto PostgreSQL nodes, whole or not at all
    #[command(after_help = "Example:\n  pipegen distribute --shards shards.toml orders 'db://orders?header=true'")]
    Distribute(Distribute),
}

#[derive(Args)]
pub struct Distribute {
    /// The nodes, and how each table is spread over them
    #[arg(long, value_name = "FILE")]
    pub shards: PathBuf,
    /// One of the file's tables
    pub table: String,
    /// Any source that a query can read
    pub source: String,
    /// Replace the table if it exists
    #[arg(long)]
    pub replace: bool,
    /// Add the rows to the table if it exists
    #[arg(long, conflicts_with = "replace")]
    pub append: bool,
}

#[derive(Args, Default)]
pub struct Query {
    /// The statements, in SQL or as comprehensions
    #[arg(conflicts_with = "file")]
    pub text: Option<String>,
    /// Read the statements from a file
    #[arg(long, value_name = "F")]
    pub file: Option<PathBuf>,
    /// Give a source a name
    #[arg(long = "table", value_name = "NAME=SOURCE", value_parser = table)]
    pub tables: Vec<(String, String)>,
    /// The result's form [default: by the target's ending; else table on a terminal, and csv elsewhere]
    #[arg(long, value_enum)]
    pub output: Option<Form>,
    /// Write the result to a db:// pipe, a postgres:// table, or a file that appears whole or not at all
    #[arg(long, value_name = "TARGET")]
    pub to: Option<String>,
    /// Read the tables of this file from its PostgreSQL nodes, and run as much as possible there
    #[arg(long, value_name = "FILE")]
    pub shards: Option<PathBuf>,
    /// Keep more results on the nodes, each on two, so that a node's death costs less
    #[arg(long, requires = "shards")]
    pub robust: bool,
    /// Neither read nor fill the store
    #[arg(long)]
    pub no_store: bool,
    /// Run everything on the general operators, and compile nothing
    #[arg(long)]
    pub no_jit: bool,
    /// For tests: compile also where it does not pay
    #[arg(long, hide = true)]
    pub always_jit: bool,
    /// Run it, and show the plan and what came from the file, an index or a cache
    #[arg(long)]
    pub explain: bool,
    /// Print each statement's time on standard error
    #[arg(long)]
    pub timing: bool,
    /// Let sorts, joins and groups hold this much, such as 500M. Beyond it they spill to disk, or fail
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub memory_limit: Option<usize>,
}

fn table(text: &str) -> Result<(String, String), &'static str> {
    let parts =
        text.split_once('=').filter(|(name, source)| !name.is_empty() && !name.contains('?') && !source.is_empty());
    parts.map(|(name, source)| (name.into(), source.into())).ok_or("write NAME=SOURCE, as in orders=orders.csv")
}

fn size(text: &str) -> Result<usize, &'static str> {
    pipegen_store::internal::parse_size(text).map(|bytes| bytes as usize).ok_or("give a size such as 500M or 2G")
}
