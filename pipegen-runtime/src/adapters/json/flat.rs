//! A JSON object of numbers, in a page whose lines are all alike. Its keys are found once for the page.

use super::key::{bare_len, BareKey};
use super::read::Parser;
use crate::adapters::serde_numbers::{primitive, Unsure as Error};
use crate::cast::by_words;
use crate::string::AStr;
use pipegen_pipe::number::Number;
use pipegen_pipe::page::{MARKER_LEAD, MARKER_LEN};
use serde::de::{self, Deserialize, DeserializeSeed, Visitor};
use std::cell::Cell;
use std::marker::PhantomData;

#[derive(Clone, Copy)]
pub(super) struct Flat<'a> {
    text: AStr<'a>,
    /// Each with where it ends in the line.
    keys: &'a [(Box<str>, usize)],
    /// As many as there are keys.
    numbers: &'a [Number],
}

/// `None` unless the line is `{"key":NUMBER,"key":NUMBER}`.
fn find_keys(line: &[u8]) -> Option<Vec<(Box<str>, usize)>> {
    let (mut keys, mut rest) = (Vec::new(), line.strip_prefix(b"{")?);
    loop {
        let key = rest.strip_prefix(b"\"")?;
        let (start, len) = (line.len() - key.len(), bare_len(key));
        keys.push((std::str::from_utf8(&key[..len]).ok()?.into(), start + len));
        match &key[len..] {
            [b'"', b':', MARKER_LEAD, _, _, _, b',', after @ ..] => rest = after,
            [b'"', b':', MARKER_LEAD, _, _, _, b'}', b'\n'] => return Some(keys),
            _ => return None,
        }
    }
}

impl<'a> Flat<'a> {
    /// `None` unless the text is a whole line of such a page, with or without its line feed.
    #[inline(always)]
    pub fn of(text: AStr<'a>) -> Option<Self> {
        let (page, range) = (text.page().filter(|page| page.is_direct())?, text.range());
        let (start, stride) = (range.start as u32, page.stride() as u32);
        let row = start.checked_div(stride)?;
        if start % stride != 0 || page.stride().wrapping_sub(range.len()) > 1 {
            return None;
        }
        let keys =
            page.words.get_or_init(|| find_keys(&page.skeleton().as_bytes()[..page.stride()]).unwrap_or_default());
        let numbers = page.numbers().get(row as usize * keys.len()..)?.get(..keys.len())?;
        (!keys.is_empty()).then_some(Self { text, keys, numbers })
    }

    #[inline(always)]
    pub fn read<T: Deserialize<'a>>(self) -> Option<T> {
        let has_failed = Cell::new(false);
        let value = by_words(T::deserialize(Object(self, &has_failed))).ok()?;
        (!has_failed.get()).then_some(value)
    }
}

/// With the mark of a failure that a `Deserialize` impl may have swallowed.
struct Object<'a, 'f>(Flat<'a>, &'f Cell<bool>);

impl<'a> Object<'a, '_> {
    #[inline(always)]
    fn visit<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        let Self(flat, has_failed) = self;
        let mut members = Members { flat, next: 0, has_key: false, has_failed: false };
        let value = visitor.visit_map(Access(&mut members));
        has_failed.set(value.is_err() || members.has_failed || members.next < flat.keys.len());
        value
    }
}

macro_rules! left_to_the_parser {
    ($($method:ident $(($($argument:ident: $type:ty),*))?),*) => {$(
        fn $method<V: Visitor<'a>>(self, $($($argument: $type,)*)? visitor: V) -> Result<V::Value, Error> {
            let value = Parser::read(self.0.text, |parser| de::Deserializer::$method(parser, $($($argument,)*)? visitor));
            value.ok_or(Error).inspect_err(|_| self.1.set(true))
        }
    )*};
}

impl<'a> de::Deserializer<'a> for Object<'a, '_> {
    type Error = Error;

    #[inline(always)]
    fn deserialize_struct<V: Visitor<'a>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Error> {
        self.visit(visitor)
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.visit(visitor)
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.visit(visitor)
    }

    left_to_the_parser! {
        deserialize_bool, deserialize_i8, deserialize_i16, deserialize_i32, deserialize_i64, deserialize_i128, deserialize_u8,
        deserialize_u16, deserialize_u32, deserialize_u64, deserialize_u128, deserialize_f32, deserialize_f64,
        deserialize_char, deserialize_str, deserialize_string, deserialize_bytes, deserialize_byte_buf, deserialize_option,
        deserialize_unit, deserialize_seq, deserialize_identifier, deserialize_ignored_any, deserialize_tuple(len: usize),
        deserialize_unit_struct(name: &'static str), deserialize_newtype_struct(name: &'static str),
        deserialize_tuple_struct(name: &'static str, len: usize),
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }
}

struct Members<'a> {
    flat: Flat<'a>,
    next: usize,
    /// Whether the next member's key has been taken.
    has_key: bool,
    has_failed: bool,
}

impl<'a> Members<'a> {
    #[inline(always)]
    fn fail<T>(&mut self) -> Result<T, Error> {
        self.has_failed = true;
        Err(Error)
    }
}

/// serde's own impl for a reference is not sure to be inlined.
struct Access<'a, 'm>(&'m mut Members<'a>);

impl<'a> de::MapAccess<'a> for Access<'a, '_> {
    type Error = Error;

    #[inline(always)]
    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        let Some((key, _)) = self.0.flat.keys.get(self.0.next) else { return Ok(None) };
        if std::mem::replace(&mut self.0.has_key, true) {
            return self.0.fail();
        }
        seed.deserialize(BareKey(key, &mut self.0.has_failed)).map(Some)
    }

    #[inline(always)]
    fn next_key<K: Deserialize<'a>>(&mut self) -> Result<Option<K>, Error> {
        self.next_key_seed(PhantomData)
    }

    #[inline(always)]
    fn next_value<T: Deserialize<'a>>(&mut self) -> Result<T, Error> {
        let number = if self.0.has_key { self.0.flat.numbers.get(self.0.next) } else { None };
        match number.and_then(|number| primitive(*number, false)) {
            Some(value) => {
                (self.0.next, self.0.has_key) = (self.0.next + 1, false);
                Ok(value)
            }
            None => self.next_value_seed(PhantomData),
        }
    }

    #[inline(always)]
    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let (Some((_, key_end)), true) = (self.0.flat.keys.get(self.0.next), self.0.has_key) else {
            return self.0.fail();
        };
        (self.0.next, self.0.has_key) = (self.0.next + 1, false);
        unusual_value(self.0.flat.text, *key_end, seed).map_or_else(|| self.0.fail(), Ok)
    }
}

#[inline(never)]
fn unusual_value<'a, S: DeserializeSeed<'a>>(line: AStr<'a>, key_end: usize, seed: S) -> Option<S::Value> {
    Parser::read(line.narrow(&line.skeleton()[key_end + 2..][..MARKER_LEN]), |parser| seed.deserialize(parser))
}
