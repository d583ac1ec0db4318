//! A pipe as a table. Its exporter hears of success only once the query's result is safe.

use super::source::{Input, Needs};
use crate::spool::{self, Spool};
use anyhow::{Context, Result};
use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::arrow::ipc::{reader::StreamReader, writer::StreamWriter};
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, TableType, cast};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use pipegen_pipe::Stopper;
use pipegen_table::{Arrival, Lookahead, Reader, Source};
use std::fs::File;
use std::io::BufWriter;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

pub struct Pipe {
    shared: Arc<Shared>,
    stopper: Option<Stopper>,
}

struct Shared {
    name: String,
    /// Without the texts that a plan adds.
    schema: SchemaRef,
    /// How many scans the plan has.
    scans: AtomicUsize,
    reader: Mutex<Option<Reader>>,
    spool: Mutex<Option<Arc<Spool>>>,
    /// What a scan met, perhaps after the query had lost interest.
    failure: Mutex<Option<String>>,
}

#[derive(Clone)]
pub struct Table(Arc<Shared>, SchemaRef);

impl Table {
    /// With the text of those of the columns whose types were guessed.
    pub fn with_texts(&self, names: &[&str]) -> Self {
        self.0.reader.lock().expect("no panic").iter_mut().for_each(|reader| reader.add_texts(names));
        Self(self.0.clone(), self.0.whole_schema())
    }

    pub fn is_json(&self) -> bool {
        self.0.reader.lock().expect("no panic").iter().any(|reader| reader.is_json())
    }
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.name)
    }
}

impl Pipe {
    /// Waits for the schema, or for all of the text, whose types are then those of a file.
    pub fn open(arrival: Arrival, source: Source) -> Result<Self> {
        let (name, stopper) = (source.name.clone(), Some(arrival.importer.stopper()));
        let reader = Reader::of_arrival(arrival, source, &[], Lookahead::All)?;
        let (schema, reader, (scans, spool, failure)) = (reader.schema(), Mutex::new(Some(reader)), Default::default());
        Ok(Self { shared: Arc::new(Shared { name, schema, scans, reader, spool, failure }), stopper })
    }
}

impl Shared {
    fn whole_schema(&self) -> SchemaRef {
        self.reader.lock().expect("no panic").as_ref().map_or(self.schema.clone(), Reader::schema)
    }

    fn next(&self) -> Result<Option<RecordBatch>> {
        let mut reader = self.reader.lock().expect("no panic");
        let mut failure = self.failure.lock().expect("no panic");
        if failure.is_none()
            && let Some(reader) = reader.as_mut()
        {
            match reader.next_batch() {
                Ok(batch) => return Ok(batch),
                Err(error) => *failure = Some(error.to_string()),
            }
        }
        failure.clone().map_or(Ok(None), |failure| Err(anyhow::Error::msg(failure)))
    }

    fn spooled(&self) -> Result<Arc<Spool>> {
        let mut spool = self.spool.lock().expect("no panic");
        if let Some(spool) = &*spool {
            return Ok(spool.clone());
        }
        let new = Spool::new()?;
        let mut writer =
            StreamWriter::try_new(BufWriter::new(&new.0), &self.whole_schema()).with_context(spool::advice)?;
        while let Some(batch) = self.next()? {
            writer.write(&batch).with_context(spool::advice)?;
        }
        writer.finish().and_then(|()| writer.flush()).with_context(spool::advice)?;
        drop(writer);
        Ok(spool.insert(new.into()).clone())
    }

    /// Ends when `take` has had enough.
    fn read(&self, mut take: impl FnMut(RecordBatch) -> bool) -> Result<()> {
        if self.scans.load(Relaxed) == 1 {
            while self.next()?.is_some_and(&mut take) {}
        } else {
            let mut batches = StreamReader::try_new_buffered(File::open(self.spooled()?.path())?, None)?;
            while batches.next().transpose()?.is_some_and(&mut take) {}
        }
        Ok(())
    }
}

impl PartitionStream for Table {
    fn schema(&self) -> &SchemaRef {
        &self.1
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(self.1.clone(), 2);
        let (shared, sender) = (self.0.clone(), stream.tx());
        // Another scan of the pipe may have added texts after these columns.
        let own: Vec<_> = (0..self.1.fields().len()).collect();
        stream.spawn_blocking(move || {
            shared
                .read(|batch| sender.blocking_send(batch.project(&own).map_err(Into::into)).is_ok())
                .map_err(|error| DataFusionError::External(error.into()))
        });
        stream.build()
    }
}

#[async_trait]
impl TableProvider for Table {
    fn schema(&self) -> SchemaRef {
        self.1.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        // One scan in a recursive query runs many times.
        self.0.scans.fetch_add(if state.config_options().execution.enable_recursive_ctes { 2 } else { 1 }, Relaxed);
        let rows = vec![Arc::new(self.clone()) as _];
        Ok(Arc::new(StreamingTableExec::try_new(self.1.clone(), rows, projection, [], false, limit)?))
    }
}

#[async_trait]
impl Input for Pipe {
    async fn table(&self, _: &SessionState, needs: Needs) -> Result<Arc<dyn TableProvider>> {
        self.shared.scans.store(0, Relaxed);
        let table = Arc::new(Table(self.shared.clone(), self.shared.schema.clone()));
        if !needs.numbers {
            return Ok(table);
        }
        super::views::with_columns(
            table,
            |column, data_type| {
                if data_type.is_null() { cast(column, DataType::Int64) } else { column }
            },
        )
    }

    fn is_fleeting(&self) -> bool {
        true
    }

    fn confirm(&self) -> Result<()> {
        while self.shared.next()?.is_some() {}
        Ok(())
    }

    fn acknowledge(&self) {
        if let Some(reader) = self.shared.reader.lock().expect("no panic").take() {
            reader.into_importer().acknowledge();
        }
    }
}

impl Drop for Pipe {
    /// A scan that still waits for rows would keep the pipe open.
    fn drop(&mut self) {
        if !self.shared.reader.try_lock().is_ok_and(|reader| reader.is_none()) {
            self.stopper.take().into_iter().for_each(|stop| stop());
        }
    }
}
