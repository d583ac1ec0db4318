//! Finding a file's dialect and header from its start.

use super::fields::Fields;
use super::table::Csv;
use super::table::span;
use crate::text::options::Options;
use crate::text::shape::Shape;
use crate::text::syntax::{Cell, Syntax};
use crate::text::{Format, Mark, Order, Rows, date, number};
use std::collections::BTreeMap;

/// On a tie the later one wins, since commas also stand in text and numbers.
const DELIMITERS: &[u8] = b",|;\t";
const JUDGED_BYTES: usize = 32 << 10;
const MOST_TITLES: usize = 30;

pub struct Sniffed {
    pub csv: Csv,
    /// Where the rows start.
    pub start: usize,
    /// How many lines of text above the header were taken for titles.
    pub titles: usize,
}

/// A record of the file's start.
struct Line<'a> {
    start: usize,
    end: usize,
    fields: Vec<&'a [u8]>,
    is_misquoted: bool,
}

fn is_empty(field: &[u8]) -> bool {
    matches!(field.trim_ascii(), b"" | b"\"\"")
}

impl Line<'_> {
    fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !is_empty(field)).count()
    }
}

fn lines<'a>(text: &'a [u8], is_whole: bool, delimiter: u8, syntax: &Syntax) -> Vec<Line<'a>> {
    let found = Fields::of(text, delimiter, syntax);
    let line = |record: std::ops::Range<usize>| {
        let (start, end) = (found.starts[record.start] as usize, found.starts[record.end] as usize);
        let fields = record.map(|it| &text[span(text, found.starts[it], found.starts[it + 1], true).range()]).collect();
        Line { start, end, fields, is_misquoted: found.misquoted.iter().any(|(at, _)| (start..end).contains(at)) }
    };
    found.records().map(line).filter(|line| is_whole || line.end <= text.len()).collect()
}

/// How many lines have the most usual count of fields, and that count.
fn usual_width(lines: &[Line<'_>]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for line in lines.iter().filter(|line| line.filled() > 0 && !line.is_misquoted) {
        *counts.entry(line.fields.len()).or_insert(0) += 1;
    }
    let wide = counts.iter().filter(|(width, _)| **width > 1).map(|(width, count)| (*count, *width)).max();
    wide.unwrap_or((0, 1))
}

fn find_delimiter(text: &[u8], is_whole: bool, syntax: &Syntax) -> u8 {
    let merit = |delimiter: &&u8| {
        let syntax = Syntax { is_padded: **delimiter != b'\t', ..syntax.clone() };
        let lines = lines(text, is_whole, **delimiter, &syntax);
        let (count, _) = usual_width(&lines);
        if 2 * count >= lines.iter().filter(|line| line.filled() > 0).count().min(2 * MOST_TITLES) {
            count
        } else {
            count.min(1)
        }
    };
    DELIMITERS.iter().max_by_key(merit).filter(|best| merit(best) > 0).copied().unwrap_or(b',')
}

/// Settles quotes, escapes and padding.
fn find_quoting(text: &[u8], is_whole: bool, delimiter: u8, options: &Options, syntax: &mut Syntax) {
    let padded = lines(text, is_whole, delimiter, &Syntax { is_padded: true, ..syntax.clone() });
    let width = usual_width(&padded).1;
    let later = padded.iter().filter(|line| line.fields.len() == width).flat_map(|line| &line.fields[1..]);
    let (spaced, others): (Vec<&&[u8]>, Vec<_>) = later.partition(|field| field.starts_with(b" "));
    syntax.is_padded = spaced.len() > others.len()
        && others.iter().all(|field| field.first().is_none_or(|first| Some(*first) == syntax.quote));
    let faults =
        |syntax: &Syntax| lines(text, is_whole, delimiter, syntax).iter().filter(|line| line.is_misquoted).count();
    syntax.has_escapes = options
        .has_escapes
        .unwrap_or_else(|| faults(syntax) > 0 && faults(&Syntax { has_escapes: true, ..syntax.clone() }) == 0);
    if options.quote.is_none() && !text.contains(&b'"') {
        let single = lines(text, is_whole, delimiter, &Syntax { quote: Some(b'\''), ..syntax.clone() });
        let is_quoted = |field: &&[u8]| matches!(field.trim_ascii(), [b'\'', .., b'\'']);
        let are_quoted =
            |line: &Line<'_>| !line.is_misquoted && (line.filled() == 0 || line.fields.iter().any(is_quoted));
        if single.len() > 1 && single.iter().all(are_quoted) {
            syntax.quote = Some(b'\'');
        }
    }
}

fn shape_of<'a>(fields: impl Iterator<Item = &'a [u8]>, syntax: &Syntax) -> Shape {
    let mut shape = Shape::Null;
    fields.for_each(|field| shape.see(field, syntax, 1));
    shape
}

