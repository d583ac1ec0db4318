//! One CSV or JSON file: its format, the types of its start, and its place in the store.

use super::notes::Notes;
use crate::memory::Memory;
use crate::scan::bytes::Bytes;
use anyhow::{Result, anyhow};
use pipegen_store::Store;
use pipegen_store::internal::{Cutter, Reading, Split, TableFolder};
use pipegen_table::text::head::{self, Head};
use pipegen_table::text::options::Options;
use pipegen_table::text::shape::Shape;
use pipegen_table::text::totals::{self, Sums};
use pipegen_table::text::{Cut, Format, NOT_UTF8, limits};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

/// How much of the start tells the types, unless one record is longer.
const SAMPLE: usize = 128 << 10;
/// Raise it when a change makes any text read differently, or changes an index or a column's encoding.
const READER_VERSION: u32 = 2;

/// A file that began as ASCII may have another encoding after all.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NotUtf8(anyhow::Error);

pub struct RawFile {
    pub bytes: Bytes,
    pub format: Arc<dyn Format>,
    /// Where the rows start.
    pub start: usize,
    pub len: u64,
    pub sample: Shape,
    pub is_sampled_whole: bool,
    pub bytes_per_row: f64,
    pub table_folder: TableFolder,
    /// With a name for the way it is read.
    pub memory: Option<(Memory, usize)>,
    /// All of them, once a statement has come to the end. With `memory`, the file is in use only while it stays as it is.
    pub splits: OnceLock<Vec<Split>>,
    notes: Mutex<Notes>,
}

impl std::fmt::Debug for RawFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "query {READER_VERSION} from {} {:?}", self.start, self.format)
    }
}

struct Splits {
    format: Arc<dyn Format>,
    rows_start: usize,
    longest: u64,
}

impl Cutter for Splits {
    fn end_from(&self, text: &[u8], start: u64, wanted: usize) -> Option<usize> {
        let skipped = if start == 0 { self.rows_start } else { 0 };
        Some(skipped + self.format.record_end(text.get(skipped..)?, wanted.saturating_sub(skipped))?)
    }

    /// The first is small, for queries that want only a few rows.
    fn usual_len(&self, file_len: u64, start: u64) -> u64 {
        let usual = if start == 0 { 64 << 10 } else { (file_len / 16).clamp(64 << 10, 4 << 20) };
        usual.min(self.longest.max(4 << 10))
    }
}

/// What the start of a text tells.
pub fn head_of(text: &Bytes, options: &Options) -> Result<Head> {
    let (mut len, name) = (SAMPLE, text.name.trim_end_matches(".gz").trim_end_matches(".zst"));
    loop {
        let start = text.start(len)?;
        if start.len() < len || head::is_enough(&start, options) {
            let head = Head::of(&start, start.len() < len, name, options);
            return head.map_err(|cause| anyhow!("{}: {cause}.", text.name));
        }
        len *= 4;
    }
}

impl RawFile {
    /// `bytes` are text already.
    pub fn open(bytes: Bytes, mut head: Head, options: &Options) -> Result<Self> {
        let mut file = Self {
            bytes,
            format: head.format(),
            start: head.start,
            len: 0,
            sample: Shape::Null,
            is_sampled_whole: false,
            bytes_per_row: 1.0,
            table_folder: TableFolder::none(),
            memory: None,
            splits: OnceLock::new(),
            notes: Mutex::default(),
        };
        let (end_start, end) = file.bytes.end(SAMPLE as u64)?;
        head.check_end(&end).map_err(|cause| file.complaint(end_start + end.len() as u64, cause))?;
        if head.is_in_doubt {
            file.for_each_text(|text| {
                head.weigh(text, options);
                Ok(head.is_in_doubt)
            })?;
            file.format = head.format();
        }
        let last = totals::last_line_start(&end);
        let (last_start, last_line) = (end_start + last as u64, &end[last..]);
        if last_start >= file.start as u64 && totals::is_labelled(&*file.format, last_line) {
            match options.keeps_totals {
                Some(true) => {}
                Some(false) => file.bytes = file.bytes.truncated(last_start)?,
                None if file.ends_with_total(last_line)? => return Err(file.complaint(last_start, totals::REFUSAL)),
                None => {}
            }
        }
        file.take_sample()?;
        Ok(file)
    }

    fn ends_with_total(&self, last_line: &[u8]) -> Result<bool> {
        let mut sums = Sums::default();
        self.for_each_text(|text| {
            sums.add_records(&*self.format, text);
            Ok(true)
        })?;
        Ok(sums.end_with_their_total(&*self.format, last_line))
    }

