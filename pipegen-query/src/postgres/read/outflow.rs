//! A large result as it comes, over several connections that share a snapshot.
//!
//! It is cut into pieces, which the connections take in turn. The pieces come out in their order.

use super::fetch::{Batches, Misfits};
use crate::postgres::connect::{Connection, Endpoint, Error, Server};
use crate::postgres::sql::literal;
use anyhow::{Context, Result, anyhow};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::future::join_all;
use std::sync::{Arc, Mutex};
use tokio::sync::mpsc;

/// So many batches of a connection may wait. They hold about a piece.
const AHEAD: usize = 8;

/// One moment of one server, which any session there can see while the session that took it keeps its transaction open.
#[derive(Clone)]
pub struct Snapshot {
    pub server: Server,
    pub endpoint: Endpoint,
    pub application: String,
    pub id: String,
}

impl Snapshot {
    /// Begins a transaction whose snapshot lasts. It reads intervals in the one style that their keys are made of.
    pub const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL intervalstyle = postgres";

    /// SQL that begins a transaction at this moment.
    pub fn begin(&self) -> String {
        format!("{}; SET TRANSACTION SNAPSHOT {}", Self::BEGIN, literal(&self.id))
    }

    async fn connect(&self) -> Result<Connection, Error> {
        let connection = self.server.connect_at(&self.endpoint, &self.application).await?;
        connection.tell(self.begin()).await.map(|_| connection)
    }
}

struct Plan {
    snapshot: Snapshot,
    pieces: Vec<String>,
    schema: SchemaRef,
    misfits: Misfits,
}

pub struct Outflow {
    plan: Arc<Plan>,
    /// For the first scan. Any other makes one of its own.
    connections: Mutex<Vec<Connection>>,
}

impl std::fmt::Debug for Outflow {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.plan.snapshot.server.name)
    }
}

impl Outflow {
    /// It makes do with the connections that the server grants. `None` if that is none.
    pub async fn open(snapshot: Snapshot, pieces: Vec<String>, schema: SchemaRef, misfits: Misfits) -> Option<Self> {
        let wanted = crate::cores::cores().clamp(2, 4).min(pieces.len());
        let connections: Vec<_> =
            join_all((0..wanted).map(|_| snapshot.connect())).await.into_iter().flatten().collect();
        let plan = Arc::new(Plan { snapshot, pieces, schema, misfits });
        (!connections.is_empty()).then(|| Self { plan, connections: connections.into() })
    }

    pub fn width(&self) -> usize {
        self.connections.lock().expect("no panic").len()
    }
}

/// `None` ends a piece.
type Sender = mpsc::Sender<Option<RecordBatch>>;

impl Plan {
    async fn read(&self, connection: Connection, first: usize, step: usize, sender: Sender) -> Result<()> {
        for query in self.pieces[first..].iter().step_by(step) {
            let mut batches = Batches::start(&connection, query, self.schema.clone(), self.misfits.clone()).await??;
            while let Some(batch) = batches.next().await?? {
                sender.send(Some(batch)).await?;
            }
            sender.send(None).await?;
        }
        // All rows have come, whatever becomes of this.
        _ = connection.tell("COMMIT").await;
        Ok(())
    }

    async fn run(
        self: Arc<Self>,
        mut connections: Vec<Connection>,
        out: mpsc::Sender<datafusion::error::Result<RecordBatch>>,
    ) -> Result<()> {
        if connections.is_empty() {
            connections.push(self.snapshot.connect().await?);
        }
        let width = connections.len();
        let mut readers = Vec::new();
        for (first, connection) in connections.into_iter().enumerate() {
            let ((sender, receiver), plan) = (mpsc::channel(AHEAD), self.clone());
            readers
                .push((receiver, SpawnedTask::spawn(async move { plan.read(connection, first, width, sender).await })));
        }
        for piece in 0..self.pieces.len() {
            loop {
                match readers[piece % width].0.recv().await {
                    Some(Some(batch)) => out.send(Ok(batch)).await.ok().context("the rows are no longer wanted")?,
                    Some(None) => break,
                    None => {
                        return readers.swap_remove(piece % width).1.await?.and(Err(anyhow!("the rows ended early")));
                    }
                }
            }
        }
        for (_, task) in readers {
            task.await??;
        }
        Ok(())
    }
}

impl PartitionStream for Outflow {
    fn schema(&self) -> &SchemaRef {
        &self.plan.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(self.plan.schema.clone(), 2);
        let connections = std::mem::take(&mut *self.connections.lock().expect("no panic"));
        let (name, running) = (self.plan.snapshot.server.name.clone(), self.plan.clone().run(connections, stream.tx()));
        stream.spawn(async move {
            running.await.map_err(|error| DataFusionError::External(format!("{name}: {error:#}").into()))
        });
        stream.build()
    }
}
