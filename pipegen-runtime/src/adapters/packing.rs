//! A record as the library's serializer sees it: the same, but with each number as a placeholder.

use super::placeholder::pack;
use pipegen_pipe::number::{shortest, Number, Spelling};
use serde::ser::{self, Serialize, Serializer};
use std::marker::PhantomData;

/// How a library writes a number that is given to it, which `check=N` compares with ours.
pub(super) trait Library {
    fn written(value: impl Serialize) -> Option<String>;
}

/// Wraps a value, a serializer, or a serializer of one compound value.
pub(super) struct Packing<T, L>(T, PhantomData<fn() -> L>);

impl<T, L> Packing<T, L> {
    pub fn new(inner: T) -> Self {
        Self(inner, PhantomData)
    }
}

impl<T: Serialize + ?Sized, L: Library> Serialize for Packing<&T, L> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(Packing::<_, L>::new(serializer))
    }
}

macro_rules! numbers {
    ($($method:ident($value:ident: $type:ty) => $number:expr;)*) => {$(
        #[inline]
        fn $method(self, $value: $type) -> Result<S::Ok, S::Error> {
            match $number {
                Some(number) => {
                    if pipegen_pipe::mode::checking() {
                        pipegen_pipe::wire::check::note(number, L::written($value).unwrap_or_default());
                    }
                    self.0.serialize_bytes(&pack(number))
                }
                None => self.0.$method($value),
            }
        }
    )*};
}

macro_rules! unchanged {
    ($($method:ident($($argument:ident: $type:ty),*) -> $output:ty $(, $wrap:ident)?;)*) => {$(
        #[inline]
        fn $method(self, $($argument: $type),*) -> Result<$output, S::Error> {
            self.0.$method($($argument),*)$(.map($wrap::new))?
        }
    )*};
}

impl<S: Serializer, L: Library> Serializer for Packing<S, L> {
    type Ok = S::Ok;
    type Error = S::Error;
    type SerializeSeq = Packing<S::SerializeSeq, L>;
    type SerializeTuple = Packing<S::SerializeTuple, L>;
    type SerializeTupleStruct = Packing<S::SerializeTupleStruct, L>;
    type SerializeStruct = Packing<S::SerializeStruct, L>;
    type SerializeTupleVariant = S::SerializeTupleVariant;
    type SerializeMap = S::SerializeMap;
    type SerializeStructVariant = S::SerializeStructVariant;

    numbers! {
        serialize_i8(value: i8) => Some(Number::int(value.into()));
        serialize_i16(value: i16) => Some(Number::int(value.into()));
        serialize_i32(value: i32) => Some(Number::int(value.into()));
        serialize_i64(value: i64) => Some(Number::int(value));
        serialize_u8(value: u8) => Some(Number::int(value.into()));
        serialize_u16(value: u16) => Some(Number::int(value.into()));
        serialize_u32(value: u32) => Some(Number::int(value.into()));
        serialize_u64(value: u64) => Some(Number::uint(value));
        serialize_f32(value: f32) => shortest(value.into(), Spelling::F32_DEBUG);
        serialize_f64(value: f64) => shortest(value, Spelling::F64_DEBUG);
    }

    unchanged! {
        serialize_bool(value: bool) -> S::Ok;
        serialize_i128(value: i128) -> S::Ok;
        serialize_u128(value: u128) -> S::Ok;
        serialize_char(value: char) -> S::Ok;
        serialize_str(value: &str) -> S::Ok;
        serialize_bytes(value: &[u8]) -> S::Ok;
        serialize_none() -> S::Ok;
        serialize_unit() -> S::Ok;
        serialize_unit_struct(name: &'static str) -> S::Ok;
        serialize_unit_variant(name: &'static str, index: u32, variant: &'static str) -> S::Ok;
        serialize_seq(len: Option<usize>) -> Self::SerializeSeq, Packing;
        serialize_tuple(len: usize) -> Self::SerializeTuple, Packing;
        serialize_tuple_struct(name: &'static str, len: usize) -> Self::SerializeTupleStruct, Packing;
        serialize_struct(name: &'static str, len: usize) -> Self::SerializeStruct, Packing;
        serialize_map(len: Option<usize>) -> S::SerializeMap;
        serialize_tuple_variant(name: &'static str, index: u32, variant: &'static str, len: usize) -> S::SerializeTupleVariant;
        serialize_struct_variant(name: &'static str, index: u32, variant: &'static str, len: usize) -> S::SerializeStructVariant;
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<S::Ok, S::Error> {
        self.0.serialize_some(&Packing::<_, L>::new(value))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, value: &T) -> Result<S::Ok, S::Error> {
        self.0.serialize_newtype_struct(name, &Packing::<_, L>::new(value))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<S::Ok, S::Error> {
        self.0.serialize_newtype_variant(name, index, variant, &Packing::<_, L>::new(value))
    }
}

macro_rules! compounds {
    ($($kind:ident: $method:ident($($key:ident)?);)*) => {$(
        impl<C: ser::$kind, L: Library> ser::$kind for Packing<C, L> {
            type Ok = C::Ok;
            type Error = C::Error;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Result<(), C::Error> {
                self.0.$method($($key,)? &Packing::<_, L>::new(value))
            }

            fn end(self) -> Result<C::Ok, C::Error> {
                self.0.end()
            }
        }
    )*};
}

compounds! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeStruct: serialize_field(key);
}
