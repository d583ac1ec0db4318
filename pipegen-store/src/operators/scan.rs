//! One job: each split's rows from an order, from stored columns or from the raw text, and then its share of sorting.

use super::lookup::{Found, Matches, Miss};
use super::parser::Parser;
use super::slices::Slices;
use super::{sort, Filter};
use crate::catalog::Split;
use crate::reading::Reading;
use crate::{Column, Kind, Store};
use std::fs::File;
use std::io;
use std::path::Path;

/// A column counts its text in 31 bits.
const LONGEST_SPLIT: usize = 1 << 30;

pub(super) struct Job<'a> {
    path: &'a Path,
    parser: &'a dyn Parser,
    reading: Reading,
    share: f64,
    /// The splits so far, and how many rows they have.
    splits: Vec<Split>,
    rows: usize,
}

fn misuse(what: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, what)
}

pub(super) fn kind_of(parser: &dyn Parser, field: &str) -> io::Result<Kind> {
    parser.kind(field).ok_or_else(|| misuse(format!("the parser has no field called `{field}`")))
}

impl<'a> Job<'a> {
    pub fn start(store: &Store, path: &'a Path, parser: &'a dyn Parser, identity: &str) -> io::Result<Self> {
        let named = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
        if !path.metadata().map_err(named)?.is_file() {
            return Err(misuse(format!("{} is not a regular file", path.display())));
        }
        let reading = Reading::open(store, path, File::open(path).map_err(named)?, identity, parser.records())?;
        Ok(Self { path, parser, reading, share: store.share, splits: Vec::new(), rows: 0 })
    }

    pub fn scan(
        mut self,
        fields: &[&str],
        filter: Option<&Filter<'_>>,
        take: &mut dyn FnMut(&[Column]) -> io::Result<()>,
    ) -> io::Result<()> {
        fields.iter().try_for_each(|field| kind_of(self.parser, field).map(drop))?;
        fields.first().ok_or_else(|| misuse("a scan needs at least one field".into()))?;
        let Some(filter) = filter else { return self.visit(fields, None, &Matches::default(), take) };
        let (field, kind) = (filter.field, kind_of(self.parser, filter.field)?);
        if !filter.suits(kind) {
            return Err(misuse(format!("`{field}` holds {kind:?}, and the filter's bounds are of another kind")));
        }
        let mut slices = Slices { table_folder: &mut self.reading.table_folder, field, kind };
        let order = slices.order();
        let matches = Matches::find(&mut slices, &order, filter, fields);
        let is_broken = matches!(matches, Err(Miss::Unreadable));
        self.visit(fields, Some(filter), &matches.unwrap_or_default(), take)?;
        let budget = (2.0 * self.share * self.rows as f64).ceil() as usize;
        let slices = Slices { table_folder: &mut self.reading.table_folder, field, kind };
        sort::advance(
            slices,
            super::task::SortTask {
                columns: &sort::Loaded,
                splits: &self.splits,
                budget,
                filter,
                fields,
                seen: &order,
                is_broken,
            },
        );
        Ok(())
    }

    fn visit(
        &mut self,
        fields: &[&str],
        filter: Option<&Filter<'_>>,
        matches: &Matches,
        take: &mut dyn FnMut(&[Column]) -> io::Result<()>,
    ) -> io::Result<()> {
        while let Some(split) = self.reading.next_split(LONGEST_SPLIT)? {
            let batch = match matches.of(split.id) {
                Some(found) => self.complete(&split, fields, found)?,
                None => self.scan_split(&split, fields, filter)?,
            };
            self.splits.push(split);
            if batch.first().is_some_and(|column| !column.is_empty()) {
                take(&batch)?;
            }
        }
        if self.reading.is_at_end() {
            return Ok(());
        }
        Err(self.failure(format!("the record at byte {} has no end within 1 GB", self.reading.position())))
    }

    fn failure(&self, what: impl std::fmt::Display) -> io::Error {
        io::Error::other(format!("{}: {what}", self.path.display()))
    }

