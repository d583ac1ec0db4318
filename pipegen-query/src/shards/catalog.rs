//! What the nodes hold of a table.
//!
//! A load puts each partition into a table `pipegen.load_RUN_PARTITION`. Once all are committed, it makes a view with the
//! table's name on each node, whose comment is an [`Entry`]. The newest entry on any node counts, so the load appears with
//! its first view. A table with no entry was sharded by somebody else: each node has one partition, under the table's name.

use super::cluster::{Cluster, Failure};
use super::file::{Rule, ShardFile};
use crate::postgres::columns::{Column, Relation, as_relation, describe, describe_query, place_of};
use crate::postgres::{literal, table_name};
use anyhow::{Result, bail};
use futures::future::{join_all, try_join_all};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

const FORMAT: u32 = 1;
const MARK: &str = "PipeGen ";
/// The server has thousands of comments on its own objects, which lie below this.
const FIRST_USER_OID: u32 = 16_384;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    pub format: u32,
    pub table: String,
    /// One more than that of the load which it replaced.
    pub generation: u64,
    pub run: u64,
    /// The place of the node that has this entry.
    pub node: usize,
    pub nodes: usize,
    pub copies: usize,
    pub rule: Rule,
    /// The lineage of the table that its rows followed.
    pub parent_run: Option<u64>,
    /// The first of the loads that it has only added to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_run: Option<u64>,
}

/// Rows with equal values in columns of one scheme are in the same partition.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Scheme {
    /// Ours, which a sub-plan can send rows by.
    Hash,
    Other(String),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub column: usize,
    pub scheme: Scheme,
    /// Whether the NULLs are together too.
    pub has_nulls: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Table {
    pub name: String,
    /// It stands for a table, if there is one.
    pub query: Option<String>,
    pub columns: Vec<Column>,
    /// Some of the columns again, as their text.
    pub texts: Vec<Column>,
    pub rows: f64,
    /// Its length, if it can be read range by range. Otherwise 0.
    pub pages: u64,
    /// Whether some node keeps text in another encoding than UTF-8, which has another order and lacks letters.
    pub has_other_encoding: bool,
    /// The time zone of its server's sessions.
    pub zone: String,
    /// `None` if every node has all rows.
    pub keys: Option<Vec<Key>>,
    pub copies: usize,
    pub run: Option<u64>,
    pub lineage: Option<u64>,
}

pub fn partition_name(run: u64, partition: usize) -> String {
    format!("pipegen.load_{run}_{partition}")
}

/// The nodes that hold a partition.
pub fn holders(partition: usize, copies: usize, nodes: usize) -> impl Iterator<Item = usize> + Clone {
    (partition..partition + copies).map(move |node| node % nodes)
}

impl Entry {
    pub fn new(table: &str, generation: u64, run: u64, file: &ShardFile, parent_run: Option<u64>) -> Self {
        let (rule, nodes, copies) = (file.tables[table].clone(), file.nodes.len(), file.copies);
        Self {
            format: FORMAT,
            table: table.into(),
            generation,
            run,
            node: 0,
            nodes,
            copies,
            rule,
            parent_run,
            first_run: None,
        }
    }

    /// Loads of one lineage have each key in the same partition.
    pub fn lineage(&self) -> u64 {
        self.first_run.unwrap_or(self.run)
    }

    pub fn comment(&self) -> String {
        literal(&format!("{MARK}{}", serde_json::to_string(self).expect("an entry is JSON")))
    }
}

/// SQL to run before a statement over these tables. Loads and scratch tables have no indexes, so a nested loop that the server
/// takes on too low an estimate is quadratic. A join that needs one all the same then looks so costly that it would be compiled.
pub fn join_settings<'a>(tables: impl IntoIterator<Item = &'a Arc<Table>>) -> &'static str {
    match tables.into_iter().all(|table| table.run.is_some()) {
        true => "SET enable_nestloop = off; SET jit = off",
        false => "RESET enable_nestloop; RESET jit",
    }
}

