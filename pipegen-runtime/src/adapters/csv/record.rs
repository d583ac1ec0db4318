//! The library's records, with numbers that may be unformatted.

use super::fields::Fields;
use crate::string::{ASlice, AStr};
use csv::{Position, StringRecord};
use serde::de::DeserializeOwned;
use std::fmt;

macro_rules! records {
    ($($(#[$meta:meta])* $name:ident: $raw:ty, $view:ident;)*) => {$(
        $(#[$meta])*
        #[derive(Clone, Default)]
        pub struct $name {
            /// It counts only while there are no `fields`.
            pub(super) raw: Option<$raw>,
            /// Boxed, so that a file's record is as cheap to move as the library's.
            pub(super) fields: Option<Box<Fields>>,
        }

        impl $name {
            pub fn new() -> Self {
                Self::default()
            }

            #[inline(always)]
            fn fields(&self) -> Option<&Fields> {
                self.fields.as_deref().filter(|fields| !fields.is_empty())
            }

            #[inline]
            pub fn len(&self) -> usize {
                self.fields().map_or_else(|| self.raw.as_ref().map_or(0, <$raw>::len), Fields::len)
            }

            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            pub fn position(&self) -> Option<&Position> {
                self.fields().map_or_else(|| self.raw.as_ref()?.position(), |fields| Some(&fields.position))
            }

            #[inline(always)]
            pub fn get(&self, index: usize) -> Option<$view<'_>> {
                match (&self.fields, &self.raw) {
                    (None, Some(raw)) => raw.get(index).map($view::from),
                    _ => self.get_from_pipe(index),
                }
            }

            /// Inlined, it would take the registers of a loop over a file's fields.
            #[inline(never)]
            fn get_from_pipe(&self, index: usize) -> Option<$view<'_>> {
                match self.fields() {
                    Some(fields) => fields.get(index).map($view::from),
                    None => self.raw.as_ref()?.get(index).map($view::from),
                }
            }

            /// `&record[index]`.
            #[inline(always)]
            #[track_caller]
            pub fn field(&self, index: usize) -> $view<'_> {
                match (&self.fields, &self.raw) {
                    (None, Some(raw)) => $view::from(&raw[index]),
                    _ => self.get_from_pipe(index).unwrap(),
                }
            }

            #[inline]
            pub fn iter(&self) -> impl DoubleEndedIterator<Item = $view<'_>> + ExactSizeIterator + Clone {
                (0..self.len()).map(|index| self.field(index))
            }

            /// The library's own record, with every number formatted.
            pub fn text(&self) -> $raw {
                let Some(fields) = self.fields() else { return self.raw.clone().unwrap_or_default() };
                let mut record: $raw = (0..fields.len()).filter_map(|index| fields.get(index)).map(String::from).collect();
                record.set_position(Some(fields.position.clone()));
                record
            }
        }

        impl<'a> IntoIterator for &'a $name {
            type Item = $view<'a>;
            type IntoIter = Box<dyn Iterator<Item = $view<'a>> + 'a>;

            fn into_iter(self) -> Self::IntoIter {
                Box::new(self.iter())
            }
        }

        impl From<$raw> for $name {
            fn from(raw: $raw) -> Self {
                Self { raw: Some(raw), fields: None }
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.text().fmt(f)
            }
        }

        impl crate::string::IntoPlain for $name {
            type Plain = $raw;

            fn into_plain(self) -> $raw {
                if self.fields().is_some() { self.text() } else { self.raw.unwrap_or_default() }
            }
        }
    )*};
}

records! {
    /// A `csv::StringRecord` whose numbers may be unformatted.
    Record: StringRecord, AStr;
    /// A `csv::ByteRecord` whose numbers may be unformatted.
    ByteRecord: csv::ByteRecord, ASlice;
}

impl Record {
    /// As the library's `deserialize`, for a type that borrows nothing.
    #[inline]
    pub fn deserialize<T: DeserializeOwned>(&self, headers: Option<&StringRecord>) -> csv::Result<T> {
        match (self.fields(), &self.raw) {
            (Some(fields), _) => {
                super::deserialize::typed(fields, headers).ok_or(()).or_else(|()| self.deserialize_text(headers))
            }
            (_, Some(raw)) => raw.deserialize(headers),
            _ => self.deserialize_text(headers),
        }
    }

    #[cold]
    fn deserialize_text<T: DeserializeOwned>(&self, headers: Option<&StringRecord>) -> csv::Result<T> {
        self.text().deserialize(headers)
    }
}
