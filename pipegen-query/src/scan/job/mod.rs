//! One scan at work: for each split, the filter's columns, the filter, and then the other columns of the rows that pass.

mod handover;

use super::direct::Taker;
use super::feed::Feed;
use super::notes::{Note, rank};
use super::ranges::{is_only_ranges, is_within, meet, ranges};
use super::slots::{Expression, Origin, Slot, Slots, inputs};
use super::sorting::{self, Order};
use super::split::{Piece, Way, Work, select};
use super::{Scan, slots};
use crate::compact::Extent;
use crate::scan::table::RawTable;
use anyhow::Result;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, NullArray, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::prep_null_mask_filter;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr_common::physical_expr::snapshot_physical_expr;
use datafusion::scalar::ScalarValue;
use pipegen_store::internal::Sorted;
use pipegen_table::text::convert::Conversion;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, OnceLock};

/// A column is sorted only for filters that keep less than this share of the rows.
const SELECTIVE: usize = 32;

/// The filter and the results, over slots.
struct Program {
    filter: Option<Expression>,
    results: Vec<Expression>,
}

#[derive(Default, Clone)]
pub struct Tally {
    /// Their numbers.
    pub splits: BTreeSet<usize>,
    pub skipped: usize,
    /// How many splits each slot came from in each way.
    pub ways: BTreeMap<(usize, Way), usize>,
    /// For each file.
    pub blank: BTreeMap<usize, usize>,
    /// For each file: its rows, those of the splits that were read, and those that passed.
    rows: BTreeMap<usize, [usize; 3]>,
}

pub struct Job {
    pub table: RawTable,
    pub feed: Feed,
    pub slots: Slots,
    pub tally: Mutex<Tally>,
    schema: SchemaRef,
    plain: Program,
    /// With costly expressions as slots, if there are any and a store to keep them.
    caching: Option<Program>,
    /// The program with no filter, and its slots, if statistics can show that all rows pass.
    unfiltered: Option<(Program, Vec<usize>)>,
    hints: Vec<Expression>,
    /// Those that the filter leaves to the slots.
    ranges: BTreeMap<usize, Extent>,
    /// The one slot that the filter confines, if it reads no other. Each file has its matches.
    sortable: Option<(usize, Extent)>,
    sorted: Vec<OnceLock<Option<Sorted>>>,
    /// The slots that the program reads.
    used: Vec<usize>,
    /// For each slot of integers, a type that holds its values in all splits.
    widths: OnceLock<Vec<Option<DataType>>>,
    filtering: OnceLock<handover::Filtering>,
}

/// The slots of some rows of a split, each fetched when it is first needed.
struct Columns<'a> {
    arrays: Vec<Option<ArrayRef>>,
    /// `None` for all rows.
    wanted: Option<&'a UInt32Array>,
    rows: usize,
}

impl Program {
    fn map(&self, mut rewrite: impl FnMut(&Expression) -> datafusion::error::Result<Expression>) -> Result<Self> {
        let filter = self.filter.as_ref().map(&mut rewrite).transpose()?;
        Ok(Self { filter, results: self.results.iter().map(rewrite).collect::<Result<_, _>>()? })
    }

    fn inputs(&self) -> Vec<usize> {
        let mut places: Vec<_> = self.filter.iter().chain(&self.results).flat_map(inputs).collect();
        places.sort_unstable();
        places.dedup();
        places
    }
}

impl Job {
    pub fn new(scan: &Scan) -> Result<Self> {
        let (table, mut slots) = (scan.table.clone(), Slots::default());
        let whole =
            Program { filter: conjunction_opt(scan.filters.clone()), results: scan.projection.expr_iter().collect() };
        let plain = whole.map(|expression| slots.bind(expression, &table))?;
        let (fields, has_store) = (slots.0.len(), table.files.iter().any(|file| file.table_folder.share() > 0.0));
        let caching = has_store.then(|| plain.map(|expression| slots.bind_costly(expression))).transpose()?;
        let filter = caching.as_ref().unwrap_or(&plain).filter.as_ref();
        let sortable =
            ranges(filter).pop_first().filter(|(slot, _)| has_store && filter.is_some_and(|it| inputs(it) == [*slot]));
        let unfiltered = Program { filter: None, results: caching.as_ref().unwrap_or(&plain).results.clone() };
        let its_slots = unfiltered.inputs();
        Ok(Self {
            unfiltered: filter.is_some_and(is_only_ranges).then_some((unfiltered, its_slots)),
            ranges: ranges(filter),
            feed: Feed::new(table.files.clone()),
            sorted: table.files.iter().map(|_| OnceLock::new()).collect(),
            used: caching.as_ref().unwrap_or(&plain).inputs(),
            widths: OnceLock::new(),
            filtering: OnceLock::new(),
            caching: if slots.0.len() > fields { caching } else { None },
            tally: Mutex::default(),
            schema: scan.schema.clone(),
            hints: scan.hints.clone(),
            table,
            slots,
            plain,
            sortable,
        })
    }

