//! Deserializing a flat record from typed fields. For anything else, and for any error, the library gets the text.

use super::fields::Fields;
use crate::adapters::serde_numbers::{primitive, Unsure as Error};
use crate::cast::by_words;
use crate::string::AStr;
use csv::StringRecord;
use pipegen_pipe::number::Number;
use serde::de::value::MapDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};

/// A `Deserialize` impl may swallow an error, where the library might have had none.
type Doubt = std::cell::Cell<bool>;

#[inline(always)]
pub(super) fn typed<T: DeserializeOwned>(fields: &Fields, headers: Option<&StringRecord>) -> Option<T> {
    let doubt = Doubt::new(false);
    let value = match fields.numbers() {
        Some(numbers) => {
            let each = numbers.iter().enumerate().map(|(index, number)| Numeric { number, fields, index });
            T::deserialize(Row(each, numbers.len(), headers, &doubt))
        }
        None => T::deserialize(Row(fields.others(), fields.len(), headers, &doubt)),
    };
    let value = by_words(value).ok()?;
    (!doubt.get()).then_some(value)
}

#[inline(always)]
fn unsure<T>(doubt: &Doubt) -> Result<T, Error> {
    doubt.set(true);
    Err(Error)
}

trait Field<'a> {
    fn view(&self) -> AStr<'a>;

    /// Its number, if that is a `T` as it is.
    fn as_primitive<T>(&self) -> Option<T>;
}

impl<'a> Field<'a> for AStr<'a> {
    #[inline(always)]
    fn view(&self) -> AStr<'a> {
        *self
    }

    #[inline(always)]
    fn as_primitive<T>(&self) -> Option<T> {
        let value = primitive(self.number()?, true)?;
        self.note_answered();
        Some(value)
    }
}

/// A field of a record that has only numbers. Its view is made only if it is needed.
struct Numeric<'a> {
    number: &'a Number,
    fields: &'a Fields,
    index: usize,
}

impl<'a> Field<'a> for Numeric<'a> {
    #[inline]
    fn view(&self) -> AStr<'a> {
        self.fields.get(self.index).expect("the record has this field")
    }

    #[inline(always)]
    fn as_primitive<T>(&self) -> Option<T> {
        primitive(*self.number, true)
    }
}

struct Cells<'a, I>(I, &'a Doubt);

impl<'de, 'a, I: Iterator<Item: Field<'a>>> de::SeqAccess<'de> for Cells<'a, I> {
    type Error = Error;

    #[inline(always)]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        match self.0.next() {
            Some(field) => seed.deserialize(FieldDeserializer(field.view(), self.1)).map(Some),
            None => Ok(None),
        }
    }

    #[inline(always)]
    fn next_element<T: de::Deserialize<'de>>(&mut self) -> Result<Option<T>, Error> {
        let Some(field) = self.0.next() else { return Ok(None) };
        match field.as_primitive() {
            Some(value) => Ok(Some(value)),
            None => T::deserialize(FieldDeserializer(field.view(), self.1)).map(Some),
        }
    }
}

/// The fields, their count and their names.
struct Row<'a, I>(I, usize, Option<&'a StringRecord>, &'a Doubt);

impl<'de, 'a, I: Iterator<Item: Field<'a>>> de::Deserializer<'de> for Row<'a, I> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        unsure(self.3)
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_seq(Cells(self.0, self.3))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_tuple(0, visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(len, visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.2 {
            None => self.deserialize_tuple(0, visitor),
            Some(names) if names.len() == self.1 => visitor.visit_map(MapDeserializer::new(
                names.iter().zip(self.0.map(|field| FieldDeserializer(field.view(), self.3))),
            )),
            Some(_) => unsure(self.3),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct map enum identifier ignored_any
    }
}

struct FieldDeserializer<'a>(AStr<'a>, &'a Doubt);

impl IntoDeserializer<'_, Error> for FieldDeserializer<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! parsed {
    ($($method:ident => $visit:ident,)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.0.parse().map_or_else(|_| unsure(self.1), |value| visitor.$visit(value))
        }
    )*};
}

impl<'de> de::Deserializer<'de> for FieldDeserializer<'_> {
    type Error = Error;

    parsed! {
        deserialize_bool => visit_bool, deserialize_f32 => visit_f32, deserialize_f64 => visit_f64,
        deserialize_i8 => visit_i8, deserialize_i16 => visit_i16, deserialize_i32 => visit_i32, deserialize_i64 => visit_i64,
        deserialize_u8 => visit_u8, deserialize_u16 => visit_u16, deserialize_u32 => visit_u32, deserialize_u64 => visit_u64,
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        unsure(self.1)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_str(self.0.text())
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.0.is_empty() {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_enum(self.0.text().into_deserializer())
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        i128 u128 char str bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier
    }
}
