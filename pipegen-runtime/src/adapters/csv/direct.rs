//! Writing a record straight into an export, once the library has shown how it lays one out.

use super::library::Csv;
use crate::adapters::packing::Library;
use crate::adapters::serde_numbers::{number_in, Unsure as Error};
use pipegen_pipe::number::{shortest, Number, Spelling};
use pipegen_pipe::wire::{Draft, Tail};
use serde::ser::{self, Impossible, Serialize, Serializer};

/// A dialect that this many records have not shown is one that quotes them all.
const MAX_TRIES: usize = 64;

/// What an export knows of the csv writer in front of it.
#[derive(Default)]
pub(super) struct FormatProbe {
    /// How many more records to watch. It starts at zero unless the writer is known to be given only whole records.
    tries: usize,
    /// What the library has written since the record that is being watched began.
    seen: Option<Vec<u8>>,
    format: Option<RecordFormat>,
}

struct RecordFormat {
    delimiter: u8,
    end: &'static [u8],
    fields: usize,
    is_special: [bool; 256],
}

impl FormatProbe {
    pub(super) fn begin() -> Self {
        Self { tries: MAX_TRIES, ..Self::default() }
    }

    /// Starts to watch a record, if that is still of use.
    pub(super) fn watch(&mut self) -> bool {
        self.seen = (self.format.is_none() && self.tries > 0).then(Vec::new);
        self.tries = self.tries.saturating_sub(1);
        self.seen.is_some()
    }

    #[inline(always)]
    pub fn observe(&mut self, bytes: &[u8]) {
        self.seen.iter_mut().for_each(|seen| seen.extend_from_slice(bytes));
    }

    /// `fields` are those that the library was given, or none if it refused them.
    pub(super) fn conclude(&mut self, fields: &[Vec<u8>]) {
        let (Some(seen), 2..) = (self.seen.take(), fields.len()) else { return };
        let Some(&delimiter) = seen.get(fields[0].len()).filter(|byte| byte.is_ascii()) else { return };
        let end = seen.strip_prefix(&fields.join(&delimiter)[..]);
        let end = [&b"\n"[..], b"\r\n"].into_iter().find(|known| end == Some(known));
        let is_special = super::dialect::special_bytes(delimiter);
        self.format = end.map(|end| RecordFormat { delimiter, end, fields: fields.len(), is_special });
    }
}

/// Takes a record's fields. Each method returns false if the record has to go through the library.
pub(super) trait Cells {
    fn number(&mut self, number: Number) -> bool;

    fn text(&mut self, text: &[u8]) -> bool;
}

/// Fields as the library is given them.
impl Cells for Vec<Vec<u8>> {
    fn number(&mut self, number: Number) -> bool {
        self.text(&crate::adapters::placeholder::pack(number))
    }

    fn text(&mut self, text: &[u8]) -> bool {
        self.push(text.to_vec());
        true
    }
}

pub(super) struct Line<'a> {
    tail: Tail<'a>,
    format: &'a RecordFormat,
}

impl<'a> Line<'a> {
    #[inline(always)]
    pub fn write(draft: &'a mut Draft, probe: &'a FormatProbe, fill: impl FnOnce(&mut Self) -> bool) -> bool {
        let Some(format) = &probe.format else { return false };
        let mut line = Self { tail: Tail::new(draft, format.fields, format.delimiter), format };
        fill(&mut line) && line.tail.finish(format.end)
    }
}

impl Cells for Line<'_> {
    #[inline(always)]
    fn number(&mut self, number: Number) -> bool {
        self.tail.number(number)
    }

    #[inline]
    fn text(&mut self, text: &[u8]) -> bool {
        let is_bare = !text.iter().fold(false, |found, byte| found | self.format.is_special[usize::from(*byte)]);
        is_bare && self.tail.text(text)
    }
}

/// Gives `cells` the fields that the library makes of a flat record.
#[inline(always)]
pub(super) fn flatten(record: &impl Serialize, cells: &mut impl Cells) -> bool {
    record.serialize(Flat { cells, is_field: false }).is_ok()
}

struct Flat<'a, C> {
    cells: &'a mut C,
    is_field: bool,
}

#[inline(always)]
fn sure(is_sure: bool) -> Result<(), Error> {
    is_sure.then_some(()).ok_or_else(|| ser::Error::custom(""))
}