    fn tally(&self, add: impl FnOnce(&mut Tally)) {
        add(&mut self.tally.lock().expect("no panic"));
    }

    fn program(&self) -> &Program {
        self.caching.as_ref().unwrap_or(&self.plain)
    }

    /// The filter and the results, over slots.
    pub fn expressions(&self) -> (Option<Expression>, Vec<Expression>) {
        (self.program().filter.clone(), self.program().results.clone())
    }

    fn used_slots(&self) -> Vec<&Slot> {
        self.used.iter().map(|place| &self.slots.0[*place]).collect()
    }

    /// Whether statistics show that no row passes. Joins and top-N sorts narrow the hints as they learn.
    fn can_skip(&self, extents: &BTreeMap<String, Option<Extent>>) -> bool {
        let misses =
            |key: &str, range: Extent| extents.get(key).copied().flatten().is_some_and(|own| !meet(own, range));
        let hints: Vec<_> = self.hints.iter().filter_map(|hint| snapshot_physical_expr(hint.clone()).ok()).collect();
        let hinted = |(place, range): (usize, Extent)| {
            let field = self.table.schema.field(place);
            misses(
                &slots::field_key(&[field.name().clone()], field.data_type(), self.table.given.contains(field.name())),
                range,
            )
        };
        self.ranges.iter().any(|(slot, range)| misses(&self.slots.0[*slot].key, *range))
            || ranges(&hints).into_iter().any(hinted)
    }

    /// Of the splits that statistics do not skip, if all have notes. `only_to_filter` leaves out those that need no filter.
    pub fn rows_to_read(&self, only_to_filter: bool) -> Option<usize> {
        let is_spared = |note: &Note| {
            self.can_skip(&note.columns) || only_to_filter && self.unfiltered.is_some() && self.all_pass(note)
        };
        let rows = |file: &super::file::RawFile| {
            let notes = file.notes();
            (notes.summary().bytes >= file.len)
                .then(|| notes.iter().filter(|note| !is_spared(note)).map(|note| note.rows).sum::<usize>())
        };
        self.table.files.iter().map(rows).sum()
    }

    fn all_pass(&self, note: &Note) -> bool {
        self.ranges.iter().all(|(slot, range)| {
            let key = &self.slots.0[*slot].key;
            note.full.contains(key)
                && note.columns.get(key).copied().flatten().is_some_and(|own| is_within(own, *range))
        })
    }

    /// Whether an earlier query found that all of the split's fields fit.
    fn is_checked(&self, work: &mut Work<'_>) -> Result<bool> {
        let note = work.note()?;
        if self.table.wants_all && !note.keys.is_empty() {
            let known: BTreeSet<_> = self.table.schema.fields().iter().map(|field| field.name()).collect();
            if note.keys.iter().any(|key| !known.contains(key)) {
                return Err(super::split::widening());
            }
        }
        Ok(self
            .slots
            .0
            .iter()
            .all(|slot| !matches!(slot.origin, Origin::Field(..)) || note.columns.contains_key(&slot.key)))
    }

    /// The rows of a split, unless `taker` took them. `None` beyond the last.
    pub fn offer(&self, number: usize, taker: Option<&mut Taker<'_>>) -> Result<Option<RecordBatch>> {
        self.feed.piece(number)?.map(|piece| self.read(number, piece, taker)).transpose()
    }

