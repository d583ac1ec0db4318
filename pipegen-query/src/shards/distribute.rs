//! Loading a table onto the nodes.

use super::catalog::{self, Entry, holders, partition_name};
use super::routes::Router;
use super::{Shards, tracker};
use crate::postgres::copy::{Encoder, exactly};
use crate::postgres::target::{Inflow, Receiver, columns_as, definition, wait};
use crate::postgres::{ask, literal, quoted, table_name, tell};
use anyhow::{Context, Result, bail};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use futures::future::{join_all, try_join_all};
use std::rc::Rc;

pub struct Load {
    shards: Rc<Shards>,
    entry: Entry,
    types: Vec<DataType>,
    /// With the place of the key, unless every node gets all rows.
    router: Option<(Router, usize)>,
    /// The copies of each partition.
    inflows: Vec<Vec<Inflow>>,
    rows: usize,
}

/// Fails unless all nodes are alive, and the name is free or may be taken.
pub async fn check(shards: &Shards, table: &str, replaces: bool) -> Result<()> {
    let (cluster, sql) = (&shards.cluster, format!("SELECT to_regclass({})", literal(&table_name(table))));
    let found = try_join_all(
        (0..cluster.nodes.len()).map(|node| cluster.surely_on(node, async |session| ask(session, &sql).await)),
    )
    .await?;
    match found.iter().position(|rows| !rows[0][0].is_empty()) {
        Some(node) if !replaces => {
            bail!("{} has a table {table} already. Add --replace to replace it.", cluster.nodes[node].server.name)
        }
        _ => Ok(()),
    }
}

impl Load {
    pub async fn open(shards: Rc<Shards>, table: &str, schema: &Schema) -> Result<Self> {
        let (cluster, file, (columns, types)) = (&shards.cluster, &shards.file, definition(schema, true)?);
        let (entries, rule, nodes) = (catalog::entries(cluster).await?, &file.tables[table], cluster.nodes.len());
        let route = |key: &String| {
            let is_it = |own: &datafusion::arrow::datatypes::FieldRef| own.name().eq_ignore_ascii_case(key);
            let place = schema.index_of(key).ok().or_else(|| schema.fields().iter().position(is_it));
            let place =
                place.with_context(|| format!("the source has no column {key}, which is the key of {table}"))?;
            Ok::<_, anyhow::Error>((
                Router::new(rule, &types[place], nodes).with_context(|| format!("in the table {table}"))?,
                place,
            ))
        };
        let (mut router, mut parent_run) = (rule.key().map(route).transpose()?, None);
        if let Some(((parent, column), (router, key))) = rule.parent().zip(router.as_mut()) {
            let parent = catalog::table(cluster, file, &entries, parent).await?;
            let own = &parent.columns[catalog::place_of(&parent.columns, column)
                .with_context(|| format!("{} has no column {column}", parent.name))?];
            for node in 0..nodes {
                let sql = format!(
                    "SELECT {}{} FROM {}",
                    quoted(&own.name),
                    if own.is_foreign { "::text" } else { "" },
                    parent.relation(node)
                );
                let copy = cluster.surely_on(node, async |session| tracker::fetch(session, &sql).await).await??;
                let mut batches =
                    tracker::decoder(&copy.0, Schema::new(vec![Field::new("", own.data_type.clone(), true)]).into())?;
                while let Some(batch) = batches.next_batch()? {
                    router
                        .learn(&exactly(batch.column(0), &types[*key])?, node)
                        .with_context(|| format!("in {}.{column}", parent.name))?;
                }
            }
            parent_run = parent.run;
        }
        let generation = 1 + catalog::newest(&entries, table).map_or(0, |old| old.generation);
        let entry = Entry::new(table, generation, cluster.run.get(), file, parent_run);
        try_join_all(
            (0..nodes).map(|node| cluster.surely_on(node, async |session| tell(session, tracker::SCHEMA).await)),
        )
        .await?;
        let start = async |partition, node: usize| {
            let (server, name) = (&cluster.nodes[node].server, partition_name(entry.run, partition));
            let mut session = server.connect(&cluster.application()).await.map_err(|error| server.complaint(error))?;
            tell(&mut session, format!("BEGIN; CREATE TABLE {name} ({columns})"))
                .await
                .map_err(|error| server.complaint(error))?;
            Ok::<_, anyhow::Error>(Inflow::start(
                server.clone(),
                session,
                format!("COPY {name} FROM STDIN (FORMAT binary, FREEZE)"),
            ))
        };
        let (partitions, copies) = if router.is_some() { (nodes, file.copies) } else { (1, nodes) };
        let inflows = try_join_all(
            (0..partitions).map(|own| try_join_all(holders(own, copies, nodes).map(move |node| start(own, node)))),
        )
        .await?;
        Ok(Self { shards: shards.clone(), entry, types, router, inflows, rows: 0 })
    }

