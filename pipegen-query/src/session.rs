//! Running statements.
//!
//! A table's types are first those of its files' starts. If planning or a scan fails, the types of all rows are found,
//! and the statement runs again if they differ. So nothing is put out, and no pipe is read, while a type may still widen.

use crate::builds::Builds;
use crate::input::bytes::Bytes;
use crate::input::{self, Input, Needs};
use crate::output::Output;
use crate::scan::Scan;
use crate::sql::Statement;
use crate::{plans, spool};
use anyhow::{Result, bail};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::common::TableReference;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, displayable, execute_stream};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion::sql::parser::Statement as Parsed;
use futures::TryStreamExt;
use indexmap::IndexMap;
use pipegen_store::Store;
use std::collections::HashMap;
use std::sync::Arc;

/// So much of a result is held back. Before more is put out, all files are checked.
const HELD_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct Session {
    pub store: Option<Store>,
    /// The source of each name.
    pub tables: IndexMap<String, String>,
    pub views: Vec<Statement>,
    pub memory_limit: Option<usize>,
    /// Only where later statements can use them.
    pub builds: Option<Builds>,
    pub stdin: Option<Bytes>,
    pub explains: bool,
}

/// A statement with all that it reads.
#[derive(Default)]
struct Task {
    /// The views that it uses, each after those that it uses, and then itself.
    statements: Vec<Statement>,
    /// The source of each table.
    names: IndexMap<String, String>,
    inputs: IndexMap<String, Arc<dyn Input>>,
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

fn add_spellings(fields: &Fields, spellings: &mut HashMap<String, Vec<String>>) {
    for field in fields {
        spellings.entry(field.name().to_lowercase()).or_default().push(field.name().clone());
        match field.data_type() {
            DataType::Struct(members) => add_spellings(members, spellings),
            DataType::List(item) => add_spellings(&[item.clone()].into(), spellings),
            _ => {}
        }
    }
}

impl Task {
    /// Returns whether any type changed.
    fn settle(&self, is_due: impl Fn(&dyn Input) -> bool) -> Result<bool> {
        self.inputs.values().filter(|input| is_due(&***input)).try_fold(false, |any, input| Ok(input.settle()? | any))
    }
}

impl Session {
    fn gather(&mut self, statement: &Statement, views: usize, task: &mut Task) -> Result<()> {
        for table in &statement.tables {
            let is_it = |name: &String| name.eq_ignore_ascii_case(&table.value) && table.quote_style != Some('\'');
            if let Some(view) = self.views[..views].iter().rposition(|view| view.view.as_ref().is_some_and(is_it)) {
                self.gather(&self.views[view].clone(), view, task)?;
                continue;
            }
            let (name, source) = match self.tables.iter().find(|(name, _)| is_it(name)) {
                Some((name, source)) => (name.clone(), source.clone()),
                None if table.quote_style.is_some() => (table.value.clone(), table.value.clone()),
                None if ["range", "generate_series"].map(String::from).iter().any(is_it) => continue,
                None => {
                    bail!("there is no table `{table}`. Write a file's name in quotes, or give --table {table}=SOURCE.")
                }
            };
            if !task.inputs.contains_key(&source) {
                task.inputs.insert(source.clone(), input::open(&source, self.store.as_ref(), &mut self.stdin)?);
            }
            task.names.insert(name, source);
        }
        task.statements.push(statement.clone());
        Ok(())
    }

    fn context(&self, task: &Task) -> Result<SessionContext> {
        let mut config = SessionConfig::new().with_target_partitions(crate::cores());
        let options = config.options_mut();
        options.sql_parser.enable_ident_normalization = false;
        options.execution.enable_recursive_ctes = task.statements.iter().any(Statement::is_recursive);
        // A build side that one join's filter has narrowed is of no use to another.
        options.optimizer.enable_join_dynamic_filter_pushdown = self.builds.is_none();
        let mut runtime = RuntimeEnvBuilder::new().with_temp_file_path(spool::folder());
        if let Some(limit) = self.memory_limit {
            runtime = runtime.with_memory_pool(Arc::new(FairSpillPool::new(limit)));
        }
        Ok(SessionContext::new_with_config_rt(config, runtime.build_arc()?))
    }

