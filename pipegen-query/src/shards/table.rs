//! A table on the nodes, as DataFusion sees it.

use super::catalog::Table;
use crate::input::{Input, Needs};
use crate::postgres::columns::Column;
use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use pipegen_table::TEXT_OF;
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

    /// With some of the columns a second time, as their text.
    pub fn with_texts(&self, names: &[&str]) -> Self {
        let wanted = self.table.columns.iter().filter(|column| names.contains(&column.name.as_str()));
        let texts = wanted.map(|own| Column { arrow: None, is_settled: true, key_place: None, ..own.clone() });
        let table = Table { texts: texts.collect(), ..Table::clone(&self.table) };
        Self { table: table.into(), ..*self }
    }
}

#[async_trait]
impl TableProvider for Sharded {
    fn schema(&self) -> SchemaRef {
        let field = |prefix, own: &Column| Field::new(format!("{prefix}{}", own.name), own.data_type(), true);
        let (columns, texts) = (
            self.table.columns.iter().map(|own| field("", own)),
            self.table.texts.iter().map(|own| field(TEXT_OF, own)),
        );
        Schema::new(columns.chain(texts).collect::<Vec<_>>()).into()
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

    fn zone(&self) -> Option<&str> {
        Some(&*self.table.zone).filter(|zone| !super::zones::is_utc(zone))
    }
}
