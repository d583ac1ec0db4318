//! The members of an object, or the elements of an array.
//!
//! The usual key and the usual number are read here from a copy of the parser's place, which stays in registers.

use super::key::{bare_len, BareKey};
use super::read::Parser;
use crate::adapters::serde_numbers::{primitive, Unsure as Error};
use crate::string::AStr;
use pipegen_pipe::page::{MARKER_LEAD, MARKER_LEN};
use serde::de::{self, Deserialize, DeserializeSeed};
use std::marker::PhantomData;

pub(super) struct Items<'p, 'a> {
    parser: &'p mut Parser<'a>,
    text: AStr<'a>,
    /// The parser's own is out of date, but for the time of a call to it.
    rest: &'a str,
    /// Keys are looked at sixteen bytes at a time, which may go on into the rest of this.
    surroundings: &'a [u8],
    /// What stands before a value that is one number. It is no byte of any text unless the text can be indexed.
    colon: u8,
    is_first: bool,
}

impl<'p, 'a> Items<'p, 'a> {
    #[inline(always)]
    pub fn new(parser: &'p mut Parser<'a>) -> Self {
        let (text, rest) = (parser.text, parser.rest);
        let (surroundings, colon) = (text.surroundings(), if text.can_index() { b':' } else { 0xFF });
        Self { parser, text, rest, surroundings, colon, is_first: true }
    }

    #[inline(always)]
    fn by_parser<T>(&mut self, read: impl FnOnce(&mut Parser<'a>) -> T) -> T {
        self.parser.rest = self.rest;
        let value = read(self.parser);
        self.rest = self.parser.rest;
        value
    }

    /// A key that follows with no space, and holds nothing unusual.
    #[inline(always)]
    fn bare_key(&mut self) -> Option<&'a str> {
        let after = match (self.is_first, self.rest.as_bytes()) {
            (true, [b'"', after @ ..]) | (false, [b',', b'"', after @ ..]) => after,
            _ => return None,
        };
        let after = &self.rest[self.rest.len() - after.len()..];
        let len = bare_len(&self.surroundings[after.as_ptr().addr() - self.surroundings.as_ptr().addr()..]);
        let (key, rest) = after.split_at_checked(len)?;
        (self.rest, self.is_first) = (rest.strip_prefix('"')?, false);
        Some(key)
    }
}

impl Drop for Items<'_, '_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.parser.rest = self.rest;
    }
}

#[inline(always)]
fn has_next(parser: &mut Parser<'_>, is_first: bool) -> Result<bool, Error> {
    match parser.peek() {
        Some(b']' | b'}') => Ok(false),
        _ if is_first => Ok(true),
        _ => parser.expect(",").map(|()| true),
    }
}

#[inline(never)]
fn unusual_key<'a, S: DeserializeSeed<'a>>(
    parser: &mut Parser<'a>,
    is_first: bool,
    seed: S,
) -> Result<Option<S::Value>, Error> {
    match has_next(parser, is_first)? {
        false => Ok(None),
        true if parser.peek() == Some(b'"') => seed.deserialize(parser).map(Some),
        true => parser.give_up(),
    }
}

#[inline(never)]
fn unusual_value<'a, S: DeserializeSeed<'a>>(parser: &mut Parser<'a>, seed: S) -> Result<S::Value, Error> {
    parser.expect(":").and_then(|()| seed.deserialize(parser))
}

impl<'a> de::SeqAccess<'a> for Items<'_, 'a> {
    type Error = Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        let is_first = std::mem::take(&mut self.is_first);
        self.by_parser(|parser| has_next(parser, is_first)?.then(|| seed.deserialize(parser)).transpose())
    }
}

impl<'a> de::MapAccess<'a> for Items<'_, 'a> {
    type Error = Error;

    #[inline(always)]
    fn next_key<K: Deserialize<'a>>(&mut self) -> Result<Option<K>, Error> {
        self.next_key_seed(PhantomData)
    }

    #[inline(always)]
    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        if let Some(key) = self.bare_key() {
            return seed.deserialize(BareKey(key, &mut self.parser.has_failed)).map(Some);
        }
        if self.rest.starts_with('}') {
            return Ok(None);
        }
        let is_first = std::mem::take(&mut self.is_first);
        self.by_parser(|parser| unusual_key(parser, is_first, seed))
    }

    #[inline(always)]
    fn next_value<T: Deserialize<'a>>(&mut self) -> Result<T, Error> {
        if let [colon, marker @ ..] = self.rest.as_bytes() {
            if *colon == self.colon && matches!(marker, [MARKER_LEAD, _, _, _, b',' | b'}', ..]) {
                if let Some(value) = self.text.page().and_then(|page| primitive(page.number(marker), false)) {
                    self.rest = &self.rest[1 + MARKER_LEN..];
                    return Ok(value);
                }
            }
        }
        self.next_value_seed(PhantomData)
    }

    #[inline(always)]
    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Error> {
        self.by_parser(|parser| unusual_value(parser, seed))
    }
}
