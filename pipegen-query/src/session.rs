//! Running statements.
//!
//! A table's types are first those of its files' starts. If planning or a scan fails, the types of all rows are found,
//! and the statement runs again if they differ. So nothing is put out, and no pipe is read, while a type may still widen.

use crate::builds::Builds;
use crate::input::{Input, Inputs};
use crate::output::{Output, Sink};
use crate::planning::{Planner, Task};
use crate::scan::Scan;
use crate::shards::Clusters;
use crate::shards::shared::Uses;
use crate::sql::Statement;
use crate::{plans, postgres};
use anyhow::{Result, bail};
use datafusion::arrow::array::RecordBatch;
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::{ExecutionPlan, displayable, execute_stream};
use futures::TryStreamExt;
use indexmap::{IndexMap, IndexSet};
use std::sync::Arc;

/// Stands before the name of a table on the nodes, as its source.
const SHARDED: &str = "\0";
/// So much of a result is held back. Before more is put out, all files are checked.
const HELD_BYTES: usize = 16 << 20;

pub struct Session {
    pub inputs: Inputs,
    pub clusters: Clusters,
    pub planner: Planner,
    /// The source of each name.
    pub tables: IndexMap<String, String>,
    pub views: Vec<Statement>,
    /// Only where later statements can use them.
    pub builds: Option<Builds>,
    pub explains: bool,
}

/// A statement whose types are final.
struct Running {
    plan: Arc<dyn ExecutionPlan>,
    held: Vec<RecordBatch>,
    rest: Option<SendableRecordBatchStream>,
}

/// The scans that a statement started. However it ends, what they learned is kept.
#[derive(Default)]
struct Scans(Vec<Scan>, bool);

impl Drop for Scans {
    fn drop(&mut self) {
        self.0.iter().for_each(|scan| scan.finish(self.1));
    }
}

impl Task {
    /// Returns whether any type changed.
    fn settle(&self, is_due: impl Fn(&dyn Input) -> bool) -> Result<bool> {
        self.inputs.values().filter(|input| is_due(&***input)).try_fold(false, |any, input| Ok(input.settle()? | any))
    }

    /// The cause of an error that DataFusion raised because it got text where it needs a number.
    fn stray_word(&self, error: &anyhow::Error) -> Option<anyhow::Error> {
        let message = error.downcast_ref::<DataFusionError>()?.to_string();
        if !message.contains("Utf8View") && !message.contains("Cannot cast string") {
            return None;
        }
        let is_named = |column: &str| self.statements.iter().any(|statement| statement.names(column));
        self.inputs.values().find_map(|input| input.stray_word(&is_named))
    }
}

impl Session {
    fn gather(&self, statement: &Statement, views: usize, task: &mut Task) -> Result<()> {
        for table in &statement.tables {
            let is_it = |name: &String| name.eq_ignore_ascii_case(&table.value) && table.quote_style != Some('\'');
            if let Some(view) = self.views[..views].iter().rposition(|view| view.view.as_ref().is_some_and(is_it)) {
                self.gather(&self.views[view], view, task)?;
                continue;
            }
            let (name, source) = match self.tables.iter().find(|(name, _)| is_it(name)) {
                Some((name, source)) => (name.clone(), source.clone()),
                None if let Some(name) = self.clusters.names().find(|name| is_it(name)) => {
                    (name.clone(), format!("{SHARDED}{name}"))
                }
                None if table.quote_style.is_some() => (table.value.clone(), table.value.clone()),
                None if ["range", "generate_series"].map(String::from).iter().any(is_it) => continue,
                None => {
                    bail!("there is no table `{table}`. Write a file's name in quotes, or give --table {table}=SOURCE.")
                }
            };
            task.is_remote |= source.starts_with(SHARDED) || postgres::is_url(&source);
            task.names.insert(name, source);
        }
        task.statements.push(statement.clone());
        Ok(())
    }

    /// The tables of servers are taken anew each time, with the types that they are known to have.
    async fn open(&mut self, task: &mut Task) -> Result<()> {
        for source in task.names.values().collect::<IndexSet<_>>() {
            let input: Arc<dyn Input> = match source.strip_prefix(SHARDED) {
                Some(name) => Arc::new(self.clusters.table(name).await?),
                None if postgres::is_url(source) => Arc::new(self.clusters.table_at(source).await?),
                None if task.inputs.contains_key(source) => continue,
                None => self.inputs.open(source)?,
            };
            task.inputs.insert(source.clone(), input);
        }
        Ok(())
    }

