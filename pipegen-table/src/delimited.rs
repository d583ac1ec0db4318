//! Cutting delimited text into cells.

use crate::cell::{Fit, Key, Misfit, Sink, TextCell};
use pipegen_pipe::quotes::unquote;
use pipegen_pipe::{Dialect, TypedText};
use std::ops::Range;

const LINES_TO_JUDGE_BY: usize = 50;

pub struct Delimited {
    delimiter: u8,
    quote: u8,
    null: Vec<u8>,
    /// `\r` where the text has no `\n`.
    line_end: u8,
    /// The header's names, or `None` until it has been read.
    pub names: Option<Vec<String>>,
    /// Once a record has had two fields, a blank line is no row.
    is_wide: bool,
    /// The fields of one record, each with whether it starts with a quote.
    fields: Vec<(Range<usize>, bool)>,
    scratch: [Vec<u8>; 2],
}

/// The sign that occurs in the first line, and equally often in the most lines after it.
fn likely_delimiter(text: &[u8], quote: u8, line_end: u8) -> u8 {
    let outside: Vec<u8> = text.split(|byte| *byte == quote).step_by(2).flatten().copied().collect();
    let lines: Vec<_> = outside
        .split(|byte| *byte == line_end)
        .filter(|line| !line.trim_ascii().is_empty())
        .take(LINES_TO_JUDGE_BY)
        .collect();
    let merit = |sign: &&u8| {
        let count = |line: &[u8]| memchr::memchr_iter(**sign, line).count();
        let first = lines.first().map_or(0, |line| count(line));
        (lines.iter().filter(|line| first > 0 && count(line) == first).count(), first)
    };
    // Words are one value, and numbers with spaces between them are several.
    let is_numeric = lines.iter().skip(1).flat_map(|line| *line).all(|byte| b"0123456789.-+e \r".contains(byte));
    let best = b";|\t,".iter().max_by_key(merit).filter(|sign| merit(sign).0 > 0);
    best.copied().unwrap_or(if is_numeric && lines.len() > 1 && merit(&&b' ').0 == lines.len() { b' ' } else { b',' })
}

impl Delimited {
    pub fn new(dialect: &Dialect, has_header: bool, start: &[u8]) -> Self {
        let quote = dialect.quote.unwrap_or(b'"');
        let has = |sign| start.split(|byte| *byte == quote).step_by(2).any(|outside| outside.contains(&sign));
        let line_end = if !has(b'\n') && has(b'\r') { b'\r' } else { b'\n' };
        Self {
            delimiter: dialect.delimiter.unwrap_or_else(|| likely_delimiter(start, quote, line_end)),
            line_end,
            quote,
            null: dialect.null.clone().unwrap_or_default(),
            names: (!has_header).then(Vec::new),
            is_wide: false,
            fields: Vec::new(),
            scratch: Default::default(),
        }
    }

    /// Whether typed numbers can stay as they are while a record is cut.
    pub fn spares_numbers(&self) -> bool {
        ![self.delimiter, self.quote].iter().any(|sign| b"0123456789.-+e".contains(sign))
            && !self.null.iter().any(u8::is_ascii_digit)
    }

    /// Gives `sink` the whole records from `at` on, and returns where they end.
    pub fn read(&mut self, piece: &TypedText, mut at: usize, is_last: bool, sink: &mut impl Sink) -> Fit<usize> {
        while at < piece.bytes().len() {
            let Some(next) = self.cut(piece, at, is_last) else {
                return if is_last {
                    Err(Misfit::new("the data ends inside quotes. State its dialect with quote=."))
                } else {
                    Ok(at)
                };
            };
            let is_blank =
                matches!(&self.fields[..], [(only, _)] if piece.bytes()[only.clone()].trim_ascii().is_empty());
            self.is_wide |= self.fields.len() > 1;
            match self.names {
                _ if is_blank && (self.is_wide || self.names.is_none()) => {}
                None => self.names = Some(self.header(piece)),
                Some(_) => self.deliver(piece, sink)?,
            }
            at = next;
        }
        Ok(at)
    }

    /// Finds the fields of the record at `at`, and returns where the next starts.
    #[inline(always)]
    fn cut(&mut self, piece: &TypedText, mut at: usize, is_last: bool) -> Option<usize> {
        let (bytes, ends) = (piece.bytes(), |byte: &u8| *byte == self.delimiter || *byte == self.line_end);
        self.fields.clear();
        loop {
            let start = at;
            while bytes.get(at) == Some(&self.quote) && self.quote != Dialect::NO_QUOTE {
                at += memchr::memchr(self.quote, &bytes[at + 1..])? + 2;
            }
            let is_quoted = at > start;
            at += piece.number_len(&bytes[at..]);
            at += bytes[at..].iter().position(ends).or(is_last.then_some(bytes.len() - at))?;
            if bytes.get(at) == Some(&self.delimiter) {
                self.fields.push((start..at, is_quoted));
                at += 1;
            } else {
                self.fields.push((start..at - usize::from(bytes[start..at].ends_with(b"\r")), is_quoted));
                return Some(bytes.len().min(at + 1));
            }
        }
    }

    fn header(&mut self, piece: &TypedText) -> Vec<String> {
        let [spelled, unquoted] = &mut self.scratch;
        let name = |(range, _): &(Range<usize>, bool)| {
            String::from_utf8_lossy(value_of(piece.text(range.clone(), spelled), self.quote, unquoted)).into_owned()
        };
        self.fields.iter().map(name).collect()
    }

    #[inline(always)]
    fn deliver(&mut self, piece: &TypedText, sink: &mut impl Sink) -> Fit {
        let ([spelled, unquoted], bytes) = (&mut self.scratch, piece.bytes());
        for (place, (range, is_quoted)) in self.fields.iter().enumerate() {
            let key = Key::Place(place);
            if let Some(value) = piece.value(&bytes[range.clone()]) {
                sink.cell(key, TextCell::Typed(&value, piece, range))?;
                continue;
            }
            let cell = match piece.text(range.clone(), spelled) {
                text if *is_quoted => TextCell::Quoted(value_of(text, self.quote, unquoted)),
                text if text == self.null => TextCell::Null,
                text => TextCell::Bare(text),
            };
            sink.cell(key, cell)?;
        }
        sink.end_row()
    }
}

/// Whatever follows the closing quote is part of the value.
fn value_of<'a>(text: &'a [u8], quote: u8, value: &'a mut Vec<u8>) -> &'a [u8] {
    value.clear();
    let Some(len) = unquote(text, quote, false, value) else { return text };
    value.extend_from_slice(&text[len..]);
    value
}
