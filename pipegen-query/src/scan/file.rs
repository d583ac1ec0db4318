//! One CSV or JSON file: its format, the types of its start, and its place in the store.

use super::notes::Notes;
use crate::memory::Memory;
use crate::scan::bytes::Bytes;
use crate::text::csv::{self, Doubts};
use crate::text::json::Json;
use crate::text::options::{Kind, Options};
use crate::text::shape::Shape;
use crate::text::{Cut, Fault, Format};
use anyhow::{Result, anyhow, bail};
use pipegen_store::Store;
use pipegen_store::internal::{Cutter, Reading, Split, TableFolder};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

const BOM: &[u8] = "\u{feff}".as_bytes();
/// How much of the start tells the types, unless one record is longer.
const SAMPLE: usize = 128 << 10;
const ROWS_FOR_STYLE: usize = 200;
/// Places in a split are counted in 32 bits.
const LONGEST_SPLIT: usize = 1 << 30;
/// Raise it when a change makes any text read differently, or changes an index or a column's encoding.
const READER_VERSION: u32 = 1;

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

struct Splits(Arc<dyn Format>, usize);

impl Cutter for Splits {
    fn end_from(&self, text: &[u8], start: u64, wanted: usize) -> Option<usize> {
        let skipped = if start == 0 { self.1 } else { 0 };
        Some(skipped + self.0.record_end(text.get(skipped..)?, wanted.saturating_sub(skipped))?)
    }

    /// The first is small, for queries that want only a few rows.
    fn usual_len(&self, file_len: u64, start: u64) -> u64 {
        if start == 0 { 64 << 10 } else { (file_len / 16).clamp(64 << 10, 4 << 20) }
    }
}

/// Text with a character beyond ASCII that is valid UTF-8 is no Latin-1.
fn may_be_latin(start: &[u8]) -> bool {
    start.is_ascii()
        || std::str::from_utf8(start)
            .is_err_and(|error| error.error_len().is_some() || start[..error.valid_up_to()].is_ascii())
}

/// Enough of the start to hold a few lines.
fn first_lines(bytes: &Bytes, count: usize) -> Result<(Vec<u8>, bool)> {
    let mut len = SAMPLE;
    loop {
        let start = bytes.start(len)?;
        let is_array = start.strip_prefix(BOM).unwrap_or(&start).trim_ascii_start().starts_with(b"[{");
        if start.len() < len || is_array || len >= 64 << 20 || memchr::memchr_iter(b'\n', &start).nth(count).is_some() {
            let is_whole = start.len() < len;
            return Ok((start, is_whole));
        }
        len *= 4;
    }
}

impl RawFile {
    pub fn open(bytes: Bytes, options: &Options) -> Result<Self> {
        let bytes = bytes.into_text(options.encoding)?;
        let (head, is_whole) = first_lines(&bytes, options.skip.unwrap_or(0) + 3)?;
        let text = head.strip_prefix(BOM).unwrap_or(&head);
        let (mark_len, may_be_latin) = (head.len() - text.len(), options.encoding.is_none() && may_be_latin(&head));
        let name = bytes.name.trim_end_matches(".gz").trim_end_matches(".zst").to_lowercase();
        let ends_with = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        let kind = options
            .kind
            .or(options.delimiter.map(|_| Kind::Csv))
            .or(ends_with(&[".jsonl", ".ndjson"]).then_some(Kind::JsonLines));
        let new = |format: Arc<dyn Format>, start: usize| Self {
            bytes: bytes.clone(),
            format,
            start: mark_len + start,
            len: 0,
            sample: Shape::Null,
            is_sampled_whole: false,
            bytes_per_row: 1.0,
            table_folder: TableFolder::none(),
            memory: None,
            splits: OnceLock::new(),
            notes: Mutex::default(),
        };
        let mut file = if kind.map_or_else(|| ends_with(&[".json"]) || Json::is_likely(text), |kind| kind != Kind::Csv)
        {
            let (json, start) = Json::sniff(text, options.kind.map(|kind| kind == Kind::JsonLines), may_be_latin);
            json.is_array.then(|| check_array_end(&bytes)).transpose()?;
            new(Arc::new(json), start)
        } else {
            let csv::Sniffed { mut csv, start, titles } = csv::sniff(text, is_whole, options, may_be_latin);
            if titles > 0 {
                eprintln!(
                    "pipegen: {}: took {} above the header for a title. skip= overrides that.",
                    bytes.name,
                    crate::wording::count(titles, "line")
                );
            }
            let (mut file, mut doubts) = (new(Arc::new(csv.clone()), start), Doubts::default());
            let mut weigh = |text: &[u8], rows| {
                doubts.see(&csv, text, &*csv.cut(text).rows, rows);
                doubts.settle(&mut csv, options)
            };
            if !weigh(file.whole_records(&head, is_whole), ROWS_FOR_STYLE) {
                file.for_each_text(|text| Ok(!weigh(text, usize::MAX)))?;
            }
            file.format = Arc::new(csv);
            file
        };
        file.take_sample()?;
        Ok(file)
    }

