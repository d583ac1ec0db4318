//! Deserializing JSON whose numbers are unformatted.
//!
//! This parser takes only what it is sure of. At any error, or anything unusual, the library parses the text instead,
//! so that errors and their positions are always its own.

use super::flat::Flat;
use super::items::Items;
use crate::adapters::serde_numbers::Unsure as Error;
use crate::cast::by_words;
use crate::handle::reach::with_import;
use crate::json_numbers::LIBRARY;
use crate::parse::ParseNumber;
use crate::rows::importing;
use crate::string::{ASlice, AStr, AString};
use pipegen_pipe::number::{Number, Numeral, Spelling};
use pipegen_pipe::page::{MARKER_LEAD, MARKER_LEN};
use serde::de::{self, Deserialize, DeserializeOwned, IgnoredAny, Visitor};
use std::io::{self, Read};

/// Below the library's own limit, so that it is the one to refuse.
const MAX_DEPTH: usize = 100;

/// As [`serde_json::from_str`].
#[inline]
pub fn from_str<'a, T: Deserialize<'a>>(text: AStr<'a>) -> serde_json::Result<T> {
    #[inline(never)]
    fn uneven<'a, T: Deserialize<'a>>(text: AStr<'a>, is_untried: bool) -> serde_json::Result<T> {
        is_untried.then(|| typed(text)).flatten().map_or_else(|| serde_json::from_str(text.text()), Ok)
    }
    let flat = if LIBRARY.is_known { Flat::of(text) } else { None };
    flat.and_then(Flat::read).map_or_else(|| by_words(uneven(text, flat.is_none())), Ok)
}

/// As [`serde_json::from_slice`].
pub fn from_slice<'a, T: Deserialize<'a>>(bytes: ASlice<'a>) -> serde_json::Result<T> {
    bytes.plain_or_typed().err().and_then(typed).map_or_else(|| serde_json::from_slice(bytes.bytes()), Ok)
}

/// As [`serde_json::from_reader`]. A pipe's whole document is held in memory while it is parsed.
pub fn from_reader<R: Read, T: DeserializeOwned>(mut reader: R) -> serde_json::Result<T> {
    let mut text = AString::new();
    match importing().then(|| with_import(&mut reader, |end| end.rows.gather_any(&mut text, false))).flatten() {
        None => serde_json::from_reader(reader),
        Some(Err(error)) => Err(serde_json::Error::io(error)),
        // The library does not look at a string that the type ignores.
        Some(Ok(Err(bytes))) => serde_json::from_reader(&bytes[..]),
        Some(Ok(Ok(_))) => typed(text.as_str()).map_or_else(|| serde_json::from_reader(text.text().as_bytes()), Ok),
    }
}

/// As `serde_json::Deserializer::from_reader(reader).into_iter()`. It is typed while each line is one value.
pub fn stream<T: DeserializeOwned>(reader: impl Read) -> impl Iterator<Item = serde_json::Result<T>> {
    let (mut reader, mut line, mut lines) = (Some(reader), AString::new(), 0);
    let (mut direct, mut resumed) = (None, None);
    std::iter::from_fn(move || {
        while let Some(source) = &mut reader {
            line.clear();
            match importing().then(|| with_import(source, |end| end.rows.read_any_line(&mut line))).flatten() {
                Some(Ok(Ok(0))) => return None,
                Some(Ok(Ok(_))) if line.trim_matches([' ', '\t', '\r', '\n']).is_empty() => lines += 1,
                Some(Err(error)) => {
                    reader = None;
                    return Some(Err(serde_json::Error::io(error)));
                }
                None if lines == 0 => direct = Some(serde_json::Deserializer::from_reader(reader.take()?).into_iter()),
                read => {
                    if let Some(value) = typed(line.as_str()) {
                        lines += 1;
                        return Some(Ok(value));
                    }
                    // The blank lines keep the positions in the library's errors right.
                    let bytes = if let Some(Ok(Err(bytes))) = read { bytes } else { line.text().as_bytes().to_vec() };
                    let passed = io::repeat(b'\n').take(lines).chain(io::Cursor::new(bytes));
                    resumed = Some(serde_json::Deserializer::from_reader(passed.chain(reader.take()?)).into_iter());
                }
            }
        }
        direct.as_mut().map_or_else(|| resumed.as_mut()?.next(), Iterator::next)
    })
}

#[inline(always)]
fn typed<'a, T: Deserialize<'a>>(text: AStr<'a>) -> Option<T> {
    if text.as_plain().is_some() || !LIBRARY.is_known {
        return None;
    }
    match Flat::of(text) {
        Some(flat) => flat.read(),
        None => Parser::read(text, |parser| T::deserialize(parser)),
    }
}

pub(super) struct Parser<'a> {
    pub text: AStr<'a>,
    pub rest: &'a str,
    depth: usize,
    /// A `Deserialize` impl may swallow an error, and go on from a place where the library would not be.
    pub has_failed: bool,
}

