//! `pipegen query`: SQL over raw files and pipes. DataFusion plans and runs it; this crate reaches and remembers the data.

#![deny(unsafe_code)]

mod arguments;
mod builds;
mod compact;
mod comprehension;
mod input;
mod jit;
mod memory;
mod options;
mod order;
mod output;
mod planning;
mod plans;
mod scan;
mod session;
mod shell;
mod spool;
mod sql;
mod text;

use anyhow::{Context, Result, anyhow};
use arguments::{Command, Query};
use clap::Parser;
use datafusion::error::DataFusionError;
use output::Output;
use pipegen_store::Store;
use session::Session;
use std::path::Path;
use std::process::ExitCode;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Instant;
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

/// The system's allocator gives each split's buffers back at once, and a scan then spends its time on page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The command was called wrongly.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

struct Runner {
    runtime: &'static Runtime,
    session: Session,
    output: Output,
    is_timed: bool,
    /// Whether an interrupt ends only the statement, and the way to tell it.
    is_interactive: bool,
    cancel: Arc<Mutex<Option<oneshot::Sender<()>>>>,
}

impl Runner {
    fn run(&mut self, text: &str) -> Result<()> {
        let statements = sql::statements(text)?;
        if let Some(target) =
            self.output.target.as_ref().filter(|_| statements.iter().filter(|it| it.view.is_none()).count() > 1)
        {
            return Err(Usage(format!("{target} can take only one result. Run one query at a time.")).into());
        }
        for statement in statements {
            let (started, (cancel, cancelled)) = (Instant::now(), oneshot::channel());
            *self.cancel.lock().expect("no panic") = self.is_interactive.then_some(cancel);
            let output = Some(&self.output).filter(|output| output.target.is_some() || !self.session.explains);
            self.runtime.block_on(async {
                tokio::select! {
                    done = self.session.run(&statement, output) => done,
                    Ok(()) = cancelled => Err(anyhow!("interrupted")),
                }
            })?;
            if self.is_timed {
                eprintln!("{:.4} s", started.elapsed().as_secs_f64());
            }
        }
        Ok(())
    }
}

/// A second interrupt ends a shell too, since waiting for a pipe cannot be cancelled.
async fn heed_signals(cancel: Arc<Mutex<Option<oneshot::Sender<()>>>>) -> std::io::Result<()> {
    let (mut interrupts, mut ends) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    loop {
        let code = tokio::select! { _ = interrupts.recv() => 130, _ = ends.recv() => 143 };
        if code == 143 || cancel.lock().expect("no panic").take().is_none_or(|cancel| cancel.send(()).is_err()) {
            output::DRAFTS.lock().expect("no panic").iter().for_each(|draft| _ = std::fs::remove_file(draft));
            std::process::exit(code);
        }
    }
}

fn query(arguments: Query) -> Result<()> {
    let read = |file| std::fs::read_to_string(file).with_context(|| format!("cannot read {}", Path::display(file)));
    let text = arguments.file.as_deref().map(read).transpose()?.or(arguments.text);
    if text.is_none() && arguments.to.is_some() {
        return Err(Usage("--to needs a query.".into()).into());
    }
    let has_several = text.as_ref().is_none_or(|text| {
        sql::statements(text).is_ok_and(|all| all.iter().filter(|it| it.view.is_none()).count() > 1)
    });
    let store = (!arguments.no_store).then(Store::from_env).transpose().map_err(|error| Usage(error.to_string()))?;
    let remembers = has_several && store.is_some() && arguments.memory_limit.is_none();
    let jit = jit::Jit { is_forced: arguments.always_jit, may_join: arguments.memory_limit.is_none() };
    let session = Session {
        inputs: input::Inputs::new(store, remembers),
        planner: planning::Planner::new(arguments.memory_limit, (!arguments.no_jit).then_some(jit), remembers)?,
        tables: arguments.tables.into_iter().collect(),
        views: Vec::new(),
        builds: remembers.then(Default::default),
        explains: arguments.explain,
    };
    // Dropping it would wait for a scan that waits for a pipe.
    let runtime = Box::leak(Box::new(
        tokio::runtime::Builder::new_multi_thread().thread_stack_size(8 << 20).enable_all().build()?,
    ));
    let output = Output::new(arguments.output, arguments.to)?;
    let mut runner =
        Runner { runtime, session, output, is_timed: arguments.timing, is_interactive: false, cancel: Arc::default() };
    runner.runtime.spawn(heed_signals(runner.cancel.clone()));
    match text {
        Some(text) => runner.run(&text).inspect_err(|_| runner.output.give_up()),
        None => shell::run(&mut runner),
    }
}

fn complain(error: &anyhow::Error) {
    let message = match error.downcast_ref().map(DataFusionError::find_root) {
        Some(DataFusionError::External(own)) => own.to_string(),
        Some(DataFusionError::ResourcesExhausted(what)) => format!("{what}. Raise --memory-limit."),
        Some(root) => root.message().into_owned(),
        None => format!("{error:#}"),
    };
    eprintln!("pipegen: {}", message.trim_end());
}

fn main() -> ExitCode {
    let Command::Query(arguments) = Command::parse();
    let Err(error) = query(arguments) else { return ExitCode::SUCCESS };
    // A transfer's own failures never say so. 141 is what a shell shows for any program whose output was closed.
    if error.root_cause().to_string().ends_with(&std::io::Error::from_raw_os_error(32).to_string())
        && !error.to_string().contains("db://")
    {
        return ExitCode::from(141);
    }
    complain(&error);
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}
