//! Conversions between ordinary strings and ours, alone and inside the usual containers.

use super::{ASlice, AStr, AString, AVec};
use std::borrow::Cow;
use std::str::FromStr;

macro_rules! views {
    ($($source:ty => $text:ident $view:expr,)*) => {$(
        impl<'a> From<$source> for AStr<'a> {
            #[inline(always)]
            fn from($text: $source) -> Self {
                $view
            }
        }
    )*};
}

views! {
    &'a str => text AStr::new(text),
    &'_ &'a str => text AStr::new(text),
    &'a String => text AStr::new(text),
    &'a Cow<'_, str> => text AStr::new(text),
    &'_ AStr<'a> => text *text,
    &'_ &'_ AStr<'a> => text **text,
    &'a AString => text text.as_str(),
    &'a mut AString => text text.as_str(),
    &'_ &'a AString => text text.as_str(),
    &'a &'_ mut AString => text text.as_str(),
}

impl From<&str> for AString {
    #[inline]
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<AStr<'_>> for String {
    #[inline]
    fn from(view: AStr<'_>) -> Self {
        view.as_plain().map_or_else(|| view.render(), str::to_owned)
    }
}

/// A borrowed `String` as an `AString`. What is added to it is in the `String` once this is dropped.
pub struct Lent<'a>(&'a mut String, AString);

impl<'a> Lent<'a> {
    pub fn new(text: &'a mut String) -> Self {
        let taken = std::mem::take(text);
        Self(text, taken.into())
    }
}

impl std::ops::Deref for Lent<'_> {
    type Target = AString;

    fn deref(&self) -> &AString {
        &self.1
    }
}

impl std::ops::DerefMut for Lent<'_> {
    fn deref_mut(&mut self) -> &mut AString {
        &mut self.1
    }
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        *self.0 = std::mem::take(self.1.text_mut());
    }
}

/// `FromStr` for a type of the engine's own whose parser reads unformatted numbers.
pub trait FromAStr: FromStr {
    fn from_astr(text: AStr<'_>) -> Result<Self, Self::Err>;
}

/// `parts.join(separator)` that keeps numbers unformatted.
pub fn join<'a, S>(parts: &'a [S], separator: &str) -> AString
where
    &'a S: Into<AStr<'a>>,
{
    let starts_with_number =
        pipegen_pipe::mode::capturing() && parts.first().is_some_and(|it| it.into().number().is_some());
    if let Some(whole) =
        starts_with_number.then(|| AString::join_numbers(parts.iter().map(Into::into), separator)).flatten()
    {
        return whole;
    }
    let bytes: usize = parts.iter().map(|part| part.into().skeleton().len() + separator.len()).sum();
    let has_number = pipegen_pipe::mode::capturing() && parts.iter().any(|part| part.into().number().is_some());
    if let Some(whole) =
        has_number.then(|| AString::join_simple(parts.iter().map(Into::into), separator, bytes + 1)).flatten()
    {
        return whole;
    }
    let mut text = String::with_capacity(bytes + 1);
    let is_plain = parts.iter().all(|part| part.into().as_plain().map(|part| text.extend([part, separator])).is_some());
    text.truncate(if is_plain { bytes.saturating_sub(separator.len()) } else { 0 });
    let mut whole = AString::from(text);
    if is_plain {
        return whole;
    }
    for (index, part) in parts.iter().enumerate() {
        if index > 0 {
            whole.push_str(separator);
        }
        whole.append(part);
    }
    whole
}

/// The same value with ordinary strings in it, for code that needs text.
#[inline]
pub fn plain<T: IntoPlain>(value: T) -> T::Plain {
    value.into_plain()
}

/// A string of ours, or a container of them.
pub trait IntoPlain {
    type Plain;

    fn into_plain(self) -> Self::Plain;
}

macro_rules! into_plain {
    ($([$($generics:tt)*] $source:ty => $plain:ty, $value:pat => $body:expr;)*) => {$(
        impl<$($generics)*> IntoPlain for $source {
            type Plain = $plain;

            #[inline]
            fn into_plain(self) -> $plain {
                let $value = self;
                $body
            }
        }
    )*};
}

into_plain! {
    ['a] AStr<'a> => &'a str, view => view.text();
    ['a] &AStr<'a> => &'a str, view => view.text();
    ['a] ASlice<'a> => &'a [u8], view => view.bytes();
    [] AVec => Vec<u8>, bytes => bytes.into_bytes();
    [] AString => String, string => string.into_string();
    ['a] &'a AString => &'a String, string => string.text();
    [T: IntoPlain] Option<T> => Option<T::Plain>, value => value.map(plain);
    [T: IntoPlain, E] Result<T, E> => Result<T::Plain, E>, value => value.map(plain);
    [T: IntoPlain] Vec<T> => Vec<T::Plain>, values => values.into_iter().map(plain).collect();
    [T: IntoPlain, const N: usize] [T; N] => [T::Plain; N], values => values.map(plain);
    [T: IntoPlain + Clone] &[T] => Vec<T::Plain>, values => values.iter().cloned().map(plain).collect();
    [A: IntoPlain, B: IntoPlain] (A, B) => (A::Plain, B::Plain), (a, b) => (plain(a), plain(b));
}
