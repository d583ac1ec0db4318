//! Setting aside the records that are malformed, or that do not fit the types which the user gave.

use super::convert::{Conversion, check};
use super::{Format, Span};
use arrow_schema::Field;
use std::ops::Range;

/// The places in `spans` that `is_sound` refuses, found by halving.
fn refused(spans: &[Span], first: usize, is_sound: &impl Fn(&[Span]) -> bool, found: &mut Vec<usize>) {
    match spans.len() / 2 {
        _ if is_sound(spans) => {}
        0 => found.push(first),
        half => {
            refused(&spans[..half], first, is_sound, found);
            refused(&spans[half..], first + half, is_sound, found);
        }
    }
}

fn bad_records(format: &dyn Format, text: &[u8], types: &[Field]) -> Vec<Range<usize>> {
    let (cut, mut rows) = (format.cut_checked(text), Vec::new());
    for field in types {
        let target =
            Conversion { data_type: field.data_type(), is_given: true, syntax: format.syntax_of(field.name()) };
        let spans = cut.rows.spans(text, std::slice::from_ref(field.name())).unwrap_or_default();
        refused(&spans, 0, &|spans| check(text, spans, target).is_ok(), &mut rows);
    }
    let unfit = rows.into_iter().map(|row| cut.rows.record(text, row));
    let mut records: Vec<_> = cut.faults.into_iter().map(|fault| fault.record).chain(unfit).collect();
    records.sort_by_key(|record| record.start);
    records.dedup_by_key(|record| record.start);
    records
}

#[derive(Default)]
pub struct Sifted {
    pub kept: Vec<u8>,
    pub rejected: Vec<u8>,
    /// Of the rejected records.
    pub count: usize,
}

pub fn sift(format: &dyn Format, text: &[u8], types: &[Field]) -> Sifted {
    // Lines keep their numbers, except where a blank one would be a row.
    let keeps_lines = format.names().len() != 1;
    let (mut sifted, mut at) = (Sifted::default(), 0);
    for record in bad_records(format, text, types) {
        let own = &text[record.clone()];
        sifted.kept.extend_from_slice(&text[at..record.start]);
        if keeps_lines {
            sifted.kept.extend(own.iter().filter(|byte| **byte == b'\n'));
        }
        sifted.rejected.extend_from_slice(own);
        if !own.ends_with(b"\n") {
            sifted.rejected.push(b'\n');
        }
        (at, sifted.count) = (record.end, sifted.count + 1);
    }
    sifted.kept.extend_from_slice(&text[at..]);
    sifted
}

pub fn tell(source: &str, count: usize, rejects: &std::path::Path) {
    if count > 0 {
        let records = crate::wording::count(count, "record");
        eprintln!("pipegen: {source}: {records} rejected, and written to {}.", rejects.display());
    }
}
