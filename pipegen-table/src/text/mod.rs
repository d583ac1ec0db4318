//! CSV and JSON as bytes in memory: where their fields stand, and what values those hold. Nothing here does I/O.

pub mod convert;
pub mod csv;
mod date;
pub mod encoding;
pub mod head;
pub mod json;
pub mod limits;
mod literal;
mod long_floats;
pub mod magic;
mod number;
pub mod options;
pub mod rejects;
pub mod shape;
mod simd;
mod span;
pub mod syntax;
pub mod totals;
pub mod types;

pub use date::Order;
pub use number::Mark;

use shape::Shape;
pub use span::Span;
use std::fmt::Debug;
use std::ops::Range;
use syntax::Syntax;

/// How generated code finds one field in each row.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Reach {
    /// Every `stride`th of some numbers is the place of a row's first bound. Each end is a later bound, and a distance.
    Bounds {
        stride: usize,
        start: (u32, i64),
        end: (u32, i64),
    },
    Fixed {
        row_len: u32,
        start: u32,
        end: u32,
    },
    /// The bounds are the start and the end in each row.
    Spans,
}

pub const NOT_UTF8: &str = "it is not UTF-8, as the text before it is. State encoding=";

/// A record that cannot be cut into fields.
pub struct Fault {
    pub record: Range<usize>,
    pub cause: String,
}

/// A value that its column cannot hold.
#[derive(Debug)]
pub struct Misfit {
    /// Where the field starts in its split.
    pub at: usize,
    pub cause: String,
    /// Whether a wider type would mend it.
    pub can_widen: bool,
}

/// One format, in one file's dialect. Its `Debug` text names all that bears on the rows and values.
pub trait Format: Debug + Send + Sync {
    fn syntax(&self) -> &Syntax;

    /// The same, with what a column's own values have shown.
    fn syntax_of(&self, _column: &str) -> &Syntax {
        self.syntax()
    }

    /// The columns, if all rows have the same.
    fn names(&self) -> Vec<String> {
        Vec::new()
    }

    /// About how much work a byte is, where one of a binary format is 1.
    fn cost(&self) -> u32;

    /// The first end of a record at or after `wanted`. `text` starts with a record.
    fn record_end(&self, text: &[u8], wanted: usize) -> Option<usize>;

    /// The length of the records that are sure to have ended within `text`.
    fn whole_len(&self, text: &[u8]) -> usize;

    /// Finds the rows of a split.
    fn cut(&self, text: &[u8]) -> Cut;

    /// As [`cut`](Self::cut), where bytes that are no text are faults too.
    fn cut_checked(&self, text: &[u8]) -> Cut {
        let mut cut = self.cut(text);
        if simdutf8::basic::from_utf8(text).is_err() {
            let records = (0..cut.rows.len()).map(|row| cut.rows.record(text, row));
            let invalid = records.filter(|record| std::str::from_utf8(&text[record.clone()]).is_err());
            cut.faults.extend(invalid.map(|record| Fault { record, cause: NOT_UTF8.into() }));
        }
        cut
    }

    /// The rows of which [`Rows::index`] was made.
    fn restore(&self, index: &[u8]) -> Option<Box<dyn Rows>>;

    /// Narrows `shape` to what the rows' values allow.
    fn survey(&self, text: &[u8], rows: &dyn Rows, shape: &mut Shape);
}

pub struct Cut {
    pub rows: Box<dyn Rows>,
    pub faults: Vec<Fault>,
    /// How many rows of nothing but delimiters were passed over.
    pub blank: usize,
    /// The names at the top of the rows, where the format lets them vary.
    pub keys: Vec<String>,
}

impl Cut {
    /// Where the first fault is, and what to say of it.
    pub fn first_fault(&self) -> Option<(usize, String)> {
        let fault = self.faults.iter().min_by_key(|fault| fault.record.start)?;
        Some((fault.record.start, format!("{}, or collect such records with rejects=FILE", fault.cause)))
    }
}

/// The places of the fields in one split.
pub trait Rows {
    fn len(&self) -> usize;

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn record(&self, text: &[u8], row: usize) -> Range<usize>;

    /// One for each row. `path` is a column's name, and then the keys within it.
    fn spans(&self, text: &[u8], path: &[String]) -> Result<Vec<Span>, Misfit>;

    /// A field's reach with the rows' first bounds and all bounds, if that is quicker than its spans.
    fn reach(&self, path: &[String]) -> Option<(Reach, &[u32], &[u32])>;

    /// The structural index, if it can be had in `most` bytes.
    fn index(&self, text: &[u8], most: usize) -> Option<Vec<u8>>;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::options::Options;

    const CSV: &str = "a,b,c\n1,\"x,\"\"y\",2024-01-31\n-2.5,,31.01.2024 10:00\r\n";
    const JSON: &str = "{\"a\": 1, \"b\": {\"c\": [1.5e3, null], \"d\": \"\\u00e9\"}}\n";

    /// Whatever the bytes are, each value fits the type that was found for it, and an index finds the same fields.
    #[test]
    fn damaged_text_is_a_fault_or_is_read_alike_in_all_ways() {
        let seeds = std::env::var("PIPEGEN_TEST_SEEDS").map_or(2000, |count| count.parse().unwrap());
        for seed in 0..seeds {
            let (mut rng, is_json) = (fastrand::Rng::with_seed(seed), seed % 2 == 0);
            let mut bytes = if is_json { JSON } else { CSV }.repeat(rng.usize(1..6)).into_bytes();
            for _ in 0..rng.usize(..4) {
                let at = rng.usize(..bytes.len());
                bytes.splice(
                    at..at + rng.usize(..2),
                    if rng.bool() { rng.choice(*b"\"\\,;{}[]:\n\r 09.e-\xE9\0") } else { None },
                );
            }
            let (format, start): (Box<dyn Format>, _) = if is_json {
                let (json, start) = json::Json::sniff(&bytes, None);
                (Box::new(json), start)
            } else {
                let sniffed = csv::sniff(&bytes, true, &Options::default());
                (Box::new(sniffed.csv), sniffed.start)
            };
            let (text, mut shape) = (&bytes[start..], Shape::Null);
            let cut = format.cut_checked(text);
            format.survey(text, &*cut.rows, &mut shape);
            let restored = cut.rows.index(text, usize::MAX).map(|index| format.restore(&index).unwrap());
            if !cut.faults.is_empty() {
                continue;
            }
            for field in &shape.fields() {
                let spans = |rows: &dyn Rows| rows.spans(text, std::slice::from_ref(field.name())).unwrap();
                let texts = |rows| spans(rows).iter().map(|span| &text[span.range()]).collect::<Vec<_>>();
                assert!(restored.as_deref().is_none_or(|rows| texts(rows) == texts(&*cut.rows)), "seed {seed}");
                let target =
                    convert::Conversion { data_type: field.data_type(), is_given: false, syntax: format.syntax() };
                assert!(
                    !convert::convert(text, "", &spans(&*cut.rows), target).is_err_and(|it| it.can_widen),
                    "seed {seed}"
                );
            }
        }
    }
}
