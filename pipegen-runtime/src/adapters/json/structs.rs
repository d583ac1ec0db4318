//! Compact JSON of a struct, with its keys known as the engine is compiled. All else is the library's own work.

use super::formatter::{Library, SharedSink};
use super::key::IN_BARE_KEY;
use crate::adapters::serde_numbers::number_in;
use crate::capture::Sink;
use serde::ser::{Serialize, SerializeStruct, Serializer};
use serde_json::{Error, Result};
use std::cell::RefMut;

/// The library's serializer, and the sink that it writes to.
pub(super) struct Direct<'l, 's, S>(pub &'l mut Library<'s, S>, pub SharedSink<'s, S>);

type Theirs<'l, 's, S> = &'l mut Library<'s, S>;

pub(super) enum Struct<'l, 's, S: Sink> {
    /// It keeps the sink borrowed from one number to the next.
    Own { out: Direct<'l, 's, S>, held: Option<RefMut<'s, S>>, has_field: bool },
    /// One of the library's own types, which only pose as structs. It is taken out for each call: a pointer into this
    /// enum would keep the compiler from knowing the variant, and so the text before each key.
    Theirs(Option<<Theirs<'l, 's, S> as Serializer>::SerializeStruct>),
}

const IN_PLACE: &str = "a struct is not used after a panic";

macro_rules! theirs {
    ($($method:ident $(<$value:ident>)? ($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[inline(always)]
        fn $method $(<$value: Serialize + ?Sized>)? (self, $($argument: $type),*) -> Result<$output> {
            self.0.$method($($argument),*)
        }
    )*};
}

impl<'l, 's, S: Sink> Serializer for Direct<'l, 's, S> {
    type Ok = ();
    type Error = Error;
    type SerializeStruct = Struct<'l, 's, S>;
    type SerializeSeq = <Theirs<'l, 's, S> as Serializer>::SerializeSeq;
    type SerializeTuple = <Theirs<'l, 's, S> as Serializer>::SerializeTuple;
    type SerializeTupleStruct = <Theirs<'l, 's, S> as Serializer>::SerializeTupleStruct;
    type SerializeTupleVariant = <Theirs<'l, 's, S> as Serializer>::SerializeTupleVariant;
    type SerializeMap = <Theirs<'l, 's, S> as Serializer>::SerializeMap;
    type SerializeStructVariant = <Theirs<'l, 's, S> as Serializer>::SerializeStructVariant;

    theirs! {
        serialize_bool(value: bool) -> (); serialize_char(value: char) -> ();
        serialize_i8(value: i8) -> (); serialize_i16(value: i16) -> (); serialize_i32(value: i32) -> ();
        serialize_u8(value: u8) -> (); serialize_u16(value: u16) -> (); serialize_u32(value: u32) -> ();
        serialize_i64(value: i64) -> (); serialize_u64(value: u64) -> ();
        serialize_i128(value: i128) -> (); serialize_u128(value: u128) -> ();
        serialize_f32(value: f32) -> (); serialize_f64(value: f64) -> ();
        serialize_str(value: &str) -> (); serialize_bytes(value: &[u8]) -> ();
        serialize_none() -> (); serialize_unit() -> (); serialize_some<T>(value: &T) -> ();
        serialize_unit_struct(name: &'static str) -> ();
        serialize_unit_variant(name: &'static str, index: u32, variant: &'static str) -> ();
        serialize_newtype_struct<T>(name: &'static str, value: &T) -> ();
        serialize_newtype_variant<T>(name: &'static str, index: u32, variant: &'static str, value: &T) -> ();
        serialize_seq(len: Option<usize>) -> Self::SerializeSeq;
        serialize_tuple(len: usize) -> Self::SerializeTuple;
        serialize_tuple_struct(name: &'static str, len: usize) -> Self::SerializeTupleStruct;
        serialize_map(len: Option<usize>) -> Self::SerializeMap;
        serialize_tuple_variant(name: &'static str, index: u32, variant: &'static str, len: usize) -> Self::SerializeTupleVariant;
        serialize_struct_variant(name: &'static str, index: u32, variant: &'static str, len: usize) -> Self::SerializeStructVariant;
    }

    #[inline(always)]
    fn serialize_struct(self, name: &'static str, len: usize) -> Result<Self::SerializeStruct> {
        if len == 0 || name.starts_with('$') {
            return self.0.serialize_struct(name, len).map(|theirs| Struct::Theirs(Some(theirs)));
        }
        let mut held = None;
        hold(&mut held, self.1).text("{");
        Ok(Struct::Own { out: self, held, has_field: false })
    }
}

#[inline(always)]
fn hold<'h, 's, S>(held: &'h mut Option<RefMut<'s, S>>, sink: SharedSink<'s, S>) -> &'h mut S {
    held.get_or_insert_with(|| RefMut::map(sink.borrow_mut(), |sink| &mut **sink))
}

/// Unlike an iterator's `all`, this folds to a constant.
#[inline(always)]
const fn is_bare(key: &[u8]) -> bool {
    let mut at = 0;
    while at < key.len() && IN_BARE_KEY[key[at] as usize] {
        at += 1;
    }
    at == key.len()
}

impl<S: Sink> SerializeStruct for Struct<'_, '_, S> {
    type Ok = ();
    type Error = Error;

    #[inline(always)]
    fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<()> {
        let (out, held, has_field) = match self {
            Self::Own { out, held, has_field } => (out, held, std::mem::replace(has_field, true)),
            Self::Theirs(place) => {
                let mut theirs = place.take().expect(IN_PLACE);
                let written = theirs.serialize_field(key, value);
                *place = Some(theirs);
                return written;
            }
        };
        let (start, number) = (if has_field { ",\"" } else { "\"" }, number_in(value));
        let sink = hold(held, out.1);
        if is_bare(key.as_bytes()) {
            if let Some(number) = number {
                if sink.try_all([Err(start.as_bytes()), Err(key.as_bytes()), Err(b"\":"), Ok(number)]) {
                    return Ok(());
                }
            }
            sink.text(start);
            sink.text(key);
            sink.text("\":");
        } else {
            sink.text(if has_field { "," } else { "" });
            *held = None;
            out.0.serialize_str(key)?;
            hold(held, out.1).text(":");
        }
        if let Some(number) = number {
            hold(held, out.1).number(number);
        } else {
            *held = None;
            value.serialize(Direct(out.0, out.1))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn end(self) -> Result<()> {
        match self {
            Self::Own { out, mut held, .. } => hold(&mut held, out.1).text("}"),
            Self::Theirs(theirs) => theirs.expect(IN_PLACE).end()?,
        }
        Ok(())
    }
}
