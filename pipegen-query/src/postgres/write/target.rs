//! Writing a result into a table of one server, whole or not at all.

use super::draft::{self, Draft};
use super::encoder::Encoder;
use super::inflow::{Inflow, Way};
use super::layout::{Layout, create_types, definition, matched};
use crate::postgres::address::{Address, Mode};
use crate::postgres::columns::{Column, Relation, describe, place_of};
use crate::postgres::connect::{Connection, Endpoint};
use crate::postgres::sql::{literal, quoted};
use crate::postgres::wait;
use anyhow::{Context, Result, bail};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use futures::future::{join_all, try_join_all};

const APPLICATION: &str = "pipegen";
/// Rows wait here where `COPY` cannot put them into the table itself.
const STAGE: &str = "pg_temp.pipegen_rows";
/// After so many chunks, a new table becomes a [`Draft`].
const CHUNKS_OF_A_SMALL_TABLE: usize = 32;

/// The tables that inherit from one, and those whose foreign keys act on a delete from it or from its partitions.
const FOLLOWERS: &str = "WITH own AS (SELECT NAME::regclass AS id UNION SELECT relid FROM pg_partition_tree(NAME::regclass)) \
    SELECT inhrelid::regclass FROM pg_inherits WHERE inhparent IN (TABLE own) AND inhrelid NOT IN (TABLE own) UNION ALL \
    SELECT conrelid::regclass FROM pg_constraint \
    WHERE confrelid IN (TABLE own) AND conrelid NOT IN (TABLE own) AND confdeltype IN ('c', 'n', 'd')";
/// Whether a table is a partition that `distribute` has loaded, or a view that leads to one.
const IS_A_SHARD: &str = "WITH RECURSIVE own AS (SELECT NAME::regclass::oid AS id UNION \
    SELECT refobjid FROM own JOIN pg_rewrite r ON ev_class = id AND ev_type = '1' \
    JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass) \
    SELECT EXISTS (SELECT FROM own JOIN pg_class c ON c.oid = id WHERE relnamespace = to_regnamespace('pipegen') AND relname LIKE 'load\\_%')";

/// A database's table. Dropping it leaves the table as it was.
pub trait Receiver {
    fn write(&mut self, batch: &RecordBatch) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()>;
}

pub struct TargetTable {
    address: Address,
    endpoint: Endpoint,
    encoder: Encoder,
    /// They end before a draft is dropped, which would wait for them.
    inflows: Vec<Inflow>,
    draft: Option<Draft>,
    /// How many more chunks make it worth a draft, if it can have one.
    chunks_to_a_draft: Option<usize>,
    /// What runs once all rows are in.
    last: String,
}

/// The columns that an upsert matches rows by.
fn key_of<'a>(address: &Address, table: &'a [Column]) -> Result<Vec<&'a Column>> {
    let named =
        |name: &String| place_of(table, name).with_context(|| format!("it has no column {name}, which key= names"));
    let mut key: Vec<_> = address.key.iter().map(|name| Ok(&table[named(name)?])).collect::<Result<_>>()?;
    if key.is_empty() {
        key.extend(table.iter().filter(|column| column.key_place.is_some()));
    }
    if key.is_empty() {
        bail!("it has no primary key. Name the columns of the upsert with key=");
    }
    Ok(key)
}

fn list(names: impl Iterator<Item = String>) -> String {
    names.collect::<Vec<_>>().join(", ")
}

fn on_conflict(address: &Address, table: &[Column], written: &[Column]) -> Result<String> {
    let key = key_of(address, table)?;
    if let Some(lacking) = key.iter().find(|column| !written.contains(column)) {
        bail!("the result has no column {}, which is of the key", lacking.name);
    }
    let others = written.iter().filter(|column| !key.contains(column));
    let updates = list(others.map(|column| format!("{0} = excluded.{0}", quoted(&column.name))));
    let action = if updates.is_empty() { "NOTHING".into() } else { format!("UPDATE SET {updates}") };
    Ok(format!("ON CONFLICT ({}) DO {action}", list(key.iter().map(|column| quoted(&column.name)))))
}

/// Unlike `TRUNCATE`, it leaves the old rows to those who read meanwhile, this very query among them.
async fn delete_all(connection: &Connection, table: &str, relation: &Relation) -> Result<()> {
    if relation.is_view {
        bail!("it is a view. Replace the rows of its table");
    }
    connection.tell(format!("LOCK TABLE {table} IN EXCLUSIVE MODE")).await?;
    if let Some(follower) = connection.ask(FOLLOWERS.replace("NAME", &literal(table))).await?.first() {
        bail!("deleting its rows would change those of {}. Use mode=upsert", follower[0]);
    }
    connection.tell(format!("DELETE FROM {table}")).await?;
    let may_look = connection.value(format!("SELECT has_table_privilege({}, 'SELECT')", literal(table))).await? == "t";
    if may_look && connection.value(format!("SELECT EXISTS (TABLE {table})")).await? == "t" {
        bail!("a trigger, a rule or a policy keeps some of its rows from being deleted. Use mode=upsert");
    }
    Ok(())
}

/// Makes the table, and returns the statement that gives it its key. That is quicker once the rows are in.
async fn create(connection: &Connection, address: &Address, schema: &Schema, layout: &Layout) -> Result<String> {
    let table = address.quoted_table();
    create_types(connection, layout).await?;
    connection.tell(format!("CREATE TABLE {table} ({})", definition(schema, layout, false)?)).await?;
    let key = match &address.key[..] {
        [] => list(layout.primary_key.iter().map(|place| quoted(schema.field(*place).name()))),
        _ => list(
            key_of(address, &describe(connection, &table).await?.columns)?.iter().map(|column| quoted(&column.name)),
        ),
    };
    Ok(if key.is_empty() { key } else { format!("ALTER TABLE {table} ADD PRIMARY KEY ({key});") })
}

