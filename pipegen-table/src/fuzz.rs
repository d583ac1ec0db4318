//! What the fuzzer runs: the checks of pipes and of the runtime, and one for the reader of tables.

use crate::column::Columns;
use crate::guess::Survey;
use crate::rows::RowParser;
use arrow_array::ArrayRef;
use arrow_schema::Fields;
use pipegen_pipe::fuzz::{Check, TARGETS, pieces};
use pipegen_pipe::{Name, TypedText};

pub fn targets() -> impl Iterator<Item = (&'static str, Check)> {
    TARGETS.into_iter().chain(pipegen::fuzz::TARGETS).chain([("table", table as Check)])
}

/// Under either one's types, typed batches give the table that the whole text gives. The types themselves may differ,
/// since a typed float is known to be one.
fn table(data: &[u8]) {
    const OPTIONS: [&str; 4] = ["", "header=true", r"delimiter=tab&null=\N", "delimiter=,&quote=none"];
    let Some(([options, batch], text)) = data.split_first_chunk() else { return };
    let pipe = Name::of_pipe(&format!("db://t?{}", OPTIONS[usize::from(*options) % 4])).unwrap();
    let (typed, whole) = (pieces(text, *batch), [TypedText::of_text(text.into())]);
    let guesses = [guess(&pipe, &typed), guess(&pipe, &whole)];
    assert_eq!(guesses[0].is_some(), guesses[1].is_some());
    for fields in guesses.iter().flatten() {
        assert_eq!(read(&pipe, &typed, fields), read(&pipe, &whole, fields));
    }
}

fn guess(pipe: &Name, pieces: &[TypedText]) -> Option<Fields> {
    let (mut rows, mut survey) = (RowParser::new(pipe, pieces), Survey::default());
    pieces.iter().try_for_each(|piece| rows.feed(piece, &mut survey)).and_then(|()| rows.finish(&mut survey)).ok()?;
    Some(survey.fields(rows.is_json()).into())
}

fn read(pipe: &Name, pieces: &[TypedText], fields: &Fields) -> Option<Vec<ArrayRef>> {
    let (mut rows, mut columns) = (RowParser::new(pipe, pieces), Columns::new(fields, &|_| false).ok()?);
    pieces.iter().try_for_each(|piece| rows.feed(piece, &mut columns)).and_then(|()| rows.finish(&mut columns)).ok()?;
    columns.finish().ok()
}