    async fn plan(&self, task: &Task) -> Result<(SessionState, LogicalPlan)> {
        let (context, mut needs, mut spellings) = (self.context(task)?, Needs::default(), HashMap::new());
        for own in task.statements.iter().map(|statement| statement.needs) {
            needs = Needs { filename: needs.filename | own.filename, all_columns: needs.all_columns | own.all_columns };
        }
        let mut state = context.state();
        // A column that some table really has is not to become ambiguous.
        for input in task.inputs.values().filter(|_| needs.filename).collect::<Vec<_>>() {
            needs.filename &=
                input.table(&state, Needs::default()).await?.schema().column_with_name(input::FILENAME).is_none();
        }
        for (name, source) in &task.names {
            let table = task.inputs[source].table(&state, needs).await?;
            add_spellings(table.schema().fields(), &mut spellings);
            spellings.entry(name.to_lowercase()).or_default().push(name.clone());
            context.register_table(TableReference::bare(name.as_str()), table)?;
        }
        let mut plan = LogicalPlan::default();
        for statement in &task.statements {
            plan = state.statement_to_plan(Parsed::Statement(statement.tree(&mut spellings)?.into())).await?;
            if let LogicalPlan::Ddl(datafusion::logical_expr::DdlStatement::CreateView(view)) = &mut plan {
                view.or_replace = true;
                plan = context.execute_logical_plan(plan).await?.into_unoptimized_plan();
            } else if let LogicalPlan::Ddl(_) = plan {
                bail!("a query cannot make a table. To keep a result, use --to.");
            }
        }
        let plan = plans::expose_calls(state.optimize(&plan)?)?;
        if plans::keeps_order(&plan) {
            state.config_mut().options_mut().execution.target_partitions = 1;
        }
        Ok((state, plan))
    }

    /// `may_repeat` is cleared once a pipe may have been read.
    async fn start(&mut self, task: &Task, scans: &mut Scans, may_repeat: &mut bool) -> Result<Running> {
        let (mut state, mut logical) = self.plan(task).await?;
        if !plans::may_stop_early(&logical) && task.settle(|input| input.was_settled())? {
            (state, logical) = self.plan(task).await?;
        }
        let mut plan = state.query_planner().create_physical_plan(&logical, &state).await?;
        *scans = Scans(Scan::all_in(&plan), false);
        if task.inputs.values().any(|input| input.is_fleeting()) {
            scans.0.iter().try_for_each(Scan::check)?;
            *may_repeat = false;
        }
        if let Some(builds) = &mut self.builds {
            builds.reused = 0;
            plan = builds.supply(plan, &state.task_ctx()).await?;
        }
        let (mut stream, mut held, mut bytes) = (execute_stream(plan.clone(), state.task_ctx())?, Vec::new(), 0);
        while *may_repeat && bytes < HELD_BYTES {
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

    /// `output` is `None` if only the explanation is wanted.
    pub async fn run(&mut self, statement: &Statement, output: Option<&Output>) -> Result<()> {
        let mut task = Task::default();
        if statement.view.is_some() {
            self.views.push(statement.clone());
            return Ok(());
        }
        self.gather(statement, self.views.len(), &mut task)?;
        task.settle(|_| statement.is_description)?;
        let (mut scans, mut may_repeat) = (Scans::default(), true);
        let Running { plan, held, mut rest } = match self.start(&task, &mut scans, &mut may_repeat).await {
            Err(error) if may_repeat => match task.settle(|_| true) {
                Ok(true) => self.start(&task, &mut scans, &mut may_repeat).await?,
                Err(fault) if !scans.0.is_empty() => return Err(fault),
                _ => return Err(error),
            },
            started => started?,
        };
        let mut sink = output.map(|output| output.open(&plan.schema())).transpose()?;
        let mut write = |batch| sink.as_mut().map_or(Ok(()), |sink| sink.write(batch));
        held.into_iter().try_for_each(&mut write)?;
        while let Some(batch) = if let Some(rest) = &mut rest { rest.try_next().await? } else { None } {
            write(batch)?;
        }
        drop(rest);
        task.inputs.values().try_for_each(|input| input.confirm())?;
        sink.map(|sink| sink.finish()).transpose()?;
        task.inputs.values().for_each(|input| input.acknowledge());
        scans.1 = true;
        if self.explains {
            let mut text = displayable(&*plan).indent(false).to_string() + "\n";
            text.extend(scans.0.iter().map(Scan::account));
            let reused = self.builds.iter().map(|builds| builds.reused).filter(|reused| *reused > 0);
            text.extend(
                reused.map(|reused| format!("{} from an earlier statement\n", crate::count(reused, "join build side"))),
            );
            std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes())?;
        }
        Ok(())
    }
}
