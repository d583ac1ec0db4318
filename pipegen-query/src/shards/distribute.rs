//! Loading a table onto the nodes. Added rows make a new load too, which starts with the old one's rows.

use super::catalog::{self, Entry, holders, partition_name};
use super::clusters::Shards;
use super::routes::{Router, exactly};
use super::{tracker, views};
use crate::postgres::columns::{Column, describe, place_of};
use crate::postgres::read::{Misfits, fetch};
use crate::postgres::write::{Encoder, Inflow, Layout, Receiver, Way, create_types, definition, matched};
use crate::postgres::{Connection, Error, literal, table_name, wait};
use anyhow::{Context, Result, bail};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use futures::future::{join_all, try_join_all};
use pipegen_table::wording::count;
use std::rc::Rc;

const LOCK_NOT_AVAILABLE: &str = "55P03";

/// What becomes of a table that exists.
#[derive(Clone, Copy, PartialEq)]
pub enum Existing {
    Refuse,
    Replace,
    Append,
}

/// A load that is about to begin.
pub struct Request {
    shards: Rc<Shards>,
    table: String,
    entries: Vec<Entry>,
    /// The load that it adds to, and its columns.
    base: Option<(Entry, Vec<Column>)>,
}

pub struct Load {
    shards: Rc<Shards>,
    entry: Entry,
    encoder: Encoder,
    /// With the place and the type of the key, unless every node gets all rows.
    router: Option<(Router, usize, DataType)>,
    /// The copies of each partition.
    inflows: Vec<Vec<Inflow>>,
}

impl Request {
    /// Fails unless all nodes are alive, and the name is free or may be taken. It waits for any other load of the table.
    pub async fn new(shards: Rc<Shards>, table: &str, existing: Existing) -> Result<Self> {
        let (cluster, name) = (&shards.cluster, literal(&table_name(table)));
        cluster
            .surely_on(0, async |session| session.tell(format!("SELECT pg_advisory_lock(1, hashtext({name}))")).await)
            .await?;
        let find =
            |node| cluster.surely_on(node, async |session| session.value(format!("SELECT to_regclass({name})")).await);
        let taken = try_join_all((0..cluster.nodes.len()).map(find)).await?.iter().position(|found| !found.is_empty());
        let (entries, mut base) = (catalog::entries(cluster).await?, None);
        match (taken.map(|node| &cluster.nodes[node].server.name), existing, catalog::newest(&entries, table)) {
            (Some(node), Existing::Refuse, _) => {
                bail!("{node} has a table {table} already. Add --replace or --append.")
            }
            (Some(node), Existing::Append, None) => {
                bail!("{table} on {node} was not loaded by distribute, so the place of a new row is not known.")
            }
            (Some(_), Existing::Append, Some(old)) => {
                if (&old.rule, old.copies) != (&shards.file.tables[table], shards.file.copies) {
                    bail!(
                        "{table} was loaded with another rule or count of copies. State those, or load it again with --replace."
                    );
                }
                base = Some((old.clone(), catalog::table(cluster, &shards.file, &entries, table).await?.columns));
            }
            _ => {}
        }
        Ok(Self { shards, table: table.into(), entries, base })
    }

    /// Those that the rows must go into. There are none if they make their own.
    pub fn columns(&self) -> Vec<Column> {
        self.base.as_ref().map_or(Vec::new(), |(_, columns)| columns.clone())
    }

    /// Teaches the router the keys of the table that this one follows. Returns that one's lineage.
    async fn learn_parent(&self, router: &mut Router, key_type: &DataType) -> Result<Option<u64>> {
        let (cluster, file) = (&self.shards.cluster, &self.shards.file);
        let Some((parent, column)) = file.tables[&self.table].parent() else { return Ok(None) };
        let parent = catalog::table(cluster, file, &self.entries, parent).await?;
        if self.base.as_ref().is_some_and(|(old, _)| old.parent_run != parent.lineage) {
            bail!(
                "the rows of {} may have moved since {} was loaded. Load it again with --replace.",
                parent.name,
                self.table
            );
        }
        let own = &parent.columns
            [place_of(&parent.columns, column).with_context(|| format!("{} has no column {column}", parent.name))?];
        for node in 0..cluster.nodes.len() {
            let sql = format!("SELECT {} FROM {}", own.selected(), parent.relation(node));
            let schema = Schema::new(vec![Field::new(&own.name, own.data_type(), true)]).into();
            let keys = cluster
                .surely_on(node, async |session| fetch(session, &sql, schema, Misfits::default()).await)
                .await??;
            for batch in keys.batches()? {
                router
                    .learn(&exactly(batch?.column(0), key_type)?, node)
                    .with_context(|| format!("in {}.{column}", parent.name))?;
            }
        }
        Ok(parent.lineage)
    }

