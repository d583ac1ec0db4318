//! What the fuzzer runs: the runtime's checks, and one for the reader of tables.

use crate::column::Columns;
use crate::guess::Survey;
use crate::rows::Rows;
use arrow_array::ArrayRef;
use arrow_schema::Fields;
use pipegen::tools::fuzz::{Check, TARGETS, pieces};
use pipegen::tools::{Layout, Piece, layout};

pub fn targets() -> impl Iterator<Item = (&'static str, Check)> {
    TARGETS.into_iter().chain([("table", table as Check)])
}

/// Typed batches give the table that the whole text gives.
fn table(data: &[u8]) {
    const OPTIONS: [&str; 4] = ["", "header=true", r"delimiter=tab&null=\N", "delimiter=,&quote=none"];
    let Some(([options, batch], text)) = data.split_first_chunk() else { return };
    let layout = layout(&format!("db://t?{}", OPTIONS[usize::from(*options) % 4])).unwrap();
    assert_eq!(read(&layout, &pieces(text, *batch)), read(&layout, &[Piece::of_text(text.into())]));
}

fn read(layout: &Layout, pieces: &[Piece]) -> Option<Vec<ArrayRef>> {
    let (mut rows, mut survey) = (Rows::new(layout, pieces), Survey::default());
    pieces.iter().try_for_each(|piece| rows.feed(piece, &mut survey)).and_then(|()| rows.finish(&mut survey)).ok()?;
    let mut columns = Columns::new(&Fields::from(survey.fields(rows.is_json())), &|_| false).ok()?;
    let mut rows = Rows::new(layout, pieces);
    pieces.iter().try_for_each(|piece| rows.feed(piece, &mut columns)).and_then(|()| rows.finish(&mut columns)).ok()?;
    columns.finish().ok()
}