    async fn publish(self) -> Result<()> {
        let (cluster, entry, is_spread) = (&self.shards.cluster, &self.entry, self.router.is_some());
        let commit = async |(partition, node, inflow): (usize, usize, Inflow)| {
            let sql = format!("COMMIT; ANALYZE {}", partition_name(entry.run, partition));
            tell(&mut inflow.finish().await?, sql).await.map_err(|error| cluster.nodes[node].server.complaint(error))
        };
        let places = |(partition, copies): (usize, Vec<Inflow>)| {
            copies.into_iter().enumerate().map(move |(copy, it)| (partition, (partition + copy) % entry.nodes, it))
        };
        try_join_all(self.inflows.into_iter().enumerate().flat_map(places).map(commit)).await?;

        let name = table_name(&entry.table);
        let prepare = async |node| {
            let kind = format!(
                "SELECT CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END FROM pg_class WHERE oid = to_regclass({})",
                literal(&name)
            );
            let (own, comment) = (
                partition_name(entry.run, if is_spread { node } else { 0 }),
                Entry { node, ..entry.clone() }.comment(),
            );
            let create = format!("CREATE VIEW {name} AS TABLE {own}; COMMENT ON VIEW {name} IS {comment}");
            let replace = async |session: &mut _| {
                let old: String =
                    ask(session, kind).await?.iter().map(|row| format!("DROP {} {name};", row[0])).collect();
                tell(session, format!("BEGIN; {old} {create}")).await
            };
            cluster.surely_on(node, replace).await
        };
        // No node commits until all have done the rest.
        try_join_all((0..entry.nodes).map(prepare)).await?;
        let commits = join_all(
            (0..entry.nodes).map(|node| cluster.surely_on(node, async |session| tell(session, "COMMIT").await)),
        )
        .await;
        let failures: Vec<_> = commits.into_iter().filter_map(Result::err).collect();
        if failures.len() == entry.nodes {
            bail!("{}", failures[0]);
        }
        failures.iter().for_each(|failure| eprintln!("pipegen: {failure}. It has its rows, but not the view {name}."));
        eprintln!(
            "pipegen: {}: {} on {}.",
            entry.table,
            pipegen_table::wording::count(self.rows, "row"),
            pipegen_table::wording::count(entry.nodes, "node")
        );
        Ok(())
    }
}

impl Receiver for Load {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = columns_as(batch, &self.types)?;
        let partitions = self.router.as_ref().map(|(router, key)| router.partitions(&columns[*key])).transpose();
        let (partitions, encoder) = (
            partitions.with_context(|| format!("cannot place a row of {}", self.entry.table))?,
            Encoder::new(&columns),
        );
        for row in 0..batch.num_rows() {
            let [first, others @ ..] = &mut self.inflows[partitions.as_ref().map_or(0, |all| all[row])][..] else {
                continue;
            };
            let start = first.rows.len();
            encoder.row(row, &mut first.rows);
            others.iter_mut().for_each(|other| other.rows.extend_from_slice(&first.rows[start..]));
        }
        self.rows += batch.num_rows();
        self.inflows.iter_mut().flatten().try_for_each(Inflow::send_if_full)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        wait(self.publish())
    }
}
