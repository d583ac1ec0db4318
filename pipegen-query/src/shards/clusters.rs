//! A session's clusters: their tables, and the parts of a plan that they run.

use super::catalog::{self, Table};
use super::cluster::Cluster;
use super::compile::{self, annotate::annotate, combine::SubPlan, combine::combine, parallelise::parallelise};
use super::file::ShardFile;
use super::table::Sharded;
use super::tracker::{Results, Tracker};
use super::{comparing, functions, single};
use crate::postgres::columns::{Room, measure};
use crate::postgres::read::Misfits;
use crate::postgres::types::Type;
use crate::postgres::{Address, Server, literal, wait};
use anyhow::{Result, bail};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ScalarUDF, TableScan, ident};
use datafusion::physical_plan::streaming::PartitionStream;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

pub struct Shards {
    pub(super) cluster: Cluster,
    pub(super) file: ShardFile,
    results: Results,
}

/// The clusters of a session.
#[derive(Default)]
pub struct Clusters {
    /// Each under its server, unless it is that of `--shards`.
    all: Vec<(Option<Server>, Rc<Shards>)>,
    /// What was read of the nodes' catalogs, until the program ends.
    tables: RefCell<HashMap<(usize, String), Sharded>>,
    entries: RefCell<HashMap<usize, Rc<[catalog::Entry]>>>,
    /// The columns of those tables that the last plan reads, and whose types may be too narrow.
    unsettled: RefCell<HashMap<(usize, String), BTreeSet<usize>>>,
    misfits: Misfits,
    pub is_robust: bool,
    /// Of the last statement.
    pub account: RefCell<String>,
}

impl Shards {
    fn new(file: ShardFile) -> Result<Rc<Self>> {
        let servers = file.nodes.iter().map(|url| Server::new(url)).collect::<Result<Vec<_>, _>>()?;
        if let Some(place) =
            (1..servers.len()).find(|place| servers[..*place].iter().any(|own| own.name == servers[*place].name))
        {
            return Err(crate::usage::Usage(format!("{} is listed twice among the nodes.", servers[place].name)).into());
        }
        Ok(Self { cluster: Cluster::new(servers), file, results: Results::default() }.into())
    }

    pub fn has(&self, table: &str) -> bool {
        self.file.tables.contains_key(table)
    }

    /// Drops the rows of loads that were replaced or have failed.
    pub async fn sweep(&self) {
        let _ = catalog::sweep(&self.cluster).await;
        self.cluster.clean(true).await;
    }
}

impl Clusters {
    pub fn new(file: Option<&Path>, is_robust: bool) -> Result<Self> {
        let shards = file.map(|path| Shards::new(ShardFile::read(path)?)).transpose()?;
        Ok(Self { all: shards.into_iter().map(|own| (None, own)).collect(), is_robust, ..Self::default() })
    }

    pub fn of_the_file(&self) -> Option<&Rc<Shards>> {
        self.all.first().filter(|(server, _)| server.is_none()).map(|(_, shards)| shards)
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.of_the_file().into_iter().flat_map(|shards| shards.file.tables.keys())
    }

    /// `name` is one of [`names`](Self::names).
    pub async fn table(&self, name: &str) -> Result<Sharded> {
        self.table_of(0, name).await
    }

    pub async fn table_at(&mut self, url: &str) -> Result<Sharded> {
        let Address { server, table, query, .. } = Address::of_source(url)?;
        let cluster = self.all.iter().position(|(own, _)| own.as_ref() == Some(&server)).unwrap_or(self.all.len());
        if cluster == self.all.len() {
            let own = Shards {
                cluster: Cluster::new(vec![server.clone()]),
                file: ShardFile::of_one(),
                results: Results::default(),
            };
            self.all.push((Some(server), own.into()));
        }
        self.entries.borrow_mut().insert(cluster, Rc::default());
        let Some(sql) = query else { return self.table_of(cluster, &table).await };
        if let Some(known) = self.tables.borrow().get(&(cluster, sql.clone())) {
            return Ok(known.clone());
        }
        let table = Sharded { table: catalog::query(&self.all[cluster].1.cluster, &sql).await?.into(), cluster };
        self.tables.borrow_mut().insert((cluster, sql), table.clone());
        Ok(table)
    }

    async fn table_of(&self, cluster: usize, name: &str) -> Result<Sharded> {
        let (shards, key, entries) =
            (&self.all[cluster].1, (cluster, name.to_owned()), self.entries.borrow().get(&cluster).cloned());
        if let Some(known) = self.tables.borrow().get(&key) {
            return Ok(known.clone());
        }
        let entries = if let Some(known) = entries { known } else { catalog::entries(&shards.cluster).await?.into() };
        let table = catalog::table(&shards.cluster, &shards.file, &entries, name).await?.into();
        self.entries.borrow_mut().insert(cluster, entries);
        Ok(self.tables.borrow_mut().entry(key).or_insert(Sharded { table, cluster }).clone())
    }

