//! The scan of CSV and JSON files, as a source for DataFusion. It takes over the filters and projections above it.

pub mod bytes;
pub mod direct;
mod feed;
pub mod file;
pub mod job;
pub mod notes;
pub mod ranges;
pub mod slots;
mod sorting;
mod split;
mod stored;
pub mod table;

pub use feed::survey;

use crate::scan::table::RawTable;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::stats::Precision::Inexact;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ColumnStatistics, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::DynamicFilterPhysicalExpr;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{EquivalenceProperties, Partitioning};
use datafusion::physical_plan::execution_plan::SchedulingType;
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt, future};
use job::Job;
use pipegen_table::wording::count;
use slots::{Expression, is_repeatable};
use split::Way;
use std::cell::Cell;
use std::fmt::{self, Write};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

#[derive(Clone)]
pub struct Scan {
    table: RawTable,
    /// All expressions are over the table's columns.
    projection: ProjectionExprs,
    filters: Vec<Expression>,
    /// Filters that change as the query runs. They only skip splits.
    hints: Vec<Expression>,
    schema: SchemaRef,
    partitions: usize,
    job: Arc<OnceLock<Arc<Job>>>,
}

pub fn external(error: anyhow::Error) -> DataFusionError {
    error.downcast().unwrap_or_else(|error| DataFusionError::External(error.into()))
}

/// Of a slot, in all splits that have a note on it.
fn extent_of(files: &[file::RawFile], key: &str) -> Option<crate::compact::Extent> {
    files.iter().filter_map(|file| file.notes().summary().extents.get(key).copied()).reduce(notes::joined)
}

/// Lets other tasks run now and then. To do so after each cached split would take as long as the split does.
pub async fn breathe() {
    thread_local!(static LAST: Cell<Instant> = Instant::now().into());
    if LAST.get().elapsed() > Duration::from_millis(2) {
        LAST.set(Instant::now());
        tokio::task::yield_now().await;
    }
}

impl Job {
    /// The rows of every `step`th split from `first` on. It reads `ahead` of them at once.
    pub fn batches(
        self: Arc<Self>,
        first: usize,
        step: usize,
        ahead: usize,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let read = move |number| {
            let job = self.clone();
            match ahead {
                ..=1 => async move { breathe().map(|()| job.offer(number, None)).await }.boxed(),
                _ => async move { tokio::task::spawn_blocking(move || job.offer(number, None)).await? }.boxed(),
            }
        };
        let batches = futures::stream::iter((first..).step_by(step)).map(read).buffered(ahead.max(1));
        let batches = batches.map_err(external).try_take_while(|batch| future::ok(batch.is_some()));
        batches.try_filter_map(|batch| future::ok(batch.filter(|batch| batch.num_rows() > 0))).boxed()
    }
}

impl Scan {
    pub fn new(table: RawTable, columns: &[usize], partitions: usize) -> Result<Self> {
        let (projection, schema) =
            (ProjectionExprs::from_indices(columns, &table.schema), table.schema.project(columns)?.into());
        Ok(Self { table, projection, filters: Vec::new(), hints: Vec::new(), schema, partitions, job: Arc::default() })
    }

    pub fn of(plan: &dyn ExecutionPlan) -> Option<&Self> {
        plan.downcast_ref::<DataSourceExec>()?.data_source().downcast_ref()
    }

    /// Each scan in a plan.
    pub fn all_in(plan: &Arc<dyn ExecutionPlan>) -> Vec<Self> {
        Self::of(&**plan).cloned().into_iter().chain(plan.children().into_iter().flat_map(Self::all_in)).collect()
    }

    pub fn job(&self) -> anyhow::Result<&Arc<Job>> {
        let Some(job) = self.job.get() else { return Job::new(self).map(|job| self.job.get_or_init(|| job.into())) };
        Ok(job)
    }

    /// From the files' starts alone.
    pub fn rough_rows(&self) -> usize {
        self.table.files.iter().map(|file| file.len as f64 / file.bytes_per_row).sum::<f64>() as usize
    }

    pub fn has_filter(&self) -> bool {
        !self.filters.is_empty()
    }

    pub fn computes(&self) -> bool {
        self.projection.expr_iter().any(|it| slots::path_of(&it).is_none())
    }

    pub fn check(&self) -> anyhow::Result<()> {
        self.job()?.check()
    }

    /// Names its rows, if the same name is sure to mean the same rows later.
    pub fn identity(&self) -> Option<String> {
        let stamp = |file: &file::RawFile| {
            if file.bytes.is_spooled() {
                return None;
            }
            let origin = std::fs::File::open(file.bytes.origin.as_ref().filter(|path| path.is_file())?).ok()?;
            Some((file.bytes.name.clone(), pipegen_store::internal::settled_stamp(&origin)?))
        };
        let RawTable { files, schema, given, wants_all, .. } = &self.table;
        let stamps = files.iter().map(stamp).collect::<Option<Vec<_>>>()?;
        Some(format!("{stamps:?} {files:?} {schema:?} {given:?} {wants_all}"))
    }

    /// Saves what it learned. If the query went well, it also says what it passed over, and sorts a little.
    pub fn finish(&self, went_well: bool) {
        let Some(job) = self.job.get() else { return };
        job.feed.save();
        if went_well {
            for (file, blank) in job.tally.lock().expect("no panic").blank.iter().filter(|(_, blank)| **blank > 0) {
                let name = &self.table.files[*file].bytes.name;
                eprintln!("pipegen: {name}: passed over {}.", count(*blank, "blank row"));
            }
            job.sort();
        }
    }

    fn name(&self) -> String {
        let (first, more) = (&self.table.files[0].bytes.name, self.table.files.len() - 1);
        if more == 0 { first.clone() } else { format!("{first} and {more} more") }
    }

