//! Tables on the nodes, and the rows that came back from them, as DataFusion sees both.

use super::catalog::Table;
use super::tracker::decoder;
use crate::input::{Input, Needs};
use crate::scan::external;
use crate::spool::Spool;
use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::PartitionStream;
use std::sync::Arc;

#[derive(Debug, Clone)]
pub struct Sharded {
    pub table: Arc<Table>,
    /// Its place among the session's.
    pub cluster: usize,
}

impl Sharded {
    pub fn of(scan: &TableScan) -> Option<Self> {
        source_as_provider(&scan.source).ok()?.downcast_ref().cloned()
    }
}

#[async_trait]
impl TableProvider for Sharded {
    fn schema(&self) -> SchemaRef {
        Schema::new(
            self.table.columns.iter().map(|own| Field::new(&own.name, own.data_type.clone(), true)).collect::<Vec<_>>(),
        )
        .into()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&[usize]>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::internal_err!("the scan of {} was not sent to its nodes", self.table.name)
    }
}

#[async_trait]
impl Input for Sharded {
    async fn table(&self, _: &SessionState, _: Needs) -> anyhow::Result<Arc<dyn TableProvider>> {
        Ok(Arc::new(self.clone()))
    }
}

/// What one task sent.
#[derive(Debug)]
pub struct Fetched(pub Arc<Spool>, pub SchemaRef);

impl PartitionStream for Fetched {
    fn schema(&self) -> &SchemaRef {
        &self.1
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(self.1.clone(), 2);
        let (copy, schema, sender) = (self.0.clone(), self.1.clone(), stream.tx());
        stream.spawn_blocking(move || {
            let mut batches = decoder(&copy, schema).map_err(external)?;
            while batches.next_batch().map_err(external)?.is_some_and(|batch| sender.blocking_send(Ok(batch)).is_ok()) {
            }
            Ok(())
        });
        stream.build()
    }
}
