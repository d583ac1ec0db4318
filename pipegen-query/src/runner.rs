//! Running a program's statements one after another, until they end or a signal comes.

use crate::arguments::Query;
use crate::input::Inputs;
use crate::jit::Jit;
use crate::output::Output;
use crate::planning::Planner;
use crate::session::Session;
use crate::shards::{self, Clusters};
use crate::sql::{self, Functions, Statement};
use crate::usage::Usage;
use anyhow::Result;
use pipegen_store::Store;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

/// How long a signal leaves the program to clean up on the nodes.
const GRACE: Duration = Duration::from_secs(5);

/// With the exit code that the signal stands for.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted(pub u8);

/// The way to tell the running program, and whether the process goes on after that.
type Cancel = Arc<Mutex<Option<(oneshot::Sender<u8>, bool)>>>;

pub struct Runner {
    pub runtime: &'static Runtime,
    pub session: Session,
    pub output: Output,
    pub is_timed: bool,
    /// Whether an interrupt ends only the statement.
    pub is_interactive: bool,
    functions: Functions,
    cancel: Cancel,
}

/// A second interrupt ends a shell too, since waiting for a pipe cannot be cancelled.
async fn heed_signals(cancel: Cancel) -> std::io::Result<()> {
    let (mut interrupts, mut ends) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    loop {
        let code = tokio::select! { _ = interrupts.recv() => 130, _ = ends.recv() => 143 };
        let goes_on = cancel
            .lock()
            .expect("no panic")
            .take()
            .and_then(|(cancel, goes_on)| cancel.send(code).ok().map(|()| goes_on));
        if goes_on == Some(true) && code == 130 {
            continue;
        }
        if goes_on.is_some() && shards::has_connected() {
            tokio::time::sleep(GRACE).await;
        }
        pipegen_table::Draft::remove_all();
        std::process::exit(code.into());
    }
}

impl Runner {
    /// `has_several` says whether later statements may come.
    pub fn new(arguments: Query, has_several: bool) -> Result<Self> {
        let huge_pages = crate::huge_pages::put_off();
        let store =
            (!arguments.no_store).then(Store::from_env).transpose().map_err(|error| Usage(error.to_string()))?;
        let remembers = has_several && store.is_some() && arguments.memory_limit.is_none();
        let jit = Jit { is_forced: arguments.always_jit, may_join: arguments.memory_limit.is_none() };
        let session = Session {
            inputs: Inputs::new(store, remembers),
            clusters: Clusters::new(arguments.shards.as_deref(), arguments.robust)?,
            planner: Planner::new(arguments.memory_limit, (!arguments.no_jit).then_some(jit), remembers)?,
            tables: arguments.tables.into_iter().collect(),
            views: Vec::new(),
            builds: remembers.then(Default::default),
            explains: arguments.explain,
        };
        // Dropping it would wait for a scan that waits for a pipe.
        let runtime = Box::leak(Box::new(
            tokio::runtime::Builder::new_multi_thread().thread_stack_size(8 << 20).enable_all().build()?,
        ));
        let (output, cancel) = (Output::new(arguments.output, arguments.to)?, Cancel::default());
        runtime.spawn(huge_pages);
        runtime.spawn(heed_signals(cancel.clone()));
        Ok(Self {
            runtime,
            session,
            output,
            is_timed: arguments.timing,
            is_interactive: false,
            functions: Functions::default(),
            cancel,
        })
    }

    pub fn run(&mut self, text: &str) -> Result<()> {
        let statements = sql::statements(text, &mut self.functions)?;
        self.run_all(&statements)
    }

    pub fn run_all(&mut self, statements: &[Statement]) -> Result<()> {
        let results = statements.iter().filter(|it| it.view.is_none() && it.target.is_none());
        if self.output.target.is_some() && results.count() > 1 {
            return Err(Usage(
                "--to can take only one result. Give each its own with COPY (QUERY) TO 'TARGET'.".into(),
            )
            .into());
        }
        let (cancel, cancelled) = oneshot::channel();
        *self.cancel.lock().expect("no panic") = Some((cancel, self.is_interactive));
        self.runtime.block_on(async {
            let done = tokio::select! {
                done = self.each(statements) => done,
                Ok(code) = cancelled => Err(Interrupted(code).into()),
            };
            self.session.clusters.clean(done.is_ok()).await;
            done
        })
    }

    async fn each(&mut self, statements: &[Statement]) -> Result<()> {
        self.session.survey(statements).await;
        for statement in statements {
            let (started, own) =
                (Instant::now(), statement.target.clone().map(|target| Output::new(None, Some(target))).transpose()?);
            let output = Some(own.as_ref().unwrap_or(&self.output))
                .filter(|output| output.target.is_some() || !self.session.explains);
            self.session.run(statement, output).await.inspect_err(|_| own.iter().for_each(Output::give_up))?;
            if self.is_timed {
                eprintln!("{:.5} s", started.elapsed().as_secs_f64());
            }
        }
        Ok(())
    }
}
