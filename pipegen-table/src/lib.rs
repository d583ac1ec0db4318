//! Tables in and out. One reader turns CSV and JSON into Arrow columns, whether its bytes come from a file or a pipe.
//! An exporter's own table arrives as it is.
//!
//! This crate serves the two commands and the Python package. It is no part of the stable interface.

mod arrival;
mod decode;
mod draft;
mod far_times;
mod fit;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod incoming;
mod read;
mod source;
mod stream;
pub mod text;
mod text_writer;
pub mod wording;
mod write;

pub use arrival::Arrival;
pub use draft::Draft;
pub use incoming::{Lookahead, TEXT_OF};
pub use read::{Reader, describe};
pub use source::Source;
pub use stream::ArrowStream;
pub use text::types::parse_schema;
pub use text_writer::{Cells, Format};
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