    fn read(&self, number: usize, piece: Piece, taker: Option<&mut Taker<'_>>) -> Result<RecordBatch> {
        let (file, mut work) = (piece.file, Work::new(&self.table.files[piece.file], piece));
        let is_checked = self.is_checked(&mut work)?;
        let note = work.note()?.clone();
        let is_skipped = note.rows == 0 || is_checked && self.can_skip(&note.columns);
        let unfiltered = match &self.unfiltered {
            Some(unfiltered) if self.all_pass(&note) => Some(unfiltered),
            _ => None,
        };
        let sorted = (is_checked && !is_skipped && unfiltered.is_none())
            .then(|| self.sorted_columns(file, &work, &note.columns))
            .flatten();
        let taken = match taker {
            Some(taker) if !is_skipped && sorted.is_none() => self.hand_over(&mut work, &note, taker),
            _ => None,
        };
        let batch = match sorted {
            _ if is_skipped || taken.is_some() => RecordBatch::new_empty(self.schema.clone()),
            Some(columns) => self.run(self.program(), &mut work, columns)?,
            None => {
                let all = || self.all_rows(note.rows);
                // A costly expression may fail on rows that the filter or a CASE would have kept from it.
                let cached = unfiltered
                    .map(|it| &it.0)
                    .or(self.caching.as_ref())
                    .and_then(|program| self.run(program, &mut work, all()).ok());
                cached.map_or_else(|| self.run(&self.plain, &mut work, all()), Ok)?
            }
        };
        self.tally(|tally| {
            if !tally.splits.insert(number) {
                return;
            }
            tally.skipped += usize::from(is_skipped && note.rows > 0);
            *tally.blank.entry(file).or_default() += note.blank;
            let [all, read, passed] = tally.rows.entry(file).or_default();
            (*all, *read, *passed) = (
                *all + note.rows,
                *read + if is_skipped { 0 } else { note.rows },
                *passed + taken.unwrap_or(batch.num_rows()),
            );
        });
        Ok(batch)
    }

