//! The keys of objects that need no escape.

use crate::adapters::serde_numbers::Unsure as Error;
use pipegen_pipe::simd;
use serde::de::{self, Visitor};

pub(super) const IN_BARE_KEY: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], b' ');
    while byte < 0x80 {
        table[byte as usize] = byte != b'"' && byte != b'\\';
        byte += 1;
    }
    table
};

/// How many bytes at the start can stand in a key as they are.
#[inline(always)]
pub(super) fn bare_len(text: &[u8]) -> usize {
    let ends = |start| simd::equal(start, b'"') | simd::equal(start, b'\\') | simd::below(start, b' ');
    match text.first_chunk().map_or(0, ends) {
        0 => long_bare_len(text),
        ends => ends.trailing_zeros() as usize,
    }
}

#[cold]
fn long_bare_len(text: &[u8]) -> usize {
    text.iter().take_while(|byte| IN_BARE_KEY[usize::from(**byte)]).count()
}

/// A key with no escape, and the parser's mark of failure.
pub(super) struct BareKey<'a, 'p>(pub &'a str, pub &'p mut bool);

macro_rules! as_string {
    ($($method:ident),*) => {$(
        #[inline(always)]
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
            visitor.visit_borrowed_str(self.0).inspect_err(|_| *self.1 = true)
        }
    )*};
}

macro_rules! left_to_the_library {
    ($($method:ident $(($($ignored:ty),*))?),*) => {$(
        fn $method<V: Visitor<'a>>(self, $($(_: $ignored,)*)? _: V) -> Result<V::Value, Error> {
            *self.1 = true;
            Err(Error)
        }
    )*};
}

impl<'a> de::Deserializer<'a> for BareKey<'a, '_> {
    type Error = Error;

    as_string!(
        deserialize_any,
        deserialize_char,
        deserialize_str,
        deserialize_string,
        deserialize_identifier,
        deserialize_ignored_any
    );

    left_to_the_library! {
        deserialize_bool, deserialize_i8, deserialize_i16, deserialize_i32, deserialize_i64, deserialize_u8, deserialize_u16,
        deserialize_u32, deserialize_u64, deserialize_f32, deserialize_f64, deserialize_bytes, deserialize_byte_buf,
        deserialize_unit, deserialize_seq, deserialize_map, deserialize_unit_struct(&'static str), deserialize_tuple(usize),
        deserialize_tuple_struct(&'static str, usize), deserialize_struct(&'static str, &'static [&'static str])
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Result<V::Value, Error> {
        *self.1 |= name.starts_with("$serde_json");
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_enum(de::value::BorrowedStrDeserializer::new(self.0)).inspect_err(|_| *self.1 = true)
    }
}
