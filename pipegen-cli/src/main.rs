//! The `pipegen` command.

mod arguments;
mod directory;
mod engine;
mod files;
mod proxy;
mod status;
mod summary;
mod table;

use arguments::Command;
use clap::Parser;
use pipegen_analysis::Error;
use std::process::ExitCode;

fn main() -> ExitCode {
    let done = match Command::parse() {
        Command::Generate(arguments) => on_a_large_stack(|| engine::generate(*arguments)),
        Command::Verify { dir, json } => engine::verify(&dir, json),
        Command::Send { file, pipe } => files::send(&file, &pipe),
        Command::Recv { pipe, file, form } => files::receive(&pipe, &file, form),
        Command::Directory { listen } => directory::serve(&listen),
        Command::Status { json } => status::show(json),
    };
    let Err(error) = done else { return ExitCode::SUCCESS };
    eprintln!("pipegen: {}", format!("{error:#}").trim_end());
    ExitCode::from(match error.downcast_ref() {
        Some(Error::Usage(_)) => 2,
        Some(Error::Baseline(_)) => 3,
        Some(Error::NoSite { .. }) => 4,
        _ => 1,
    })
}

/// Parsing recurses as deeply as an engine's expressions nest, and generated code nests very deeply.
fn on_a_large_stack(work: impl FnOnce() -> anyhow::Result<()> + Send + 'static) -> anyhow::Result<()> {
    let thread = std::thread::Builder::new().stack_size(512 << 20).spawn(work)?;
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
