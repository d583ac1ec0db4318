//! Comprehensions: `for { x <- xs, x.a > 1 } yield bag (x.b)`, planned into the same operators as SQL.

mod block;
mod plan;
mod syntax;
mod terms;
mod value;

pub use plan::plan;
pub use syntax::{Comprehension, parse};

use datafusion::sql::sqlparser::tokenizer::Location;

/// An error at a place in the text.
#[derive(Debug, thiserror::Error)]
#[error("{1}")]
pub struct Mistake(Location, String);

fn mistake<T>(at: Location, what: impl Into<String>) -> anyhow::Result<T> {
    Err(Mistake(at, what.into()).into())
}

/// Shows a mistake's line, with a mark under its place.
pub fn point(error: anyhow::Error, text: &str) -> anyhow::Error {
    let Some(Mistake(Location { line, column }, what)) = error.downcast_ref() else { return error };
    let own = text.lines().nth(*line as usize - 1).unwrap_or_default().replace('\t', " ");
    anyhow::anyhow!("line {line}, column {column}: {what}.\n  {own}\n  {:>1$}", '^', *column as usize)
}
