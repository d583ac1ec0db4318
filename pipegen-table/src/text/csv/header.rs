//! Whether a table has a header, and what stands above it. A line is passed over only where it cannot be a row.

use super::lines::{Line, is_empty, usual_width};
use crate::text::shape::Shape;
use crate::text::syntax::{Cell, Syntax};
use foldhash::HashSet;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

pub const MOST_TITLES: usize = 30;
const JUDGED_ROWS: usize = 100;
const YEARS: RangeInclusive<i64> = 1900..=2100;
/// Words that name columns far more often than they fill them.
const USUAL_NAMES: &str = "account address age amount answer author body brand category city class code col color \
    colour column comment comments company content country currency customer date day department desc description email \
    field file firstname from gender group host id index item key kind label language lastname level location message \
    month name nom nombre note notes number owner path person phone place price product question region remark role score \
    source state status street str string subject summary surname symbol tag tags target text time title to token total \
    txt type unit url user username val value version word year zip";

/// What a table's first line looks like.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Header {
    Absent,
    Doubtful,
    /// It has names, but so has some row.
    Likely,
    Present,
}

fn word(field: &[u8], syntax: &Syntax) -> String {
    if let Cell::Word(word) = syntax.cell(field) { word.trim().to_owned() } else { String::new() }
}

/// As `x`, `col2`, `unit_price`, `firstName` and `Customer ID` do.
fn looks_like_a_name(word: &str) -> bool {
    let lower = word.to_lowercase();
    let parts: Vec<_> = lower.split(|c: char| !c.is_alphabetic()).filter(|part| !part.is_empty()).collect();
    static USUAL: LazyLock<HashSet<&str>> = LazyLock::new(|| USUAL_NAMES.split(' ').collect());
    let is_usual = |part: &&str| USUAL.contains(part);
    let is_identifier = word.starts_with(char::is_alphabetic) && word.chars().all(|c| c.is_alphanumeric() || c == '_');
    let is_camel = word.starts_with(char::is_lowercase) && word.contains(char::is_uppercase);
    let is_short = word.len() <= 2 && matches!(&parts[..], [only] if only.len() == 1);
    is_identifier && (word.contains('_') || is_camel || is_short)
        || parts.len() <= 3 && !word.contains(['@', '/']) && parts.iter().any(is_usual)
}

/// What a column of text has in common, which its name lacks.
fn differs_in_style(name: &str, values: &[String]) -> bool {
    let styles: [fn(&str) -> bool; 3] = [
        |text| text.contains(|c: char| c.is_ascii_digit()),
        |text| text.contains(char::is_uppercase),
        |text| text.contains(['@', '/', ':']),
    ];
    values.len() > 1 && styles.iter().any(|has| !has(name) && values.iter().all(|value| has(value)))
}

fn judge_text(first: &[String], columns: &[Vec<String>]) -> Header {
    let pairs = || first.iter().zip(columns).filter(|(name, _)| !name.is_empty());
    // A data frame's index has no name, and a delimiter may end each line.
    let lacks_a_name = first.iter().zip(columns).skip(1).any(|(name, values)| name.is_empty() && !values.is_empty());
    let names = pairs().filter(|(name, _)| looks_like_a_name(name)).count();
    let are_names =
        |values: &[String]| 2 * values.iter().filter(|value| looks_like_a_name(value)).count() >= values.len();
    let stands_out = |(name, values): (&String, &Vec<String>)| {
        looks_like_a_name(name) && !are_names(values) || differs_in_style(name, values)
    };
    let has_digits = |name: &String| name.contains(|c: char| c.is_ascii_digit());
    let recurs = pairs().any(|(name, values)| values.contains(name));
    if names == 0 && (recurs || lacks_a_name || pairs().all(|(name, _)| has_digits(name))) {
        Header::Absent
    } else if !recurs && !lacks_a_name && 2 * pairs().filter(|pair| stands_out(*pair)).count() >= pairs().count() {
        Header::Present
    } else if 2 * names >= pairs().count() || !recurs && pairs().any(stands_out) {
        Header::Likely
    } else {
        Header::Doubtful
    }
}

