//! What the fuzzer runs: the checks of pipes and of the runtime, and one for the reader of tables.

use crate::incoming::{Incoming, Lookahead};
use crate::{Result, Source};
use arrow_array::RecordBatch;
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::fuzz::{Check, TARGETS, pieces};

pub fn targets() -> impl Iterator<Item = (&'static str, Check)> {
    TARGETS.into_iter().chain(pipegen::fuzz::TARGETS).chain([("table", table as Check)])
}

/// Typed chunks give the table that the whole text gives, and no value fails to fit the type that was found for it.
fn table(data: &[u8]) {
    const OPTIONS: [&str; 4] = ["", "header=true", r"delimiter=tab&null=\N", "delimiter=,&quote=none&ragged=true"];
    let Some(([options, batch], text)) = data.split_first_chunk() else { return };
    let source = Source::new(&format!("db://t?{}", OPTIONS[usize::from(*options) % 4])).unwrap();
    // Only what follows the start stays typed.
    let text = if *options >= 128 { text.repeat(40_000 / text.len().max(40)) } else { text.to_vec() };
    let typed = read(&source, pieces(&text, *batch));
    let whole = read(&source, vec![Chunk::Text(text)]);
    assert!(!whole.as_ref().is_err_and(|error| error.to_string().contains("the type that the first rows have")));
    assert!(typed.ok() == whole.ok());
}

fn read(source: &Source, chunks: Vec<Chunk>) -> Result<RecordBatch> {
    let mut text = Incoming::new(source.clone(), &[], Lookahead::FirstRows);
    chunks.into_iter().try_for_each(|chunk| text.push(chunk))?;
    text.end()?;
    let schema = text.schema()?;
    let batches = std::iter::from_fn(|| text.next_batch().transpose()).collect::<Result<Vec<_>>>()?;
    Ok(arrow_select::concat::concat_batches(&schema, &batches)?)
}