/// A header has text above a column of something else, or has only text.
fn is_header<'a>(line: &Line<'a>, below: &[Line<'a>], syntax: &Syntax) -> bool {
    let column = |place: usize| below.iter().take(100).filter_map(move |line| line.fields.get(place).copied());
    let is_typed = |field: &[u8]| shape_of([field].into_iter(), syntax).is_typed();
    let names_typed = |(place, field): (usize, &&'a [u8])| {
        shape_of(column(place), syntax).is_typed()
            && !shape_of(column(place).chain([*field]), syntax).is_typed()
            && !is_typed(field)
    };
    !line.fields.iter().any(|field| is_typed(field)) || line.fields.iter().enumerate().any(names_typed)
}

/// The place of the table's first line. Titles are passed over only where a header follows them.
fn table_start(lines: &[Line<'_>], syntax: &Syntax) -> usize {
    let (first, width) = (lines.iter().position(|line| line.filled() > 0).unwrap_or(0), usual_width(lines).1);
    let wide = || lines.iter().filter(|line| line.fields.len() == width);
    let used = (0..width).filter(|place| wide().any(|line| !is_empty(line.fields[*place]))).count();
    // A data frame's index has no name.
    let is_full = |line: &Line<'_>| line.filled() + usize::from(is_empty(line.fields[0]) && line.filled() > 0) >= used;
    let is_title =
        |line: &Line<'_>| !is_full(line) && (line.fields.len() != width || line.filled() <= used.div_ceil(2));
    let header = (first..lines.len().min(MOST_TITLES))
        .find(|place| is_full(&lines[*place]) && is_header(&lines[*place], &lines[place + 1..], syntax));
    let is_set_apart = |header: usize| lines[header - 1].filled() == 0 && lines[header].fields.len() > 1;
    header.filter(|header| lines[first..*header].iter().all(is_title) || is_set_apart(*header)).unwrap_or(first)
}

fn names(header: Option<&Line<'_>>, rows: &[Line<'_>], options: &Options, syntax: &Syntax) -> Vec<String> {
    let Some(first) = header.or(rows.first()) else {
        return options.types.iter().map(|it| it.name().clone()).collect();
    };
    let is_unused =
        |place: &usize| rows.iter().chain(header).all(|line| line.fields.get(*place).is_none_or(|it| is_empty(it)));
    // A delimiter at the end of each line starts no column. With no header, it could also be one of NULLs.
    let unused = (1..first.fields.len()).rev().take_while(is_unused).count();
    let width = first.fields.len() - if header.is_some() { unused } else { 0 };
    let are_given = header.is_none() && (width - unused..=width).contains(&options.types.len());
    if are_given && options.types.iter().any(|it| !it.name().starts_with("column")) {
        return options.types.iter().map(|it| it.name().clone()).collect();
    }
    let mut names: Vec<String> = Vec::new();
    for place in 0..width {
        let name = match header.map(|line| Syntax { null: None, ..syntax.clone() }.cell(line.fields[place])) {
            Some(Cell::Word(name)) if !name.trim().is_empty() => name.trim().to_owned(),
            _ => format!("column{place}"),
        };
        names.push(crate::wording::free_name(&name, |choice| names.contains(choice)));
    }
    names
}

/// `text` is the file's start, after any byte order mark.
pub fn sniff(text: &[u8], is_whole: bool, options: &Options, may_be_latin: bool) -> Sniffed {
    let mut skipped =
        text.split_inclusive(|byte| *byte == b'\n').take(options.skip.unwrap_or(0)).map(<[u8]>::len).sum();
    let mut delimiter = options.delimiter;
    if let [b's', b'e', b'p', b'=', stated, b'\r' | b'\n', ..] = text[skipped..] {
        (delimiter, skipped) =
            (delimiter.or(Some(stated)), skipped + if text[skipped + 5..].starts_with(b"\r\n") { 7 } else { 6 });
    }
    let rest = &text[skipped..];
    let judged =
        JUDGED_BYTES.max(memchr::memchr_iter(b'\n', rest).nth(MOST_TITLES).unwrap_or(rest.len())).min(rest.len());
    let (start, is_whole) = (&rest[..judged], is_whole && judged == rest.len());
    let mut syntax = Syntax {
        quote: options.quote.unwrap_or(Some(b'"')),
        null: options.null.clone(),
        may_be_latin,
        ..Syntax::csv()
    };
    let delimiter = delimiter.unwrap_or_else(|| find_delimiter(start, is_whole, &syntax));
    find_quoting(start, is_whole, delimiter, options, &mut syntax);

    let lines = lines(start, is_whole, delimiter, &syntax);
    let first = if options.skip.is_some() || options.header == Some(false) { 0 } else { table_start(&lines, &syntax) };
    let table = &lines[first..];
    let has_header = options.header.or_else(|| Some(is_header(table.first()?, &table[1..], &syntax))) == Some(true);
    let (header, rows) = table.split_at(usize::from(has_header).min(table.len()));
    let names = names(header.first(), rows, options, &syntax);

    let filled = || rows.iter().filter(|line| line.filled() > 0);
    let has_quotes = |field: &&[u8]| field.trim_ascii().first().copied() == syntax.quote;
    syntax.is_all_quoted = filled().chain(header).all(|line| line.fields.iter().all(has_quotes))
        && filled().any(|line| line.fields.iter().any(|field| shape_of([*field].into_iter(), &syntax).is_typed()));
    // Where some column always has a value, a row with none is a spreadsheet's blank row.
    let has_key = |place| filled().all(|line| line.fields.get(place).is_some_and(|field: &&[u8]| !is_empty(field)));
    let keeps_blank =
        options.keeps_blank.unwrap_or_else(|| filled().next().is_none() || !(0..names.len()).any(has_key));
    Sniffed {
        start: skipped
            + header.first().map_or(table.first().map_or(0, |line| line.start), |line| line.end.min(rest.len())),
        titles: lines[..first].iter().filter(|line| line.filled() > 0).count(),
        csv: Csv { delimiter, names: names.into(), syntax, is_ragged: options.is_ragged, keeps_blank },
    }
}