    /// The records that end within the file's start.
    fn whole_records<'a>(&self, head: &'a [u8], is_whole: bool) -> &'a [u8] {
        let text = head.get(self.start..).unwrap_or_default();
        let end = || {
            [text.len() / 8 * 7, text.len() / 2, 1].into_iter().find_map(|wanted| self.format.record_end(text, wanted))
        };
        if is_whole { text } else { &text[..end().unwrap_or(0)] }
    }

    /// Malformed records are left to the scan.
    pub fn take_sample(&mut self) -> Result<()> {
        let (len, mut sample) = (self.start + SAMPLE, Shape::Null);
        let head = self.bytes.start(len)?;
        let text = self.whole_records(&head, head.len() < len);
        let cut = self.format.cut(text);
        self.format.survey(text, &*cut.rows, &mut sample);
        self.is_sampled_whole = head.len() < len && cut.faults.is_empty();
        (self.sample, self.bytes_per_row) = (sample, text.len().max(1) as f64 / cut.rows.len().max(1) as f64);
        self.len = self.bytes.file()?.metadata()?.len();
        Ok(())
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
            Box::new(Splits(self.format.clone(), self.start)),
        )?)
    }

    /// The next split, with its bytes if they had to be read.
    pub fn next_split(&self, reading: &mut Reading) -> Result<Option<(Split, Option<Vec<u8>>)>> {
        match reading.next_split(LONGEST_SPLIT).map_err(|error| anyhow!("cannot read {}: {error}", self.bytes.name))? {
            None if !reading.is_at_end() => Err(self
                .complaint(reading.position(), "a record from here on has no end within 1 GB. Look for an open quote")),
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

    /// The format's cut, in which bytes that are no text are faults too.
    pub fn cut(&self, text: &[u8]) -> Cut {
        let mut cut = self.format.cut(text);
        if !self.format.syntax().may_be_latin && simdutf8::basic::from_utf8(text).is_err() {
            let records = (0..cut.rows.len()).map(|row| cut.rows.record(text, row));
            let cause = "it is not UTF-8, as the file's start is. State encoding=";
            let invalid = records.filter(|record| std::str::from_utf8(&text[record.clone()]).is_err());
            cut.faults.extend(invalid.map(|record| Fault { record, cause: cause.into() }));
        }
        cut
    }

    /// Fails on the first fault.
    pub fn cut_soundly(&self, split: &Split, text: &[u8]) -> Result<Cut> {
        let cut = self.cut(text);
        let Some(fault) = cut.faults.iter().min_by_key(|fault| fault.record.start) else { return Ok(cut) };
        Err(self.complaint_in(
            split,
            fault.record.start,
            &format!("{}, or collect such records with rejects=FILE", fault.cause),
        ))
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

/// An array that was cut short between two records looks whole to each split.
fn check_array_end(bytes: &Bytes) -> Result<()> {
    let file = bytes.file()?;
    let len = file.metadata()?.len();
    let mut end = vec![0; len.min(SAMPLE as u64) as usize];
    let offset = len - end.len() as u64;
    file.read_exact_at(&mut end, offset)?;
    if !end.trim_ascii_end().ends_with(b"]") {
        bail!(
            "{}, line {}: the file ends inside its array. It may have been cut short.",
            bytes.name,
            bytes.line_at(len)?
        );
    }
    Ok(())
}
