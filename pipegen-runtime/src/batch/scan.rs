//! Taking a pipe's records in blocks, for as long as the importer's library would surely cut them the same way.

use super::convert::Reading;
use super::records::Records;
use crate::handle::{wrong_way, Port};
use crate::rows::RowReader;
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::table::{cut_csv, cut_json, Block, CsvStyle, PartText, Source, TextFormat};
use std::io;
use std::sync::Arc;

/// After so much text with no typed number in it, the library's own parser is the faster way.
const MAX_UNTYPED: usize = 256 << 10;
const BOM: &[u8] = "\u{feff}".as_bytes();

pub enum Next {
    Records(Records),
    /// What follows is for the library to read. Call [`Scanner::give_back`].
    Text,
    End,
}

pub struct Scanner {
    reading: Reading,
    header: Vec<u8>,
    is_at_start: bool,
    /// How many fields the first CSV record has.
    width: Option<usize>,
    /// The start of a record whose end has yet to come.
    unfinished: Vec<u8>,
    untyped: usize,
}

/// What a chunk has brought.
enum Found {
    Nothing,
    Block(Arc<Block>),
    /// Text that readers disagree about.
    Doubt,
}

impl Scanner {
    /// `None` if the delimiter or the quote could be part of a number.
    pub fn new(reading: Reading) -> Option<Self> {
        if matches!(reading, Reading::Csv { delimiter, quote, .. } if !CsvStyle::are_plain_signs(delimiter, quote)) {
            return None;
        }
        Some(Self { reading, header: Vec::new(), is_at_start: true, width: None, unfinished: Vec::new(), untyped: 0 })
    }

    /// The header line, once it has been passed.
    pub fn header(&self) -> &[u8] {
        &self.header
    }

    pub fn next(&mut self, pipe: &Port) -> io::Result<Next> {
        pipe.with_rows(|rows| self.next_in(rows)).ok_or_else(wrong_way)?
    }

    /// Says whether the caller holds rows that the engine has yet to get. Leaving then fails the export.
    pub fn note_unread(pipe: &Port, has_unread: bool) {
        pipe.with_rows(|rows| rows.is_read_ahead = has_unread);
    }

    /// The engine has been given the last row.
    pub fn finish(pipe: &Port) {
        pipe.with_rows(|rows| {
            rows.is_read_ahead = false;
            rows.acknowledge();
        });
    }

    /// Leaves the pipe to be read as text, starting with `text` and going on where the last records ended.
    pub fn give_back(self, pipe: &Port, text: Vec<u8>) {
        pipe.with_rows(|rows| {
            rows.return_chunk(Chunk::Text(self.unfinished));
            rows.return_chunk(Chunk::Text(text));
            rows.is_read_ahead = false;
        });
    }

    fn next_in(&mut self, rows: &mut RowReader) -> io::Result<Next> {
        rows.is_read_ahead = true;
        loop {
            let chunk = rows.take_chunk()?;
            let found = match &chunk {
                Some(chunk) => self.take(chunk),
                None if self.unfinished.is_empty() => return Ok(Next::End),
                // To all readers, the end of the text ends a line.
                None => match self.take(&Chunk::Text(b"\n".to_vec())) {
                    Found::Nothing if !self.unfinished.is_empty() => {
                        self.unfinished.pop();
                        Found::Doubt
                    }
                    found => found,
                },
            };
            match found {
                Found::Nothing => {}
                Found::Block(block) => return Ok(Next::Records(Records::new(block, self.reading, rows.tally.clone()))),
                Found::Doubt => {
                    chunk.into_iter().for_each(|chunk| rows.return_chunk(chunk));
                    return Ok(Next::Text);
                }
            }
        }
    }

    /// In case of doubt, the scanner stays as it was.
    fn take(&mut self, chunk: &Chunk) -> Found {
        let source = match chunk {
            Chunk::Table(part) if part.rows == 0 => return Found::Nothing,
            Chunk::Table(part) => match &part.text {
                PartText::Columns(block) if self.fits(block) => {
                    (self.is_at_start, self.width, self.untyped) = (false, Some(block.columns.len()), 0);
                    return Found::Block(block.clone());
                }
                _ => return Found::Doubt,
            },
            Chunk::Rows(page) if self.unfinished.is_empty() => {
                self.untyped = 0;
                Source::Page(page.clone())
            }
            _ => {
                let text = [&self.unfinished[..], &chunk.clone().into_text()].concat();
                self.untyped += text.len();
                if self.untyped > MAX_UNTYPED {
                    return Found::Doubt;
                }
                Source::Text(text.into())
            }
        };
        self.cut(source).unwrap_or(Found::Doubt)
    }

    /// Whether the reader would cut a batch's text as the writer joined it.
    fn fits(&self, block: &Block) -> bool {
        let is_same = match (block.style().map(|style| &style.format), self.reading) {
            (Some(TextFormat::Csv(csv)), Reading::Csv { delimiter, quote, has_header, .. }) => {
                let is_first_row_plain = || !has_header && !block.text(0..1).starts_with(BOM);
                (csv.delimiter, csv.quote) == (delimiter, quote)
                    && self.width.is_none_or(|width| width == block.columns.len())
                    && (!self.is_at_start || is_first_row_plain())
                    && !block.has_blank_line()
            }
            (Some(TextFormat::JsonLines { .. }), Reading::JsonLines) => true,
            _ => false,
        };
        is_same && self.unfinished.is_empty()
    }

    fn cut(&mut self, source: Source) -> Option<Found> {
        let (text, mut start, mut width) = (source.bytes(), 0, self.width);
        let cut = match self.reading {
            Reading::Csv { delimiter, quote, has_header, .. } => {
                if self.is_at_start && has_header {
                    let mark = if text.starts_with(BOM) { BOM.len() } else { 0 };
                    let header = cut_csv(text, mark, (delimiter, quote), None, 1)?;
                    let Some(&end) = header.ends.first() else { return Some(self.hold(&source, 0)) };
                    if text[mark..end].trim_ascii().is_empty() {
                        return None;
                    }
                    (start, width) = (end, Some(header.columns.len()));
                } else if self.is_at_start && text.starts_with(BOM) {
                    return None;
                }
                cut_csv(text, start, (delimiter, quote), width, usize::MAX)?
            }
            Reading::JsonLines => cut_json(text)?,
        };
        let end = cut.ends.last().copied().unwrap_or(start);
        let block = Block::of_lines(source.clone(), start, cut);
        let is_utf8 = matches!(source, Source::Page(_)) || std::str::from_utf8(&text[..end]).is_ok();
        if !is_utf8 || block.has_blank_line() {
            return None;
        }
        source.spell(0..start, &mut self.header);
        self.is_at_start &= end == 0;
        self.hold(&source, end);
        self.width = if block.rows > 0 { Some(block.columns.len()) } else { width };
        Some(if block.rows > 0 { Found::Block(block.into()) } else { Found::Nothing })
    }

    /// Keeps what follows the whole records.
    fn hold(&mut self, source: &Source, end: usize) -> Found {
        self.unfinished.clear();
        source.spell(end..source.bytes().len(), &mut self.unfinished);
        Found::Nothing
    }
}
