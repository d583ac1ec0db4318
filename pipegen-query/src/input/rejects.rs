//! Setting aside the records that are malformed, or that do not fit the types which the user gave.

use crate::scan::file::RawFile;
use crate::spool::{self, Spool};
use crate::text::Span;
use crate::text::convert::{Conversion, check};
use anyhow::{Context, Result};
use datafusion::arrow::datatypes::Field;
use pipegen_table::Draft;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;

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

fn bad_records(file: &RawFile, text: &[u8], types: &[Field]) -> Vec<Range<usize>> {
    let (cut, mut rows) = (file.cut(text), Vec::new());
    for field in types {
        let target = Conversion { data_type: field.data_type(), is_given: true, syntax: file.format.syntax() };
        let spans = cut.rows.spans(text, std::slice::from_ref(field.name())).unwrap_or_default();
        refused(&spans, 0, &|spans| check(text, spans, target).is_ok(), &mut rows);
    }
    let unfit = rows.into_iter().map(|row| cut.rows.record(text, row));
    let mut records: Vec<_> = cut.faults.into_iter().map(|fault| fault.record).chain(unfit).collect();
    records.sort_by_key(|record| record.start);
    records.dedup_by_key(|record| record.start);
    records
}

/// Gives each file a copy without its bad records, and writes those to `rejects`.
pub fn sift(files: &mut [RawFile], types: &[Field], rejects: &Path) -> Result<()> {
    let is_rejects =
        |file: &Path| rejects.canonicalize().is_ok_and(|own| file.canonicalize().is_ok_and(|it| it == own));
    if files.iter().filter_map(|file| file.bytes.origin.as_deref()).any(is_rejects) {
        return Err(crate::usage::Usage(format!(
            "{} is among the files to read. Give rejects= another.",
            rejects.display()
        ))
        .into());
    }
    let draft = Draft::new(rejects)?;
    let (mut set_aside, cannot_write) =
        (BufWriter::new(draft.file()), || format!("cannot write {}", rejects.display()));
    for file in files {
        let (spool, mut count) = (Spool::new()?, 0);
        let mut kept = BufWriter::new(&spool.0);
        kept.write_all(&file.bytes.start(file.start)?).with_context(spool::advice)?;
        // Lines keep their numbers, except where a blank one would be a row.
        let keeps_lines = file.format.syntax().is_json || file.sample.fields().len() > 1;
        file.for_each_text(|text| {
            let mut at = 0;
            for record in bad_records(file, text, types) {
                let own = &text[record.clone()];
                let line_ends: Vec<_> = own.iter().copied().filter(|byte| *byte == b'\n' && keeps_lines).collect();
                kept.write_all(&text[at..record.start])
                    .and_then(|()| kept.write_all(&line_ends))
                    .with_context(spool::advice)?;
                let end: &[u8] = if own.ends_with(b"\n") { b"" } else { b"\n" };
                set_aside.write_all(own).and_then(|()| set_aside.write_all(end)).with_context(cannot_write)?;
                (at, count) = (record.end, count + 1);
            }
            kept.write_all(&text[at..]).with_context(spool::advice).map(|()| true)
        })?;
        kept.flush().with_context(spool::advice)?;
        drop(kept);
        if count > 0 {
            eprintln!(
                "pipegen: {}: {} rejected, and written to {}.",
                file.bytes.name,
                crate::wording::count(count, "record"),
                rejects.display()
            );
            file.bytes = file.bytes.with_spool(spool);
            file.take_sample()?;
        }
    }
    set_aside.flush().with_context(cannot_write)?;
    drop(set_aside);
    Ok(draft.publish()?)
}
