//! Pipes as tables: one Arrow column for each field of a pipe's CSV or JSON, and the reverse.
//!
//! This crate serves the two commands and the Python package. It is no part of the stable interface.

mod cell;
mod column;
mod delimited;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod guess;
mod json;
pub mod literal;
mod read;
mod rows;
mod spec;
mod write;

pub use read::{Reader, describe};
pub use spec::parse_schema;
pub use write::{Format, Writer};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The transfer failed. The message names the pipe.
    #[error(transparent)]
    Pipe(#[from] std::io::Error),
    /// The data is not the table that it was taken for.
    #[error("{0}")]
    Data(String),
    #[error(transparent)]
    Arrow(#[from] arrow_schema::ArrowError),
}

pub type Result<T> = std::result::Result<T, Error>;