    fn scan_split(&mut self, split: &Split, fields: &[&str], filter: Option<&Filter<'_>>) -> io::Result<Vec<Column>> {
        let mut all = fields.to_vec();
        all.extend(filter.map(|filter| filter.field).filter(|field| !fields.contains(field)));
        let columns = self.fetch(split, &all)?;
        self.rows += columns[0].len();
        let Some(filter) = filter else { return Ok(columns) };
        let rows = filter.select(&columns[all.iter().position(|field| *field == filter.field).unwrap_or(0)]);
        Ok(columns[..fields.len()].iter().map(|column| column.take(rows.iter().copied())).collect())
    }

    /// Adds the fields that the order lacks, by their addresses. What was never parsed is parsed even if no row is
    /// wanted of it, so that a job meets the same errors at every stage.
    fn complete(&mut self, split: &Split, fields: &[&str], found: Found) -> io::Result<Vec<Column>> {
        self.rows += found.split_rows;
        let is_loaded: Vec<_> = fields.iter().map(|field| self.reading.table_folder.has_column(split, field)).collect();
        if found.rows.is_empty() && !is_loaded.contains(&false) {
            return Ok(Vec::new());
        }
        let columns: Vec<_> =
            found.columns.into_iter().zip(is_loaded).map(|(it, is_loaded)| if is_loaded { it } else { None }).collect();
        let lacking: Vec<_> =
            fields.iter().zip(&columns).filter(|(_, it)| it.is_none()).map(|(field, _)| *field).collect();
        let fetched = self.fetch(split, &lacking)?;
        if fetched.iter().any(|column| column.len() != found.split_rows) {
            return Err(self.uneven(split));
        }
        let mut fetched = fetched.iter().map(|column| column.take(found.rows.iter().copied()));
        Ok(columns.into_iter().filter_map(|column| column.or_else(|| fetched.next())).collect())
    }

    fn uneven(&self, split: &Split) -> io::Error {
        self.failure(format!("from byte {} on, the parser gave some fields more rows than others", split.start))
    }

    /// The fields of all of a split's rows.
    fn fetch(&mut self, split: &Split, fields: &[&str]) -> io::Result<Vec<Column>> {
        let mut stored = |field: &&str| {
            let [column] = self.reading.table_folder.column(split, field)?;
            Some(column).filter(|column| Some(column.kind()) == self.parser.kind(field))
        };
        let stored: Vec<_> = fields.iter().map(&mut stored).collect();
        let lacking = fields.iter().zip(&stored).filter(|(_, column)| column.is_none()).map(|(field, _)| *field);
        let mut lacking: Vec<_> = lacking.collect();
        lacking.sort_unstable();
        lacking.dedup();
        let parsed = if lacking.is_empty() { Vec::new() } else { self.parse(split, &lacking)? };
        let mut lens = stored.iter().flatten().chain(&parsed).map(Column::len);
        if lens.next().is_some_and(|first| lens.any(|len| len != first)) {
            return Err(self.uneven(split));
        }
        if !parsed.is_empty() && self.reading.may_load() {
            for (field, column) in lacking.iter().zip(&parsed) {
                self.reading.table_folder.put_column(split, field, &[(field, column)]);
            }
            self.reading.note_loaded(split);
        }
        let own = |field| parsed[lacking.partition_point(|other| other < field)].clone();
        Ok(stored.into_iter().zip(fields).map(|(column, field)| column.unwrap_or_else(|| own(field))).collect())
    }

    fn parse(&mut self, split: &Split, fields: &[&str]) -> io::Result<Vec<Column>> {
        let columns = fields.iter().map(|field| kind_of(self.parser, field).map(Column::of));
        let mut columns = columns.collect::<io::Result<Vec<_>>>()?;
        match self.reading.text(split)? {
            Some(text) => self.parser.parse(text, split.start, fields, &mut columns).map(|()| columns),
            None => Err(self.failure("the file changed while it was read. Run the job again.")),
        }
    }
}