impl<'a> Parser<'a> {
    /// `None` unless it is sure of all of `text`.
    #[inline]
    pub fn read<T>(text: AStr<'a>, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Option<T> {
        let mut parser = Self { text, rest: text.skeleton(), depth: 0, has_failed: false };
        let value = read(&mut parser).ok()?;
        (parser.peek().is_none() && !parser.has_failed).then_some(value)
    }

    #[cold]
    pub fn give_up<T>(&mut self) -> Result<T, Error> {
        self.has_failed = true;
        Err(de::Error::custom(""))
    }

    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        match self.rest.bytes().next() {
            Some(..=b' ') => self.peek_past_space(),
            first => first,
        }
    }

    fn peek_past_space(&mut self) -> Option<u8> {
        while let [b' ' | b'\t' | b'\r' | b'\n', ..] = self.rest.as_bytes() {
            self.rest = &self.rest[1..];
        }
        self.rest.bytes().next()
    }

    #[inline(always)]
    fn eat(&mut self, token: &str) -> bool {
        self.peek();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    #[inline(always)]
    pub fn expect(&mut self, token: &str) -> Result<(), Error> {
        if self.eat(token) {
            Ok(())
        } else {
            self.give_up()
        }
    }

    #[inline(always)]
    fn take(&mut self, len: usize) -> AStr<'a> {
        let (token, rest) = self.rest.split_at(len);
        self.rest = rest;
        self.text.narrow(token)
    }

    #[inline(always)]
    fn string<V: Visitor<'a>>(&mut self, visitor: V) -> Result<V::Value, Error> {
        let (bytes, mut end, mut is_bare) = (self.rest.as_bytes(), 1, true);
        loop {
            match bytes.get(end) {
                Some(b'"') => break,
                Some(b'\\') => (end, is_bare) = (end + 2, false),
                Some(&MARKER_LEAD) => (end, is_bare) = (end + MARKER_LEN, false),
                Some(0x20..) => end += 1,
                _ => return self.give_up(),
            }
        }
        if is_bare {
            let (quoted, rest) = self.rest.split_at(end + 1);
            self.rest = rest;
            return visitor.visit_borrowed_str(&quoted[1..end]);
        }
        let quoted = self.take(end + 1).text();
        if !quoted.contains('\\') {
            return visitor.visit_borrowed_str(&quoted[1..quoted.len() - 1]);
        }
        serde_json::from_str::<String>(quoted).map_or_else(|_| self.give_up(), |text| visitor.visit_str(&text))
    }

    #[inline(always)]
    fn token(&mut self) -> AStr<'a> {
        if let [MARKER_LEAD, _, _, _, b',' | b'}' | b']' | ..=b' ', ..] = self.rest.as_bytes() {
            return self.take(MARKER_LEN);
        }
        self.take(
            self.rest.bytes().position(|byte| matches!(byte, b',' | b'}' | b']' | ..=b' ')).unwrap_or(self.rest.len()),
        )
    }

    #[inline(always)]
    fn number<V: Visitor<'a>>(&mut self, visitor: V, is_single: bool) -> Result<V::Value, Error> {
        let token = self.token();
        match token.number() {
            Some(Number { bits, spelling: Spelling::INT }) => {
                token.note_answered();
                if (bits as i64) < 0 {
                    visitor.visit_i64(bits as i64)
                } else {
                    visitor.visit_u64(bits)
                }
            }
            Some(Number { bits, spelling: Spelling::F64_DEBUG }) if !is_single => {
                token.note_answered();
                visitor.visit_f64(f64::from_bits(bits))
            }
            _ => self.rare_number(token, visitor, is_single),
        }
    }

    #[inline(never)]
    fn rare_number<V: Visitor<'a>>(&mut self, token: AStr<'a>, visitor: V, is_single: bool) -> Result<V::Value, Error> {
        // The store's floats are exact, and it must change no answer of an inexact library.
        let number = token
            .number()
            .filter(|number| LIBRARY.is_exact || number.spelling != Spelling::F64 || !crate::load::is_in_use());
        if let (true, Some(value)) = (LIBRARY.divides, number.and_then(Number::to_f64_by_division)) {
            token.note_answered();
            return visitor.visit_f64(value);
        }
        if let Some(number) = number {
            // The library reads "-0" as a float.
            let has_zeros = matches!(number.spelling.class(), Some(pipegen_pipe::number::Class::Zeros(_)));
            let whole =
                (number.has_point() == Some(false) && !has_zeros).then(|| number.parse::<i128>()?.ok()).flatten();
            let float = (number.has_point() == Some(true)).then_some(number);
            let float =
                float.and_then(
                    |float| if is_single { float.parse::<f32>()?.ok().map(f64::from) } else { float.to_f64() },
                );
            if whole.is_some() || float.is_some() {
                token.note_answered();
            }
            match (whole, float) {
                (Some(whole @ 0..), _) => return visitor.visit_u64(whole as u64),
                (Some(whole), _) => return visitor.visit_i64(whole as i64),
                (_, Some(float)) => return visitor.visit_f64(float),
                _ => {}
            }
        }
        let text =
            if token.holds_numbers() { token.render().into() } else { std::borrow::Cow::Borrowed(token.skeleton()) };
        match serde_json::from_str::<serde_json::Number>(&text)
            .ok()
            .map(|number| (number.as_u64(), number.as_i64(), number.as_f64()))
        {
            Some((Some(whole), ..)) => visitor.visit_u64(whole),
            Some((_, Some(whole), _)) => visitor.visit_i64(whole),
            Some(_) if is_single && LIBRARY.is_exact => serde_json::from_str::<f32>(&text)
                .map_or_else(|_| self.give_up(), |float| visitor.visit_f64(float.into())),
            Some((.., Some(float))) => visitor.visit_f64(float),
            _ => self.give_up(),
        }
    }

    #[inline(always)]
    fn nested<T>(&mut self, close: &str, visit: impl FnOnce(Items<'_, 'a>) -> Result<T, Error>) -> Result<T, Error> {
        (self.rest, self.depth) = (&self.rest[1..], self.depth + 1);
        let value = if self.depth > MAX_DEPTH { self.give_up() } else { visit(Items::new(self)) }?;
        self.depth -= 1;
        self.expect(close).map(|()| value)
    }

    /// Reads a value if its first byte is among `allowed`, where `0` stands for any number and `t` for a boolean.
    #[inline(always)]
    fn value<V: Visitor<'a>>(&mut self, allowed: &[u8], visitor: V) -> Result<V::Value, Error> {
        let kind = match self.peek() {
            Some(b'f') => b't',
            Some(first @ (b'"' | b'[' | b'{' | b'n' | b't')) => first,
            _ => b'0',
        };
        let value = match kind {
            b'0' if allows(allowed, b'0') => self.number(visitor, allows(allowed, b'f')),
            b'"' if allows(allowed, b'"') => self.string(visitor),
            b'[' if allows(allowed, b'[') => self.nested("]", |items| visitor.visit_seq(items)),
            b'{' if allows(allowed, b'{') => self.nested("}", |items| visitor.visit_map(items)),
            b'n' if allows(allowed, b'n') => self.expect("null").and_then(|()| visitor.visit_unit()),
            b't' if allows(allowed, b't') && self.eat("true") => visitor.visit_bool(true),
            b't' if allows(allowed, b't') => self.expect("false").and_then(|()| visitor.visit_bool(false)),
            _ => self.give_up(),
        };
        self.has_failed |= value.is_err();
        value
    }
}

