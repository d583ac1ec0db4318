//! The rows of one query, batch by batch or all at once into a spool.

use super::decoder::{Decoder, Misfit};
use crate::postgres::connect::{Connection, Error};
use crate::spool::{self, Spool};
use anyhow::{Context, Result};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::ipc::{reader::StreamReader, writer::StreamWriter};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::TryStreamExt;
use std::fs::File;
use std::io::BufReader;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio_postgres::CopyOutStream;

/// Whether a value did not fit its column. An error loses its type on its way through DataFusion.
#[derive(Debug, Clone, Default)]
pub struct Misfits(Arc<AtomicBool>);

impl Misfits {
    pub fn note(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn take(&self) -> bool {
        self.0.swap(false, Relaxed)
    }
}

pub(super) struct Batches {
    messages: Pin<Box<CopyOutStream>>,
    decoder: Decoder,
    misfits: Misfits,
    has_ended: bool,
}

/// The outer error is the session's, and the inner one ours.
type Outcome<T> = Result<Result<T>, Error>;

impl Batches {
    pub async fn start(connection: &Connection, query: &str, schema: SchemaRef, misfits: Misfits) -> Outcome<Self> {
        let messages =
            Box::pin(connection.client.copy_out(&format!("COPY ({query}) TO STDOUT (FORMAT binary)")).await?);
        Ok(Decoder::new(schema).map(|decoder| Self { messages, decoder, misfits, has_ended: false }))
    }

    pub async fn next(&mut self) -> Outcome<Option<RecordBatch>> {
        while !self.has_ended && !self.decoder.is_full() {
            let Some(message) = self.messages.try_next().await? else {
                self.has_ended = true;
                break;
            };
            if let Err(error) = self.decoder.push(&message) {
                if error.is::<Misfit>() {
                    self.misfits.note();
                }
                return Ok(Err(error));
            }
        }
        Ok(self.decoder.take_batch())
    }
}

/// All rows of a query.
#[derive(Debug, Clone)]
pub struct Fetched {
    spool: Arc<Spool>,
    schema: SchemaRef,
    pub rows: u64,
}

pub async fn fetch(connection: &Connection, query: &str, schema: SchemaRef, misfits: Misfits) -> Outcome<Fetched> {
    let all = async {
        let mut batches = Batches::start(connection, query, schema.clone(), misfits).await??;
        let (spool, mut rows) = (Arc::new(Spool::new()?), 0);
        let mut writer = StreamWriter::try_new_buffered(&spool.0, &schema).with_context(spool::advice)?;
        while let Some(batch) = batches.next().await?? {
            writer.write(&batch).with_context(spool::advice)?;
            rows += batch.num_rows() as u64;
        }
        writer.finish().and_then(|()| writer.flush()).with_context(spool::advice)?;
        anyhow::Ok(Fetched { spool: spool.clone(), schema, rows })
    };
    match all.await {
        Ok(fetched) => Ok(Ok(fetched)),
        Err(error) => error.downcast().map_or_else(|ours| Ok(Err(ours)), Err),
    }
}

impl Fetched {
    pub fn batches(&self) -> datafusion::error::Result<StreamReader<BufReader<File>>> {
        Ok(StreamReader::try_new_buffered(File::open(self.spool.path())?, None)?)
    }
}

impl PartitionStream for Fetched {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(self.schema.clone(), 2);
        let (own, sender) = (self.clone(), stream.tx());
        stream.spawn_blocking(move || {
            let mut batches = own.batches()?;
            while batches.next().transpose()?.is_some_and(|batch| sender.blocking_send(Ok(batch)).is_ok()) {}
            Ok(())
        });
        stream.build()
    }
}