    /// The tables that follow this one stay beside their parents after rows are added, if they follow its own key.
    fn first_run(&self) -> Option<u64> {
        let (old, _) = self.base.as_ref()?;
        let mut children = self.entries.iter().filter(|child| child.parent_run == Some(old.lineage()));
        children
            .all(|child| child.rule.parent().map(|(_, column)| column) == old.rule.key().map(String::as_str))
            .then(|| old.lineage())
    }

    /// The statement that makes a partition's table, with no rows.
    fn creation(&self, name: &str, partition: usize, columns: &str) -> String {
        match &self.base {
            Some((old, _)) => {
                format!("CREATE TABLE {name} (LIKE {} INCLUDING ALL)", partition_name(old.run, partition))
            }
            None => format!("CREATE TABLE {name} ({columns})"),
        }
    }

    /// Does all that the load will do on a node but for its rows, and takes that back. So a missing right shows at once.
    /// Returns the columns that the table will have.
    async fn rehearse(
        &self,
        session: &Connection,
        partition: usize,
        columns: &str,
        layout: &Layout,
    ) -> Result<Vec<Column>, Error> {
        session.tell(tracker::SCHEMA).await?;
        create_types(session, layout).await?;
        let name = partition_name(self.shards.cluster.run.get(), partition);
        session
            .tell(format!("BEGIN; {}; SET LOCAL lock_timeout = 200", self.creation(&name, partition, columns)))
            .await?;
        let columns = describe(session, &name).await?.columns;
        match views::point(session, &table_name(&self.table), &name).await {
            // Somebody reads the table just now, perhaps this very load.
            Err(error) if error.code() == LOCK_NOT_AVAILABLE => {}
            other => other?,
        }
        session.tell("ROLLBACK").await.map(|_| columns)
    }

    async fn start(&self, partition: usize, node: usize, columns: &str, encoder: &Encoder) -> Result<Inflow> {
        let cluster = &self.shards.cluster;
        let (server, name) = (&cluster.nodes[node].server, partition_name(cluster.run.get(), partition));
        let begin = async {
            let session = server.connect(&cluster.application()).await?;
            session.tell(format!("BEGIN; {}", self.creation(&name, partition, columns))).await?;
            if let Some(old) = catalog::newest(&self.entries, &self.table) {
                views::copy_grants(&session, &partition_name(old.run, partition), &name).await?;
            }
            if let Some((old, _)) = &self.base {
                session.tell(format!("INSERT INTO {name} TABLE {}", partition_name(old.run, partition))).await?;
            }
            Ok(session)
        };
        let session = begin.await.map_err(|error| server.complaint(error))?;
        Ok(Inflow::start(server, session, &name, encoder, Way { is_new: true, gets_all: false }))
    }