    /// Finds how a program uses its views of tables on the nodes. Its mistakes show when it runs.
    pub async fn survey(&mut self, statements: &[Statement]) {
        let (views, mut uses) = (self.views.len(), Uses::default());
        let is_defined_once = |view: &str| {
            statements.iter().filter(|it| it.view.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(view))).count()
                == 1
        };
        let planned_ahead = if statements.len() > 2 { statements } else { &[] };
        for statement in planned_ahead {
            let mut task = Task::default();
            if statement.view.is_some() {
                self.views.push(statement.clone());
            } else if self.gather(statement, self.views.len(), &mut task).is_ok()
                && task.is_remote
                && task.names.values().all(|source| source.starts_with(SHARDED) || postgres::is_url(source))
                && self.open(&mut task).await.is_ok()
                && let Ok((_, plan, _)) = self.planner.optimised(&task, &self.clusters, &is_defined_once).await
            {
                uses.add(&plan);
            }
        }
        self.views.truncate(views);
        self.planner.uses = uses;
    }

    /// `may_repeat` is cleared once a pipe may have been read.
    async fn start(&mut self, task: &Task, scans: &mut Scans, may_repeat: &mut bool) -> Result<Running> {
        let (mut state, mut logical) = self.planner.plan(task, &self.clusters).await?;
        if !plans::may_stop_early(&logical) && task.settle(|input| input.was_settled())? {
            (state, logical) = self.planner.plan(task, &self.clusters).await?;
        }
        let mut plan = state.query_planner().create_physical_plan(&logical, &state).await?;
        *scans = Scans(Scan::all_in(&plan), false);
        if task.inputs.values().any(|input| input.is_fleeting()) {
            scans.0.iter().try_for_each(Scan::check)?;
            *may_repeat = false;
        }
        if plans::may_stop_early(&logical) && !plans::is_a_plain_look(&logical) {
            scans.0.iter().try_for_each(Scan::check)?;
        }
        let context = state.task_ctx();
        if let Some(builds) = &mut self.builds {
            builds.reused = 0;
            plan = builds.supply(plan, &context).await?;
        }
        let (mut stream, mut held, mut bytes) = (execute_stream(plan.clone(), context)?, Vec::new(), 0);
        while held.is_empty() || *may_repeat && bytes < HELD_BYTES {
            let Some(batch) = stream.try_next().await? else { return Ok(Running { plan, held, rest: None }) };
            bytes += batch
                .columns()
                .iter()
                .map(|it| it.to_data().get_slice_memory_size().unwrap_or(HELD_BYTES))
                .sum::<usize>();
            held.push(batch);
        }
        scans.0.iter().try_for_each(Scan::check)?;
        Ok(Running { plan, held, rest: Some(stream) })
    }

    async fn start_with_final_types(
        &mut self,
        task: &Task,
        scans: &mut Scans,
        may_repeat: &mut bool,
    ) -> Result<Running> {
        match self.start(task, scans, may_repeat).await {
            Err(error) if *may_repeat => match task.settle(|_| true) {
                Ok(true) => self.start(task, scans, may_repeat).await,
                Err(fault) if !scans.0.is_empty() => Err(fault),
                _ => Err(error),
            },
            started => started,
        }
    }

    /// Returns the plan, and the sink with all rows in it. `may_repeat` is cleared once something cannot be undone.
    async fn write(
        &mut self,
        task: &Task,
        output: Option<&Output>,
        scans: &mut Scans,
        may_repeat: &mut bool,
    ) -> Result<(Arc<dyn ExecutionPlan>, Option<Sink>)> {
        let started = self.start_with_final_types(task, scans, may_repeat).await;
        let Running { plan, held, mut rest } = started.map_err(|error| task.stray_word(&error).unwrap_or(error))?;
        *may_repeat &= output.is_none_or(Output::can_start_over);
        let mut sink = output.map(|output| output.open(&plan.schema(), task.destination.as_ref())).transpose()?;
        let mut write = |batch| sink.as_mut().map_or(Ok(()), |sink| sink.write(batch));
        held.into_iter().try_for_each(&mut write)?;
        while let Some(batch) = if let Some(rest) = &mut rest { rest.try_next().await? } else { None } {
            write(batch)?;
        }
        Ok((plan, sink))
    }

    /// `output` is `None` if only the explanation is wanted.
    pub async fn run(&mut self, statement: &Statement, output: Option<&Output>) -> Result<()> {
        let mut task = Task::default();
        if statement.view.is_some() {
            self.views.push(statement.clone());
            return Ok(());
        }
        self.gather(statement, self.views.len(), &mut task)?;
        if let Some(output) = output {
            task.destination = output.destination().await?;
        }
        self.open(&mut task).await?;
        task.settle(|_| statement.is_description)?;
        let (mut scans, mut may_repeat) = (Scans::default(), true);
        let mut written = self.write(&task, output, &mut scans, &mut may_repeat).await;
        if written.is_err() && may_repeat && self.clusters.settle().await? {
            self.open(&mut task).await?;
            written = self.write(&task, output, &mut scans, &mut may_repeat).await;
        }
        let (plan, sink) = written?;
        task.inputs.values().try_for_each(|input| input.confirm())?;
        self.clusters.end_statement().await?;
        sink.map(|sink| sink.finish()).transpose()?;
        task.inputs.values().for_each(|input| input.acknowledge());
        scans.1 = true;
        if self.explains {
            let mut text = displayable(&*plan).indent(false).to_string() + "\n";
            text.extend(scans.0.iter().map(Scan::account).chain([self.clusters.account.take()]));
            let reused = self.builds.iter().map(|builds| builds.reused).filter(|reused| *reused > 0);
            text.extend(reused.map(|reused| {
                format!("{} from an earlier statement\n", pipegen_table::wording::count(reused, "join build side"))
            }));
            std::io::Write::write_all(&mut std::io::stdout(), postgres::without_passwords(&text).as_bytes())?;
        }
        Ok(())
    }
}
