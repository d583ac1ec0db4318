//! A pipeline at work: its code for each shape of data, and the way out to the general operators.

use super::convention::RowSet;
use super::emit::Shape;
use super::groups::Groups;
use super::inputs::{self, Access, Data, Texts};
use super::joins::Table;
use super::machine::Code;
use super::program::{Level, Program};
use super::steps::{Step, Steps};
use crate::scan::direct::Held;
use crate::scan::job::Job;
use crate::scan::{Scan, breathe, external};
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlanProperties, collect_partitioned, execute_stream};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use pipegen_table::text::Reach;
use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::{OnceCell, mpsc};

/// The sums are put out after this many rows. Until then the rows are kept, in case the code gives up.
const KEPT_ROWS: usize = 1 << 19;
/// Nothing is compiled for a partition with fewer rows.
const LEAST_ROWS: usize = 1 << 15;
const MOST_SHAPES: usize = 16;

type Batches = BoxStream<'static, Result<RecordBatch>>;
type Sender = mpsc::Sender<Result<RecordBatch>>;

/// A program, with what all partitions share of it.
struct Variant {
    program: Arc<Program>,
    /// For each input of a build side.
    built: OnceLock<Option<Vec<Option<Data<'static>>>>>,
    codes: Mutex<Codes>,
}

#[derive(Default)]
struct Codes {
    all: HashMap<Shape, Arc<Code>>,
    /// The inputs that have had NULLs. Their later columns are read as if they had, to need no more code.
    nullable: BTreeSet<usize>,
}

struct Built {
    rows: Vec<RecordBatch>,
    tables: Option<Vec<Table>>,
}

#[derive(Default)]
struct Tally {
    functions: usize,
    time: Duration,
    traits: BTreeSet<&'static str>,
    general: usize,
}

pub struct Run {
    pub steps: Steps,
    pub is_forced: bool,
    built: OnceCell<Result<Built, Arc<DataFusionError>>>,
    over_batches: OnceLock<Option<Variant>>,
    /// With the scan's filter, and without.
    over_slots: [OnceLock<Option<Variant>>; 2],
    texts: Texts,
    tally: Mutex<Tally>,
}

/// Rows that can be read once.
struct Rest(SchemaRef, Mutex<Option<Batches>>);

impl std::fmt::Debug for Rest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Rest")
    }
}

impl PartitionStream for Rest {
    fn schema(&self) -> &SchemaRef {
        &self.0
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::iter(self.1.lock().expect("no panic").take()).flatten();
        Box::pin(RecordBatchStreamAdapter::new(self.0.clone(), batches))
    }
}

fn held(batch: &RecordBatch) -> Vec<Held<'static>> {
    batch.columns().iter().cloned().map(Held::Array).collect()
}

impl Variant {
    fn new(program: Program) -> Self {
        Self { program: program.into(), built: OnceLock::new(), codes: Mutex::default() }
    }
}

impl Run {
    pub fn new(steps: Steps, is_forced: bool) -> Self {
        let (built, over_batches, over_slots, texts, tally) = Default::default();
        Self { steps, is_forced, built, over_batches, over_slots, texts, tally }
    }

    pub fn account(&self) -> String {
        let tally = self.tally.lock().expect("no panic");
        let traits: String = tally.traits.iter().map(|own| format!(", {own}")).collect();
        let general = Some(tally.general)
            .filter(|count| *count > 0)
            .map(|it| format!("; general operators took over {}", pipegen_table::wording::count(it, "partition")));
        format!(
            "compiled {} in {:.1} ms{traits}{}",
            pipegen_table::wording::count(tally.functions, "function"),
            1e3 * tally.time.as_secs_f64(),
            general.unwrap_or_default()
        )
    }

    async fn build(&self, context: &Arc<TaskContext>) -> Result<Built> {
        let mut rows = Vec::new();
        for side in &self.steps.builds {
            rows.push(concat_batches(
                &side.schema(),
                collect_partitioned(side.clone(), context.clone()).await?.iter().flatten(),
            )?);
        }
        let keys = self
            .steps
            .steps
            .iter()
            .filter_map(|step| if let Step::Probe { build_keys, .. } = step { Some(build_keys) } else { None });
        Ok(Built { tables: rows.iter().zip(keys).map(|(rows, keys)| Table::new(rows, keys)).collect(), rows })
    }