    pub async fn open(&self, schema: &Schema, layout: &Layout) -> Result<Load> {
        let (cluster, file, table) = (&self.shards.cluster, &self.shards.file, &self.table);
        let (rule, nodes) = (&file.tables[table], cluster.nodes.len());
        let columns = &if self.base.is_some() { String::new() } else { definition(schema, layout, true)? };
        let rehearse = |node| {
            let own = if rule.key().is_some() { node } else { 0 };
            cluster.surely_on(node, async move |session| self.rehearse(session, own, columns, layout).await)
        };
        let stored = try_join_all((0..nodes).map(rehearse)).await?.remove(0);
        let names: Vec<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
        let encoder =
            Encoder::new(schema, matched(&names, &stored).with_context(|| format!("in the table {table}"))?, false);
        let (mut router, mut parent_run) = (None, None);
        if let Some(key) = rule.key() {
            let place = place_of(&encoder.columns, key)
                .with_context(|| format!("the source has no column {key}, which is the key of {table}"))?;
            let column = &encoder.columns[place];
            let mut own = Router::new(rule, column, nodes).with_context(|| format!("in the table {table}"))?;
            parent_run = self.learn_parent(&mut own, &column.data_type()).await?;
            router = Some((own, place, column.data_type()));
        }
        let generation = 1 + catalog::newest(&self.entries, table).map_or(0, |old| old.generation);
        let entry =
            Entry { first_run: self.first_run(), ..Entry::new(table, generation, cluster.run.get(), file, parent_run) };
        let (partitions, copies) = if router.is_some() { (nodes, file.copies) } else { (1, nodes) };
        let start = |own| {
            try_join_all(
                holders(own, copies, nodes).map(|node| self.start(own, node, columns, &encoder)).collect::<Vec<_>>(),
            )
        };
        let inflows = try_join_all((0..partitions).map(start)).await?;
        Ok(Load { shards: self.shards.clone(), entry, encoder, router, inflows })
    }
}

impl Load {
    async fn publish(self) -> Result<()> {
        let (cluster, entry, is_spread) = (&self.shards.cluster, &self.entry, self.router.is_some());
        let commit = async |(partition, node, inflow): (usize, usize, Inflow)| {
            let sql = format!("COMMIT; ANALYZE {}", partition_name(entry.run, partition));
            inflow.finish().await?.tell(sql).await.map_err(|error| cluster.nodes[node].server.complaint(error))
        };
        let places = |(partition, copies): (usize, Vec<Inflow>)| {
            copies.into_iter().enumerate().map(move |(copy, it)| (partition, (partition + copy) % entry.nodes, it))
        };
        try_join_all(self.inflows.into_iter().enumerate().flat_map(places).map(commit)).await?;

        let name = table_name(&entry.table);
        let prepare = async |node| {
            let (own, comment) = (
                partition_name(entry.run, if is_spread { node } else { 0 }),
                Entry { node, ..entry.clone() }.comment(),
            );
            let replace = async |session: &Connection| {
                session.tell("BEGIN").await?;
                views::point(session, &name, &own).await?;
                session.tell(format!("COMMENT ON VIEW {name} IS {comment}")).await
            };
            cluster.surely_on(node, replace).await
        };
        // No node commits until all have done the rest.
        try_join_all((0..entry.nodes).map(prepare)).await?;
        let commits = join_all(
            (0..entry.nodes).map(|node| cluster.surely_on(node, async |session| session.tell("COMMIT").await)),
        )
        .await;
        let failures: Vec<_> = commits.into_iter().filter_map(Result::err).collect();
        if failures.len() == entry.nodes {
            bail!("{}", failures[0]);
        }
        failures.iter().for_each(|failure| eprintln!("pipegen: {failure}. It has its rows, but not the view {name}."));
        eprintln!("pipegen: {}: {} on {}.", entry.table, count(self.encoder.rows, "row"), count(entry.nodes, "node"));
        Ok(())
    }
}

impl Receiver for Load {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let rows = self.encoder.encode(batch).with_context(|| self.entry.table.clone())?;
        let route =
            |(router, key, own): &(Router, usize, DataType)| router.partitions(&exactly(batch.column(*key), own)?);
        let partitions = self.router.as_ref().map(route).transpose();
        let partitions = partitions.with_context(|| format!("cannot place a row of {}", self.entry.table))?;
        for row in 0..batch.num_rows() {
            let [first, others @ ..] = &mut self.inflows[partitions.as_ref().map_or(0, |all| all[row])][..] else {
                continue;
            };
            let start = first.rows.len();
            rows.write(row, &mut first.rows);
            others.iter_mut().for_each(|other| other.rows.extend_from_slice(&first.rows[start..]));
        }
        self.inflows.iter_mut().flatten().filter(|inflow| inflow.is_full()).try_for_each(|inflow| wait(inflow.flush()))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        wait(self.publish())
    }
}
