//! What the library's reader is given from a pipe: typed lines one at a time, with each number as a marker character.
//!
//! Between two records the library therefore holds nothing, and the next line can be cut into fields without it.

use super::layout::Layout;
use super::position::Lead;
use super::record::Fields;
use crate::number::Number;
use crate::rows::{Demand, Rows};
use crate::string::{find_byte, marker, marker_code, AString, Page, MARKER_LEAD, MARKER_LEN};
use csv::{ByteRecord, Position};
use std::io::{self, Read};

const RING: usize = Page::MAX_DECODED_NUMBERS;
const TRIED_LINES: u64 = 1000;

pub(crate) struct Feed {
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
    layout: Option<Layout>,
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
            layout: None,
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
        has_paid && self.cut.is_empty() && text.is_ascii() && !text.contains(&b'"') && !super::has_odd_dialect()
    }

    /// Appends a line of a page to `text`.
    fn mark(&mut self, page: &Page, line: std::ops::Range<usize>, text: &mut Vec<u8>) {
        let mut rest = &page.skeleton().as_bytes()[line.clone()];
        self.marked_lines += 1;
        let ends_line = rest.ends_with(b"\n");
        let is_whole = ends_line && matches!(page.skeleton().as_bytes()[..line.start], [] | [.., b'\n']);
        let surplus = self.lead.surplus(page, line.start, ends_line);
        if self.pending >= RING / 2 || super::has_odd_dialect() {
            return page.spell(line, text);
        }
        self.lead.bytes += surplus.filter(|_| is_whole).unwrap_or(0);
        while let Some(at) = find_byte(MARKER_LEAD, rest) {
            let number = page.number(&rest[at..]);
            page.note_parsed(&rest[at..]);
            if surplus.map_or(self.lead.is_measuring(), |_| !is_whole) {
                self.lead.measure(number);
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

    pub fn read(rows: &mut Rows, buffer: &mut [u8]) -> io::Result<usize> {
        while rows.text_at == rows.text.len() {
            let has_more = rows.fill(Demand::default())?;
            let line_len = line_len(rows.page_rest());
            let Some(feed) = &mut rows.feed else { return Ok(0) };
            if rows.text_at < rows.text.len() {
                if feed.can_cut(&rows.text) {
                    let text = String::from_utf8(std::mem::take(&mut rows.text)).expect("ASCII is UTF-8");
                    (rows.page, rows.page_at) = (Page::decoded(text, Vec::new()).into(), 0);
                } else {
                    feed.escape(&mut rows.text);
                }
                continue;
            }
            rows.text_at = 0;
            rows.text.clear();
            rows.text.append(&mut feed.cut);
            if !has_more {
                if rows.text.is_empty() {
                    rows.acknowledge();
                }
                break;
            }
            feed.mark(&rows.page, rows.page_at..rows.page_at + line_len, &mut rows.text);
            rows.page_at += line_len;
        }
        let len = (&rows.text[rows.text_at..]).read(buffer)?;
        rows.text_at += len;
        let len = rows.hold_back(len);
        rows.feed.iter_mut().for_each(|feed| feed.fed += len as u64);
        Ok(len)
    }

    /// Takes the next line as the next record, if the library, which stands at `position`, would surely do the same.
    #[inline(always)]
    pub(super) fn pass_by(rows: &mut Rows, position: &Position, out: &mut Fields) -> bool {
        let Some(feed) = rows.feed.as_deref_mut() else { return false };
        let Some(layout) = &feed.layout else { return false };
        let is_idle = feed.fed - position.byte() == u64::from(layout.is_crlf)
            && rows.text_at == rows.text.len()
            && matches!((layout.is_crlf, &rows.text[..]), (true, [.., b'\r', b'\n']) | (false, [.., b'\n']))
            && feed.cut.is_empty();
        let rest = &rows.page.skeleton().as_bytes()[rows.page_at..];
        let numbers_len = layout.numbers_len(&rows.page, rows.page_at).filter(|_| is_idle && rows.page.is_direct());
        let Some(len) = numbers_len.or_else(|| is_idle.then(|| layout.cut(rest, out)).flatten()) else { return false };
        out.position = feed.lead.correct(position);
        out.line.share(&rows.page, rows.page_at..rows.page_at + len);
        if numbers_len.is_some() {
            // SAFETY: the line has just been found to be so.
            unsafe { out.set_numbers(layout.fields) };
        }
        if let Some(surplus) = feed.lead.surplus(&rows.page, rows.page_at, true) {
            feed.lead.bytes += surplus;
        } else if feed.lead.is_measuring() && rows.page.number_count() > 0 {
            memchr::memchr_iter(MARKER_LEAD, &rest[..len])
                .for_each(|at| feed.lead.measure(rows.page.number(&rest[at..])));
        }
        (feed.lead.bytes, feed.lead.records) = (feed.lead.bytes + len as i64, feed.lead.records + 1);
        rows.page_at += len;
        rows.note_if_drained();
        true
    }

    /// Learns the layout from a record that the library has just made of `line`.
    pub(super) fn learn(&mut self, line: &[u8], record: &ByteRecord) {
        let is_crlf = line.ends_with(b"\r\n");
        let is_known =
            self.layout.as_ref().is_some_and(|known| (known.fields, known.is_crlf) == (record.len(), is_crlf));
        if is_known || record.len() < 2 || line.len() != record.as_slice().len() + record.len() + usize::from(is_crlf) {
            return;
        }
        let delimiter = line[record[0].len()];
        let is_split = line[..line.len() - 1 - usize::from(is_crlf)].split(|byte| *byte == delimiter).eq(record);
        if is_split && line.ends_with(b"\n") && delimiter.is_ascii() && !super::has_odd_dialect() {
            self.layout = Some(Layout::new(delimiter, record.len(), is_crlf));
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

/// To the library a lone `\r` ends a line too.
fn line_len(text: &[u8]) -> usize {
    memchr::memchr2(b'\r', b'\n', text).map_or(text.len(), |at| at + 1 + usize::from(text[at..].starts_with(b"\r\n")))
}
