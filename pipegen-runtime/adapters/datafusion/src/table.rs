//! A pipe as a table.

use crate::format::Format;
use crate::store::WHAT_WORKS;
use crate::thread::{on_thread, stream_on_thread};
use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{plan_err, Constraints, Result};
use datafusion::datasource::file_format::FileFormat;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::ExecutionPlan;
use pipegen::batch::{is_pipe, is_routed, Replayable, Site};
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Arc;

#[cfg(feature = "release-55")]
type Projection = Vec<usize>;
#[cfg(not(feature = "release-55"))]
type Projection = [usize];

/// What DataFusion has been told of a file.
pub struct Request<'a> {
    pub name: &'a str,
    pub format: &'a dyn FileFormat,
    pub schema: Option<SchemaRef>,
    pub is_partitioned: bool,
}

#[derive(Debug)]
pub struct PipeTable {
    source: Arc<Source>,
    pub constraints: Option<Constraints>,
    pub definition: Option<String>,
    /// Whether the table is made anew for each statement, so that all its scans are known before one runs.
    pub is_for_one_statement: bool,
}

struct Source {
    name: String,
    import: Replayable,
    format: Format,
    schema: SchemaRef,
    scans: AtomicUsize,
}

impl PipeTable {
    /// `None` if the name is left to DataFusion. Waits for the first rows if there is no schema.
    pub async fn open(site: Site, state: &dyn Session, request: Request<'_>) -> Result<Option<Self>> {
        let name = request.name.to_owned();
        if !is_routed(&name, false) {
            return Ok(None);
        }
        let format = match Format::of(request.format) {
            Some(format) if !request.is_partitioned => format,
            _ if is_pipe(&name) => return plan_err!("{name}: {WHAT_WORKS}"),
            _ => return Ok(None),
        };
        let path = name.clone();
        let Some(import) = on_thread(move || Ok(Replayable::open(site, path)?)).await? else { return Ok(None) };
        let schema = match request.schema {
            Some(schema) => schema,
            None => format.infer(request.format, state, &name, import.reader()).await?,
        };
        let source = Source { name, import, format, schema, scans: 0.into() }.into();
        Ok(Some(Self { source, constraints: None, definition: None, is_for_one_statement: false }))
    }
}

#[async_trait]
impl TableProvider for PipeTable {
    fn schema(&self) -> SchemaRef {
        self.source.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn constraints(&self) -> Option<&Constraints> {
        self.constraints.as_ref()
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.definition.as_deref()
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Projection>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let source = self.source.clone();
        source.scans.fetch_add(1, Relaxed);
        let projection =
            projection.map_or_else(|| (0..source.schema.fields().len()).collect(), |places| places.to_vec());
        let schema = Arc::new(source.schema.project(&projection)?);
        let (format, may_be_last) = (source.format.for_scan(state), self.is_for_one_statement);
        let scan = Arc::new(Scan { source, format, projection, schema: schema.clone(), may_be_last });
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![scan], None, [], false, limit)?))
    }
}

#[derive(Debug)]
struct Scan {
    source: Arc<Source>,
    format: Format,
    projection: Vec<usize>,
    schema: SchemaRef,
    may_be_last: bool,
}

impl PartitionStream for Scan {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let source = self.source.clone();
        if self.may_be_last && source.scans.load(Relaxed) == 1 {
            source.import.stop_keeping();
        }
        let (pipe, schema, format) = (source.import.reader(), source.schema.clone(), self.format.clone());
        let (projection, batch_size) = (self.projection.clone(), context.session_config().batch_size());
        let batches = stream_on_thread(move |take| format.read(pipe, &schema, projection, batch_size, take));
        // The import lasts as long as its source, and a stream can outlive both its plan and its table.
        let batches = futures::StreamExt::inspect(batches, move |_| _ = &source);
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