    /// An order holds no NaN, which a filter may keep.
    fn sorted_columns(
        &self,
        file: usize,
        work: &Work<'_>,
        extents: &BTreeMap<String, Option<Extent>>,
    ) -> Option<Columns<'_>> {
        let ((filtered, range), used) = (self.sortable?, self.used_slots());
        let (filtered, infinity) = (&self.slots.0[filtered], rank(&f64::INFINITY.into())?);
        let (low, high) = (*extents.get(&filtered.key)?)?;
        (filtered.data_type != DataType::Float64 || low >= !infinity && high <= infinity).then_some(())?;
        let sorted =
            self.sorted[file].get_or_init(|| Some(Order::new(&used, filtered, range)?.find(work.file))).as_ref()?;
        let mut columns = self.all_rows(0);
        for (place, array) in self.used.iter().copied().zip(sorting::found(sorted, &work.split, &used)?) {
            (columns.rows, columns.arrays[place]) = (array.len(), Some(array));
            self.tally(|tally| *tally.ways.entry((place, Way::Sorted)).or_default() += 1);
        }
        Some(columns)
    }

    /// The rows that pass the filter, unless all do.
    fn passing(&self, program: &Program, work: &mut Work<'_>, all: &mut Columns<'_>) -> Result<Option<UInt32Array>> {
        let passed = program.filter.as_ref().map(|filter| self.evaluate(filter, work, all)).transpose()?;
        let wanted = passed.as_ref().map(|passed| passed.as_boolean()).filter(|passed| passed.true_count() < all.rows);
        Ok(wanted.map(|passed| {
            let passed = if passed.nulls().is_some() { prep_null_mask_filter(passed) } else { passed.clone() };
            UInt32Array::from_iter_values(passed.values().set_indices_u32())
        }))
    }

    fn all_rows(&self, rows: usize) -> Columns<'static> {
        Columns { arrays: vec![None; self.slots.0.len()], wanted: None, rows }
    }

    fn run(&self, program: &Program, work: &mut Work<'_>, mut all: Columns<'_>) -> Result<RecordBatch> {
        let wanted = self.passing(program, work, &mut all)?;
        let (rows, needed): (_, BTreeSet<_>) =
            (wanted.as_ref().map_or(all.rows, UInt32Array::len), program.results.iter().flat_map(inputs).collect());
        let narrow = |(place, array): (usize, Option<ArrayRef>)| match array {
            Some(array) if needed.contains(&place) => select(array, wanted.as_ref()).map(Some),
            _ => Ok(None),
        };
        let arrays = all.arrays.into_iter().enumerate().map(narrow).collect::<Result<_>>()?;
        let mut columns = Columns { arrays, wanted: wanted.as_ref(), rows };
        let results = program.results.iter().map(|result| self.evaluate(result, work, &mut columns));
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), results.collect::<Result<_>>()?, &options)?)
    }

    fn evaluate(&self, expression: &Expression, work: &mut Work<'_>, columns: &mut Columns<'_>) -> Result<ArrayRef> {
        for place in inputs(expression) {
            if columns.arrays[place].is_none() {
                columns.arrays[place] = Some(self.fetch(place, work, columns)?);
            }
        }
        // A batch of all slots for each of them would be quadratic in a wide table.
        if let Some(Some(array)) = expression.downcast_ref::<Column>().map(|column| &columns.arrays[column.index()]) {
            return Ok(array.clone());
        }
        let unused: ArrayRef = std::sync::Arc::new(NullArray::new(columns.rows));
        let arrays: Vec<_> = columns.arrays.iter().map(|array| array.as_ref().unwrap_or(&unused).clone()).collect();
        let fields = self
            .slots
            .0
            .iter()
            .zip(&arrays)
            .map(|(slot, array)| Field::new(&slot.key, array.data_type().clone(), true));
        let (schema, options) =
            (Schema::new(fields.collect::<Vec<_>>()), RecordBatchOptions::new().with_row_count(Some(columns.rows)));
        Ok(expression
            .evaluate(&RecordBatch::try_new_with_options(schema.into(), arrays, &options)?)?
            .into_array(columns.rows)?)
    }

    fn fetch(&self, place: usize, work: &mut Work<'_>, columns: &mut Columns<'_>) -> Result<ArrayRef> {
        let (Slot { key, data_type, origin }, wanted, file) = (&self.slots.0[place], columns.wanted, work.file);
        let target = match origin {
            Origin::Field(path, is_given) => {
                Conversion { data_type, is_given: *is_given, syntax: file.format.syntax_of(&path[0]) }
            }
            _ => Conversion { data_type, is_given: false, syntax: file.format.syntax() },
        };
        if let Origin::Filename = origin {
            return Ok(ScalarValue::Utf8View(Some(file.bytes.name.clone())).to_array_of_size(columns.rows)?);
        }
        let (array, way) = match (work.cached(key, target, wanted)?, origin) {
            (Some(array), _) => (array, Way::Cache),
            (None, Origin::Field(path, _)) => work.parse(key, path, target, wanted)?,
            (None, Origin::Computed(expression)) if work.is_worth_keeping(key, wanted) => {
                let mut all = self.all_rows(work.note()?.rows);
                let array = self.evaluate(expression, work, if wanted.is_some() { &mut all } else { columns })?;
                work.keep(key, &array, None)?;
                (select(array, wanted)?, Way::Computed)
            }
            (None, Origin::Computed(expression)) => {
                work.mark(key, None);
                (self.evaluate(expression, work, columns)?, Way::Computed)
            }
            (None, Origin::Filename) => unreachable!("it was returned above"),
        };
        self.tally(|tally| *tally.ways.entry((place, way)).or_default() += 1);
        Ok(array)
    }

    /// Fails if any value in the files would not fit its column.
    pub fn check(&self) -> Result<()> {
        let none = UInt32Array::from_iter_values([]);
        let check = |piece: Piece| {
            let mut work = Work::new(&self.table.files[piece.file], piece);
            self.is_checked(&mut work)?;
            for Slot { key, data_type, origin } in &self.slots.0 {
                if let Origin::Field(path, is_given) = origin
                    && !work.note()?.columns.contains_key(key)
                {
                    let target =
                        Conversion { data_type, is_given: *is_given, syntax: work.file.format.syntax_of(&path[0]) };
                    work.parse(key, path, target, Some(&none))?;
                }
            }
            Ok(())
        };
        Feed::new(self.table.files.clone()).map(check).map(drop)
    }

    /// Takes a step in sorting the filtered column, if all came from the store and little passed.
    pub fn sort(&self) {
        let (tally, used) = (self.tally.lock().expect("no panic").clone(), self.used_slots());
        let is_warm = tally.ways.keys().all(|(_, way)| matches!(way, Way::Cache | Way::Sorted));
        if !is_warm {
            return;
        }
        let Some(order) = self.sortable.and_then(|(slot, range)| Order::new(&used, &self.slots.0[slot], range)) else {
            return;
        };
        for (file, [all, read, passed]) in tally.rows {
            if let (Some(Some(sorted)), Some(splits)) = (self.sorted[file].get(), self.feed.splits_of(file))
                && passed < read / SELECTIVE
                && read > all / 4
            {
                order.advance(sorted, &self.table.files[file], &splits, all);
            }
        }
    }
}
