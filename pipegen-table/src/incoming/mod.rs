//! The reader's way through text that comes once, in chunks. It does no I/O on the pipe.
//!
//! The start tells the dialect. The rest is cut into blocks of whole records, which wait in a queue until enough of them
//! have told the types. Then each block is converted by the same code as a split of a file.

mod block;
mod columns;
mod queue;
mod rows;
mod splitter;

pub use columns::TEXT_OF;
pub use rows::Lookahead;

use crate::text::csv::Header;
use crate::text::encoding::{JUDGED_BYTES, Transcoder};
use crate::text::head::{self, Head};
use crate::text::limits;
use crate::text::magic::Magic;
use crate::text::options::Options;
use crate::text::shape::Shape;
use crate::{Error, Result, Source};
use arrow_array::RecordBatch;
use arrow_schema::{Field, SchemaRef};
use block::Block;
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::number::ALPHABET;
use pipegen_pipe::page::{MARKER_LEAD, MARKER_LEN};
use rows::Rows;
use splitter::Splitter;

pub struct Incoming {
    source: Source,
    given: Vec<Field>,
    lookahead: Lookahead,
    /// The first bytes, until there are enough to tell their encoding.
    first_bytes: Vec<u8>,
    transcoder: Option<Transcoder>,
    /// The first text, until there is enough to tell its dialect, and its length when that was last asked.
    first_text: Vec<u8>,
    tried: usize,
    started: Option<(Splitter, Rows)>,
}

fn refusal(source: &Source, cause: impl std::fmt::Display) -> Error {
    Error::Data(format!("{}: {cause}.", source.name))
}

impl Incoming {
    /// `given` are the columns whose types the caller chooses.
    pub fn new(source: Source, given: &[Field], lookahead: Lookahead) -> Self {
        let (first_bytes, transcoder, first_text, tried, started) = Default::default();
        Self { source, given: given.to_vec(), lookahead, first_bytes, transcoder, first_text, tried, started }
    }

    pub fn push(&mut self, chunk: Chunk) -> Result<()> {
        if let (Chunk::Rows(page), Some(transcoder), Some(_)) = (&chunk, &mut self.transcoder, &self.started)
            && transcoder.changes_nothing()
        {
            // A page is UTF-8, so a letter in it settles the encoding as it would in a file.
            if transcoder.is_open() && has_letters(page.skeleton()) {
                transcoder.take_for_utf8();
            }
            return self.split(chunk);
        }
        self.push_bytes(&chunk.into_text(), false)
    }

    /// The exporter has finished well.
    pub fn end(&mut self) -> Result<()> {
        self.push_bytes(&[], true)?;
        self.start(true)?;
        let Some((splitter, rows)) = &mut self.started else { return Ok(()) };
        splitter.finish().into_iter().try_for_each(|block| rows.push(block))?;
        rows.end(splitter.line)
    }

    fn push_bytes(&mut self, bytes: &[u8], is_last: bool) -> Result<()> {
        if self.transcoder.is_none() {
            self.first_bytes.extend_from_slice(bytes);
            return if self.first_bytes.len() >= JUDGED_BYTES || is_last { self.start_text(is_last) } else { Ok(()) };
        }
        let mut text = Vec::new();
        if let Some(transcoder) = &mut self.transcoder {
            transcoder.push(bytes, is_last, &mut text).map_err(|cause| refusal(&self.source, cause))?;
        }
        if self.started.is_some() {
            return self.split(Chunk::Text(text));
        }
        self.first_text.append(&mut text);
        if !is_last && self.first_text.len() > self.tried + self.tried / 8 {
            self.tried = self.first_text.len();
            if head::is_enough(&self.first_text, &self.source.options) {
                self.start(false)?;
            }
        }
        Ok(())
    }

    fn start_text(&mut self, is_last: bool) -> Result<()> {
        let first = std::mem::take(&mut self.first_bytes);
        if let Some(magic) = Magic::of(&first) {
            let cause = match magic {
                Magic::Parquet | Magic::Arrow => {
                    "the data is a Parquet or Arrow file. Send its table with `pipegen query \"from 'FILE'\" --to db://NAME`"
                }
                _ => "the data is compressed. Unpack it into `pipegen send -`",
            };
            return Err(refusal(&self.source, cause));
        }
        let transcoder = Transcoder::new(&first, self.source.options.encoding);
        self.transcoder = Some(transcoder.map_err(|cause| refusal(&self.source, cause))?);
        self.push_bytes(&first, is_last)
    }

