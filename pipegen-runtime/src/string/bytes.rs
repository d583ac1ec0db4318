//! `AVec` and `ASlice`, for engines that keep their text in bytes.

use super::{AStr, AString};
use pipegen_pipe::number::{Number, ALPHABET};
use pipegen_pipe::page::MARKER_LEAD;
use std::ops::{Deref, DerefMut};
use std::str::Utf8Error;
use std::string::FromUtf8Error;
use std::{fmt, io, mem};

/// A `&[u8]` whose numbers may be unformatted.
#[derive(Clone, Copy)]
pub struct ASlice<'a>(View<'a>);

#[derive(Clone, Copy)]
enum View<'a> {
    Raw(&'a [u8]),
    Text(AStr<'a>),
}

/// A `Vec<u8>` that keeps the numbers written into it, or read from a pipe, unformatted.
#[derive(Clone)]
pub struct AVec(Content);

#[derive(Clone)]
enum Content {
    Raw(Vec<u8>),
    Text(AString),
}

/// Whether no match of `pattern` can overlap a number.
fn avoids_numbers(pattern: &[u8]) -> bool {
    pattern.iter().all(|byte| byte.is_ascii() && !ALPHABET.as_bytes().contains(byte))
}

impl<'a> ASlice<'a> {
    /// The bytes, with every number formatted.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        match self.0 {
            View::Raw(bytes) => bytes,
            View::Text(text) => text.text().as_bytes(),
        }
    }

    /// The bytes if they hold no unformatted number, and otherwise the string.
    #[inline(always)]
    pub(crate) fn plain_or_typed(self) -> Result<&'a [u8], AStr<'a>> {
        match self.0 {
            View::Raw(bytes) => Ok(bytes),
            View::Text(text) => text.as_plain().map(str::as_bytes).ok_or(text),
        }
    }

    #[inline(always)]
    fn skeleton(self) -> &'a [u8] {
        self.plain_or_typed().unwrap_or_else(|text| text.skeleton().as_bytes())
    }

    /// `part` must be a slice of the skeleton that is cut at ASCII bytes.
    #[inline(always)]
    fn narrow(self, part: &'a [u8]) -> Self {
        let View::Text(text) = self.0 else { return Self(View::Raw(part)) };
        let start = part.as_ptr() as usize - text.skeleton().as_ptr() as usize;
        Self(View::Text(text.narrow(&text.skeleton()[start..start + part.len()])))
    }

    #[inline(always)]
    fn searchable(self, is_safe: impl FnOnce() -> bool) -> Self {
        if matches!(self.0, View::Raw(_)) || is_safe() {
            self
        } else {
            Self(View::Raw(self.bytes()))
        }
    }
}

/// Defines each method on `ASlice`, and on `AVec` as `Vec` gets it from a slice.
macro_rules! slice_methods {
    ($this:ident, $a:lifetime; $(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty $body:block)*) => {
        impl<$a> ASlice<$a> {$(
            #[inline]
            pub fn $name(self $(, $argument: $type)*) -> $output {
                let $this = self;
                $body
            }
        )*}

        #[allow(clippy::needless_lifetimes)]
        impl<$a> AVec {$(
            #[inline]
            pub fn $name(&$a self $(, $argument: $type)*) -> $output {
                self.as_slice().$name($($argument),*)
            }
        )*}
    };
}

