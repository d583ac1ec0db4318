//! What the library's reader is given from a pipe: typed lines one at a time, with each number as a marker character.
//!
//! Between two records the library therefore holds nothing, and the next line can be cut into fields without it.

use super::fields::Fields;
use super::line_format::LineFormat;
use super::position::Lead;
use crate::handle::{ImportEnd, ReadHook};
use crate::rows::RowReader;
use crate::string::AString;
use csv::{ByteRecord, Position};
use pipegen_pipe::chunk::Demand;
use pipegen_pipe::number::Number;
use pipegen_pipe::page::{marker, marker_code, Page, MARKER_LEAD, MARKER_LEN};
use pipegen_pipe::search::find_byte;
use std::any::Any;
use std::io::{self, Read};

const RING: usize = Page::MAX_DECODED_NUMBERS;
const TRIED_LINES: u64 = 1000;

pub(super) struct Feed {
    /// What the markers that the library may still hold stand for.
    ring: Vec<Result<Number, char>>,
    next: usize,
    /// How many were given out since a record last came back. A huge record goes on as text.
    pending: usize,
    /// The start of a character that a chunk of text ended in.
    cut: Vec<u8>,
    /// How many bytes the library has been given.
    fed: u64,
    /// What `fed` will be at most, once the library has been given the last marker.
    marked_until: u64,
    /// How many lines of pages the library has had to read.
    marked_lines: u64,
    pub(super) lead: Lead,
    format: Option<LineFormat>,
}

impl Feed {
    pub(super) fn new() -> Box<Self> {
        let (cut, lead) = Default::default();
        Box::new(Self {
            ring: vec![Err(' '); RING],
            next: 0,
            pending: 0,
            cut,
            fed: 0,
            marked_until: 0,
            marked_lines: 0,
            lead,
            format: None,
        })
    }

    #[inline]
    fn issue(&mut self, meaning: Result<Number, char>) -> [u8; MARKER_LEN] {
        let code = self.next;
        self.ring[code] = meaning;
        (self.next, self.pending) = ((code + 1) % RING, self.pending + 1);
        marker(code)
    }

    /// Gives the characters in real text that look like markers a marker of their own.
    pub(super) fn escape(&mut self, text: &mut Vec<u8>) {
        text.splice(..0, std::mem::take(&mut self.cut));
        let mut at = 0;
        while let Some(found) = memchr::memchr(MARKER_LEAD, &text[at..]) {
            at += found + 1;
            match text.get(at - 1..at + 3).map(std::str::from_utf8) {
                Some(Ok(character)) => {
                    let escaped = self.issue(Err(character.chars().next().unwrap_or(' ')));
                    text[at - 1..at + 3].copy_from_slice(&escaped);
                    self.marked_until = self.fed + text.len() as u64;
                }
                None if text[at..].iter().all(|byte| byte & 0xC0 == 0x80) => return self.cut = text.split_off(at - 1),
                _ => {}
            }
        }
    }

    /// Whether a chunk of text is better taken as a page, whose plain lines pass the library by.
    fn can_cut(&self, text: &[u8]) -> bool {
        let has_paid = self.marked_lines < TRIED_LINES + self.lead.records / 8;
        has_paid
            && self.cut.is_empty()
            && text.is_ascii()
            && !text.contains(&b'"')
            && !super::dialect::has_odd_dialect()
    }

    /// Appends a line of a page to `text`.
    fn mark(&mut self, page: &Page, line: std::ops::Range<usize>, text: &mut Vec<u8>) {
        let mut rest = &page.skeleton().as_bytes()[line.clone()];
        self.marked_lines += 1;
        let ends_line = rest.ends_with(b"\n");
        let is_whole = ends_line && matches!(page.skeleton().as_bytes()[..line.start], [] | [.., b'\n']);
        let surplus = self.lead.surplus(page, line.start, ends_line);
        if self.pending >= RING / 2 || super::dialect::has_odd_dialect() {
            return page.spell(line, text);
        }
        if is_whole {
            self.lead.bytes += surplus.unwrap_or(0);
        }
        while let Some(at) = find_byte(MARKER_LEAD, rest) {
            let number = page.number(&rest[at..]);
            page.note_parsed(&rest[at..]);
            if surplus.is_none() || !is_whole {
                self.lead.measure(&[number]);
            }
            text.extend_from_slice(&rest[..at]);
            text.extend_from_slice(&self.issue(Ok(number)));
            rest = &rest[at + MARKER_LEN..];
        }
        text.extend_from_slice(rest);
        self.marked_until = self.fed + text.len() as u64;
    }

    /// Whether all that the library has been given from this byte on is text as it stands in the input.
    #[inline(always)]
    pub(super) fn is_plain_from(&self, byte: u64) -> bool {
        self.marked_until <= byte
    }

    /// The feed of an import that [`typed`](super::typed) has readied, and the rows that it reads.
    #[inline(always)]
    pub(super) fn of(end: &mut ImportEnd) -> Option<(&mut Self, &mut RowReader)> {
        let hook: &mut dyn Any = end.hook.as_deref_mut()?;
        Some((hook.downcast_mut()?, &mut end.rows))
    }

