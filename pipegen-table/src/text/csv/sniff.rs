//! Finding a file's dialect and header from its start.

use super::header::{self, Header, MOST_TITLES};
use super::lines::{Line, is_empty, lines, usual_width};
use super::table::Csv;
use crate::text::options::Options;
use crate::text::shape::Shape;
use crate::text::syntax::{Cell, Syntax};
use crate::wording::FreeNames;
use indexmap::IndexSet;

/// Of two that fit as many lines and give as many numbers and dates, the later one wins, since commas also stand in text and numbers.
const DELIMITERS: &[u8] = b",|;\t";
const JUDGED_BYTES: usize = 32 << 10;

pub struct Sniffed {
    pub csv: Csv,
    /// Where the rows start.
    pub start: usize,
    /// How many lines of text above the header were taken for titles.
    pub titles: usize,
    /// What the first line of the table looks like, unless the user has said.
    pub evidence: Option<Header>,
    pub has_header: bool,
}

/// A sign is the delimiter only if most lines have it equally often, from the first such line on.
fn find_delimiter(text: &[u8], is_whole: bool, syntax: &Syntax) -> u8 {
    let merit = |delimiter: &&u8| {
        let syntax = Syntax { is_padded: **delimiter != b'\t', ..syntax.clone() };
        let mut lines = lines(text, is_whole, **delimiter, &syntax);
        lines.retain(|line| line.filled() > 0 || line.fields.len() > 1);
        let (count, width) = usual_width(&lines);
        let above = lines.iter().take_while(|line| line.fields.len() != width).count();
        let is_in_first = lines.first().is_some_and(|line| line.fields.len() > 1);
        let last = lines.iter().rfind(|line| line.fields.len() == width).map_or(&[][..], |line| &line.fields);
        let typed = last.iter().filter(|field| Shape::of(field, &syntax).is_typed()).count();
        let only_ends_lines = lines.iter().all(|line| line.fields[1..].iter().all(|field| is_empty(field)));
        if count > 1
            && !only_ends_lines
            && above <= MOST_TITLES
            && 2 * count >= (lines.len() - above).min(2 * MOST_TITLES)
        {
            (count, typed)
        } else {
            (usize::from(is_in_first), typed)
        }
    };
    let merits = DELIMITERS.iter().filter(|sign| text.contains(sign)).map(|sign| (merit(&sign), *sign));
    let best = merits.max_by_key(|(merit, _)| *merit).filter(|((count, _), _)| *count > 0);
    best.map(|(_, sign)| sign).unwrap_or_else(|| if are_spaced_numbers(text, is_whole, syntax) { b' ' } else { b',' })
}

/// Words are one value, and numbers with spaces between them are several.
fn are_spaced_numbers(text: &[u8], is_whole: bool, syntax: &Syntax) -> bool {
    let mut lines = lines(text, is_whole, b' ', syntax);
    lines.retain(|line| line.filled() > 0 && !line.fields[0].starts_with(b"#"));
    let is_number = |field: &&[u8]| Shape::of(field, syntax).data_type().is_numeric();
    let (count, _) = usual_width(&lines);
    count > 1 && count == lines.len() && lines[1..].iter().all(|line| line.fields.iter().all(is_number))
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

fn names(header: Option<&Line<'_>>, rows: &[Line<'_>], options: &Options, syntax: &Syntax) -> IndexSet<String> {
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
    let (mut names, mut free) = (IndexSet::new(), FreeNames::default());
    for place in 0..width {
        let name = match header.map(|line| Syntax { null: None, ..syntax.clone() }.cell(line.fields[place])) {
            Some(Cell::Word(name)) if !name.trim().is_empty() => name.trim().to_owned(),
            _ => format!("column{place}"),
        };
        names.insert(free.take(&name));
    }
    names
}

/// `text` is the file's start, after any byte order mark.
pub fn sniff(text: &[u8], is_whole: bool, options: &Options) -> Sniffed {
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
    let mut syntax = Syntax { quote: options.quote.unwrap_or(Some(b'"')), null: options.null.clone(), ..Syntax::csv() };
    let delimiter = delimiter.unwrap_or_else(|| find_delimiter(start, is_whole, &syntax));
    find_quoting(start, is_whole, delimiter, options, &mut syntax);

    let lines = lines(start, is_whole, delimiter, &syntax);
    let is_placed = options.skip.is_some() || options.header == Some(false);
    let first = if is_placed { 0 } else { header::table_start(&lines, &syntax) };
    let table = &lines[first..];
    let evidence = match (options.header, table) {
        (None, [line, below @ ..]) => Some(header::judge(line, below, &syntax)),
        _ => None,
    };
    let has_header = options.header.unwrap_or(evidence >= Some(Header::Likely));
    let (header, rows) = table.split_at(usize::from(has_header).min(table.len()));
    let names = names(header.first(), rows, options, &syntax);

    let filled = || rows.iter().filter(|line| line.filled() > 0);
    let has_quotes = |field: &&[u8]| field.trim_ascii().first().copied() == syntax.quote;
    syntax.is_all_quoted = filled().chain(header).all(|line| line.fields.iter().all(has_quotes))
        && filled().any(|line| line.fields.iter().any(|field| Shape::of(field, &syntax).is_typed()));
    Sniffed {
        start: skipped
            + header.first().map_or(table.first().map_or(0, |line| line.start), |line| line.end.min(rest.len())),
        titles: lines[..first].iter().filter(|line| line.filled() > 0).count(),
        evidence,
        has_header,
        csv: Csv {
            delimiter,
            names: names.into(),
            syntax,
            own_syntax: Default::default(),
            is_quote_stated: options.quote.is_some(),
            is_ragged: options.is_ragged,
            keeps_blank: !options.skips_blank,
        },
    }
}
