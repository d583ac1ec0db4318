//! Turning a draft into frames.

use super::arrow::MessageWriter;
use super::column::HoleWriter;
use super::draft::{spelling, Draft, MARK};
use super::fields::{pad, put_u32};
use super::frame::{self, Kind};
use super::template::{Syntax, TemplateCell, LOOSE, MAX_TEMPLATES, MAX_TEMPLATE_LEN, MAX_TEMPLATE_TEXT};
use super::{even, marked};
use std::collections::HashMap;
use std::ops::Range;

/// A template costs metadata in every batch that uses it. Among many, one with fewer rows than this is not worth it.
const RARE_ROWS: usize = 4;
const MANY_TEMPLATES: usize = 8;
/// This many even lines are worth a frame of their own.
const LONG_RUN: usize = 128;
/// How many runs are looked at for a long one: the first, an odd line, and what follows that.
const RUNS_AHEAD: usize = 3;

/// What suits the importer.
#[derive(Default, Clone, Copy, PartialEq)]
pub enum Style {
    #[default]
    Columns,
    /// It is on this host, so only even rows and JSON are worth cutting into columns.
    Near,
    Text,
}

pub struct Encoder {
    pub style: Style,
    syntax: Option<Syntax>,
    templates: Vec<Template>,
    by_text: HashMap<Vec<u8>, usize>,
    template_room: usize,
    runs: Vec<Run>,
    /// The length that `even_len` last gave, if those lines are one run and have yet to be encoded.
    known_run: Option<usize>,
    cells: Vec<TemplateCell>,
    /// The templates of this batch, and which of them each row has.
    used: Vec<usize>,
    order: Vec<u16>,
    /// One for each hole of each template in `used`.
    writers: Vec<HoleWriter>,
}

#[derive(Default)]
struct Template {
    text: Vec<u8>,
    holes: usize,
    sent: bool,
    lines: usize,
    /// Its place in `used`, and that of its first hole in `writers`.
    placed: Option<(usize, usize)>,
    rows: usize,
}

impl Template {
    fn introduce(&mut self, id: usize, out: &mut Vec<u8>) {
        if !std::mem::replace(&mut self.sent, true) {
            frame::put(out, Kind::Template, 0, |out| {
                put_u32(out, id);
                out.extend_from_slice(&self.text);
            });
        }
    }
}

/// Lines in a row that differ in nothing but their numbers' bits.
struct Run {
    line: Range<usize>,
    count: usize,
    template: usize,
    first_cell: usize,
}

impl Default for Encoder {
    fn default() -> Self {
        Self {
            style: Style::Columns,
            syntax: None,
            templates: vec![Template { text: LOOSE.into(), holes: 2, sent: true, ..Template::default() }],
            by_text: HashMap::new(),
            template_room: MAX_TEMPLATE_TEXT,
            runs: Vec::new(),
            known_run: None,
            cells: Vec::new(),
            used: Vec::new(),
            order: Vec::new(),
            writers: Vec::new(),
        }
    }
}

impl Encoder {
    /// Moves the draft's first `len` bytes into frames. `inspect` sees those bytes and how many numbers they hold.
    pub fn encode(
        &mut self,
        draft: &mut Draft,
        (len, flags): (usize, u8),
        out: &mut Vec<u8>,
        inspect: impl FnOnce(&[u8], usize),
    ) {
        let (bytes, bits) = draft.head(len);
        let is_one_run = self.known_run.take() == Some(len);
        if bits.is_empty() || self.style == Style::Text {
            frame::put(out, Kind::Text, flags, |out| {
                let start = out.len();
                if bits.is_empty() {
                    out.extend_from_slice(bytes)
                } else {
                    marked::spell(bytes, bits.iter().copied(), out)
                }
                inspect(&out[start..], 0);
            });
            return draft.remove(len, bits.len());
        }
        inspect(bytes, bits.len());
        let is_json = matches!(self.syntax.get_or_insert_with(|| Syntax::infer(bytes)), Syntax::Json);
        let first_len = crate::search::find_byte(b'\n', bytes).map_or(bytes.len(), |at| at + 1);
        if self.style == Style::Near && !is_json && !is_one_run && !bytes.starts_with(&bytes[first_len..]) {
            frame::put(out, Kind::Marked, flags, |out| marked::write(bytes, bits, out));
        } else {
            self.find_runs(bytes, is_one_run);
            if !self.write_even(bits, flags, out) {
                self.fill_holes(bytes, bits);
                let is_numeric = self.writers.iter().map(HoleWriter::text_len).sum::<usize>() < 2 * bits.len();
                self.write_frames(if is_numeric { flags | frame::NUMERIC } else { flags }, out);
            }
            self.runs.clear();
            self.cells.clear();
            self.templates.iter_mut().for_each(|template| template.lines = 0);
        }
        draft.remove(len, bits.len());
    }

