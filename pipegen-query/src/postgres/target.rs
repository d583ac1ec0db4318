//! Writing a result into a table, in one transaction.

use super::copy::{self, Encoder, exactly};
use super::{Server, quoted, table_name, tell, types};
use anyhow::{Context, Result, anyhow, bail};
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Schema};
use sqlx::PgConnection;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

/// A database's table. Dropping it leaves the table as it was.
pub trait Receiver {
    fn write(&mut self, batch: &RecordBatch) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()>;
}

const CHUNK: usize = 256 << 10;

/// For a sink, which is called from a task but is no future.
pub fn wait<T>(future: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(future))
}

/// A `COPY` in an open transaction. Dropping it rolls that back.
pub struct Inflow {
    pub rows: Vec<u8>,
    /// An empty chunk ends it.
    chunks: mpsc::Sender<Vec<u8>>,
    task: JoinHandle<Result<PgConnection>>,
}

impl Inflow {
    pub fn start(server: Server, mut connection: PgConnection, statement: String) -> Self {
        let (chunks, mut arriving) = mpsc::channel::<Vec<u8>>(4);
        let task = tokio::spawn(async move {
            let complaint = |error| server.complaint(error);
            let mut copy = connection.copy_in_raw(&statement).await.map_err(complaint)?;
            while let Some(chunk) =
                Some(arriving.recv().await.context("the rows ended early")?).filter(|chunk| !chunk.is_empty())
            {
                copy.send(chunk).await.map_err(complaint)?;
            }
            copy.finish().await.map_err(complaint).map(|_| connection)
        });
        Self { rows: copy::HEADER.into(), chunks, task }
    }

    async fn send(&mut self, chunk: Vec<u8>) -> Result<()> {
        match self.chunks.send(chunk).await {
            Ok(()) => Ok(()),
            Err(_) => Err((&mut self.task).await?.err().unwrap_or_else(|| anyhow!("the COPY ended early"))),
        }
    }

    pub fn send_if_full(&mut self) -> Result<()> {
        let chunk =
            (self.rows.len() >= CHUNK).then(|| std::mem::replace(&mut self.rows, Vec::with_capacity(2 * CHUNK)));
        chunk.map_or(Ok(()), |chunk| wait(self.send(chunk)))
    }

    /// The transaction is still open.
    pub async fn finish(mut self) -> Result<PgConnection> {
        self.send([&self.rows, copy::TRAILER].concat()).await?;
        self.send(Vec::new()).await?;
        self.task.await?
    }
}

/// The columns of a `CREATE TABLE`, and the types that their values are written from.
pub fn definition(schema: &Schema, collates: bool) -> Result<(String, Vec<DataType>)> {
    let (mut columns, mut plain) = (Vec::new(), Vec::new());
    for (name, data_type) in schema.fields().iter().map(|field| (field.name(), field.data_type())) {
        let (own, type_name) = types::plain(data_type).zip(types::name(data_type)).with_context(|| {
            format!("PostgreSQL has no type for the column {name}, which is {data_type}. Select its fields, or cast it")
        })?;
        if name.len() > 63 {
            bail!("PostgreSQL would shorten the name of the column {name}. Give it another with AS");
        }
        columns.push(format!(
            "{} {type_name}{}",
            quoted(name),
            if collates { types::collation(data_type) } else { "" }
        ));
        plain.push(own);
    }
    Ok((columns.join(", "), plain))
}

pub fn columns_as(batch: &RecordBatch, types: &[DataType]) -> Result<Vec<ArrayRef>> {
    let columns = batch.columns().iter().zip(batch.schema_ref().fields()).zip(types);
    columns
        .map(|((array, field), own)| exactly(array, own).with_context(|| format!("in the column {}", field.name())))
        .collect()
}

pub struct TargetTable {
    server: Server,
    types: Vec<DataType>,
    inflow: Inflow,
    /// What moves the rows into the table, if the server has to parse some of their text.
    last: String,
}

impl TargetTable {
    /// Makes the table, or adds to it. Columns are matched by name, or by place if no name matches.
    pub async fn open(url: &str, schema: &Schema) -> Result<Self> {
        let (server, table) = Server::with_table(url)?;
        let (table, complaint) = (table_name(&table), |error| server.complaint(error));
        let mut connection = server.connect("pipegen").await.map_err(complaint)?;
        tell(&mut connection, "BEGIN").await.map_err(complaint)?;
        let (mut columns, _) = types::describe(&mut connection, &table).await.map_err(complaint)?;
        if columns.is_empty() {
            tell(&mut connection, format!("CREATE TABLE {table} ({})", definition(schema, false)?.0))
                .await
                .map_err(complaint)?;
            columns = types::describe(&mut connection, &table).await.map_err(complaint)?.0;
        }
        let named = |name: &str| {
            columns
                .iter()
                .find(|it| it.name == name)
                .or_else(|| columns.iter().find(|it| it.name.eq_ignore_ascii_case(name)))
        };
        let matched: Vec<_> = schema.fields().iter().map(|field| named(field.name())).collect();
        let columns: Vec<_> = match matched.iter().position(Option::is_none) {
            Some(_) if matched.iter().all(Option::is_none) && matched.len() == columns.len() => {
                columns.iter().collect()
            }
            Some(place) => {
                bail!("{}: {table} has no column {}. Name it with AS.", server.name, schema.field(place).name())
            }
            None => matched.into_iter().flatten().collect(),
        };
        let list = |each: &dyn Fn(&types::Column) -> String| {
            columns.iter().map(|own| each(own)).collect::<Vec<_>>().join(", ")
        };
        let (names, mut into, mut last) = (list(&|own| quoted(&own.name)), table.clone(), String::new());
        if columns.iter().any(|own| own.is_foreign) {
            let texts =
                list(&|own| format!("{0}{1} AS {0}", quoted(&own.name), if own.is_foreign { "::text" } else { "" }));
            let parsed = list(&|own| {
                if own.is_foreign { format!("{}::{}", quoted(&own.name), own.type_name) } else { quoted(&own.name) }
            });
            tell(&mut connection, format!("CREATE TEMP TABLE pipegen_text AS SELECT {texts} FROM {table} LIMIT 0"))
                .await
                .map_err(complaint)?;
            (into, last) =
                ("pipegen_text".into(), format!("INSERT INTO {table} ({names}) SELECT {parsed} FROM pipegen_text;"));
        }
        let inflow =
            Inflow::start(server.clone(), connection, format!("COPY {into} ({names}) FROM STDIN (FORMAT binary)"));
        Ok(Self { types: columns.iter().map(|own| own.data_type.clone()).collect(), server, inflow, last })
    }
}

impl Receiver for TargetTable {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = columns_as(batch, &self.types)?;
        let encoder = Encoder::new(&columns);
        (0..batch.num_rows()).for_each(|row| encoder.row(row, &mut self.inflow.rows));
        self.inflow.send_if_full()
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let mut connection = wait(self.inflow.finish())?;
        wait(tell(&mut connection, self.last + "COMMIT")).map(drop).map_err(|error| self.server.complaint(error))
    }
}
