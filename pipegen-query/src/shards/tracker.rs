//! Running sub-plans, and running again those whose results a dead node took with it.
//!
//! A sub-plan has a *task* for each partition, or fewer if it reads little and no table. A task stores its rows in a scratch
//! table on its node, each with the partition that it goes to. Later tasks fetch theirs from there through dblink. Each round
//! runs the tasks that are still needed and whose inputs are at hand.

use super::catalog::{holders, join_settings};
use super::cluster::{Cluster, Failure};
use super::compile::Move;
use super::compile::combine::SubPlan;
use super::compile::translate::{result_name, translate, typed};
use super::links;
use super::routes::hash_in_sql;
use crate::postgres::read::{Fetched, Misfits, fetch};
use crate::postgres::{Connection, Error, types};
use anyhow::{Result, anyhow, bail};
use datafusion::arrow::datatypes::SchemaRef;
use futures::future::join_all;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Write as _;
use std::rc::Rc;

/// The lock keeps two runs from making the same thing at once. Asking first needs no right to make it.
pub const SCHEMA: &str = "DO $$ BEGIN PERFORM pg_advisory_xact_lock(0); IF to_regnamespace('pipegen') IS NULL THEN CREATE SCHEMA pipegen; END IF; END $$";
/// A task is worth starting for this many rows.
const ROWS_PER_TASK: u64 = 20_000;

#[derive(Clone, Default)]
struct Output {
    table: String,
    /// The nodes that have it.
    nodes: Vec<usize>,
    /// How many rows go to each partition.
    rows: BTreeMap<usize, u64>,
    /// Of the last sub-plan, whose rows are here.
    copy: Option<Fetched>,
}

/// One for each task, once it is known how many those are.
type Outputs = Rc<RefCell<Vec<Option<Output>>>>;

/// The results of a program's sub-plans, under all that they depend on.
#[derive(Default)]
pub struct Results {
    outputs: RefCell<HashMap<String, (usize, Outputs)>>,
    tables: Cell<usize>,
}

pub struct Tracker<'a> {
    cluster: &'a Cluster,
    plans: &'a [SubPlan],
    results: &'a Results,
    is_robust: bool,
    outputs: Vec<Outputs>,
    /// How often each task of each sub-plan was started.
    starts: RefCell<BTreeMap<(usize, usize), usize>>,
}

fn statement(plan: &SubPlan, inputs: impl Iterator<Item = usize>) -> String {
    translate(plan, 0, &inputs.map(result_name).collect::<Vec<_>>(), "")
}

impl Results {
    pub fn clear(&self) {
        self.outputs.take();
    }
}

impl<'a> Tracker<'a> {
    pub fn new(cluster: &'a Cluster, plans: &'a [SubPlan], results: &'a Results, is_robust: bool) -> Self {
        let (mut known, mut all) = (results.outputs.borrow_mut(), Vec::<(usize, Outputs)>::new());
        for plan in plans {
            let (key, new) = (
                format!("{:?} {}", plan.output, statement(plan, plan.inputs.iter().map(|(_, it)| all[*it].0))),
                (known.len(), Outputs::default()),
            );
            all.push(if plan.output.is_some() { known.entry(key).or_insert(new).clone() } else { new });
        }
        Self {
            cluster,
            plans,
            results,
            is_robust,
            outputs: all.into_iter().map(|(_, outputs)| outputs).collect(),
            starts: RefCell::default(),
        }
    }

    /// Returns the rows of the last sub-plan, which have this schema.
    pub async fn run(&self, schema: &SchemaRef, misfits: &Misfits) -> Result<Vec<Fetched>> {
        let last = self.plans.len() - 1;
        loop {
            let (mut ready, deaths) = (BTreeSet::new(), self.cluster.deaths());
            if self.is_at_hand(last, None, &mut ready) {
                return Ok(self.outputs[last]
                    .borrow()
                    .iter()
                    .flatten()
                    .filter_map(|output| output.copy.clone())
                    .collect());
            }
            let mut queues = vec![Vec::new(); self.cluster.nodes.len()];
            for (plan, task) in ready {
                let node = self.place(plan, task, &queues)?;
                queues[node].push((plan, task));
            }
            let work = async |(node, queue): (usize, Vec<(usize, usize)>)| {
                for (plan, task) in queue {
                    self.task(plan, task, node, (schema, misfits)).await?;
                }
                Ok(())
            };
            let refusal = |result| if let Err(Failure::Refused(error)) = result { Some(error) } else { None };
            if let Some(error) = join_all(queues.into_iter().enumerate().map(work)).await.into_iter().find_map(refusal)
            {
                // It may have fetched from a node that was dying.
                self.cluster.call_the_roll().await;
                (self.cluster.deaths() > deaths).then_some(()).ok_or(error)?;
            }
        }
    }

