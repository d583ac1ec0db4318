//! The `pipegen` command.

mod arguments;
mod directory;
mod engine;
mod exec;
mod files;
mod proxy;
mod query;
mod status;
mod store;
mod summary;
mod terminal;

use arguments::{Command, Form, Store};
use clap::{CommandFactory, Parser};
use pipegen_analysis::Error;
use std::io::{self, Write};
use std::process::ExitCode;

/// What a shell shows for any program whose standard output was closed.
const KILLED_BY_SIGPIPE: u8 = 141;

fn main() -> ExitCode {
    let done = match Command::parse() {
        Command::Generate(arguments) => on_a_large_stack(|| engine::generate(*arguments)),
        Command::Verify { dir, json } => engine::verify(&dir, json),
        Command::Send { file, pipe } => files::send(&file, &pipe),
        Command::Recv { form: Form::Text, schema: Some(_), .. } => {
            Err(Error::Usage("--schema needs --as arrow.".into()).into())
        }
        Command::Recv { pipe, file, form, schema } => files::receive(&pipe, &file, form, &schema.unwrap_or_default()),
        Command::Exec(arguments) => exec::run(arguments),
        Command::Stand { program, fifos } => exec::stand_by(program, &fifos),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "pipegen", &mut script);
            io::stdout().write_all(&script).map_err(Into::into)
        }
        Command::Man { out: Some(folder) } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Command::command(), folder))
            .map_err(Into::into),
        Command::Man { out: None } => {
            clap_mangen::Man::new(Command::command()).render(&mut io::stdout()).map_err(Into::into)
        }
        Command::Query { .. } | Command::Distribute { .. } => query::hand_over(),
        Command::Directory { listen } => directory::serve(&listen),
        Command::Store(Store::List { json }) => store::list(json),
        Command::Store(Store::Clear { json }) => store::clear(json),
        Command::Status { json } => status::show(json),
    };
    let Err(error) = done else { return ExitCode::SUCCESS };
    // A transfer's own failures are never of this kind.
    if error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::from(KILLED_BY_SIGPIPE);
    }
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