slice_methods! {
    this, 'a;

    fn is_empty() -> bool {
        this.skeleton().is_empty()
    }

    fn len() -> usize {
        this.plain_or_typed().map_or_else(AStr::len, <[u8]>::len)
    }

    fn last() -> Option<&'a u8> {
        this.searchable(|| this.skeleton().last().is_some_and(u8::is_ascii)).skeleton().last()
    }

    fn first() -> Option<&'a u8> {
        this.searchable(|| this.skeleton().first() != Some(&MARKER_LEAD)).skeleton().first()
    }

    fn trim_ascii() -> ASlice<'a> {
        this.narrow(this.skeleton().trim_ascii())
    }

    fn trim_ascii_start() -> ASlice<'a> {
        this.narrow(this.skeleton().trim_ascii_start())
    }

    fn trim_ascii_end() -> ASlice<'a> {
        this.narrow(this.skeleton().trim_ascii_end())
    }

    fn strip_prefix(prefix: &[u8]) -> Option<ASlice<'a>> {
        let view = this.searchable(|| avoids_numbers(prefix));
        view.skeleton().strip_prefix(prefix).map(|rest| view.narrow(rest))
    }

    fn strip_suffix(suffix: &[u8]) -> Option<ASlice<'a>> {
        let view = this.searchable(|| avoids_numbers(suffix));
        view.skeleton().strip_suffix(suffix).map(|rest| view.narrow(rest))
    }

    fn starts_with(prefix: &[u8]) -> bool {
        this.strip_prefix(prefix).is_some()
    }

    fn ends_with(suffix: &[u8]) -> bool {
        this.strip_suffix(suffix).is_some()
    }

    fn split(separates: impl Fn(&u8) -> bool + Clone) -> impl DoubleEndedIterator<Item = ASlice<'a>> + Clone {
        let view = this.searchable(|| !ALPHABET.bytes().chain(0x80..=0xFF).any(|byte| separates(&byte)));
        view.skeleton().split(separates).map(move |piece| view.narrow(piece))
    }
}

impl AVec {
    #[inline]
    pub const fn new() -> Self {
        Self(Content::Raw(Vec::new()))
    }

    #[inline]
    pub fn with_capacity(capacity: usize) -> Self {
        Vec::with_capacity(capacity).into()
    }

    /// A borrowed `Vec` as an `AVec`. What is added to it is in the `Vec` once this is dropped.
    pub fn lent(bytes: &mut Vec<u8>) -> impl DerefMut<Target = Self> + '_ {
        let taken = mem::take(bytes).into();
        Lent(bytes, taken)
    }

    #[inline(always)]
    pub fn as_slice(&self) -> ASlice<'_> {
        ASlice(match &self.0 {
            Content::Raw(bytes) => View::Raw(bytes),
            Content::Text(text) => View::Text(text.as_str()),
        })
    }

    /// The bytes, with every number formatted.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.as_slice().bytes()
    }

    /// Turns this into ordinary bytes, and lends them for any change.
    #[inline]
    pub fn bytes_mut(&mut self) -> &mut Vec<u8> {
        if let Content::Text(text) = &mut self.0 {
            self.0 = Content::Raw(mem::take(text).into_string().into_bytes());
        }
        let Content::Raw(bytes) = &mut self.0 else { unreachable!("the bytes were just made") };
        bytes
    }

    #[inline]
    pub fn into_bytes(mut self) -> Vec<u8> {
        mem::take(self.bytes_mut())
    }

    /// The content as a string, unless it is not UTF-8.
    #[inline]
    pub(crate) fn as_text_mut(&mut self) -> Option<&mut AString> {
        if let Content::Raw(bytes) = &mut self.0 {
            self.0 = String::from_utf8(mem::take(bytes))
                .map_or_else(|error| Content::Raw(error.into_bytes()), |text| Content::Text(text.into()));
        }
        match &mut self.0 {
            Content::Text(text) => Some(text),
            Content::Raw(_) => None,
        }
    }

    #[inline]
    pub fn push(&mut self, byte: u8) {
        match &mut self.0 {
            Content::Text(text) if byte.is_ascii() => text.push(byte.into()),
            _ => self.bytes_mut().push(byte),
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<u8> {
        match &mut self.0 {
            Content::Text(text) if text.as_str().skeleton().ends_with(|c: char| c.is_ascii()) => {
                text.pop().map(|c| c as u8)
            }
            _ => self.bytes_mut().pop(),
        }
    }

    #[inline]
    pub fn extend_from_slice(&mut self, bytes: &[u8]) {
        if let Content::Text(text) = &mut self.0 {
            if let Ok(more) = std::str::from_utf8(bytes) {
                return text.push_str(more);
            }
        }
        self.bytes_mut().extend_from_slice(bytes);
    }

    /// `extend_from_slice` for bytes that may hold numbers.
    #[inline]
    pub fn extend_typed<'a>(&mut self, other: impl Into<ASlice<'a>>) {
        match other.into().plain_or_typed() {
            Ok(bytes) => self.extend_from_slice(bytes),
            Err(text) if text.was_spelled() => self.push_text(text.text()),
            Err(text) => text.for_each_part(|text, number| {
                self.push_text(text);
                if let Some(number) = number {
                    self.push_number(number);
                }
            }),
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        match &mut self.0 {
            Content::Raw(bytes) => bytes.clear(),
            Content::Text(text) => text.clear(),
        }
    }
}

impl AVec {
    #[inline]
    pub(crate) fn push_text(&mut self, text: &str) {
        match &mut self.0 {
            Content::Raw(bytes) => bytes.extend_from_slice(text.as_bytes()),
            Content::Text(own) => own.push_str(text),
        }
    }

    #[inline]
    pub(crate) fn push_number(&mut self, number: Number) {
        // Long bytes are not checked again for each number.
        let may_be_text = !matches!(&self.0, Content::Raw(bytes) if bytes.len() > 4096);
        match may_be_text.then(|| self.as_text_mut()).flatten() {
            Some(text) => text.push_number(number),
            None => number.push_to_bytes(self.bytes_mut()),
        }
    }
}

impl io::Write for AVec {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write(bytes).map(drop)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Lent<'a>(&'a mut Vec<u8>, AVec);

impl Deref for Lent<'_> {
    type Target = AVec;

    fn deref(&self) -> &AVec {
        &self.1
    }
}