    fn holder(&self, output: &Output, reader: usize) -> Option<usize> {
        output.nodes.iter().copied().filter(|node| self.cluster.is_alive(*node)).min_by_key(|node| *node != reader)
    }

    fn is_pinned(&self, plan: &SubPlan) -> bool {
        plan.tables.iter().any(|table| table.keys.is_some())
            || plan.output == Some(Move::Stay)
            || plan.inputs.iter().any(|(_, input)| self.plans[*input].output == Some(Move::Stay))
    }

    /// Whether the outputs of one task or of all can be read. If not, `ready` gains the tasks that can run towards that.
    fn is_at_hand(&self, place: usize, only: Option<usize>, ready: &mut BTreeSet<(usize, usize)>) -> bool {
        let (plan, nodes) = (&self.plans[place], self.cluster.nodes.len());
        let are_at_hand = |task, stays: bool, ready: &mut _| {
            let inputs =
                plan.inputs.iter().filter(|(_, input)| (self.plans[*input].output == Some(Move::Stay)) == stays);
            inputs.filter(|(_, input)| !self.is_at_hand(*input, task, ready)).count() == 0
        };
        if self.outputs[place].borrow().is_empty() {
            if !are_at_hand(None, false, ready) & !self.is_pinned(plan) {
                return false;
            }
            let rows_of = |input: usize| {
                self.outputs[input].borrow().iter().flatten().flat_map(|output| output.rows.values()).sum::<u64>()
            };
            let worthwhile =
                plan.inputs.iter().map(|(_, input)| rows_of(*input)).sum::<u64>().div_ceil(ROWS_PER_TASK) as usize;
            let tasks = if !plan.is_partitioned {
                1
            } else if self.is_pinned(plan) {
                nodes
            } else {
                worthwhile.clamp(1, nodes)
            };
            *self.outputs[place].borrow_mut() = vec![None; tasks];
        }
        let is_lost = |output: &Option<Output>| {
            output.as_ref().is_none_or(|it| it.copy.is_none() && self.holder(it, 0).is_none())
        };
        let lost: Vec<_> = (0..self.outputs[place].borrow().len())
            .filter(|task| only.is_none_or(|it| it == *task) && is_lost(&self.outputs[place].borrow()[*task]))
            .collect();
        let have_all = !lost.is_empty() && are_at_hand(None, false, ready);
        for task in &lost {
            if are_at_hand(Some(*task), true, ready) && have_all {
                ready.insert((place, *task));
            }
        }
        lost.is_empty()
    }

    /// A node that has the task's partition of each table. A task that reads none goes to the least busy.
    fn place(&self, place: usize, task: usize, queues: &[Vec<(usize, usize)>]) -> Result<usize> {
        let (plan, nodes) = (&self.plans[place], queues.len());
        let fewest = plan.tables.iter().filter(|table| table.keys.is_some()).min_by_key(|table| table.copies);
        let mut alive = holders(task, fewest.map_or(nodes, |table| table.copies), nodes)
            .filter(|node| self.cluster.is_alive(*node));
        match (if self.is_pinned(plan) { alive.next() } else { alive.min_by_key(|node| queues[*node].len()) }, fewest) {
            (Some(node), _) => Ok(node),
            (None, Some(table)) => bail!(
                "partition {} of {} is on no node that is alive. Node {}",
                task + 1,
                table.name,
                self.cluster.obituary(task)
            ),
            (None, None) => bail!("no node is alive. {}", self.cluster.obituary(task)),
        }
    }

    fn new_name(&self) -> String {
        format!("scratch_{}_{}", self.cluster.run.get(), self.results.tables.replace(self.results.tables.get() + 1))
    }

