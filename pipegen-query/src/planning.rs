//! From statements to a logical plan, and the settings that DataFusion runs it with.

use crate::exact::Exact;
use crate::exact::operands::Operands;
use crate::input::{Input, Needs};
use crate::jit::Jit;
use crate::loading::Destination;
use crate::order::JoinOrder;
use crate::shards::shared::{SharedView, Uses};
use crate::shards::{Clusters, zones};
use crate::sql::{Spellings, Statement};
use crate::{comprehension, plans, spool};
use anyhow::{Result, bail};
use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::logical_expr::{DdlStatement, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::Analyzer;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::{SessionConfig, SessionContext};
use indexmap::IndexMap;
use std::sync::{Arc, LazyLock};

/// A statement with all that it reads.
#[derive(Default)]
pub struct Task {
    /// The views that it uses, each after those that it uses, and then itself.
    pub statements: Vec<Statement>,
    /// The source of each table.
    pub names: IndexMap<String, String>,
    pub inputs: IndexMap<String, Arc<dyn Input>>,
    /// Whether any of them is in PostgreSQL.
    pub is_remote: bool,
    /// The PostgreSQL table that the result goes into.
    pub destination: Option<Destination>,
}

/// It holds a table only while it plans.
pub struct Planner {
    context: LazyLock<SessionContext, Box<dyn FnOnce() -> SessionContext + Send>>,
    /// Of the views of the running program.
    pub uses: Uses,
}

fn add_spellings(fields: &Fields, spellings: &mut Spellings) {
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
    /// The time zone of the server that it reads, unless that is UTC.
    fn zone(&self) -> Option<&str> {
        self.inputs.values().find_map(|input| input.zone())
    }
}

impl Planner {
    pub fn new(memory_limit: Option<usize>, jit: Option<Jit>, keeps_builds: bool) -> Result<Self> {
        let mut config = SessionConfig::new().with_target_partitions(crate::cores::cores());
        let options = config.options_mut();
        options.sql_parser.enable_ident_normalization = false;
        options.execution.enable_recursive_ctes = false;
        options.optimizer.enable_physical_uncorrelated_scalar_subquery = true;
        // A build side that one join's filter has narrowed is of no use to another.
        options.optimizer.enable_join_dynamic_filter_pushdown = !keeps_builds;
        let mut runtime = RuntimeEnvBuilder::new().with_temp_file_path(spool::folder());
        if let Some(limit) = memory_limit {
            runtime = runtime.with_memory_pool(Arc::new(FairSpillPool::new(limit)));
        }
        let mut rules = PhysicalOptimizer::new().rules;
        let place = |name| rules.iter().position(|rule| rule.name() == name).expect("DataFusion has this rule");
        let (sides, partitioning) = (place("join_selection"), place("EnsureRequirements"));
        rules.splice(partitioning..partitioning, jit.map(|jit| Arc::new(jit) as _));
        rules.insert(sides, Arc::new(JoinOrder));
        let mut analysis = Analyzer::new().rules;
        analysis.insert(0, Arc::new(Operands));
        analysis.push(Arc::new(Exact));
        let state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(runtime.build_arc()?)
            .with_analyzer_rules(analysis)
            .with_physical_optimizer_rules(rules);
        // Its hundreds of functions take as long to make as a query's files take to open.
        let building = std::thread::spawn(|| SessionContext::new_with_state(state.with_default_features().build()));
        Ok(Self {
            context: LazyLock::new(Box::new(|| building.join().expect("DataFusion's defaults do not panic"))),
            uses: Uses::default(),
        })
    }

    /// It has run what the nodes can run.
    pub async fn plan(&self, task: &Task, clusters: &Clusters) -> Result<(SessionState, LogicalPlan)> {
        let (mut state, mut plan, has_order) =
            self.optimised(task, clusters, &|view| self.uses.is_shared(view)).await?;
        if task.is_remote {
            plan = clusters.run(self.uses.expand(plan, &state)?).await?;
        }
        let plan = plans::expose_calls(plan)?;
        if has_order || plans::keeps_order(&plan) {
            state.config_mut().options_mut().execution.target_partitions = 1;
        }
        Ok((state, plan))
    }

    /// The views that `is_shared` holds for are left as tables.
    pub async fn optimised(
        &self,
        task: &Task,
        clusters: &Clusters,
        is_shared: &dyn Fn(&str) -> bool,
    ) -> Result<(SessionState, LogicalPlan, bool)> {
        let mut state = self.context.state();
        // Any change copies the whole state, with its tables of functions.
        if task.statements.iter().any(Statement::is_recursive) {
            state.config_mut().options_mut().execution.enable_recursive_ctes = true;
        }
        if task.is_remote {
            // The nodes run them as joins.
            state.config_mut().options_mut().optimizer.enable_physical_uncorrelated_scalar_subquery = false;
        }
        task.zone().map(|zone| zones::adopt(&mut state, zone)).transpose()?;
        let remote_statements = if task.is_remote { &task.statements[..] } else { &[] };
        for name in remote_statements.iter().flat_map(Statement::calls) {
            let is_known = state.udf(&name).is_ok() || state.udaf(&name).is_ok() || state.udwf(&name).is_ok();
            if !is_known && let Some(function) = clusters.function(&name).await? {
                state.register_udf(function.into())?;
            }
        }
        let mut planned = self.unoptimised(task, clusters, &state, is_shared, Needs::default()).await;
        if planned.as_ref().is_err_and(|error| error.to_string().contains("Null")) {
            planned = self
                .unoptimised(task, clusters, &state, is_shared, Needs { numbers: true, ..Needs::default() })
                .await
                .or(planned);
        }
        for name in task.names.keys().chain(task.statements.iter().flat_map(|it| &it.view)) {
            self.context.deregister_table(TableReference::bare(name.as_str()))?;
        }
        let (mut plan, has_order) = planned?;
        if task.is_remote {
            task.zone().map(|zone| zones::check(&plan, &state, zone)).transpose()?;
            plan = clusters.compare_natively(plan)?;
        }
        if let Some(destination) = &task.destination {
            let names = crate::output::column_names(plan.schema().as_arrow());
            plan = destination.adapt(plan, &names)?;
        }
        let plan = state.optimize(&plan)?;
        Ok((state, plan, has_order))
    }

    fn register(&self, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
        self.context.deregister_table(TableReference::bare(name))?;
        Ok(self.context.register_table(TableReference::bare(name), table).map(drop)?)
    }

    /// Returns it with whether it needs its tables' rows in their order.
    async fn unoptimised(
        &self,
        task: &Task,
        clusters: &Clusters,
        state: &SessionState,
        is_shared: &dyn Fn(&str) -> bool,
        mut needs: Needs,
    ) -> Result<(LogicalPlan, bool)> {
        let (mut spellings, mut tables) = (Spellings::new(), Vec::new());
        for own in task.statements.iter().map(|statement| statement.needs) {
            needs = Needs {
                filename: needs.filename | own.filename,
                all_columns: needs.all_columns | own.all_columns,
                ..needs
            };
        }
        // A column that some table really has is not to become ambiguous.
        for input in task.inputs.values() {
            needs.filename = needs.filename
                && input
                    .table(state, Needs::default())
                    .await?
                    .schema()
                    .column_with_name(crate::scan::table::FILENAME)
                    .is_none();
        }
        for (name, source) in &task.names {
            let table = task.inputs[source].table(state, needs).await?;
            add_spellings(table.schema().fields(), &mut spellings);
            spellings.entry(name.to_lowercase()).or_default().push(name.clone());
            self.register(name, table.clone())?;
            tables.push((name.clone(), provider_as_source(table)));
        }
        let mut plan = LogicalPlan::default();
        for statement in &task.statements {
            if let Some(own) = &statement.comprehension {
                let scans = tables.into_iter().map(|(name, table)| {
                    Ok((name.clone(), LogicalPlanBuilder::scan(TableReference::bare(name), table, None)?.build()?))
                });
                return comprehension::plan(own, state, &scans.collect::<Result<Vec<_>>>()?)
                    .map_err(|error| comprehension::point(error, &statement.text));
            }
            plan = statement.plan(state, &mut spellings).await?;
            if let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), Some(name)) = (&plan, &statement.view) {
                task.zone().map(|zone| zones::check(&view.input, state, zone)).transpose()?;
                let table: Arc<dyn TableProvider> =
                    match task.is_remote && is_shared(name) && plans::joins_or_groups(&view.input) {
                        true => Arc::new(SharedView {
                            name: name.clone(),
                            plan: clusters.compare_natively((*view.input).clone())?,
                        }),
                        false => Arc::new(ViewTable::new((*view.input).clone(), None)),
                    };
                spellings.entry(name.to_lowercase()).and_modify(|known| *known = vec![name.clone()]);
                self.register(name, table.clone())?;
                tables.push((name.clone(), provider_as_source(table)));
            } else if let LogicalPlan::Ddl(_) = plan {
                bail!("a query cannot make a table. To keep a result, use --to.");
            }
        }
        Ok((plan, false))
    }
}