    /// Judges the dialect by what has come, unless that is done.
    fn start(&mut self, is_whole: bool) -> Result<()> {
        if self.transcoder.is_none() {
            self.start_text(false)?;
        }
        if self.started.is_some() {
            return Ok(());
        }
        let (mut text, Source { name, options, .. }) = (std::mem::take(&mut self.first_text), &self.source);
        let head = Head::of(&text, is_whole, name, options).map_err(|cause| refusal(&self.source, cause))?;
        check_header(&head, &text, &self.source).map_err(|cause| refusal(&self.source, cause))?;
        head.tell_of_titles(name);
        let rows = text.split_off(head.start);
        let mut splitter = Splitter::new(head.format(), 1 + memchr::memchr_iter(b'\n', &text).count());
        splitter.spares_numbers = spares_numbers(&head, options);
        splitter.skips_total = options.keeps_totals == Some(false);
        let (format, mut sample) = (head.format(), Shape::Null);
        let records = &rows[..format.whole_len(&rows)];
        let cut = format.cut(records);
        format.survey(records, &*cut.rows, &mut sample);
        let bytes_per_row = records.len().max(1) as f64 / cut.rows.len().max(1) as f64;
        splitter.block_len = limits::longest_split(sample.width(), bytes_per_row).clamp(1, splitter.block_len);
        self.started = Some((splitter, Rows::new(self.source.clone(), head, &self.given, self.lookahead)?));
        self.split(Chunk::Text(rows))
    }

    fn split(&mut self, chunk: Chunk) -> Result<()> {
        let Some((splitter, rows)) = &mut self.started else { return Ok(()) };
        let blocks = splitter.push(chunk).map_err(|cause| rows.complaint(splitter.line, cause))?;
        blocks.into_iter().try_for_each(|block| rows.push(block))
    }

    /// Whether enough rows have come to tell the types.
    pub fn has_enough(&self) -> bool {
        self.started.as_ref().is_some_and(|(_, rows)| rows.has_enough())
    }

    /// As [`schema`](Self::schema), where the last row may be cut off. That counts only if there is no other.
    pub fn schema_of_a_start(mut self) -> Result<SchemaRef> {
        if self.started.is_none() {
            let first = if self.transcoder.is_none() { &self.first_bytes } else { &self.first_text };
            if !first.contains(&b'\n') || first.ends_with(b"\n") {
                self.push_bytes(&[], true)?;
                self.start(true)?;
            }
        }
        if !self.has_rows()? {
            // An error here shows when the rows are read.
            let _ = self.end();
        }
        self.schema()
    }

    /// Whether a whole record has come.
    fn has_rows(&mut self) -> Result<bool> {
        self.start(false)?;
        let Some((splitter, rows)) = &mut self.started else { return Ok(false) };
        let mut blocks: Vec<Block> = Vec::new();
        splitter.flush(&mut blocks);
        blocks.into_iter().try_for_each(|block| rows.push(block))?;
        Ok(rows.has_any())
    }

    /// Fixes the types, by the rows that have come.
    pub fn schema(&mut self) -> Result<SchemaRef> {
        self.has_rows()?;
        self.started.as_mut().expect("it was just started").1.schema()
    }

    pub fn is_json(&self) -> bool {
        self.started.as_ref().is_some_and(|(_, rows)| rows.is_json())
    }

    /// Once the types are fixed, adds the text of some of the columns whose types were guessed.
    pub fn add_texts(&mut self, names: &[&str]) -> Option<SchemaRef> {
        self.started.as_mut()?.1.add_texts(names)
    }

    /// `None` until more has come, or at the end.
    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        match &mut self.started {
            Some((_, rows)) if rows.is_settled() || rows.has_enough() => rows.next_batch(),
            _ => Ok(None),
        }
    }
}

/// Refuses a start that could make a row of a header, or a header of a row.
fn check_header(head: &Head, text: &[u8], source: &Source) -> std::result::Result<(), &'static str> {
    // Most files have a header, so names on a first line are taken for one. Most programs write none.
    let is_doubtful = match head.evidence {
        Some(Header::Doubtful) => true,
        Some(Header::Likely) => !source.is_a_file,
        _ => false,
    };
    if !source.is_merged {
        return if is_doubtful { Err(head::DOUBTFUL_HEADER) } else { Ok(()) };
    }
    // Only the pipe sees where each exporter's text starts, and it takes off just one line, when it is told to.
    if head.titles > 0 || source.options.skip.is_some_and(|lines| lines > 0) {
        return Err(
            "lines above the table cannot be told from rows once several exporters' text is joined. Remove them",
        );
    }
    // A header that comes again below looks like a row.
    let is_only_words = !text.iter().take_while(|byte| **byte != b'\n').any(u8::is_ascii_digit);
    if head.evidence.is_some() && (head.has_header || is_doubtful || is_only_words) {
        return Err("it has several exporters, whose first lines may be headers. State header=true or header=false");
    }
    Ok(())
}

/// Whether a skeleton has more than ASCII and markers.
fn has_letters(skeleton: &str) -> bool {
    let beyond_ascii = skeleton.bytes().filter(|byte| !byte.is_ascii()).count();
    beyond_ascii > MARKER_LEN * memchr::memchr_iter(MARKER_LEAD, skeleton.as_bytes()).count()
}

/// Whether no number can hold a sign of the dialect, or be taken for NULL.
fn spares_numbers(head: &Head, options: &Options) -> bool {
    let Some(delimiter) = head.delimiter() else { return false };
    let signs = [Some(delimiter), options.quote.flatten()];
    !signs.into_iter().flatten().any(|sign| ALPHABET.as_bytes().contains(&sign))
        && !options.null.as_ref().is_some_and(|null| null.contains(|c: char| c.is_ascii_digit()))
        && options.rejects.is_none()
}