    /// Writes the batch if it is one run of nothing but numbers.
    fn write_even(&mut self, bits: &[u64], flags: u8, out: &mut Vec<u8>) -> bool {
        let spelling =
            |cell: &TemplateCell| if let TemplateCell::Number(spelling) = cell { Some(spelling.0) } else { None };
        let &[Run { template: id @ 1.., count: rows, .. }] = self.runs.as_slice() else { return false };
        let Some(kinds) = self.cells.iter().map(spelling).collect::<Option<Vec<_>>>() else { return false };
        self.templates[id].introduce(id, out);
        frame::put(out, Kind::Batch, flags | frame::NUMERIC, |out| {
            put_u32(out, rows);
            put_u32(out, 1);
            describe_group(id, kinds.iter().copied().enumerate(), out);
            let mut message = MessageWriter::new(out, kinds.len(), 2 * kinds.len());
            even::write_columns(bits, kinds.len(), &mut message);
            message.finish(rows);
        });
        true
    }

    /// How much of some whole lines to encode next. Lines that differ only in their numbers cross fastest with no other
    /// among them, so on one host a rare odd line goes apart.
    pub fn even_len(&mut self, lines: &[u8]) -> usize {
        // Where the run that starts at `start` ends, and whether it is long.
        let run = |start: usize| {
            let len = crate::search::line_len(&lines[start..])?;
            let count = common_prefix(&lines[start..], &lines[start + len..]) / len + 1;
            Some((start + count * len, count >= LONG_RUN))
        };
        let first = (self.style == Style::Near).then(|| run(0)).flatten();
        let runs = std::iter::successors(first, |&(end, is_long)| if is_long { None } else { run(end) });
        let is_worth_it = runs.take(RUNS_AHEAD).any(|(_, is_long)| is_long);
        self.known_run = if is_worth_it { first.map(|(end, _)| end) } else { None };
        self.known_run.unwrap_or(lines.len())
    }

    fn find_runs(&mut self, bytes: &[u8], is_one_run: bool) {
        let syntax = *self.syntax.get_or_insert_with(|| Syntax::infer(bytes));
        let (mut start, mut text, mut template) = (0, Vec::new(), 0);
        while start < bytes.len() {
            let rest = &bytes[start..];
            let len = crate::search::find_byte(b'\n', rest).map_or(rest.len(), |at| at + 1);
            let count = if is_one_run { rest.len() / len } else { common_prefix(rest, &rest[len..]) / len + 1 };
            let first_cell = self.cells.len();
            text.clear();
            syntax.cut(&rest[..len], &mut text, &mut self.cells);
            if self.templates[template].text != text {
                template = self.template_for(&text, self.cells.len() - first_cell);
            }
            self.templates[template].lines += count;
            self.runs.push(Run { line: start..start + len, count, template, first_cell });
            start += count * len;
        }
    }

    fn template_for(&mut self, text: &[u8], holes: usize) -> usize {
        if let Some(known) = self.by_text.get(text) {
            return *known;
        }
        if self.templates.len() == MAX_TEMPLATES || text.len() > MAX_TEMPLATE_LEN.min(self.template_room) {
            return 0;
        }
        self.template_room -= text.len();
        self.by_text.insert(text.to_vec(), self.templates.len());
        self.templates.push(Template { text: text.to_vec(), holes, ..Template::default() });
        self.templates.len() - 1
    }

    fn fill_holes(&mut self, bytes: &[u8], mut bits: &[u64]) {
        let crowded = self.templates.iter().filter(|template| template.lines > 0).count() > MANY_TEMPLATES;
        let mut runs = std::mem::take(&mut self.runs);
        for run in runs.drain(..) {
            if run.template == 0 || crowded && self.templates[run.template].lines < RARE_ROWS {
                self.fill_loosely(&bytes[run.line.start..][..run.count * run.line.len()], &mut bits);
            } else {
                self.fill_run(&run, &bytes[run.line.clone()], &mut bits);
            }
        }
        self.runs = runs;
    }

