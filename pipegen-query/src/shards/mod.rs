//! Tables on PostgreSQL nodes. The largest parts of a plan that the nodes can run are sent there, and the rest runs here on
//! their results. One ordinary server is a cluster of one node.

mod catalog;
mod cluster;
mod compile;
pub mod distribute;
mod file;
pub mod functions;
mod routes;
pub mod shared;
mod table;
mod tracker;

pub use cluster::has_connected;
pub use table::Sharded;

use crate::postgres::Server;
use anyhow::Result;
use cluster::Cluster;
use compile::{annotate::annotate, combine::combine, parallelise::parallelise};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ScalarUDF, TableScan};
use file::ShardFile;
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;
use table::Fetched;
use tracker::{Results, Tracker};

pub struct Shards {
    cluster: Cluster,
    file: ShardFile,
    results: Results,
}

/// The clusters of a session.
#[derive(Default)]
pub struct Clusters {
    /// Each under its URL, or under nothing if it is that of `--shards`.
    all: Vec<(String, Rc<Shards>)>,
    /// What was read of the nodes' catalogs, until the program ends.
    tables: RefCell<HashMap<(usize, String), Sharded>>,
    entries: RefCell<HashMap<usize, Rc<[catalog::Entry]>>>,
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
        Ok(Self { all: shards.into_iter().map(|own| (String::new(), own)).collect(), is_robust, ..Self::default() })
    }

    pub fn of_the_file(&self) -> Option<&Rc<Shards>> {
        self.all.first().filter(|(url, _)| url.is_empty()).map(|(_, shards)| shards)
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.of_the_file().into_iter().flat_map(|shards| shards.file.tables.keys())
    }

    /// `name` is one of [`names`](Self::names).
    pub async fn table(&self, name: &str) -> Result<Sharded> {
        self.table_of(0, name).await
    }

    pub async fn table_at(&mut self, url: &str) -> Result<Sharded> {
        let (server, name) = Server::with_table(url)?;
        let key = server.link("");
        let place = self.all.iter().position(|(own, _)| *own == key).unwrap_or(self.all.len());
        if place == self.all.len() {
            self.all.push((key, Shards::new(ShardFile::of_one(url))?));
        }
        self.entries.borrow_mut().insert(place, Rc::default());
        self.table_of(place, &name).await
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

    /// Runs what the nodes can, and returns the plan that is left.
    pub async fn run(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        self.account.take();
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
            let (tracker, planning) =
                (Tracker::new(&shards.cluster, &plans, &shards.results, self.is_robust), started.elapsed());
            let rows = fetched(tracker.run().await?, &part)?;
            *self.account.borrow_mut() += &format!(
                "Planned for {} in {:.1} ms\n{}",
                pipegen_table::wording::count(nodes, "node"),
                1e3 * planning.as_secs_f64(),
                tracker.account()
            );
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

/// A plan with the columns of `part`.
fn fetched(copies: Vec<Arc<crate::spool::Spool>>, part: &LogicalPlan) -> Result<LogicalPlan> {
    let fields = part
        .schema()
        .fields()
        .iter()
        .enumerate()
        .map(|(place, field)| (**field).clone().with_name(format!("c{place}")));
    let schema: SchemaRef = Schema::new(fields.collect::<Vec<_>>()).into();
    let table = StreamingTable::try_new(
        schema.clone(),
        copies.into_iter().map(|copy| Arc::new(Fetched(copy, schema.clone())) as _).collect(),
    )?;
    let named = part
        .schema()
        .iter()
        .enumerate()
        .map(|(place, (table, field))| compile::column(place).alias_qualified(table.cloned(), field.name()));
    // Plans are compared by the names of their tables.
    static COUNT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let name = format!("from_the_nodes_{}", COUNT.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    Ok(LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?.project(named)?.build()?)
}
