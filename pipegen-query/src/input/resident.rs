//! A binary table that a shell has read before. The columns that it is asked for move into memory.

use crate::compact;
use crate::memory::{self, Memory};
use crate::scan::notes::{Extent, extent};
use crate::scan::ranges::{meet, ranges};
use async_trait::async_trait;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch, new_empty_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options, concat};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, exec_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, collect};
use std::sync::Arc;

/// So many rows share their statistics.
const CHUNK: usize = 1 << 15;

pub struct Resident {
    pub files: Arc<dyn TableProvider>,
    pub memory: Memory,
    /// No other table, or other content of these files, has it.
    pub identity: String,
}

impl std::fmt::Debug for Resident {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.identity)
    }
}

fn chunks(array: &ArrayRef) -> impl Iterator<Item = ArrayRef> {
    (0..array.len()).step_by(CHUNK).map(|first| array.slice(first, CHUNK.min(array.len() - first)))
}

fn compacted(array: &ArrayRef) -> Option<ArrayRef> {
    let exactly =
        |data_type| cast_with_options(array, &data_type, &CastOptions { safe: false, ..Default::default() }).ok();
    match array.data_type() {
        DataType::Int64 => Some(compact::narrow(array, extent(array)?)),
        DataType::Decimal128(_, scale @ 0..=9) => {
            exactly(DataType::Decimal32(9, *scale)).or_else(|| exactly(DataType::Decimal64(18, *scale)))
        }
        DataType::Utf8View => Some(Arc::new(compact::dictionary(array.as_string_view(), array.len() / 8)?)),
        _ => None,
    }
}

impl Resident {
    /// A column, and the least and the greatest value of each chunk.
    async fn column(&self, state: &dyn Session, place: usize) -> Result<[ArrayRef; 2]> {
        let keys = ["values", "extents"].map(|what| format!("{} {place} {what}", self.identity));
        if let [Some(values), Some(extents)] = keys.each_ref().map(|key| self.memory.get(key)) {
            return Ok([values, extents]);
        }
        // In one partition, each column's rows come in the same order.
        let mut state =
            state.as_any().downcast_ref::<datafusion::execution::SessionState>().expect("all sessions are").clone();
        state.config_mut().options_mut().execution.target_partitions = 1;
        let plan = self.files.scan(&state, Some(&[place]), &[], None).await?;
        let batches = collect(plan, state.task_ctx()).await?;
        let parts: Vec<_> = batches.iter().map(|batch| &**batch.column(0)).collect();
        let all =
            if parts.is_empty() { new_empty_array(self.schema().field(place).data_type()) } else { concat(&parts)? };
        let extents: Int64Array = chunks(&all).flat_map(|own| <[_; 2]>::from(extent(&own).unzip())).collect();
        let both = [compacted(&all).unwrap_or(all), Arc::new(extents)];
        keys.into_iter().zip(&both).for_each(|(key, array)| self.memory.put(key, array.clone(), 1));
        Ok(both)
    }

    async fn fits(&self, state: &dyn Session, columns: &[usize]) -> Result<bool> {
        if columns.iter().all(|place| self.memory.get(&format!("{} {place} values", self.identity)).is_some()) {
            return Ok(true);
        }
        let statistics = crate::plans::estimate(&self.files.scan(state, Some(columns), &[], None).await?);
        let (rows, schema) = (statistics.and_then(|it| it.num_rows.get_value().copied()), self.schema());
        let width: usize =
            columns.iter().map(|place| schema.field(*place).data_type().primitive_width().unwrap_or(64)).sum();
        Ok(rows.is_some_and(|rows| rows * width < memory::MOST_BYTES / 2))
    }
}

#[async_trait]
impl TableProvider for Resident {
    fn schema(&self) -> SchemaRef {
        self.files.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(places) = projection.filter(|places| limit.is_none() && !places.is_empty()) else {
            return self.files.scan(state, projection, filters, limit).await;
        };
        if !self.fits(state, places).await? {
            return self.files.scan(state, projection, filters, limit).await;
        }
        let (schema, mut columns) = (self.schema().project(places)?, Vec::new());
        for place in places {
            columns.push(self.column(state, *place).await?);
        }
        if columns.iter().any(|[values, _]| values.len() != columns[0][0].len()) {
            return exec_err!("a file changed while it was read. Run the query again.");
        }
        let wanted = DFSchema::try_from(schema.clone())?;
        let filters: Vec<_> =
            filters.iter().filter_map(|filter| state.create_physical_expr(filter.clone(), &wanted).ok()).collect();
        let (ranges, partitions) = (ranges(&filters), state.config().target_partitions());
        let may_pass = |chunk: &usize| {
            ranges.iter().all(|(place, range): (&usize, &Extent)| {
                let own = columns[*place][1].as_primitive::<Int64Type>();
                own.is_null(2 * chunk) || meet((own.value(2 * chunk), own.value(2 * chunk + 1)), *range)
            })
        };
        let fields = schema
            .fields()
            .iter()
            .zip(&columns)
            .map(|(field, [values, _])| Field::new(field.name(), values.data_type().clone(), true));
        let all = RecordBatch::try_new(
            Schema::new(fields.collect::<Vec<_>>()).into(),
            columns.iter().map(|[values, _]| values.clone()).collect(),
        )?;
        let mut parts = vec![Vec::new(); partitions];
        for chunk in (0..all.num_rows().div_ceil(CHUNK)).filter(may_pass) {
            parts[chunk % partitions].push(all.slice(chunk * CHUNK, CHUNK.min(all.num_rows() - chunk * CHUNK)));
        }
        let widened = schema.fields().iter().enumerate().map(|(place, field)| {
            let own = Arc::new(Column::new(field.name(), place));
            let is_wide = all.column(place).data_type() == field.data_type();
            (
                if is_wide { own as _ } else { Arc::new(CastExpr::new(own, field.data_type().clone(), None)) as _ },
                field.name().clone(),
            )
        });
        let widened: Vec<(crate::scan::slots::Expression, _)> = widened.collect();
        Ok(Arc::new(ProjectionExec::try_new(widened, MemorySourceConfig::try_new_exec(&parts, all.schema(), None)?)?))
    }
}
