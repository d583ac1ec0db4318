//! Typed numbers through the csv crate's own writer and reader, which keep all their options and errors.
//!
//! The first records go through the library, and show its dialect. After that, a record that needs no quoting passes
//! it by. In any other, a number goes through the library as a few bytes that no option treats specially.

mod deserialize;
mod dialect;
mod direct;
mod feed;
mod fields;
mod library;
mod line_format;
mod position;
mod read;
mod record;
mod write;

pub use dialect::special;
pub use read::{typed, RecordSource};
pub use record::{ByteRecord, Record};
pub use write::{typed_sink, Field, RecordSink};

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
    ($reader:expr, byte_headers) => { $crate::csv!(@RecordSource $reader, pipegen_byte_headers()) };
    ($reader:expr, byte_records) => { $crate::csv!(@RecordSource $reader, pipegen_byte_records()) };
    ($reader:expr, into_byte_records) => { $crate::csv!(@RecordSource $reader, pipegen_into_byte_records()) };
    ($reader:expr, read_byte_record, $record:expr $(,)?) => { $crate::csv!(@RecordSource $reader, pipegen_read_byte_record($record)) };
    ($reader:expr, position) => { &$crate::csv!(@RecordSource $reader, pipegen_position()) };
    (@$extension:ident $receiver:expr, $($call:tt)*) => {{
        use $crate::csv::$extension as _;
        $receiver.$($call)*
    }};
}
