//! The writer's methods in their typed form.
//!
//! A number that goes through the library does so as a placeholder that holds its bits, and the export takes it out.

use super::direct::{flatten, Cells, Lesson, Line};
use super::serialize::Packing;
use crate::adapters::spells_as_expected;
use crate::capture::capturing;
use crate::cast::peel;
use crate::handle::{visit, BufWriter, DataPipe};
use crate::number::{Number, Spelling};
use crate::string::{AStr, AString, Part};
use crate::transfer::{Export, Link};
use serde::Serialize;
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::sync::{Arc, LazyLock, Mutex, Weak};

const TAG_LEN: usize = 6;
/// The tag, the spelling, and the bits at seven to a byte. No byte of it is ASCII.
const LEN: usize = TAG_LEN + 10;

/// It starts with a byte that is not UTF-8, and is otherwise random, so that no field of bytes is taken for it.
static TAG: LazyLock<[u8; TAG_LEN]> = LazyLock::new(|| {
    let random = (RandomState::new().hash_one(0) & 0x7E7E_7E7E_7E7E | 0x8080_8080_80FF).to_le_bytes();
    std::array::from_fn(|at| random[at])
});

static IS_KNOWN: LazyLock<bool> = LazyLock::new(|| spells_as_expected(written, written));

/// A number as the library formats it.
#[cold]
pub(super) fn written(value: impl Serialize) -> Option<String> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(64).from_writer(Vec::new());
    writer.serialize([value]).ok()?;
    Some(String::from_utf8(writer.into_inner().ok()?).ok()?.trim_end().to_owned())
}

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

/// The addresses of the exports that csv writers hold as `dyn Write`, each with what keeps it current.
static BOXED: Mutex<Vec<(usize, Weak<Link>)>> = Mutex::new(Vec::new());

#[inline(always)]
fn boxed_address<W>(out: &W) -> Option<usize> {
    macro_rules! each {
        ($($boxed:ty),*) => {
            None$(.or_else(|| peel::<W, Box<$boxed>>(out).map(|out| std::ptr::from_ref(&**out).cast::<()>() as usize)))*
        };
    }
    each!(dyn Write, dyn Write + Send, dyn Write + Send + Sync)
}

/// Lets records pass the library by, for a `csv::Writer` that is given only whole records.
pub fn typed_sink<W: Write>(mut out: W) -> W {
    let begin = |export: &mut Export| {
        export.lesson = Lesson::begin();
        Arc::downgrade(export.link())
    };
    let link = capturing().then(|| visit::export(&mut out, begin)).flatten();
    if let Some(address) = boxed_address(&out) {
        let mut boxed = crate::lock(&BOXED);
        boxed.retain(|(known, link)| *known != address && link.strong_count() > 0);
        boxed.extend(link.map(|link| (address, link)));
    }
    out
}

/// Whether nothing but buffers stands between the writer and an export.
#[inline(always)]
fn is_piped<W: Write>(writer: &csv::Writer<W>) -> bool {
    let out = writer.get_ref();
    let pipe = (peel::<W, DataPipe>(out))
        .or_else(|| peel::<W, BufWriter<DataPipe>>(out).map(BufWriter::get_ref))
        .or_else(|| peel::<W, std::io::BufWriter<DataPipe>>(out).map(std::io::BufWriter::get_ref));
    let is_boxed = |address| crate::lock(&BOXED).iter().any(|(known, _)| *known == address);
    capturing()
        && !super::has_odd_dialect()
        && pipe.map_or_else(|| boxed_address(out).is_some_and(is_boxed), |pipe| pipe.as_file().is_none())
}

/// Empties the writer's buffer, and runs `act` on its export in place of a flush.
#[inline(always)]
fn behind<W: Write, R>(writer: &mut csv::Writer<W>, act: impl FnOnce(&mut Export) -> R) -> Option<R> {
    visit::export_by(|| drop(writer.flush()), act)
}