    /// Takes the next line as the next record, if the library, which stands at `position`, would surely do the same.
    #[inline(always)]
    pub(super) fn pass_by(end: &mut ImportEnd, position: &Position, out: &mut Fields) -> bool {
        let Some((feed, rows)) = Self::of(end) else { return false };
        let Some(format) = &feed.format else { return false };
        let is_idle = feed.fed - position.byte() == u64::from(format.is_crlf)
            && rows.text_at == rows.text.len()
            && matches!((format.is_crlf, &rows.text[..]), (true, [.., b'\r', b'\n']) | (false, [.., b'\n']))
            && feed.cut.is_empty();
        let rest = &rows.page.skeleton().as_bytes()[rows.page_at..];
        if !is_idle {
            return false;
        }
        let numbers_len = if rows.page.is_direct() { format.numbers_len(&rows.page, rows.page_at) } else { None };
        let Some(len) = numbers_len.or_else(|| format.cut(rest, out)) else { return false };
        out.position = feed.lead.correct(position);
        out.line.share(&rows.page, rows.page_at..rows.page_at + len);
        if numbers_len.is_some() {
            out.set_numbers(marker_code(rest), format.fields);
        }
        if let Some(surplus) = feed.lead.surplus(&rows.page, rows.page_at, true) {
            feed.lead.bytes += surplus;
        } else if numbers_len.is_some() {
            feed.lead.measure(&rows.page.numbers()[marker_code(rest)..][..format.fields]);
        } else if rows.page.number_count() > 0 {
            feed.lead.measure(rows.page.numbers_in(&rest[..len]));
        }
        (feed.lead.bytes, feed.lead.records) = (feed.lead.bytes + len as i64, feed.lead.records + 1);
        rows.page_at += len;
        rows.note_if_drained();
        true
    }

    /// Learns the format from a record that the library has just made of `line`.
    pub(super) fn learn(&mut self, line: &[u8], record: &ByteRecord) {
        let is_crlf = line.ends_with(b"\r\n");
        let is_known =
            self.format.as_ref().is_some_and(|known| (known.fields, known.is_crlf) == (record.len(), is_crlf));
        if is_known || record.len() < 2 || line.len() != record.as_slice().len() + record.len() + usize::from(is_crlf) {
            return;
        }
        let delimiter = line[record[0].len()];
        let is_split = line[..line.len() - 1 - usize::from(is_crlf)].split(|byte| *byte == delimiter).eq(record);
        if is_split && line.ends_with(b"\n") && delimiter.is_ascii() && !super::dialect::has_odd_dialect() {
            self.format = Some(LineFormat::new(delimiter, record.len(), is_crlf));
        }
    }

    /// Puts back what the markers in `record` stand for. Gives a record of the library's if it cannot be `out`.
    pub(super) fn resolve(&mut self, record: &ByteRecord, out: &mut Fields) -> Option<ByteRecord> {
        self.pending = 0;
        out.clear();
        find_byte(MARKER_LEAD, record.as_slice())?;
        if self.resolve_typed(record, out).is_some() {
            return None;
        }
        out.clear();
        Some(record.iter().map(|field| self.spell(field)).collect())
    }

    fn resolve_typed(&self, record: &ByteRecord, out: &mut Fields) -> Option<()> {
        out.line = AString::with_capacity(record.as_slice().len() + record.len());
        for field in record {
            let mut rest = std::str::from_utf8(field).ok()?;
            while let Some(at) = find_byte(MARKER_LEAD, rest.as_bytes()) {
                out.line.push_str(&rest[..at]);
                out.line.push_number(self.ring[marker_code(&rest.as_bytes()[at..])].ok()?);
                rest = &rest[at + MARKER_LEN..];
            }
            out.line.push_str(rest);
            out.ends.push(out.line.as_str().skeleton().len().try_into().ok()?);
            out.line.push(' ');
        }
        // A line too long for markers has turned into text on the way.
        out.line.as_str().as_plain().is_none().then_some(())
    }

    pub(super) fn spell(&self, mut field: &[u8]) -> Vec<u8> {
        let mut text = Vec::with_capacity(field.len());
        while let Some((&first, rest)) = field.split_first() {
            let is_marker =
                first == MARKER_LEAD && field.get(..MARKER_LEN).is_some_and(|code| std::str::from_utf8(code).is_ok());
            match is_marker.then(|| self.ring[marker_code(field)]) {
                Some(Ok(number)) => number.push_to_bytes(&mut text),
                Some(Err(character)) => text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
                None => text.push(first),
            }
            field = if is_marker { &field[MARKER_LEN..] } else { rest };
        }
        text
    }
}

impl ReadHook for Feed {
    fn read(&mut self, rows: &mut RowReader, buffer: &mut [u8]) -> io::Result<usize> {
        while rows.text_at == rows.text.len() {
            let has_more = rows.fill(Demand::default())?;
            let line_len = line_len(rows.page_rest());
            if rows.text_at < rows.text.len() {
                if self.can_cut(&rows.text) {
                    let text = String::from_utf8(std::mem::take(&mut rows.text)).expect("ASCII is UTF-8");
                    (rows.page, rows.page_at) = (Page::decoded(text, Vec::new()).into(), 0);
                } else {
                    self.escape(&mut rows.text);
                }
                continue;
            }
            rows.text_at = 0;
            rows.text.clear();
            rows.text.append(&mut self.cut);
            if !has_more {
                if rows.text.is_empty() {
                    rows.acknowledge();
                }
                break;
            }
            self.mark(&rows.page, rows.page_at..rows.page_at + line_len, &mut rows.text);
            rows.page_at += line_len;
        }
        let len = (&rows.text[rows.text_at..]).read(buffer)?;
        rows.text_at += len;
        let len = rows.hold_back(len);
        self.fed += len as u64;
        Ok(len)
    }
}

/// To the library a lone `\r` ends a line too.
fn line_len(text: &[u8]) -> usize {
    memchr::memchr2(b'\r', b'\n', text).map_or(text.len(), |at| at + 1 + usize::from(text[at..].starts_with(b"\r\n")))
}