impl TargetTable {
    /// The table's columns. There are none if it does not exist.
    pub async fn columns(address: &Address) -> Result<Vec<Column>> {
        let complaint = |error| address.server.complaint(error);
        let connection = address.server.connect(APPLICATION).await.map_err(complaint)?;
        let relation = describe(&connection, &address.quoted_table()).await.map_err(complaint)?;
        if relation.columns.is_empty() {
            draft::sweep(&connection).await;
        }
        connection.close().await;
        Ok(relation.columns)
    }

    pub async fn open(address: &Address, schema: &Schema, layout: &Layout) -> Result<Self> {
        let connection = address.server.connect(APPLICATION).await.map_err(|error| address.server.complaint(error))?;
        Self::begin(connection, address, schema, layout)
            .await
            .with_context(|| format!("{}: {}", address.server.name, address.table))
    }

    async fn begin(connection: Connection, address: &Address, schema: &Schema, layout: &Layout) -> Result<Self> {
        // Defaults and triggers write dates as they do for psql.
        connection.tell("BEGIN; SET LOCAL datestyle TO DEFAULT").await?;
        let (table, mut last) = (address.quoted_table(), String::new());
        let mut relation = describe(&connection, &table).await?;
        let is_new = relation.columns.is_empty();
        if is_new {
            last = create(&connection, address, schema, layout).await?;
            relation = describe(&connection, &table).await?;
        } else if connection.value(IS_A_SHARD.replace("NAME", &literal(&table))).await? == "t" {
            bail!("it is one node's share of a sharded table. Add rows with pipegen distribute --append");
        } else if address.mode == Mode::Replace {
            delete_all(&connection, &table, &relation).await?;
        }
        let names: Vec<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
        let encoder = Encoder::new(schema, matched(&names, &relation.columns)?, address.rounds);
        let upserts = address.mode == Mode::Upsert && !is_new;
        let is_staged = upserts || relation.is_view || relation.has_policies;
        if is_staged {
            let columns =
                list(encoder.columns.iter().map(|own| format!("{} {}", quoted(&own.name), own.declared.name)));
            let conflict =
                if upserts { on_conflict(address, &relation.columns, &encoder.columns)? } else { String::new() };
            last =
                format!("INSERT INTO {table} ({}) OVERRIDING SYSTEM VALUE TABLE {STAGE} {conflict};", encoder.names());
            // Planning it shows a missing right or index before any row is sent.
            connection.tell(format!("CREATE TEMP TABLE {STAGE} ({columns}) ON COMMIT DROP; EXPLAIN {last}")).await?;
        }
        let (into, endpoint) = (if is_staged { STAGE } else { &table }, connection.endpoint.clone());
        let inflows = vec![Inflow::start(&address.server, connection, into, &encoder, Way { is_new, gets_all: true })];
        let chunks_to_a_draft = is_new.then_some(CHUNKS_OF_A_SMALL_TABLE);
        Ok(Self { address: address.clone(), endpoint, encoder, inflows, draft: None, chunks_to_a_draft, last })
    }

    /// It goes on as before unless the server grants two more connections.
    async fn spread(&mut self) -> Result<()> {
        let (server, wanted) = (&self.address.server, crate::cores::cores().clamp(2, 4));
        let more = join_all((0..wanted).map(|_| server.connect_at(&self.endpoint, APPLICATION))).await;
        let mut more: Vec<_> = more.into_iter().flatten().collect();
        let Some(keeper) = more.pop().filter(|_| !more.is_empty()) else { return Ok(()) };
        let maker = self.inflows.remove(0).finish().await?;
        let draft =
            Draft::of(&self.address.quoted_table(), &maker, keeper).await.map_err(|error| server.complaint(error))?;
        let way = Way { is_new: false, gets_all: false };
        let start = |connection| Inflow::start(server, connection, &draft.name, &self.encoder, way);
        self.inflows = more.into_iter().chain([maker]).map(start).collect();
        self.draft = Some(draft);
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        self.inflows[0].flush().await?;
        self.inflows.rotate_left(1);
        self.inflows.sort_by_key(|inflow| std::cmp::Reverse(inflow.room()));
        self.chunks_to_a_draft = self.chunks_to_a_draft.and_then(|chunks| chunks.checked_sub(1));
        if self.chunks_to_a_draft == Some(0) { self.spread().await } else { Ok(()) }
    }

    async fn commit(mut self) -> Result<()> {
        let connections = try_join_all(std::mem::take(&mut self.inflows).into_iter().map(Inflow::finish)).await?;
        let committed = match self.draft.take() {
            Some(draft) => draft.publish(&self.last).await,
            None => connections[0].tell(format!("{} COMMIT", self.last)).await.map(drop),
        };
        join_all(connections.into_iter().map(Connection::close)).await;
        committed.map_err(|error| self.address.server.complaint(error))
    }
}

impl Receiver for TargetTable {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let rows = self
            .encoder
            .encode(batch)
            .with_context(|| format!("{}: {}", self.address.server.name, self.address.table))?;
        for row in 0..batch.num_rows() {
            rows.write(row, &mut self.inflows[0].rows);
            if self.inflows[0].is_full() {
                wait(self.flush())?;
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        wait(self.commit())
    }
}
