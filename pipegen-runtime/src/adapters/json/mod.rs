//! serde_json's functions, with numbers that cross a pipe unformatted. With no pipe open, each is the library's own.

mod flat;
mod formatter;
mod items;
mod key;
mod number;
mod read;
mod structs;
mod write;

pub use number::number_text;
pub use read::{from_reader, from_slice, from_str, stream};
pub(crate) use write::typed_display;
pub use write::{to_string, to_string_pretty, to_vec, to_vec_pretty, to_writer, to_writer_pretty};
