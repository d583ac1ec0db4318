//! `COPY … TO` a pipe, which `write_csv` and `write_json` of a frame also come down to.

use crate::session::rebuild;
use crate::store::WHAT_WORKS;
use crate::thread::{on_thread, QUEUE};
use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::record_batch::RecordBatch;
use datafusion::arrow::{csv, json};
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{plan_err, Result};
use datafusion::datasource::file_format::csv::CsvSink;
use datafusion::datasource::file_format::json::JsonSink;
use datafusion::datasource::physical_plan::FileSink;
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use datafusion::prelude::SessionContext;
use futures::channel::mpsc;
use futures::executor::block_on_stream;
use futures::{SinkExt, TryStreamExt};
use pipegen::batch::{is_pipe, is_routed, Exporter, Site};
use std::fmt;
use std::sync::Arc;

/// Lets the session write to pipes. An export is committed when its statement has run to its end.
#[track_caller]
pub fn exports(context: SessionContext) -> SessionContext {
    let planner = Planner { site: Site::here(), own: context.state().query_planner().clone() };
    rebuild(&context, |builder| builder.with_query_planner(Arc::new(planner)));
    context
}

#[derive(Debug)]
struct Planner {
    site: Site,
    own: Arc<dyn QueryPlanner + Send + Sync>,
}

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        logical: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = self.own.create_physical_plan(logical, session).await?;
        if !logical.exists(|node| Ok(matches!(node, LogicalPlan::Copy(_))))? {
            return Ok(plan);
        }
        let swapped = plan.transform_down(|node| {
            let Some(exec) = node.downcast_ref::<DataSinkExec>() else { return Ok(Transformed::no(node)) };
            let Some(sink) = PipeSink::in_place_of(self.site, exec.sink())? else { return Ok(Transformed::no(node)) };
            Ok(Transformed::yes(Arc::new(DataSinkExec::new(
                exec.input().clone(),
                Arc::new(sink),
                exec.sort_order().clone(),
            ))))
        });
        Ok(swapped?.data)
    }
}

#[derive(Debug)]
struct PipeSink {
    site: Site,
    name: String,
    schema: SchemaRef,
    /// `None` for JSON Lines.
    csv: Option<csv::WriterBuilder>,
}

impl PipeSink {
    fn in_place_of(site: Site, own: &dyn DataSink) -> Result<Option<Self>> {
        let (config, compression, csv) = if let Some(sink) = own.downcast_ref::<CsvSink>() {
            let options = sink.writer_options();
            (sink.config(), options.compression, Some(options.writer_options.clone()))
        } else if let Some(sink) = own.downcast_ref::<JsonSink>() {
            (sink.config(), sink.writer_options().compression, None)
        } else {
            return Ok(None);
        };
        let name = config.original_url.clone();
        let is_plain = !compression.is_compressed() && config.table_partition_cols.is_empty();
        if is_pipe(&name) && !is_plain {
            return plan_err!("{name}: {WHAT_WORKS}");
        }
        let is_one_file = config.table_paths.iter().all(|path| config.file_output_mode.single_file_output(path));
        let is_ours = is_pipe(&name) || is_plain && is_one_file && is_routed(&name, true);
        Ok(is_ours.then(|| Self { site, name, schema: own.schema().clone(), csv }))
    }
}

/// Tells the importer at once that the export has failed, since the process may be about to exit.
struct Unfinished<F: Fn(&str)>(F);

impl<F: Fn(&str)> Drop for Unfinished<F> {
    fn drop(&mut self) {
        (self.0)("was cancelled");
    }
}

#[async_trait]
impl DataSink for PipeSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(&self, mut data: SendableRecordBatchStream, _: &Arc<TaskContext>) -> Result<u64> {
        let (site, name, csv, schema) = (self.site, self.name.clone(), self.csv.clone(), data.schema());
        let exporter = on_thread(move || Ok(site.create(name)?)).await?;
        let unfinished = Unfinished(exporter.stopper());
        let (mut sender, receiver) = mpsc::channel(QUEUE);
        let written = on_thread(move || write(exporter, csv, schema, block_on_stream(receiver)));
        let outcome = async {
            let mut rows = 0;
            while let Some(batch) = data.try_next().await? {
                rows += batch.num_rows() as u64;
                if sender.send(batch).await.is_err() {
                    break;
                }
            }
            sender.close_channel();
            let exporter = written.await?;
            on_thread(move || Ok(exporter.commit()?)).await.map(|()| rows)
        };
        outcome.await.inspect_err(|error| (unfinished.0)(&failure(error)))
    }
}

fn failure(error: &impl fmt::Display) -> String {
    format!("failed part-way ({})", error.to_string().lines().next().unwrap_or_default())
}

/// Gives the exporter back once there are no more batches, for whatever reason.
fn write(
    exporter: Exporter,
    csv: Option<csv::WriterBuilder>,
    schema: SchemaRef,
    batches: impl Iterator<Item = RecordBatch>,
) -> Result<Exporter> {
    let mut csv = csv.map(pipegen_arrow::csv::BatchWriter::new);
    let mut json = pipegen_arrow::json::BatchWriter::new(json::WriterBuilder::new());
    let mut batches = batches.peekable();
    // A query with no rows still has a header, and a schema.
    let empty = batches.peek().is_none().then(|| RecordBatch::new_empty(schema));
    for batch in batches.chain(empty) {
        let written = match &mut csv {
            Some(csv) => csv.write(exporter.pipe(), &batch),
            None => json.write(exporter.pipe(), &batch),
        };
        written.inspect_err(|error| exporter.stopper()(&failure(error)))?;
    }
    Ok(exporter)
}

impl DisplayAs for PipeSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PipeSink({})", self.name)
    }
}