    /// Where each column came from.
    pub fn account(&self) -> String {
        let Some(job) = self.job.get() else { return format!("{}: not read\n", self.name()) };
        let tally = job.tally.lock().expect("no panic");
        let mut text = format!(
            "{}: {}, {} skipped by statistics\n",
            self.name(),
            count(tally.splits.len(), "split"),
            tally.skipped
        );
        for (place, slot) in job.slots.0.iter().enumerate() {
            let phrase = |((_, way), splits): (&(usize, Way), &usize)| match way {
                Way::File => format!("{splits} from the file"),
                Way::Index => format!("{splits} from the file by its index"),
                Way::Cache => format!("{splits} from the cache"),
                Way::Sorted => format!("{splits} from the sorted cache"),
                Way::Computed => format!("{splits} computed"),
            };
            let phrases: Vec<_> = tally.ways.range((place, Way::File)..=(place, Way::Computed)).map(phrase).collect();
            if !phrases.is_empty() {
                let _ = writeln!(
                    text,
                    "  {}: {}",
                    slot.key.split(", DataFusion").next().unwrap_or_default(),
                    phrases.join(", ")
                );
            }
        }
        text
    }

    /// Estimates, from the notes where there are any and from the files' starts elsewhere.
    fn table_statistics(&self) -> Statistics {
        let (files, schema) = (&self.table.files, &self.table.schema);
        let rows_of = |file: &file::RawFile| {
            let notes::Summary { bytes, rows, .. } = *file.notes().summary();
            file.len as f64 / if rows > 0 { bytes as f64 / rows as f64 } else { file.bytes_per_row }
        };
        let rows = files.iter().map(rows_of).sum::<f64>().ceil() as usize;
        let column = |field: &datafusion::arrow::datatypes::FieldRef| {
            let key =
                slots::field_key(&[field.name().clone()], field.data_type(), self.table.given.contains(field.name()));
            let extent = extent_of(files, &key);
            let value = |rank: Option<i64>| {
                rank.and_then(|rank| notes::value_of(rank, field.data_type())).map(Inexact).unwrap_or_default()
            };
            let width = field.data_type().primitive_width().unwrap_or(if *field.data_type() == DataType::Boolean {
                1
            } else {
                32
            });
            ColumnStatistics::new_unknown()
                .with_min_value(value(extent.map(|it| it.0)))
                .with_max_value(value(extent.map(|it| it.1)))
                .with_byte_size(Inexact(rows * width))
        };
        Statistics {
            column_statistics: schema.fields().iter().map(column).collect(),
            ..Statistics::new_unknown(schema).with_num_rows(Inexact(rows))
        }
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DataSource for Scan {
    /// Each partition takes every Nth split, so that sums come out the same in every run. A lone one reads ahead on
    /// all cores and keeps the files' order.
    fn open(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = self.job().map_err(external)?.clone().batches(
            partition,
            self.partitions,
            crate::cores::cores() / self.partitions,
        );
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches)))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let results: Vec<_> = self.projection.expr_iter().map(|it| it.to_string()).collect();
        write!(f, "{}, columns=[{}]", self.name(), results.join(", "))?;
        self.filters.iter().try_for_each(|filter| write!(f, ", filter={filter}"))
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.partitions)
    }

    fn scheduling_type(&self) -> SchedulingType {
        SchedulingType::Cooperative
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(self.schema.clone())
    }

    /// The size is weighed by the format's cost, so that of two like tables the costlier is the one that a join probes
    /// with: only that one can skip splits by what the other holds.
    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        let mut statistics = self.projection.project_statistics(self.table_statistics(), &self.schema)?;
        let rows = statistics.num_rows.get_value().copied().unwrap_or(0) / partition.map_or(1, |_| self.partitions);
        let width: usize =
            self.schema.fields().iter().map(|field| field.data_type().primitive_width().unwrap_or(32)).sum();
        let cost = self.table.files[0].format.cost() as usize;
        (statistics.num_rows, statistics.total_byte_size) = (Inexact(rows), Inexact(rows * width * (7 + cost) / 8));
        Ok(statistics.to_inexact().into())
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn try_swapping_with_projection(&self, projection: &ProjectionExprs) -> Result<Option<Arc<dyn DataSource>>> {
        if !projection.expr_iter().all(|it| is_repeatable(&it)) {
            return Ok(None);
        }
        let (schema, projection) =
            (projection.project_schema(&self.schema)?.into(), self.projection.try_merge(projection)?);
        Ok(Some(Arc::new(Self { projection, schema, job: Arc::default(), ..self.clone() })))
    }

    fn try_pushdown_filters(
        &self,
        filters: Vec<Expression>,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn DataSource>>> {
        let (mut scan, mut answers) = (Self { job: Arc::default(), ..self.clone() }, Vec::new());
        for filter in filters {
            let (own, is_hint) = (self.projection.unproject_expr(&filter)?, filter.is::<DynamicFilterPhysicalExpr>());
            let is_taken = !is_hint && is_repeatable(&own);
            answers.push(if is_taken { PushedDown::Yes } else { PushedDown::No });
            scan.hints.extend(is_hint.then(|| own.clone()));
            scan.filters.extend(is_taken.then_some(own));
        }
        Ok(FilterPushdownPropagation::with_parent_pushdown_result(answers).with_updated_node(Arc::new(scan) as _))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expression) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        for expression in self.projection.iter().map(|it| &it.expr).chain(&self.filters).chain(&self.hints) {
            if visit(expression)? == TreeNodeRecursion::Stop {
                return Ok(TreeNodeRecursion::Stop);
            }
        }
        Ok(TreeNodeRecursion::Continue)
    }
}