    pub async fn partition(self: Arc<Self>, partition: usize, context: Arc<TaskContext>, out: Sender) -> Result<()> {
        let built = self.built.get_or_init(async || self.build(&context).await.map_err(Arc::new)).await;
        let built = built.as_ref().map_err(|error| DataFusionError::Shared(error.clone()))?;
        let source = &self.steps.source;
        let rest = match Scan::of(&**source) {
            // The general join would not read its other side either.
            _ if built.rows.iter().any(|rows| rows.num_rows() == 0) => None,
            Some(scan) => {
                let partitions = source.output_partitioning().partition_count();
                self.splits(scan.job().map_err(external)?, partition, partitions, built, &out).await?
            }
            None => self.batches(source.execute(partition, context.clone())?, built, &out).await?,
        };
        let Some(rest) = rest else { return Ok(()) };
        self.tally.lock().expect("no panic").general += 1;
        let rest = vec![Arc::new(Rest(source.schema(), Some(rest).into())) as _];
        let rest = StreamingTableExec::try_new(source.schema(), rest, None, [], false, None)?;
        let mut results = execute_stream(self.steps.general(Arc::new(rest), &built.rows)?, context)?;
        while let Some(batch) = results.try_next().await? {
            let _ = out.send(Ok(batch)).await;
        }
        Ok(())
    }

    /// Returns false, with nothing put out, if the general operators must take the groups' rows again.
    async fn put_out(&self, groups: &mut Option<Groups>, out: &Sender) -> Result<bool> {
        let Some(groups) = groups.take() else { return Ok(true) };
        if !groups.has_finite_sums(&self.steps) {
            return Ok(false);
        }
        let batch = groups.batch(&self.steps, &self.texts)?;
        if batch.num_rows() > 0 {
            let _ = out.send(Ok(batch)).await;
        }
        Ok(true)
    }

    /// Returns the rows that are left to the general operators.
    async fn batches(
        &self,
        mut source: SendableRecordBatchStream,
        built: &Built,
        out: &Sender,
    ) -> Result<Option<Batches>> {
        let (mut kept, mut rows, mut taken, mut groups, mut pays) = (Vec::new(), 0, 0, None, self.is_forced);
        while let Some(batch) = source.try_next().await? {
            rows += batch.num_rows();
            pays |= rows >= LEAST_ROWS;
            kept.push(batch);
            if pays
                && !kept[std::mem::replace(&mut taken, kept.len())..]
                    .iter()
                    .all(|batch| self.take_batch(batch, built, &mut groups))
            {
                return Ok(Some(stream::iter(kept).map(Ok).chain(source).boxed()));
            }
            if rows >= KEPT_ROWS {
                if !self.put_out(&mut groups, out).await? {
                    return Ok(Some(stream::iter(kept).map(Ok).chain(source).boxed()));
                }
                (kept, rows, taken) = (Vec::new(), 0, 0);
            }
        }
        let is_done = self.put_out(&mut groups, out).await? && taken == kept.len();
        Ok((!is_done).then(|| stream::iter(kept).map(Ok).boxed()))
    }

    /// As [`batches`](Self::batches), but the code reads a split's cached columns or its text where it can.
    async fn splits(
        &self,
        job: &Arc<Job>,
        mut first: usize,
        step: usize,
        built: &Built,
        out: &Sender,
    ) -> Result<Option<Batches>> {
        let over_slots = |all_pass: bool| {
            self.over_slots[usize::from(all_pass)].get_or_init(|| {
                let (filter, results) = job.expressions();
                Program::over_slots(&self.steps, &job.slots.schema(), if all_pass { None } else { filter }, results)
                    .map(Variant::new)
            })
        };
        let (mut rows, mut groups) = (0, None);
        for number in (first..).step_by(step) {
            breathe().await;
            let mut is_taken = true;
            let mut take = |count: usize, slots: &[Held<'_>], all_pass: bool| {
                let groups = groups.get_or_insert_with(|| Groups::new(&self.steps));
                is_taken = self.take(over_slots(all_pass).as_ref()?, count, slots, built, groups)?;
                rows += groups.counts[1] as usize;
                Some(groups.counts[1] as usize)
            };
            let Some(batch) = job.offer(number, over_slots(false).is_some().then_some(&mut take)).map_err(external)?
            else {
                break;
            };
            if !is_taken || !self.take_batch(&batch, built, &mut groups) {
                return Ok(Some(job.clone().batches(first, step, 1)));
            }
            rows += batch.num_rows();
            if rows >= KEPT_ROWS {
                if !self.put_out(&mut groups, out).await? {
                    return Ok(Some(job.clone().batches(first, step, 1)));
                }
                (first, rows) = (number + step, 0);
            }
        }
        Ok((!self.put_out(&mut groups, out).await?).then(|| job.clone().batches(first, step, 1)))
    }