impl DerefMut for Lent<'_> {
    fn deref_mut(&mut self) -> &mut AVec {
        &mut self.1
    }
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        *self.0 = mem::take(self.1.bytes_mut());
    }
}

/// As [`std::str::from_utf8`].
#[inline]
pub fn str_from_utf8<'a>(bytes: impl Into<ASlice<'a>>) -> Result<AStr<'a>, Utf8Error> {
    match bytes.into().0 {
        View::Raw(bytes) => std::str::from_utf8(bytes).map(AStr::new),
        View::Text(text) => Ok(text),
    }
}

/// As [`String::from_utf8`].
#[inline]
pub fn string_from_utf8(bytes: AVec) -> Result<AString, FromUtf8Error> {
    match bytes.0 {
        Content::Raw(bytes) => String::from_utf8(bytes).map(AString::from),
        Content::Text(text) => Ok(text),
    }
}

macro_rules! slices {
    ($([$($generics:tt)*] $source:ty => $value:ident $view:expr,)*) => {$(
        impl<'a, $($generics)*> From<$source> for ASlice<'a> {
            #[inline(always)]
            fn from($value: $source) -> Self {
                $view
            }
        }
    )*};
}

slices! {
    [] &'a Vec<u8> => bytes Self(View::Raw(bytes)),
    [] &'a [u8] => bytes Self(View::Raw(bytes)),
    [const N: usize] &'a [u8; N] => bytes Self(View::Raw(bytes)),
    [] &'_ ASlice<'a> => bytes *bytes,
    [] &'_ &'_ ASlice<'a> => bytes **bytes,
    [] &'a AVec => bytes bytes.as_slice(),
    [] &'a mut AVec => bytes bytes.as_slice(),
    [] &'_ &'a AVec => bytes bytes.as_slice(),
    [] &'a &'_ mut AVec => bytes bytes.as_slice(),
    [S: Into<AStr<'a>>] S => text Self(View::Text(text.into())),
}

impl From<Vec<u8>> for AVec {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        Self(Content::Raw(bytes))
    }
}

impl From<AString> for AVec {
    #[inline]
    fn from(text: AString) -> Self {
        Self(Content::Text(text))
    }
}

impl Default for AVec {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for AVec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bytes().fmt(f)
    }
}

impl fmt::Debug for ASlice<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bytes().fmt(f)
    }
}
