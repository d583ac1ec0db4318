//! A binary table that a shell has read before. The columns that it is asked for move into memory.

use crate::compact;
use crate::memory::{self, Memory};
use crate::scan::notes::extent;
use crate::scan::ranges::{is_within, meet, range};
use crate::scan::slots::Expression;
use async_trait::async_trait;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch, new_empty_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options, concat, filter_record_batch};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, exec_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::logical_expr::Operator::{Eq, Gt, GtEq, Lt, LtEq};
use datafusion::logical_expr::{BinaryExpr, Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_expr::{conjunction, conjunction_opt};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, collect};
use std::sync::Arc;

/// So many rows share their statistics.
const CHUNK: usize = 1 << 15;
/// So many chunks are filtered at once, if that leaves the plan with no filter.
const FEW_CHUNKS: usize = 2;

type Plan = Arc<dyn ExecutionPlan>;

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

    /// Leaves out the chunks in which no row passes `tests`, and removes those of them that all other rows pass.
    async fn in_memory(&self, state: &dyn Session, places: &[usize], tests: &mut Vec<Expression>) -> Result<Plan> {
        let (schema, mut columns) = (self.schema().project(places)?, Vec::new());
        for place in places {
            columns.push(self.column(state, *place).await?);
        }
        if columns.iter().any(|[values, _]| values.len() != columns[0][0].len()) {
            return exec_err!("a file changed while it was read. Run the query again.");
        }
        let (mut fields, mut widened) = (Vec::new(), Vec::<(Expression, _)>::new());
        for (place, (field, [values, _])) in schema.fields().iter().zip(&columns).enumerate() {
            let own = Arc::new(Column::new(field.name(), place));
            let is_wide = values.data_type() == field.data_type();
            let own =
                if is_wide { own as _ } else { Arc::new(CastExpr::new(own, field.data_type().clone(), None)) as _ };
            widened.push((own, field.name().clone()));
            fields.push(Field::new(field.name(), values.data_type().clone(), true));
        }
        let values = columns.iter().map(|[values, _]| values.clone());
        let all = RecordBatch::try_new(Schema::new(fields).into(), values.collect())?;
        let ranges: Vec<_> = tests.iter().map(range).collect();
        // Whether each row of a chunk passes a test, or none does, if statistics show that.
        let outcome = |test: usize, number: usize, chunk: &RecordBatch| {
            let (place, range) = ranges[test]?;
            let extents = Some(columns[place][1].as_primitive::<Int64Type>()).filter(|it| it.is_valid(2 * number))?;
            let own = (extents.value(2 * number), extents.value(2 * number + 1));
            let is_sure = !meet(own, range) || is_within(own, range) && chunk.column(place).null_count() == 0;
            is_sure.then_some(meet(own, range))
        };
        let slice = |number| (number, all.slice(number * CHUNK, CHUNK.min(all.num_rows() - number * CHUNK)));
        let mut chunks: Vec<_> = (0..all.num_rows().div_ceil(CHUNK)).map(slice).collect();
        chunks.retain(|(number, chunk)| (0..ranges.len()).all(|test| outcome(test, *number, chunk) != Some(false)));
        let mut numbers = 0..;
        tests.retain(|_| {
            let test = numbers.next().unwrap_or_default();
            chunks.iter().any(|(number, chunk)| outcome(test, *number, chunk).is_none())
        });
        let is_open = |(number, chunk): &(usize, RecordBatch)| {
            (0..ranges.len()).any(|test| outcome(test, *number, chunk).is_none())
        };
        if chunks.iter().filter(|own| is_open(own)).count() <= FEW_CHUNKS {
            let filter = crate::plans::substitute(&conjunction(tests.drain(..)), |place| widened[place].0.clone());
            for (_, chunk) in chunks.iter_mut().filter(|own| is_open(own)) {
                *chunk =
                    filter_record_batch(chunk, filter.evaluate(chunk)?.into_array(chunk.num_rows())?.as_boolean())?;
            }
        }
        let mut parts = vec![Vec::new(); state.config().target_partitions()];
        chunks.into_iter().for_each(|(number, chunk)| parts[number % state.config().target_partitions()].push(chunk));
        Ok(Arc::new(ProjectionExec::try_new(widened, MemorySourceConfig::try_new_exec(&parts, all.schema(), None)?)?))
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
        let answer = |filter: &&Expr| match filter {
            Expr::BinaryExpr(BinaryExpr { left, op, right })
                if matches!(op, Eq | Lt | LtEq | Gt | GtEq)
                    && matches!((&**left, &**right), (Expr::Column(_), Expr::Literal(..))) =>
            {
                TableProviderFilterPushDown::Exact
            }
            _ => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(answer).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Plan> {
        let (whole, limit) = (self.schema(), if filters.is_empty() { limit } else { None });
        let mut places = projection.map_or_else(|| (0..whole.fields().len()).collect(), <[_]>::to_vec);
        let wanted = places.len();
        for column in filters.iter().flat_map(Expr::column_refs) {
            let place = whole.index_of(&column.name)?;
            places.extend((!places.contains(&place)).then_some(place));
        }
        let schema = DFSchema::try_from(whole.project(&places)?)?;
        let tests = filters.iter().map(|filter| state.create_physical_expr(filter.clone(), &schema));
        let mut tests = tests.collect::<Result<Vec<_>>>()?;
        let mut plan = match limit.is_none() && !places.is_empty() && self.fits(state, &places).await? {
            true => self.in_memory(state, &places, &mut tests).await?,
            false => self.files.scan(state, Some(&places), filters, limit).await?,
        };
        if let Some(filter) = conjunction_opt(tests) {
            plan = Arc::new(FilterExec::try_new(filter, plan)?);
        }
        if wanted == places.len() {
            return Ok(plan);
        }
        let kept = schema.fields()[..wanted].iter().enumerate();
        let kept =
            kept.map(|(place, field)| (Arc::new(Column::new(field.name(), place)) as Expression, field.name().clone()));
        Ok(Arc::new(ProjectionExec::try_new(kept, plan)?))
    }
}
