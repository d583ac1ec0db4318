//! Typed numbers through the csv crate's own writer and reader, which keep all their options and errors.
//!
//! A number passes through the library as a few bytes that no option treats specially.

mod deserialize;
mod read;
mod serialize;
mod write;

pub(crate) use read::Markers;
pub use read::{typed, Record, RecordSource};
pub use write::{Field, RecordSink};
pub(crate) use write::{Placeholders, Unpacked};

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static HAS_ODD_DIALECT: AtomicBool = AtomicBool::new(false);

/// Passes on a delimiter, a quote or another special byte. If a number can hold it, all numbers stay text from now on.
pub fn special<B: Copy + Into<Option<u8>>>(byte: B) -> B {
    let is_odd = |byte: u8| !byte.is_ascii() || crate::number::ALPHABET.as_bytes().contains(&byte);
    HAS_ODD_DIALECT.fetch_or(byte.into().is_some_and(is_odd), Relaxed);
    byte
}

fn has_odd_dialect() -> bool {
    HAS_ODD_DIALECT.load(Relaxed)
}

/// A method of `csv::Writer` or `csv::Reader` in its typed form: `csv!(writer, write_record, fields)`.
#[macro_export]
macro_rules! csv {
    ($writer:expr, write_record, $fields:expr $(,)?) => { $crate::csv!(@RecordSink $writer, pipegen_write_record($fields)) };
    ($writer:expr, write_field, $field:expr $(,)?) => { $crate::csv!(@RecordSink $writer, pipegen_write_field($field)) };
    ($writer:expr, serialize, $record:expr $(,)?) => { $crate::csv!(@RecordSink $writer, pipegen_serialize($record)) };
    ($reader:expr, headers) => { $crate::csv!(@RecordSource $reader, pipegen_headers()) };
    ($reader:expr, records) => { $crate::csv!(@RecordSource $reader, pipegen_records()) };
    ($reader:expr, into_records) => { $crate::csv!(@RecordSource $reader, pipegen_into_records()) };
    ($reader:expr, deserialize $(::<$type:ty>)?) => { $crate::csv!(@RecordSource $reader, pipegen_deserialize $(::<$type>)? ()) };
    ($reader:expr, into_deserialize $(::<$type:ty>)?) => { $crate::csv!(@RecordSource $reader, pipegen_into_deserialize $(::<$type>)? ()) };
    ($reader:expr, read_record, $record:expr $(,)?) => { $crate::csv!(@RecordSource $reader, pipegen_read_record($record)) };
    (@$extension:ident $receiver:expr, $($call:tt)*) => {{
        use $crate::csv::$extension as _;
        $receiver.$($call)*
    }};
}