    /// Of the clusters whose tables are in use.
    pub async fn function(&self, name: &str) -> Result<Option<ScalarUDF>> {
        let used: Vec<_> = self.entries.borrow().keys().copied().collect();
        for place in used {
            if let Some(found) = functions::find(&self.all[place].1.cluster, name).await? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Has the columns that are read as text compared as their servers would. The plan is not optimised yet.
    pub fn compare_natively(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let spell = |cluster: usize, own: &Type, texts: &[&str]| {
            let cluster = &self.all[cluster].1.cluster;
            let values: Vec<_> = texts
                .iter()
                .map(|text| format!("({})", own.text_of(&format!("{}::{}", literal(text), own.base))))
                .collect();
            let node = (0..cluster.nodes.len()).find(|node| cluster.is_alive(*node)).unwrap_or(0);
            let asking = cluster
                .surely_reading(node, async |session| session.ask(format!("VALUES {}", values.join(", "))).await);
            Ok(wait(asking).map_err(crate::scan::external)?.concat())
        };
        let has_texts = |own: &Sharded| {
            own.table.columns.iter().any(|column| column.arrow.as_ref().is_none_or(|it| it.is_nested()))
        };
        let is_needed = self.tables.borrow().values().any(has_texts);
        Ok(if is_needed { comparing::rewrite(plan, &spell)? } else { plan })
    }

    /// Notes the plan's unsettled columns.
    fn note_unsettled(&self, plan: &LogicalPlan) -> Result<()> {
        let mut unsettled = HashMap::<_, BTreeSet<_>>::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node
                && let Some(Sharded { table, cluster }) = Sharded::of(scan)
            {
                let places = scan.projection.clone().unwrap_or_else(|| (0..table.columns.len()).collect());
                let places = places.into_iter().filter(|place| !table.column(*place).is_settled);
                places.for_each(|place| _ = unsettled.entry((cluster, table.name.clone())).or_default().insert(place));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        *self.unsettled.borrow_mut() = unsettled;
        Ok(())
    }

    /// After a value did not fit its column: finds the types that all values fit. Returns whether to run the statement again.
    pub async fn settle(&self) -> Result<bool> {
        let unsettled = if self.misfits.take() { self.unsettled.take() } else { HashMap::new() };
        for (key, places) in &unsettled {
            let (cluster, mut table) = (&self.all[key.0].1.cluster, Table::clone(&self.tables.borrow()[key].table));
            let (columns, mut rooms): (Vec<_>, _) =
                (places.iter().map(|place| &table.columns[*place]).collect(), vec![Room::default(); places.len()]);
            for node in 0..if table.keys.is_some() { cluster.nodes.len() } else { 1 } {
                let own = cluster
                    .surely_reading(node, async |session| measure(session, &table.relation(node), &columns).await)
                    .await?;
                rooms = rooms.into_iter().zip(own).map(|(room, own)| room.and(own)).collect();
            }
            places.iter().zip(rooms).for_each(|(place, room)| room.settle(&mut table.columns[*place]));
            self.tables.borrow_mut().insert(key.clone(), Sharded { table: table.into(), cluster: key.0 });
        }
        Ok(!unsettled.is_empty())
    }

    /// Returns the rows of the last sub-plan, and what `--explain` says of them.
    async fn rows_of(
        &self,
        shards: &Shards,
        plans: &[SubPlan],
        schema: &SchemaRef,
    ) -> Result<(Vec<Arc<dyn PartitionStream>>, String)> {
        if shards.cluster.nodes.len() > 1 {
            let tracker = Tracker::new(&shards.cluster, plans, &shards.results, self.is_robust);
            let rows = tracker.run(schema, &self.misfits).await?.into_iter().map(|rows| Arc::new(rows) as _).collect();
            return Ok((rows, tracker.account()));
        }
        // Rows that are streamed may have been put out by the time that one has more decimals.
        let has_open_scale = |((cluster, name), places): (&(usize, String), &BTreeSet<usize>)| {
            let table = &self.tables.borrow()[&(*cluster, name.clone())].table;
            *name == plans[0].tables[0].name && places.iter().any(|place| table.columns[*place].has_open_scale())
        };
        if single::is_streamed(plans) && self.unsettled.borrow().iter().any(has_open_scale) {
            self.misfits.note();
            bail!("the decimals of a numeric column are not known yet");
        }
        let (rows, account) = single::run(&shards.cluster, plans, schema.clone(), &self.misfits).await?;
        Ok((vec![rows], account))
    }

    /// Runs what the nodes can, and returns the plan that is left.
    pub async fn run(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        self.account.take();
        self.note_unsettled(&plan)?;
        let mut plan = plan.transform_up_with_subqueries(|node| self.split_filter(node))?.data;
        loop {
            let (started, mut found) = (Instant::now(), None);
            plan.apply_with_subqueries(|node| {
                found = match self.annotate(node, None) {
                    Some(whole) => Some((None, node.clone(), whole)),
                    None => node
                        .inputs()
                        .into_iter()
                        .find_map(|input| Some((Some(node.clone()), input.clone(), self.annotate(input, Some(node))?))),
                };
                Ok(if found.is_some() { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
            })?;
            let Some((above, part, (graph, shards))) = found else { return Ok(plan) };
            let nodes = shards.cluster.nodes.len();
            let plans = combine(&parallelise(&graph, nodes).node, nodes);
            let (planning, schema) = (1e3 * started.elapsed().as_secs_f64(), schema_of(&part));
            let (rows, account) = self.rows_of(shards, &plans, &schema).await?;
            let (rows, nodes) = (fetched(rows, schema, &part)?, pipegen_table::wording::count(nodes, "node"));
            *self.account.borrow_mut() += &format!("Planned for {nodes} in {planning:.1} ms\n{account}");
            // The rows may be only the first of some order, so they stand for the part only under the same operator.
            let replace = |node: LogicalPlan| match &above {
                Some(above) if node == *above => node.map_children(|input| {
                    Ok(if input == part { Transformed::yes(rows.clone()) } else { Transformed::no(input) })
                }),
                None if node == part => Ok(Transformed::yes(rows.clone())),
                _ => Ok(Transformed::no(node)),
            };
            plan = plan.transform_down_with_subqueries(replace)?.data;
        }
    }

    fn annotate(&self, plan: &LogicalPlan, top: Option<&LogicalPlan>) -> Option<(compile::Graph, &Shards)> {
        let cluster = Cell::new(None);
        let table_of = |scan: &TableScan| {
            Sharded::of(scan)
                .filter(|own| cluster.replace(Some(own.cluster)).is_none_or(|it| it == own.cluster))
                .map(|own| own.table)
        };
        Some((annotate(plan, top, &table_of, self.is_robust)?, &self.all[cluster.get()?].1))
    }

    /// The nodes get the conditions that they know, where they do not know all.
    fn split_filter(&self, node: LogicalPlan) -> datafusion::error::Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Filter(filter) = &node else { return Ok(Transformed::no(node)) };
        let over = |condition: Expr| LogicalPlanBuilder::from(filter.input.clone()).filter(condition);
        let is_known = |own: &Expr| over(own.clone()).is_ok_and(|it| self.annotate(it.plan(), None).is_some());
        let (known, others): (Vec<_>, Vec<_>) =
            split_conjunction(&filter.predicate).into_iter().cloned().partition(is_known);
        let Some((known, others)) = conjunction(known).zip(conjunction(others)) else {
            return Ok(Transformed::no(node));
        };
        over(known)?.filter(others)?.build().map(Transformed::yes)
    }

    /// All of a statement's rows have been read.
    pub async fn end_statement(&self) -> Result<()> {
        for (_, shards) in &self.all {
            shards.cluster.end_statement().await?;
        }
        Ok(())
    }

    /// Ends a program: nothing of it stays on the nodes.
    pub async fn clean(&self, went_well: bool) {
        self.tables.take();
        self.entries.take();
        for (_, shards) in &self.all {
            shards.results.clear();
            shards.cluster.clean(went_well).await;
        }
    }
}

/// The columns of `part`, under names that differ and that a message can show.
fn schema_of(part: &LogicalPlan) -> SchemaRef {
    let mut names = pipegen_table::wording::FreeNames::default();
    let fields = part.schema().fields().iter().map(|field| (**field).clone().with_name(names.take(field.name())));
    Schema::new(fields.collect::<Vec<_>>()).into()
}

/// A plan with the columns of `part`.
fn fetched(rows: Vec<Arc<dyn PartitionStream>>, schema: SchemaRef, part: &LogicalPlan) -> Result<LogicalPlan> {
    let columns = part.schema().iter().zip(schema.fields());
    let named = columns.map(|((table, field), own)| ident(own.name()).alias_qualified(table.cloned(), field.name()));
    let table = StreamingTable::try_new(schema.clone(), rows)?;
    // Plans are compared by the names of their tables.
    static COUNT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let name = format!("from_the_nodes_{}", COUNT.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    Ok(LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?.project(named)?.build()?)
}
