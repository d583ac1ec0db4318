//! Typed numbers through the csv crate's own writer and reader, which keep all their options and errors.
//!
//! The first records go through the library, and show its dialect. After that, a record that needs no quoting passes
//! it by. In any other, a number goes through the library as a few bytes that no option treats specially.

mod deserialize;
mod direct;
mod feed;
mod layout;
mod position;
mod read;
mod record;
mod serialize;
mod write;

pub(crate) use direct::Lesson;
pub(crate) use feed::Feed;
pub use read::{typed, RecordSource};
pub use record::{ByteRecord, Record};
pub use write::{typed_sink, Field, RecordSink};
pub(crate) use write::{Placeholders, Unpacked};

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static HAS_ODD_DIALECT: AtomicBool = AtomicBool::new(false);
/// The bytes that the engine has given any builder as special.
static IS_SPECIAL: [AtomicBool; 256] = [const { AtomicBool::new(false) }; 256];

/// Passes on a delimiter, a quote or another special byte. If a number can hold it, all numbers stay text from now on.
pub fn special<B: Copy + Into<Option<u8>>>(byte: B) -> B {
    let is_odd = |byte: u8| !byte.is_ascii() || crate::number::ALPHABET.as_bytes().contains(&byte);
    HAS_ODD_DIALECT.fetch_or(byte.into().is_some_and(is_odd), Relaxed);
    byte.into().into_iter().for_each(|byte| IS_SPECIAL[usize::from(byte)].store(true, Relaxed));
    byte
}

/// For each byte, whether the library may treat a field that holds it as anything but its bytes.
fn special_bytes(delimiter: u8) -> [bool; 256] {
    let is_usual = |byte: u8| byte == delimiter || b"\"'#\\\r\n\xFF".contains(&byte);
    std::array::from_fn(|byte| is_usual(byte as u8) || IS_SPECIAL[byte].load(Relaxed))
}

#[inline]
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