    /// Makes what a node needs to store rows.
    async fn prepare(&self, session: &Connection, node: usize) -> Result<(), Error> {
        let has_scratch = &self.cluster.nodes[node].has_scratch;
        if !has_scratch.get() {
            // A scratch table does not outlive a crash, so its commit need not wait for the disk.
            session.tell(format!("{SCHEMA}; SET synchronous_commit = off")).await?;
            has_scratch.set(true);
        }
        Ok(())
    }

    /// A query for the rows of an output that meet `condition`.
    fn reading(&self, plan: &SubPlan, output: &Output, reader: usize, condition: &str) -> Result<String, Failure> {
        let (holder, types) = (self.holder(output, reader).ok_or(Failure::Death)?, &plan.root.types);
        let query = format!("SELECT * FROM {} WHERE {condition}", output.table);
        let columns: String = types
            .iter()
            .enumerate()
            .map(|(place, own)| {
                format!("c{place} {}{}, ", types::name(own, false).unwrap_or_default(), types::collation(own))
            })
            .collect();
        Ok(match holder == reader {
            true => query,
            false => format!("SELECT * FROM {} AS t({columns}part integer)", links::call(holder, &query)),
        })
    }

    /// Stores the rows of `query`, which must be so many. A node that has restarted has emptied its scratch tables.
    ///
    /// A snapshot that is older than the rows sees them only if they are frozen. In a temporary table, no other session's
    /// snapshot keeps them from that.
    async fn gather(&self, node: usize, table: &str, query: &str, expected: u64, freezes: bool) -> Result<(), Failure> {
        let store = async |session: &Connection| {
            self.prepare(session, node).await?;
            links::open(self.cluster, node, session, query).await?;
            let kind = if table.starts_with("pipegen.") { "UNLOGGED" } else { "TEMP" };
            let rows = session.tell(format!("CREATE {kind} TABLE {table} AS {query}")).await?;
            session.tell(format!("SET LOCAL default_statistics_target = 10; ANALYZE {table}")).await?;
            if !freezes {
                return Ok(rows);
            }
            session.tell(format!("VACUUM (FREEZE) {table}")).await?;
            let seen = async |session: &Connection| session.value(format!("SELECT count(*) FROM {table}")).await;
            Ok(self.cluster.reading(node, session, seen).await?.parse().unwrap_or(0))
        };
        let (rows, name) = (self.cluster.on(node, store).await?, &self.cluster.nodes[node].server.name);
        (rows == expected)
            .then_some(())
            .ok_or_else(|| Failure::Refused(anyhow!("{name}: got {rows} rows from other nodes in place of {expected}")))
    }

    /// Returns the table on `node` that has a task's share of an input. With `is_for_snapshot`, it is read beside a table.
    async fn input(
        &self,
        place: usize,
        task: usize,
        tasks: usize,
        node: usize,
        is_for_snapshot: bool,
    ) -> Result<String, Failure> {
        let (plan, outputs) = (&self.plans[place], self.outputs[place].borrow().clone());
        let outputs: Vec<_> = if plan.output == Some(Move::Stay) { &outputs[task..=task] } else { &outputs[..] }
            .iter()
            .flatten()
            .collect();
        let (step, own) = if matches!(plan.output, Some(Move::Hash(_))) { (tasks, task) } else { (1, 0) };
        if let ([only], 1) = (&outputs[..], step)
            && self.holder(only, node) == Some(node)
            && !is_for_snapshot
        {
            return Ok(only.table.clone());
        }
        let rows_of = |output: &Output| {
            output.rows.iter().filter(|(part, _)| *part % step == own).map(|(_, rows)| rows).sum::<u64>()
        };
        // One of them gives the columns, even if none has a row.
        let nearest = outputs.iter().position(|output| self.holder(output, node) == Some(node)).unwrap_or(0);
        let filled = outputs.iter().enumerate().filter(|(place, output)| *place == nearest || rows_of(output) > 0);
        let parts = filled
            .map(|(_, output)| self.reading(plan, output, node, &format!("part % {step} = {own}")))
            .collect::<Result<Vec<_>, _>>()?;
        let table = self.new_name();
        self.gather(
            node,
            &table,
            &parts.join(" UNION ALL "),
            outputs.iter().map(|output| rows_of(output)).sum(),
            is_for_snapshot,
        )
        .await
        .map(|()| table)
    }

