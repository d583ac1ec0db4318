//! A table with some of its columns changed.

use anyhow::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use std::sync::Arc;

pub fn with_columns(
    table: Arc<dyn TableProvider>,
    change: impl Fn(Expr, &DataType) -> Expr,
) -> Result<Arc<dyn TableProvider>> {
    let (mut columns, mut is_changed) = (Vec::new(), false);
    for field in table.schema().fields() {
        let column = Expr::Column(Column::new(Some("source"), field.name()));
        let changed = change(column.clone(), field.data_type());
        is_changed |= changed != column;
        columns.push(if changed == column { column } else { changed.alias(field.name()) });
    }
    if !is_changed {
        return Ok(table);
    }
    let plan = LogicalPlanBuilder::scan("source", provider_as_source(table), None)?.project(columns)?.build()?;
    Ok(Arc::new(ViewTable::new(plan, None)))
}