/// Unlike `contains`, this folds to a constant.
#[inline(always)]
const fn allows(allowed: &[u8], kind: u8) -> bool {
    let mut at = 0;
    while at < allowed.len() && allowed[at] != kind {
        at += 1;
    }
    at < allowed.len()
}

macro_rules! kinds {
    ($($allowed:literal: $($method:ident $(($($ignored:ty),*))?),*;)*) => {$($(
        #[inline(always)]
        fn $method<V: Visitor<'a>>(self, $($(_: $ignored,)*)? visitor: V) -> Result<V::Value, Error> {
            self.value($allowed, visitor)
        }
    )*)*};
}

impl<'a> de::Deserializer<'a> for &mut Parser<'a> {
    type Error = Error;

    kinds! {
        b"0\"[{nt": deserialize_any;
        b"0": deserialize_i8, deserialize_i16, deserialize_i32, deserialize_i64, deserialize_f64;
        b"0": deserialize_u8, deserialize_u16, deserialize_u32, deserialize_u64;
        b"0f": deserialize_f32;
        b"t": deserialize_bool;
        b"\"": deserialize_char, deserialize_str, deserialize_string, deserialize_identifier;
        b"n": deserialize_unit, deserialize_unit_struct(&'static str);
        b"[": deserialize_seq, deserialize_tuple(usize), deserialize_tuple_struct(&'static str, usize);
        b"{": deserialize_map;
        b"[{": deserialize_struct(&'static str, &'static [&'static str]);
        b"": deserialize_bytes, deserialize_byte_buf, deserialize_i128, deserialize_u128;
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.eat("null") {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Result<V::Value, Error> {
        if name.starts_with("$serde_json") {
            self.give_up()
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.peek() {
            Some(b'{') => self.nested("}", |items| visitor.visit_enum(de::value::MapAccessDeserializer::new(items))),
            _ => visitor.visit_enum(de::value::BorrowedStrDeserializer::new(<&str>::deserialize(self)?)),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Error> {
        self.peek();
        let rest = self.rest;
        let token = self.token();
        let is_numeral = || Numeral::starting(rest.as_bytes()).is_some_and(|it| it.len() == token.skeleton().len());
        if token.number().is_none() && !is_numeral() {
            self.rest = rest;
            self.deserialize_any(IgnoredAny)?;
        }
        visitor.visit_unit()
    }
}