/// `None` if the record has to go through the library.
#[inline(always)]
fn pass_by<W: Write>(writer: &mut csv::Writer<W>, fill: impl FnOnce(&mut Line<'_>) -> bool) -> Option<csv::Result<()>> {
    let written = behind(writer, |export| export.try_draft(|draft, lesson| Line::write(draft, lesson, fill)))??;
    Some(written.map_err(Into::into))
}

/// Has the library write a record, and learns from the first few. `fields` gives what it will be given.
#[inline(never)]
fn through_library<W: Write>(
    writer: &mut csv::Writer<W>,
    fields: impl FnOnce(&mut Vec<Vec<u8>>) -> bool,
    write: impl FnOnce(&mut csv::Writer<W>) -> csv::Result<()>,
) -> csv::Result<()> {
    let is_watched = behind(writer, |export| export.lesson.listen()) == Some(true);
    let (written, mut given) = (write(writer), Vec::new());
    if is_watched {
        let is_known = written.is_ok() && fields(&mut given);
        behind(writer, |export| export.lesson.conclude(if is_known { &given } else { &[] }));
    } else if written.is_err() {
        // The library is left in the middle of a record.
        behind(writer, |export| export.lesson = Lesson::default());
    }
    written
}

#[inline(always)]
fn put(field: AStr<'_>, cells: &mut impl Cells) -> bool {
    match (field.number(), field.as_plain()) {
        (Some(number), _) => cells.number(number),
        (_, Some(text)) => cells.text(text.as_bytes()),
        _ => false,
    }
}

fn write_packed<W: Write>(writer: &mut csv::Writer<W>, field: AStr<'_>) -> csv::Result<()> {
    if let Some(text) = field.as_plain() {
        return writer.write_field(text);
    }
    if let Some(number) = field.number() {
        return writer.write_field(pack(number));
    }
    let mut bytes = Vec::new();
    field.parts().for_each(|part| match part {
        Part::Text(text) => bytes.extend_from_slice(text.as_bytes()),
        Part::Number(number, _) => bytes.extend_from_slice(&pack(number)),
    });
    writer.write_field(bytes)
}

/// A field as the library takes it when there is no pipe.
struct Spelled<F>(F);

impl<F: Field> AsRef<[u8]> for Spelled<F> {
    #[inline(always)]
    fn as_ref(&self) -> &[u8] {
        self.0.view().text().as_bytes()
    }
}

pub trait RecordSink {
    fn pipegen_write_field(&mut self, field: impl Field) -> csv::Result<()>;

    fn pipegen_write_record(&mut self, fields: impl IntoIterator<Item = impl Field>) -> csv::Result<()>;

    fn pipegen_serialize(&mut self, record: impl Serialize) -> csv::Result<()>;
}

impl<W: Write> RecordSink for csv::Writer<W> {
    #[inline]
    fn pipegen_write_field(&mut self, field: impl Field) -> csv::Result<()> {
        if is_piped(self) {
            write_packed(self, field.view())
        } else {
            self.write_field(Spelled(field))
        }
    }

    #[inline]
    fn pipegen_write_record(&mut self, fields: impl IntoIterator<Item = impl Field>) -> csv::Result<()> {
        if !is_piped(self) {
            return self.write_record(fields.into_iter().map(Spelled));
        }
        let fields: Vec<_> = fields.into_iter().collect();
        pass_by(self, |line| fields.iter().all(|field| put(field.view(), line))).unwrap_or_else(|| {
            let write = |writer: &mut Self| {
                fields.iter().try_for_each(|field| write_packed(writer, field.view()))?;
                writer.write_record(None::<&[u8]>)
            };
            through_library(self, |given| fields.iter().all(|field| put(field.view(), given)), write)
        })
    }

    #[inline]
    fn pipegen_serialize(&mut self, record: impl Serialize) -> csv::Result<()> {
        if !(is_piped(self) && *IS_KNOWN) {
            return self.serialize(record);
        }
        pass_by(self, |line| !crate::capture::checking() && flatten(&record, line)).unwrap_or_else(|| {
            through_library(self, |given| flatten(&record, given), |writer| writer.serialize(Packing(&record)))
        })
    }
}
