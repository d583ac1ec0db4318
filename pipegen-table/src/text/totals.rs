//! A last row that adds up the others, as spreadsheets and reports have. As a row it would double every sum.

use super::Format;
use super::convert::{Conversion, convert};
use super::syntax::Cell;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use std::collections::HashMap;

pub const REFUSAL: &str =
    "this row is labelled as a total, and is the sum of those above. State totals=skip or totals=keep";
const LABELS: [&str; 10] =
    ["total", "totals", "sum", "subtotal", "summe", "gesamt", "gesamtsumme", "totaal", "totale", "summa"];

/// Where the last line that is not blank starts.
pub fn last_line_start(text: &[u8]) -> usize {
    let filled = text.iter().rposition(|byte| !b" \t\r\n,;|".contains(byte)).unwrap_or(0);
    memchr::memrchr(b'\n', &text[..filled]).map_or(0, |at| at + 1)
}

pub fn is_labelled(format: &dyn Format, line: &[u8]) -> bool {
    // Most lines are told by a look at their letters.
    let lower = line.to_ascii_lowercase();
    if !LABELS.iter().any(|label| memchr::memmem::find(&lower, label.as_bytes()).is_some()) {
        return false;
    }
    let rows = format.cut(line).rows;
    let spans = format.names().into_iter().flat_map(|name| rows.spans(line, &[name]).unwrap_or_default());
    spans.into_iter().any(|span| {
        let Cell::Word(word) = format.syntax().cell(&line[span.range()]) else { return false };
        let word = word.trim().to_lowercase();
        let first = word.trim_start_matches("grand ").split(|c: char| !c.is_alphabetic()).next();
        first.is_some_and(|first| LABELS.contains(&first))
    })
}

/// The sum of each column of numbers.
#[derive(Default)]
pub struct Sums(HashMap<String, f64>);

/// With several sums side by side, so that the additions do not wait for each other.
fn sum<T: Copy>(values: &[T], as_float: impl Fn(T) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<4>();
    let lanes = chunks.iter().fold([0.0; 4], |sums, chunk| std::array::from_fn(|at| sums[at] + as_float(chunk[at])));
    lanes.into_iter().chain(rest.iter().map(|value| as_float(*value))).sum()
}

impl Sums {
    /// The reader leaves a zero under each NULL.
    pub fn add(&mut self, column: &str, values: &ArrayRef) {
        let part = match values.data_type() {
            DataType::Int64 => sum(values.as_primitive::<Int64Type>().values(), |value| value as f64),
            DataType::Float64 => sum(values.as_primitive::<Float64Type>().values(), |value| value),
            DataType::Decimal128(_, scale) => {
                sum(values.as_primitive::<Decimal128Type>().values(), |units| units as f64)
                    / 10f64.powi((*scale).into())
            }
            other if other.is_numeric() => {
                return arrow_cast::cast(values, &DataType::Float64).into_iter().for_each(|it| self.add(column, &it));
            }
            _ => return,
        };
        match self.0.get_mut(column) {
            Some(total) => *total += part,
            None => _ = self.0.insert(column.into(), part),
        }
    }

    /// Adds those columns of some records that hold numbers.
    pub fn add_records(&mut self, format: &dyn Format, text: &[u8]) {
        let rows = format.cut(text).rows;
        for name in format.names() {
            let target = Conversion { data_type: &DataType::Float64, is_given: true, syntax: format.syntax_of(&name) };
            let spans = rows.spans(text, std::slice::from_ref(&name)).unwrap_or_default();
            match convert(text, "", &spans, target) {
                Ok(values) => self.add(&name, &values),
                Err(_) => _ = self.0.insert(name, f64::NAN),
            }
        }
    }

    /// Whether `line`, which is among the rows that were added, holds the sum of all others in some column.
    pub fn end_with_their_total(&self, format: &dyn Format, line: &[u8]) -> bool {
        let mut own = Self::default();
        own.add_records(format, line);
        own.0.iter().any(|(name, total)| {
            // A report rounds its total.
            let slack = if total.fract() == 0.0 { 0.0 } else { 0.011 } + 1e-9 * total.abs();
            *total != 0.0 && self.0.get(name).is_some_and(|all| (all - 2.0 * total).abs() <= slack)
        })
    }
}