    /// Adds rows of a template to the batch. Returns the template's holes in `writers`.
    fn add_rows(&mut self, id: usize, rows: usize) -> Range<usize> {
        let (place, first) = self.templates[id].placed.unwrap_or_else(|| {
            let first = self.used.iter().map(|used| self.templates[*used].holes).sum();
            self.used.push(id);
            (self.used.len() - 1, first)
        });
        let template = &mut self.templates[id];
        template.placed = Some((place, first));
        template.rows += rows;
        self.order.resize(self.order.len() + rows, place as u16);
        self.writers.resize_with(self.writers.len().max(first + template.holes), HoleWriter::default);
        first..first + template.holes
    }

    fn fill_run(&mut self, run: &Run, line: &[u8], bits: &mut &[u64]) {
        let holes = self.add_rows(run.template, run.count);
        let cells = &self.cells[run.first_cell..][..holes.len()];
        let stride = cells.iter().filter(|cell| matches!(cell, TemplateCell::Number(_))).count();
        let (own, rest) = bits.split_at(stride * run.count);
        *bits = rest;
        let mut column = 0;
        for (writer, cell) in self.writers[holes].iter_mut().zip(cells) {
            match *cell {
                TemplateCell::Missing => writer.push_missing(run.count),
                TemplateCell::Text(start, end) => {
                    (0..run.count).for_each(|_| writer.push_text(&line[start as usize..end as usize]))
                }
                TemplateCell::Number(spelling) => {
                    writer.push_numbers(spelling, own.chunks_exact(stride).map(move |row| row[column]));
                    column += 1;
                }
            }
        }
    }

    fn fill_loosely(&mut self, mut bytes: &[u8], bits: &mut &[u64]) {
        while !bytes.is_empty() {
            let first = self.add_rows(0, 1).start;
            let (text, rest) = bytes.split_at(crate::search::find_byte(MARK, bytes).unwrap_or(bytes.len()));
            self.writers[first].push_text(text);
            let [_, code, rest @ ..] = rest else { return self.writers[first + 1].push_missing(1) };
            self.writers[first + 1].push_numbers(spelling(*code), [bits[0]].into_iter());
            (bytes, *bits) = (rest, &bits[1..]);
        }
    }

    fn write_frames(&mut self, flags: u8, out: &mut Vec<u8>) {
        self.used.iter().for_each(|id| self.templates[*id].introduce(*id, out));
        frame::put(out, Kind::Batch, flags, |out| {
            let start = out.len();
            put_u32(out, self.order.len());
            put_u32(out, self.used.len());
            if self.used.len() > 1 {
                out.extend(self.order.iter().flat_map(|place| place.to_le_bytes()));
                pad(out, start);
            }
            for id in self.used.drain(..) {
                let template = &mut self.templates[id];
                let (_, first) = template.placed.take().expect("a used template has a place");
                write_group(id, std::mem::take(&mut template.rows), &mut self.writers[first..][..template.holes], out);
            }
        });
        self.order.clear();
    }
}

/// `columns` are the hole and the kind of each. Returns their count.
fn describe_group(id: usize, columns: impl Iterator<Item = (usize, u8)> + Clone, out: &mut Vec<u8>) -> usize {
    let (start, count) = (out.len(), columns.clone().count());
    put_u32(out, id);
    put_u32(out, count);
    columns.for_each(|(hole, kind)| put_u32(out, hole | usize::from(kind) << 16));
    pad(out, start);
    count
}

fn write_group(id: usize, rows: usize, holes: &mut [HoleWriter], out: &mut Vec<u8>) {
    let kinds = holes.iter().enumerate().flat_map(|(index, hole)| hole.present.iter().map(move |kind| (index, *kind)));
    let columns = describe_group(id, kinds, out);
    let mut message = MessageWriter::new(out, columns, holes.iter().map(HoleWriter::buffer_count).sum());
    holes.iter_mut().for_each(|hole| hole.write(&mut message));
    message.finish(rows);
}

fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    #[inline(always)]
    fn advance<const STEP: usize>(a: &[u8], b: &[u8], from: usize) -> usize {
        let pairs = a[from..].chunks_exact(STEP).zip(b[from..].chunks_exact(STEP));
        from + STEP * pairs.take_while(|(a, b)| a == b).count()
    }
    let long = if a.first_chunk::<32>() == b.first_chunk() { advance::<1024>(a, b, 0) } else { 0 };
    advance::<1>(a, b, advance::<16>(a, b, long))
}