    /// The records that end within the file's start.
    fn whole_records<'a>(&self, head: &'a [u8], is_whole: bool) -> &'a [u8] {
        let text = head.get(self.start..).unwrap_or_default();
        if is_whole { text } else { &text[..self.format.whole_len(text)] }
    }

    /// Malformed records are left to the scan.
    pub fn take_sample(&mut self) -> Result<()> {
        let (len, mut sample) = (self.start + SAMPLE, Shape::Null);
        let head = self.bytes.start(len)?;
        let text = self.whole_records(&head, head.len() < len);
        let cut = self.format.cut_checked(text);
        self.format.survey(text, &*cut.rows, &mut sample);
        self.is_sampled_whole = head.len() < len && cut.faults.is_empty();
        (self.sample, self.bytes_per_row) = (sample, text.len().max(1) as f64 / cut.rows.len().max(1) as f64);
        self.len = self.bytes.file()?.metadata()?.len();
        self.check_columns(&self.sample)
    }

    pub fn check_columns(&self, shape: &Shape) -> Result<()> {
        // With no whole record in the sample, each is longer than that.
        let bytes_per_row = if self.bytes_per_row <= 1.0 { SAMPLE as f64 } else { self.bytes_per_row };
        limits::check_columns(shape.width(), bytes_per_row).map_err(|cause| anyhow!("{}: {cause}.", self.bytes.name))
    }

    pub fn shelve(&mut self, store: &Store, memory: Option<&Memory>) -> Result<()> {
        let Some(origin) = &self.bytes.origin else { return Ok(()) };
        self.table_folder = TableFolder::open(store, origin, &format!("{self:?}"))?;
        self.memory = memory.map(|memory| (memory.clone(), memory.number(format!("{self:?}"))));
        self.table_folder.create(self.format.cost());
        self.notes = Notes::load(&mut self.table_folder).into();
        Ok(())
    }

    pub fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().expect("no panic")
    }

    pub fn reading(&self) -> Result<Reading> {
        let shown = if self.format.syntax().is_json { "query, JSON" } else { "query, CSV" };
        Ok(Reading::on(
            self.table_folder.clone(),
            self.bytes.file()?,
            shown,
            Box::new(Splits {
                format: self.format.clone(),
                rows_start: self.start,
                longest: limits::longest_split(self.sample.width(), self.bytes_per_row) as u64,
            }),
        )?)
    }

    /// The next split, with its bytes if they had to be read.
    pub fn next_split(&self, reading: &mut Reading) -> Result<Option<(Split, Option<Vec<u8>>)>> {
        match reading
            .next_split(limits::LONGEST_RECORD)
            .map_err(|error| anyhow!("cannot read {}: {error}", self.bytes.name))?
        {
            None if !reading.is_at_end() => Err(self.complaint(reading.position(), limits::NO_END)),
            split => Ok(split.map(|split| (split, reading.take_text(&split)))),
        }
    }

    /// How many of a split's bytes stand before its rows.
    pub fn skipped(&self, split: &Split) -> usize {
        if split.start == 0 { self.start.min(split.len as usize) } else { 0 }
    }

    pub fn read(&self, split: &Split) -> Result<Vec<u8>> {
        let text =
            split.read(&self.bytes.file()?).map_err(|error| anyhow!("cannot read {}: {error}", self.bytes.name))?;
        text.ok_or_else(|| anyhow!("{} changed while it was read. Run the query again.", self.bytes.name))
    }

    /// Gives `take` the rows' text, split by split, while it wants more.
    pub fn for_each_text(&self, mut take: impl FnMut(&[u8]) -> Result<bool>) -> Result<()> {
        let mut reading = self.reading()?;
        while let Some((split, text)) = self.next_split(&mut reading)? {
            if !take(&text.map_or_else(|| self.read(&split), Ok)?[self.skipped(&split)..])? {
                break;
            }
        }
        Ok(())
    }

    /// Fails on the first fault.
    pub fn cut_soundly(&self, split: &Split, text: &[u8]) -> Result<Cut> {
        let cut = self.format.cut_checked(text);
        let Some((at, cause)) = cut.first_fault() else { return Ok(cut) };
        let complaint = self.complaint_in(split, at, &cause);
        Err(if cause.starts_with(NOT_UTF8) { NotUtf8(complaint).into() } else { complaint })
    }

    /// `at` is counted from the split's first row.
    pub fn complaint_in(&self, split: &Split, at: usize, cause: &str) -> anyhow::Error {
        self.complaint(split.start + (self.skipped(split) + at) as u64, cause)
    }

    fn complaint(&self, offset: u64, cause: &str) -> anyhow::Error {
        self.bytes
            .line_at(offset)
            .map_or_else(|error| error, |line| anyhow!("{}, line {line}: {cause}.", self.bytes.name))
    }
}