pub fn judge(line: &Line<'_>, below: &[Line<'_>], syntax: &Syntax) -> Header {
    let below = &below[..below.len().min(JUDGED_ROWS)];
    let column = |place: usize| below.iter().filter_map(move |row| row.fields.get(place).copied());
    let words = |place: usize| column(place).map(|field| word(field, syntax)).filter(|word| !word.is_empty());
    let first: Vec<_> = line.fields.iter().map(|field| word(field, syntax)).collect();
    // The places at which the line has a value of its column's type, and at which it has something else.
    let (mut fitting, mut misfits) = (Vec::new(), 0);
    for (place, field) in line.fields.iter().enumerate() {
        let (own, mut all) = (Shape::of(field, syntax), Shape::Null);
        column(place).for_each(|field| all.see(field, syntax, 1));
        let is_typed = all.is_typed();
        all.merge(&own);
        if is_typed && !all.is_typed() && (own.is_typed() || first[place].contains(char::is_alphabetic)) {
            misfits += 1;
        } else if own.is_typed() || is_typed && (!all.is_typed() || syntax.means_none(&first[place])) {
            fitting.push(place);
        }
    }
    let is_only_names = below.is_empty() && first.iter().all(|word| word.len() > 1 && looks_like_a_name(word));
    if fitting.is_empty() && (misfits > 0 || is_only_names) {
        return Header::Present;
    }
    if fitting.is_empty() {
        return judge_text(&first, &(0..first.len()).map(|place| words(place).collect()).collect::<Vec<_>>());
    }
    // Years and counts name columns too.
    let labels: Vec<i64> = fitting.iter().map_while(|place| first[*place].parse().ok()).collect();
    let is_year = |word: String| word.parse().is_ok_and(|year| YEARS.contains(&year));
    let rise = labels.len() == fitting.len() && labels.is_sorted_by(|one, next| one < next);
    let are_years = rise
        && labels.iter().all(|label| YEARS.contains(label))
        && fitting.iter().all(|place| words(*place).next().is_some() && !words(*place).all(is_year));
    let has_name = |place: usize| looks_like_a_name(&first[place]) && !words(place).any(|it| looks_like_a_name(&it));
    let has_name = !below.is_empty() && (0..first.len()).any(has_name);
    let are_successive = labels.len() > 1 && labels.windows(2).all(|pair| pair[1].checked_sub(pair[0]) == Some(1));
    if are_years && (are_successive || has_name || misfits > 0) || misfits > 0 && (misfits > fitting.len() || has_name)
    {
        Header::Present
    } else if misfits > 0 || are_years && labels.len() > 1 {
        Header::Doubtful
    } else {
        Header::Absent
    }
}

/// The place of the first line after any comments. The last comment may be the header, and a row may start as one does.
fn after_comments(lines: &[Line<'_>], syntax: &Syntax) -> usize {
    let count = lines.iter().take_while(|line| line.filled() == 0 || line.fields[0].starts_with(b"#")).count();
    let Some([next, below @ ..]) = lines.get(count..) else { return 0 };
    if count == 0 || judge(next, below, syntax) == Header::Present {
        return count;
    }
    let may_be_of_the_table = |line: &Line<'_>| line.filled() > 0 && line.fields.len() == next.fields.len();
    lines[..count].iter().position(may_be_of_the_table).unwrap_or(count)
}

/// The place of the table's first line. Titles are passed over only where a header follows them.
pub fn table_start(lines: &[Line<'_>], syntax: &Syntax) -> usize {
    let first = after_comments(lines, syntax);
    let width = usual_width(&lines[first..]).1;
    let wide: Vec<_> = lines[first..].iter().filter(|line| line.fields.len() == width).collect();
    let used = (0..width).filter(|place| wide.iter().any(|line| !is_empty(line.fields[*place]))).count();
    // A data frame's index has no name.
    let is_full = |line: &Line<'_>| line.filled() + usize::from(is_empty(line.fields[0]) && line.filled() > 0) >= used;
    let Some(header) = (first..lines.len().min(MOST_TITLES)).find(|place| is_full(&lines[*place])) else {
        return first;
    };
    if header == first {
        return first;
    }
    let evidence = judge(&lines[header], &lines[header + 1..], syntax);
    let most_filled = if evidence == Header::Present { used / 2 } else { 1 };
    let is_set_apart = lines[header - 1].filled() == 0;
    let may_be_a_header =
        |line: &Line<'_>| evidence < Header::Present && looks_like_a_name(&word(line.fields[0], syntax));
    let is_title = |line: &Line<'_>| line.filled() <= most_filled && !may_be_a_header(line);
    let are_titles = is_set_apart || lines[first..header].iter().all(is_title);
    if evidence >= Header::Likely && are_titles { header } else { first }
}