    fn take_batch(&self, batch: &RecordBatch, built: &Built, groups: &mut Option<Groups>) -> bool {
        let variant = self.over_batches.get_or_init(|| Program::over_batches(&self.steps).map(Variant::new));
        let mut take = |variant| {
            self.take(
                variant,
                batch.num_rows(),
                &held(batch),
                built,
                groups.get_or_insert_with(|| Groups::new(&self.steps)),
            )
        };
        batch.num_rows() == 0 || variant.as_ref().and_then(&mut take) == Some(true)
    }

    /// Whether the code took all rows. `None` if it did not run.
    fn take(
        &self,
        variant: &Variant,
        rows: usize,
        source: &[Held<'_>],
        built: &Built,
        groups: &mut Groups,
    ) -> Option<bool> {
        let (program, tables) = (&variant.program, built.tables.as_ref()?);
        let mut lists = Vec::new();
        for level in &program.levels {
            let Level::Items(list) = level else {
                lists.push((None, Vec::new()));
                continue;
            };
            let list = inputs::array(list, if list.level == 0 { source } else { &lists[list.level].1 })?
                .as_list_opt::<i32>()?
                .clone();
            let is_empty = |(row, is_valid)| is_valid || list.value_length(row) == 0;
            list.nulls().is_none_or(|valid| valid.iter().enumerate().all(is_empty)).then_some(())?;
            let (first, end) = (list.offsets()[0] as usize, list.offsets()[list.len()] as usize);
            lists.push((Some(list.offsets().clone()), vec![Held::Array(list.values().slice(first, end - first))]));
        }
        let levels = program.levels.iter().zip(&lists).map(|both| match both {
            (Level::Build(build), _) => RowSet::Build(&tables[*build]),
            (_, (offsets, _)) => offsets.as_ref().map_or(RowSet::Source(rows), |offsets| RowSet::Items(offsets)),
        });
        let of_builds = variant.built.get_or_init(|| self.build_inputs(program, built)).as_ref()?;
        let data = program.inputs.iter().zip(of_builds).map(|(input, built)| {
            built.clone().or_else(|| {
                inputs::data(input, if input.level == 0 { source } else { &lists[input.level].1 }, &self.texts)
            })
        });
        let (levels, mut data): (Vec<_>, _) = (levels.collect(), data.collect::<Option<Vec<_>>>()?);
        // Text that no code reads would not be checked.
        let texts = |slot: &&Held<'_>| matches!(slot, Held::Text(_));
        (source.iter().filter(texts).count() == data.iter().filter(|it| matches!(it, Data::Text(_))).count())
            .then_some(())?;
        Some(self.code(variant, &levels, &mut data)?.run(&levels, &data, groups))
    }

    fn build_inputs(&self, program: &Program, built: &Built) -> Option<Vec<Option<Data<'static>>>> {
        let data = |input: &super::program::Input| match program.levels[input.level] {
            Level::Build(build) => match inputs::data(input, &held(&built.rows[build]), &self.texts)? {
                Data::Column { values, width, valid } => Some(Some(Data::Column { values, width, valid })),
                Data::Text(_) => None,
            },
            _ => Some(None),
        };
        program.inputs.iter().map(data).collect()
    }

    fn code(&self, variant: &Variant, levels: &[RowSet<'_>], data: &mut [Data<'_>]) -> Option<Arc<Code>> {
        let mut codes = variant.codes.lock().expect("no panic");
        codes.nullable.extend(
            (0..data.len()).filter(|place| matches!(data[*place].access(), Access::Column { has_nulls: true, .. })),
        );
        codes.nullable.iter().for_each(|place| data[*place].allow_nulls());
        let (shape, started) = (Shape::of(levels, data), Instant::now());
        if let Some(code) = codes.all.get(&shape) {
            return Some(code.clone());
        }
        let code = (codes.all.len() < MOST_SHAPES).then(|| Code::new(variant.program.clone(), shape.clone()))?;
        debug_assert!(code.is_ok(), "{:?}", code.as_ref().err());
        let (code, mut tally) = (Arc::new(code.ok()?), self.tally.lock().expect("no panic"));
        (tally.functions, tally.time) = (tally.functions + 1, tally.time + started.elapsed());
        tally.traits.extend(shape.has_vectors(&variant.program).then_some("with vectors"));
        tally.traits.extend(shape.inputs.iter().map(|access| match access {
            Access::Column { .. } => "on columns",
            Access::Text(Reach::Fixed { .. }, _) => "on text of fixed width",
            Access::Text(..) => "on text",
        }));
        Some(codes.all.entry(shape).or_insert(code).clone())
    }
}