impl Table {
    pub fn relation(&self, partition: usize) -> String {
        match (self.run, &self.query) {
            (Some(run), _) => partition_name(run, if self.keys.is_some() { partition } else { 0 }),
            (_, Some(query)) => as_relation(query),
            _ => table_name(&self.name),
        }
    }

    /// The texts come after the columns.
    pub fn column(&self, place: usize) -> &Column {
        self.columns.get(place).unwrap_or_else(|| &self.texts[place - self.columns.len()])
    }
}

/// A query of the one server of a cluster, as a table.
pub async fn query(cluster: &Cluster, sql: &str) -> Result<Table> {
    let own = cluster.surely_on(0, async |session| describe_query(session, sql).await).await?;
    let (name, query, has_other_encoding) = (sql.into(), Some(sql.into()), !own.is_utf8);
    let Relation { columns, rows, zone, .. } = own;
    Ok(Table { name, query, columns, rows, zone, has_other_encoding, copies: 1, ..Table::default() })
}

/// Those on all nodes that are alive.
pub async fn entries(cluster: &Cluster) -> Result<Vec<Entry>> {
    let sql = format!(
        "SELECT description FROM pg_description JOIN pg_class c ON c.oid = objoid \
         WHERE objoid >= {FIRST_USER_OID} AND c.relkind = 'v' AND description LIKE '{MARK}{{%'"
    );
    let answers =
        join_all((0..cluster.nodes.len()).map(|node| cluster.on(node, async |session| session.ask(&sql).await))).await;
    let mut entries = Vec::new();
    for (node, answer) in answers.into_iter().enumerate() {
        let rows = answer
            .or_else(|failure| if let Failure::Refused(error) = failure { Err(error) } else { Ok(Vec::new()) })?;
        for row in rows {
            let entry =
                serde_json::from_str::<Entry>(&row[0][MARK.len()..]).ok().filter(|entry| entry.format <= FORMAT);
            let Some(entry) = entry else {
                bail!("{} has a table from a newer release of PipeGen.", cluster.nodes[node].server.name)
            };
            // Only a load that fits this cluster is this node's.
            entries.push(Entry { nodes: if entry.node == node { entry.nodes } else { 0 }, ..entry });
        }
    }
    Ok(entries)
}

pub fn newest<'a>(entries: &'a [Entry], table: &str) -> Option<&'a Entry> {
    entries.iter().filter(|entry| entry.table == table).max_by_key(|entry| (entry.generation, entry.run))
}

/// The scheme of a loaded table's own key.
fn scheme(entries: &[Entry], entry: &Entry) -> Scheme {
    match (entry.rule.parent(), entry.parent_run) {
        (Some((table, column)), Some(run)) => {
            match newest(entries, table)
                .filter(|it| it.lineage() == run && it.rule.key().is_some_and(|key| key == column))
            {
                Some(parent) if parent.run != entry.run => scheme(entries, parent),
                _ => Scheme::Other(format!("{run}.{column}")),
            }
        }
        (Some((table, column)), None) => Scheme::Other(format!("{table}.{column}")),
        _ if entry.rule.hash.is_some() => Scheme::Hash,
        _ => Scheme::Other(format!("{:?} {:?}", entry.rule.bounds, entry.rule.values)),
    }
}

