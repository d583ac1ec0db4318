//! Finding the word that has made text of a column of numbers.

use crate::scan::file::RawFile;
use anyhow::Result;
use pipegen_table::text::shape::Shape;
use pipegen_table::text::syntax::decode;

/// A complaint about the first value that is no number, provided that most values up to there are.
pub fn find(files: &[RawFile], column: &str) -> Result<Option<anyhow::Error>> {
    let (mut numbers, mut words) = (0, 0);
    for file in files {
        let mut reading = file.reading()?;
        while let Some((split, text)) = file.next_split(&mut reading)? {
            let text = text.map_or_else(|| file.read(&split), Ok)?;
            let (text, mut first) = (&text[file.skipped(&split)..], None);
            for span in file.format.cut(text).rows.spans(text, &[column.to_owned()]).unwrap_or_default() {
                let (field, syntax) = (&text[span.range()], file.format.syntax_of(column));
                if syntax.is_null(field) {
                    continue;
                }
                if Shape::of(field, syntax).data_type().is_numeric() {
                    numbers += 1;
                } else {
                    words += 1;
                    first.get_or_insert(span);
                }
            }
            if let Some(span) = first {
                let shown: String = decode(&text[span.range()]).chars().take(60).collect();
                let cause = format!(
                    "`{shown}` is no number, so the column {column} is text. Mend it, name it with null=, \
                     or collect such rows with types={column}:double and rejects=FILE"
                );
                return Ok((numbers >= words).then(|| file.complaint_in(&split, span.start as usize, &cause)));
            }
        }
    }
    Ok(None)
}
