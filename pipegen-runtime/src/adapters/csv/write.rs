//! Writing: a number goes into the library as a placeholder that holds its bits, and the export takes it out again.

use super::serialize::Packing;
use crate::adapters::spells_as_expected;
use crate::handle::data_pipe_in;
use crate::number::{Number, Spelling};
use crate::string::{AStr, AString, Part};
use serde::Serialize;
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::sync::LazyLock;

const TAG_LEN: usize = 6;
/// The tag, the spelling, and the bits at seven to a byte. No byte of it is ASCII.
const LEN: usize = TAG_LEN + 10;

/// It starts with a byte that is not UTF-8, and is otherwise random, so that no field of bytes is taken for it.
static TAG: LazyLock<[u8; TAG_LEN]> = LazyLock::new(|| {
    let random = (RandomState::new().hash_one(0) & 0x7E7E_7E7E_7E7E | 0x8080_8080_80FF).to_le_bytes();
    std::array::from_fn(|at| random[at])
});

pub(super) static IS_KNOWN: LazyLock<bool> = LazyLock::new(|| {
    fn written(value: impl Serialize) -> Option<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.serialize([value]).ok()?;
        Some(String::from_utf8(writer.into_inner().ok()?).ok()?.trim_end().to_owned())
    }
    spells_as_expected(written, written)
});

#[inline]
pub(super) fn pack(number: Number) -> [u8; LEN] {
    const HIGH: u64 = u64::from_ne_bytes([0x80; 8]);
    // The top bit of each byte moves to the last two bytes.
    let tops = ((number.bits & HIGH) >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let mut packed = [0; LEN];
    packed[..TAG_LEN].copy_from_slice(&*TAG);
    packed[TAG_LEN..LEN - 2].copy_from_slice(&(number.bits | HIGH).to_le_bytes());
    packed[LEN - 2..].copy_from_slice(&[0x80 | tops as u8, 0x80 | (tops as u8 >> 1 & 0x40) | number.spelling.0]);
    packed
}

#[inline]
fn unpack(packed: &[u8; LEN]) -> Number {
    let low = u64::from_le_bytes(std::array::from_fn(|at| packed[TAG_LEN + at])) & u64::from_ne_bytes([0x7F; 8]);
    let tops = packed[LEN - 2] & 0x7F | packed[LEN - 1] << 1 & 0x80;
    let spread = (0..8).fold(0, |spread, at| spread | u64::from(tops >> at & 1) << (8 * at + 7));
    Number { bits: low | spread, spelling: Spelling(packed[LEN - 1] & 0x3F) }
}

pub(crate) enum Unpacked<'a> {
    Bytes(&'a [u8]),
    Number(Number),
}

/// The start of a placeholder that the library's buffer cut in two.
#[derive(Default)]
pub(crate) struct Placeholders(pub Vec<u8>);

impl Placeholders {
    pub fn unpack(&mut self, bytes: &[u8], mut take: impl FnMut(Unpacked<'_>)) {
        let mut held = std::mem::take(&mut self.0);
        held.extend_from_slice(if held.is_empty() { &[] } else { bytes });
        let (all, tag) = (if held.is_empty() { bytes } else { &held }, *TAG);
        let (mut done, mut next) = (0, 0);
        while let Some(found) = crate::string::find_byte(tag[0], &all[next..]) {
            let (at, rest) = (next + found, &all[next + found..]);
            next = at + 1;
            if rest.first_chunk().map_or(tag.starts_with(rest), |start| *start == tag) {
                take(Unpacked::Bytes(&all[done..at]));
                let Some(packed) = rest.first_chunk() else { return self.0 = rest.to_vec() };
                take(Unpacked::Number(unpack(packed)));
                (done, next) = (at + LEN, at + LEN);
            }
        }
        take(Unpacked::Bytes(&all[done..]));
    }
}

/// One of our strings, or a reference to one.
pub trait Field {
    fn view(&self) -> AStr<'_>;
}

impl Field for AString {
    fn view(&self) -> AStr<'_> {
        self.as_str()
    }
}

impl Field for AStr<'_> {
    fn view(&self) -> AStr<'_> {
        *self
    }
}

impl<F: Field> Field for &F {
    fn view(&self) -> AStr<'_> {
        (**self).view()
    }
}

pub trait RecordSink {
    fn pipegen_write_field(&mut self, field: impl Field) -> csv::Result<()>;

    fn pipegen_write_record(&mut self, fields: impl IntoIterator<Item = impl Field>) -> csv::Result<()> {
        fields
            .into_iter()
            .try_for_each(|field| self.pipegen_write_field(field))
            .and_then(|()| self.pipegen_end_record())
    }

    fn pipegen_end_record(&mut self) -> csv::Result<()>;

    fn pipegen_serialize(&mut self, record: impl Serialize) -> csv::Result<()>;
}

#[inline]
fn takes_placeholders<W: Write>(writer: &csv::Writer<W>) -> bool {
    crate::capture::capturing()
        && !super::has_odd_dialect()
        && data_pipe_in(writer.get_ref()).is_some_and(|pipe| pipe.as_file().is_none())
}

impl<W: Write> RecordSink for csv::Writer<W> {
    #[inline]
    fn pipegen_write_field(&mut self, field: impl Field) -> csv::Result<()> {
        let view = field.view();
        if view.as_plain().is_some() || !takes_placeholders(self) {
            return self.write_field(view.text());
        }
        if let Some(number) = view.number() {
            return self.write_field(pack(number));
        }
        let mut bytes = Vec::new();
        view.parts().for_each(|part| match part {
            Part::Text(text) => bytes.extend_from_slice(text.as_bytes()),
            Part::Number(number, _) => bytes.extend_from_slice(&pack(number)),
        });
        self.write_field(bytes)
    }

    #[inline]
    fn pipegen_end_record(&mut self) -> csv::Result<()> {
        self.write_record(None::<&[u8]>)
    }

    #[inline]
    fn pipegen_serialize(&mut self, record: impl Serialize) -> csv::Result<()> {
        if takes_placeholders(self) && *IS_KNOWN {
            self.serialize(Packing(&record))
        } else {
            self.serialize(record)
        }
    }
}