pub async fn table(cluster: &Cluster, file: &ShardFile, entries: &[Entry], name: &str) -> Result<Table> {
    let (entry, nodes) = (newest(entries, name), cluster.nodes.len());
    if entries.iter().any(|own| Some(own.run) == entry.map(|it| it.run) && own.nodes != nodes) {
        bail!(
            "{name} was loaded onto other nodes, or onto these in another order. List them as they were, or load it again."
        );
    }
    let rule = &entry.map(|entry| &entry.rule).or(file.tables.get(name)).cloned().unwrap_or_default();
    let mut table = Table {
        name: name.into(),
        keys: rule.key().map(|_| Vec::new()),
        copies: entry.map_or(1, |it| it.copies),
        run: entry.map(|it| it.run),
        lineage: entry.map(Entry::lineage),
        ..Table::default()
    };
    let relations: Vec<_> = (0..nodes).map(|node| table.relation(node)).collect();
    let describe_on = |node: usize| {
        let relation = &relations[node];
        cluster.on(node, async move |session| describe(session, relation).await)
    };
    let mut rows = Vec::new();
    for (node, answer) in join_all((0..nodes).map(describe_on)).await.into_iter().enumerate() {
        match answer {
            Ok(own) if own.columns.is_empty() && file.tables.is_empty() => {
                bail!("{} has no table {name}.", cluster.nodes[node].server.name)
            }
            Ok(own) if own.columns.is_empty() => {
                bail!("{} has no table {name}. Load it with `pipegen distribute`.", cluster.nodes[node].server.name)
            }
            Ok(own) => {
                rows.push(own.rows);
                table.has_other_encoding |= !own.is_utf8;
                if rows.iter().all(|other| *other <= own.rows) {
                    (table.columns, table.pages, table.zone) = (own.columns, own.pages, own.zone);
                }
            }
            Err(Failure::Refused(error)) => return Err(error),
            Err(Failure::Death) => {}
        }
    }
    if rows.is_empty() {
        bail!("{}", cluster.obituary(0));
    }
    table.rows = rows.iter().sum::<f64>() / rows.len() as f64 * if table.keys.is_some() { nodes as f64 } else { 1.0 };
    if let Some(key) = rule.key() {
        let Some(column) = place_of(&table.columns, key) else {
            bail!("{name} has no column {key}, which is given as its key.")
        };
        let (parent, own) = rule.parent().unwrap_or((name, key));
        let declared = || Scheme::Other(format!("{parent}.{own}"));
        let mut keys = vec![Key {
            column,
            scheme: entry.map_or_else(declared, |entry| scheme(entries, entry)),
            has_nulls: entry.is_some(),
        }];
        // The columns that other tables follow.
        let loaded = entries.iter().filter(|child| child.parent_run == table.lineage).map(|child| &child.rule);
        let declared = file
            .tables
            .iter()
            .filter(|(child, _)| entry.is_none() && newest(entries, child).is_none())
            .map(|(_, rule)| rule);
        for (_, followed) in loaded.chain(declared).filter_map(Rule::parent).filter(|(parent, _)| *parent == name) {
            let scheme =
                Scheme::Other(format!("{}.{followed}", table.lineage.map_or(name.into(), |run| run.to_string())));
            keys.extend(place_of(&table.columns, followed).map(|column| Key { column, scheme, has_nulls: false }));
        }
        keys.sort();
        keys.dedup();
        table.keys = Some(keys);
    }
    Ok(table)
}

/// Drops what no view stands for: the loads that were replaced, and those that failed.
pub async fn sweep(cluster: &Cluster) -> Result<()> {
    // A load that ends meanwhile has its view before it gives up its lock.
    let sql = "SELECT classid::bigint << 32 | objid::bigint FROM pg_locks WHERE locktype = 'advisory'";
    let running = try_join_all(
        (0..cluster.nodes.len()).map(|node| cluster.surely_on(node, async |session| session.ask(sql).await)),
    )
    .await?;
    let mut kept: Vec<_> = running.iter().flatten().filter_map(|row| row[0].parse().ok()).collect();
    kept.extend(entries(cluster).await?.iter().map(|entry| entry.run));
    let sweep = |node| cluster.surely_on(node, async |session| Cluster::sweep(session, "load", &kept).await);
    if cluster.deaths() == 0 {
        try_join_all((0..cluster.nodes.len()).map(sweep)).await?;
    }
    Ok(())
}