    async fn task(
        &self,
        place: usize,
        task: usize,
        node: usize,
        (schema, misfits): (&SchemaRef, &Misfits),
    ) -> Result<(), Failure> {
        let (plan, tasks, nodes, mut inputs) =
            (&self.plans[place], self.outputs[place].borrow().len(), self.cluster.nodes.len(), Vec::new());
        *self.starts.borrow_mut().entry((place, task)).or_default() += 1;
        let reads_tables = !plan.tables.is_empty();
        for (_, input) in &plan.inputs {
            inputs.push(self.input(*input, task, tasks, node, reads_tables).await?);
        }
        let (query, types) =
            (format!("/* sub-plan {} */ {}", place + 1, translate(plan, task, &inputs, "")), &plan.root.types);
        let mut output =
            Output { table: format!("pipegen.{}", self.new_name()), nodes: vec![node], ..Output::default() };
        if let Some(way) = plan.output {
            let part = if let Move::Hash(column) = way {
                hash_in_sql(&format!("c{column}"), &types[column], nodes)
            } else {
                "0".into()
            };
            let sql = format!(
                "CREATE UNLOGGED TABLE {0} AS SELECT *, {part}::integer AS part FROM ({query}) t; SELECT part, count(*) FROM {0} GROUP BY 1",
                output.table
            );
            let store = async |session: &Connection| {
                self.prepare(session, node).await?;
                let store = async |session: &Connection| {
                    session.tell(join_settings(&plan.tables)).await?;
                    session.ask(&sql).await
                };
                if reads_tables { self.cluster.reading(node, session, store).await } else { store(session).await }
            };
            output.rows = self
                .cluster
                .on(node, store)
                .await?
                .iter()
                .filter_map(|row| row[0].parse().ok().zip(row[1].parse().ok()))
                .collect();
        } else {
            let query = typed(&query, types);
            let read = async |session: &Connection| {
                session.tell(join_settings(&plan.tables)).await?;
                fetch(session, &query, schema.clone(), misfits.clone()).await
            };
            let send = async |session: &Connection| {
                if reads_tables { self.cluster.reading(node, session, read).await } else { read(session).await }
            };
            let fetched = self.cluster.on(node, send).await?.map_err(Failure::Refused)?;
            (output.rows, output.copy) = ([(0, fetched.rows)].into(), Some(fetched));
        }
        self.outputs[place].borrow_mut()[task] = Some(output.clone());
        if let Some(other) = holders(node, nodes, nodes).skip(1).find(|it| self.cluster.is_alive(*it))
            && self.is_robust
            && plan.output.is_some()
        {
            self.gather(
                other,
                &output.table,
                &self.reading(plan, &output, other, "true")?,
                output.rows.values().sum(),
                false,
            )
            .await?;
            output.nodes.push(other);
            self.outputs[place].borrow_mut()[task] = Some(output);
        }
        Ok(())
    }

    pub fn account(&self) -> String {
        let (mut text, starts) = (String::new(), self.starts.borrow());
        for (place, plan) in self.plans.iter().enumerate() {
            let (outputs, own) = (self.outputs[place].borrow(), starts.range((place, 0)..(place + 1, 0)));
            let way = match plan.output {
                Some(Move::Hash(column)) => &format!("spread by c{column}"),
                Some(Move::ToAll) => "sent to all",
                Some(Move::ToOne) => "sent to one",
                Some(Move::Stay) => "kept in place",
                None => "sent to the coordinator",
            };
            let rows = pipegen_table::wording::count(
                outputs.iter().flatten().flat_map(|output| output.rows.values()).sum::<u64>() as usize,
                "row",
            );
            let runs = match (own.clone().count(), own.map(|(_, starts)| starts - 1).sum::<usize>()) {
                (0, _) => "done by an earlier statement".into(),
                (tasks, again) => format!("{}, {again} run again", pipegen_table::wording::count(tasks, "task")),
            };
            let _ = writeln!(
                text,
                "Sub-plan {}: {runs}; {rows} {way}\n  {}",
                place + 1,
                statement(plan, plan.inputs.iter().map(|(_, input)| *input))
            );
        }
        text
    }
}
