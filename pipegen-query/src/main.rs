//! `pipegen query`: SQL over raw files and pipes. DataFusion plans and runs it; this crate reaches and remembers the data.

#![deny(unsafe_code)]

mod arguments;
mod builds;
mod compact;
mod complaint;
mod comprehension;
mod cores;
mod exact;
mod huge_pages;
mod input;
mod jit;
mod loading;
mod memory;
mod order;
mod output;
mod packing;
mod planning;
mod plans;
mod postgres;
mod runner;
mod scan;
mod session;
mod shards;
mod shell;
mod spool;
mod sql;
mod usage;

use anyhow::{Context, Result};
use arguments::{Command, Distribute, Query};
use clap::Parser;
use complaint::complain;
use runner::{Interrupted, Runner};
use shards::distribute::{Existing, Request};
use std::path::Path;
use std::process::ExitCode;
use usage::Usage;

/// The system's allocator gives each split's buffers back at once, and a scan then spends its time on page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn query(mut arguments: Query) -> Result<()> {
    let read = |file| std::fs::read_to_string(file).with_context(|| format!("cannot read {}", Path::display(file)));
    let text = arguments.file.as_deref().map(read).transpose()?.or(arguments.text.take());
    if text.is_none() && arguments.to.is_some() {
        return Err(Usage("--to needs a query.".into()).into());
    }
    let statements = text.map(|text| sql::statements(&text, &mut Default::default())).transpose()?;
    let has_several = statements.as_ref().is_none_or(|all| all.iter().filter(|it| it.view.is_none()).count() > 1);
    let mut runner = Runner::new(arguments, has_several)?;
    match statements {
        Some(statements) => runner.run_all(&statements).inspect_err(|_| runner.output.give_up()),
        None => shell::run(&mut runner),
    }
}

fn distribute(Distribute { shards, table, source, replace, append }: Distribute) -> Result<()> {
    let tables = vec![("pipegen_source".into(), source)];
    let mut runner =
        Runner::new(Query { tables, shards: Some(shards.clone()), no_store: true, ..Query::default() }, false)?;
    let own = runner.session.clusters.of_the_file().filter(|own| own.has(&table)).cloned();
    let own =
        own.ok_or_else(|| Usage(format!("{} has no table {table}. Add [tables.{table}] to it.", shards.display())))?;
    let existing = match (replace, append) {
        (true, _) => Existing::Replace,
        (_, true) => Existing::Append,
        _ => Existing::Refuse,
    };
    runner.output.load = Some(runner.runtime.block_on(Request::new(own.clone(), &table, existing))?);
    let loaded = runner.run("select * from pipegen_source");
    runner.runtime.block_on(own.sweep());
    loaded
}

fn main() -> ExitCode {
    let done = match Command::parse() {
        Command::Query(arguments) => query(arguments),
        Command::Distribute(arguments) => distribute(arguments),
    };
    let Err(error) = done else { return ExitCode::SUCCESS };
    if let Some(Interrupted(code)) = error.downcast_ref() {
        return ExitCode::from(*code);
    }
    // A transfer's own failures never say so. 141 is what a shell shows for any program whose output was closed.
    if error.root_cause().to_string().ends_with(&std::io::Error::from_raw_os_error(32).to_string())
        && !error.to_string().contains("db://")
        && !shards::has_connected()
    {
        return ExitCode::from(141);
    }
    complain(&error);
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}
