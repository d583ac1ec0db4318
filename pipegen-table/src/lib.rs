//! Pipes as tables. An exporter's table arrives as it is, and its CSV or JSON as one Arrow column for each field.
//!
//! This crate serves the two commands and the Python package. It is no part of the stable interface.

mod cell;
mod column;
mod decode;
mod delimited;
mod draft;
mod fit;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod guess;
mod json;
pub mod literal;
mod read;
mod rows;
mod spec;
mod stream;
mod survey;
mod text;
mod write;

pub use draft::Draft;
pub use read::{Reader, describe};
pub use spec::parse_schema;
pub use stream::ArrowStream;
pub use text::Format;
pub use write::Writer;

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
