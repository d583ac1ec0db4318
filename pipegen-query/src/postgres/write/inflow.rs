//! A `COPY` into a table, in an open transaction. Dropping it rolls that back.

use super::encoder::Encoder;
use crate::postgres::binary::{HEADER, TRAILER};
use crate::postgres::connect::{Connection, Error, Server};
use anyhow::{Result, anyhow};
use datafusion::common::runtime::SpawnedTask;
use futures::SinkExt;
use std::io::Cursor;
use tokio::sync::mpsc;

const CHUNK: usize = 256 << 10;

pub struct Inflow {
    /// Whole rows that have not been sent.
    pub rows: Vec<u8>,
    /// An empty chunk ends it.
    chunks: mpsc::Sender<Vec<u8>>,
    task: SpawnedTask<Result<Connection>>,
}

async fn copy(
    connection: &Connection,
    statement: &str,
    is_binary: bool,
    chunks: &mut mpsc::Receiver<Vec<u8>>,
) -> Result<(), Error> {
    let [header, trailer] =
        [HEADER, TRAILER].map(|bytes| Cursor::new(if is_binary { bytes.to_vec() } else { Vec::new() }));
    let mut has_ended = false;
    while !has_ended {
        let mut sink = std::pin::pin!(connection.client.copy_in(statement).await?);
        // The library tells of an error only once the `COPY` is ended. A server that speaks before then most likely has one.
        let has_spoken = connection.listen();
        sink.send(header.clone()).await?;
        while !has_ended && !has_spoken() {
            let chunk = chunks.recv().await.ok_or_else(|| Error::Other("the rows ended early".into()))?;
            has_ended = chunk.is_empty();
            sink.send(Cursor::new(chunk)).await?;
        }
        sink.send(trailer.clone()).await?;
        sink.finish().await?;
    }
    Ok(())
}

/// Where the server was, as in `COPY t, line 3, column x: "abc"`. A line is a row only if it gets all rows.
fn place(error: &Error, gets_all: bool) -> String {
    let Error::Server(own) = error else { return String::new() };
    let Some((_, place)) =
        own.where_().and_then(|all| all.lines().find(|line| line.starts_with("COPY "))?.split_once(", "))
    else {
        return String::new();
    };
    match place.strip_prefix("line ") {
        Some(rest) if gets_all => format!("row {rest}: "),
        Some(rest) => rest.split_once(", column ").map_or(String::new(), |(_, column)| format!("column {column}: ")),
        None => format!("{place}: "),
    }
}

impl Inflow {
    /// `table` is quoted.
    pub fn start(server: &Server, connection: Connection, table: &str, encoder: &Encoder, how: Way) -> Self {
        let (format, frozen) = (if encoder.is_binary() { "binary" } else { "text" }, how.is_new);
        let statement = format!("COPY {table} ({}) FROM STDIN (FORMAT {format}, FREEZE {frozen})", encoder.names());
        let ((chunks, mut arriving), name, is_binary) = (mpsc::channel(4), server.name.clone(), encoder.is_binary());
        let task = SpawnedTask::spawn(async move {
            let copied = copy(&connection, &statement, is_binary, &mut arriving).await;
            copied.map(|()| connection).map_err(|error| anyhow!("{name}: {}{error}", place(&error, how.gets_all)))
        });
        Self { rows: Vec::new(), chunks, task }
    }

    async fn send(&mut self, chunk: Vec<u8>) -> Result<()> {
        match self.chunks.send(chunk).await {
            Ok(()) => Ok(()),
            Err(_) => Err((&mut self.task).await?.err().unwrap_or_else(|| anyhow!("the COPY ended early"))),
        }
    }

    /// How many more chunks it takes with no wait.
    pub fn room(&self) -> usize {
        self.chunks.capacity()
    }

    pub fn is_full(&self) -> bool {
        self.rows.len() >= CHUNK
    }

    pub async fn flush(&mut self) -> Result<()> {
        let chunk = std::mem::replace(&mut self.rows, Vec::with_capacity(2 * CHUNK));
        if chunk.is_empty() { Ok(()) } else { self.send(chunk).await }
    }

    /// The transaction is still open.
    pub async fn finish(mut self) -> Result<Connection> {
        self.flush().await?;
        self.send(Vec::new()).await?;
        self.task.await?
    }
}

#[derive(Clone, Copy)]
pub struct Way {
    /// Whether this transaction has made the table, so that the server can freeze its rows at once.
    pub is_new: bool,
    /// Whether it gets all of a result's rows, in their order.
    pub gets_all: bool,
}