impl<C: Cells> Flat<'_, C> {
    /// A float that has no typed spelling is formatted by the library, apart from the record.
    #[cold]
    fn spelled(self, value: impl Serialize) -> Result<(), Error> {
        sure(Csv::written(value).is_some_and(|text| self.cells.text(text.as_bytes())))
    }

    #[inline(always)]
    fn enter(self) -> Result<Self, Error> {
        sure(!self.is_field).map(|()| self)
    }
}

macro_rules! cells {
    ($this:ident; $($method:ident($($argument:tt: $type:ty),*) -> $output:ty => $body:expr;)*) => {$(
        #[inline(always)]
        fn $method($this, $($argument: $type),*) -> Result<$output, Error> {
            $body
        }
    )*};
}

impl<C: Cells> Serializer for Flat<'_, C> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeStruct = Self;
    type SerializeTupleVariant = Impossible<(), Error>;
    type SerializeMap = Impossible<(), Error>;
    type SerializeStructVariant = Impossible<(), Error>;

    cells! {
        self;
        serialize_i8(value: i8) -> () => self.serialize_i64(value.into());
        serialize_i16(value: i16) -> () => self.serialize_i64(value.into());
        serialize_i32(value: i32) -> () => self.serialize_i64(value.into());
        serialize_i64(value: i64) -> () => sure(self.cells.number(Number::int(value)));
        serialize_u8(value: u8) -> () => self.serialize_i64(value.into());
        serialize_u16(value: u16) -> () => self.serialize_i64(value.into());
        serialize_u32(value: u32) -> () => self.serialize_i64(value.into());
        serialize_u64(value: u64) -> () => sure(self.cells.number(Number::uint(value)));
        serialize_f32(value: f32) -> () => match shortest(value.into(), Spelling::F32_DEBUG) {
            Some(number) => sure(self.cells.number(number)),
            None => self.spelled(value),
        };
        serialize_f64(value: f64) -> () => match shortest(value, Spelling::F64_DEBUG) {
            Some(number) => sure(self.cells.number(number)),
            None => self.spelled(value),
        };
        serialize_bool(value: bool) -> () => self.serialize_str(if value { "true" } else { "false" });
        serialize_char(value: char) -> () => self.serialize_str(value.encode_utf8(&mut [0; 4]));
        serialize_str(value: &str) -> () => self.serialize_bytes(value.as_bytes());
        serialize_bytes(value: &[u8]) -> () => sure(self.cells.text(value));
        serialize_none() -> () => self.serialize_str("");
        serialize_unit() -> () => self.serialize_str("");
        serialize_unit_struct(name: &'static str) -> () => self.serialize_str(name);
        serialize_unit_variant(_: &'static str, _: u32, variant: &'static str) -> () => self.serialize_str(variant);
        serialize_seq(_: Option<usize>) -> Self => self.enter();
        serialize_tuple(_: usize) -> Self => self.enter();
        serialize_tuple_struct(_: &'static str, _: usize) -> Self => self.enter();
        serialize_struct(_: &'static str, _: usize) -> Self => self.enter();
        serialize_map(_: Option<usize>) -> Self::SerializeMap => Err(ser::Error::custom(""));
        serialize_tuple_variant(_: &'static str, _: u32, _: &'static str, _: usize) -> Self::SerializeMap => self.serialize_map(None);
        serialize_struct_variant(_: &'static str, _: u32, _: &'static str, _: usize) -> Self::SerializeMap => self.serialize_map(None);
    }

    #[inline(always)]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        value.serialize(self)
    }

    #[inline(always)]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Result<(), Error> {
        value.serialize(self)
    }

    #[inline(always)]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        value.serialize(self)
    }
}

macro_rules! compounds {
    ($($kind:ident: $method:ident($($key:ty)?);)*) => {$(
        impl<C: Cells> ser::$kind for Flat<'_, C> {
            type Ok = ();
            type Error = Error;

            #[inline(always)]
            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $key,)? value: &T) -> Result<(), Error> {
                match number_in(value) {
                    Some(number) => sure(self.cells.number(number)),
                    None => value.serialize(Flat { cells: &mut *self.cells, is_field: true }),
                }
            }

            #[inline(always)]
            fn end(self) -> Result<(), Error> {
                Ok(())
            }
        }
    )*};
}

compounds! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeStruct: serialize_field(&'static str);
}