/// What the values of one column say of two ways to read them.
#[derive(Default, Clone, Copy)]
struct Witness {
    /// For each way, whether some value rules it out.
    rules_out: [bool; 2],
    /// Whether some value has a different meaning in each.
    has_doubt: bool,
}

impl Witness {
    fn see<T: PartialEq>(&mut self, read: impl Fn(usize) -> Option<T>) {
        if self.rules_out != [true; 2] {
            let (one, other) = (read(0), read(1));
            self.rules_out = [self.rules_out[0] || one.is_none(), self.rules_out[1] || other.is_none()];
            self.has_doubt |= one.is_some() && other.is_some() && one != other;
        }
    }
}

/// The evidence on a file's decimal mark and order of dates.
#[derive(Default)]
pub struct Doubts {
    marks: Vec<Witness>,
    orders: Vec<Witness>,
    has_comma: bool,
    has_point: bool,
}

/// For each way, whether some column can be read only so. Then whether some column can be read in both.
fn verdict(columns: &[Witness]) -> ([bool; 2], bool) {
    let only = |way: usize| columns.iter().any(|it| !it.rules_out[way] && it.rules_out[1 - way]);
    ([only(0), only(1)], columns.iter().any(|it| it.has_doubt && it.rules_out == [false; 2]))
}

impl Doubts {
    /// Looks at up to `most` rows.
    pub fn see(&mut self, csv: &Csv, text: &[u8], rows: &dyn Rows, most: usize) {
        self.marks.resize(csv.names.len(), Witness::default());
        self.orders.resize(csv.names.len(), Witness::default());
        for (name, (marks, orders)) in csv.names.iter().zip(self.marks.iter_mut().zip(&mut self.orders)) {
            for span in rows.spans(text, std::slice::from_ref(name)).unwrap_or_default().into_iter().take(most) {
                let Cell::Word(word) = csv.syntax().cell(&text[span.range()]) else { continue };
                let Some(word) = Some(word.trim()).filter(|it| !it.is_empty() && !csv.syntax.means_none(it)) else {
                    continue;
                };
                marks.see(|way| number::respell(word, ['.', ','][way]));
                orders.see(|way| date::moment(word, [Order::DayFirst, Order::MonthFirst][way]).ok()?);
                // Dots put the day first.
                orders.rules_out[1] |= word.get(..3).is_some_and(|start| start.contains('.'));
                if marks.rules_out == [false; 2] {
                    self.has_comma |= word.contains(',');
                    self.has_point |= word.contains('.');
                }
            }
        }
    }

    /// Sets what is known. Returns whether nothing that was seen is still in doubt.
    pub fn settle(&self, csv: &mut Csv, options: &Options) -> bool {
        let (is_semicolon, (marks, is_mark_needed)) = (csv.delimiter == b';', verdict(&self.marks));
        csv.syntax.mark = options.mark.unwrap_or(match marks {
            [true, true] if is_semicolon => Mark::Either,
            [true, _] => Mark::Point,
            [false, true] => Mark::Comma,
            _ if is_semicolon && self.has_comma && !self.has_point => Mark::Comma,
            _ if is_semicolon || self.has_comma => Mark::Either,
            _ => Mark::Point,
        });
        let (orders, is_order_needed) = verdict(&self.orders);
        csv.syntax.order = options.order.unwrap_or(match orders {
            [true, false] => Order::DayFirst,
            [false, true] => Order::MonthFirst,
            _ => Order::Either,
        });
        !(is_mark_needed && csv.syntax.mark == Mark::Either || is_order_needed && csv.syntax.order == Order::Either)
    }
}
