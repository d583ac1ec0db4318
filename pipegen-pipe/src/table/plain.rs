//! A column of one of the usual types, as it lies in a record batch.

use super::calendar::{DAYS, SECONDS_IN_A_DAY};
use super::layout::ColumnLayout;
use super::{Bytes, Type};
use bytemuck::Pod;

/// A view holds a string of up to this many bytes itself.
const INLINE: usize = 12;

/// Its buffers are long enough and aligned, and its strings lie within them.
#[derive(Clone)]
pub struct Plain {
    pub data_type: Type,
    /// One bit for each row that is not NULL. `None` if no row is.
    pub validity: Option<Bytes>,
    /// The values, or for strings their offsets or views.
    pub values: Bytes,
    /// The bytes of strings.
    pub texts: Vec<Bytes>,
}

/// A column's buffers as slices of their types.
pub enum Values<'a> {
    Bool(&'a [u8]),
    Int(Ints<'a>),
    Float32(&'a [f32]),
    Float64(&'a [f64]),
    Decimal(&'a [i128], u8),
    Date(&'a [i32]),
    Timestamp(&'a [i64], u8, bool),
    Text(Strings<'a>),
}

pub struct Ints<'a> {
    bytes: &'a [u8],
    width: usize,
    is_signed: bool,
}

pub enum Strings<'a> {
    Offsets(&'a [i32], &'a [u8]),
    LargeOffsets(&'a [i64], &'a [u8]),
    Views(&'a [[u32; 4]], Vec<&'a [u8]>),
}

#[inline(always)]
pub fn is_set(bits: &[u8], index: usize) -> bool {
    bits[index / 8] >> (index % 8) & 1 == 1
}

impl Ints<'_> {
    #[inline(always)]
    pub fn get(&self, row: usize) -> i128 {
        #[inline(always)]
        fn at<T: Pod + Into<i128>>(bytes: &[u8], row: usize) -> i128 {
            bytemuck::pod_read_unaligned::<T>(&bytes[row * size_of::<T>()..][..size_of::<T>()]).into()
        }
        match (self.width, self.is_signed) {
            (8, true) => at::<i64>(self.bytes, row),
            (4, true) => at::<i32>(self.bytes, row),
            (2, true) => at::<i16>(self.bytes, row),
            (_, true) => at::<i8>(self.bytes, row),
            (8, false) => at::<u64>(self.bytes, row),
            (4, false) => at::<u32>(self.bytes, row),
            (2, false) => at::<u16>(self.bytes, row),
            (_, false) => at::<u8>(self.bytes, row),
        }
    }
}

impl<'a> Strings<'a> {
    #[inline(always)]
    pub fn get(&self, row: usize) -> &'a [u8] {
        match self {
            Self::Offsets(ends, text) => &text[ends[row] as usize..ends[row + 1] as usize],
            Self::LargeOffsets(ends, text) => &text[ends[row] as usize..ends[row + 1] as usize],
            Self::Views(views, texts) => match views[row].map(|word| word as usize) {
                [len @ ..=INLINE, ..] => &bytemuck::bytes_of(&views[row])[4..4 + len],
                [len, _, text, start] => &texts[text][start..start + len],
            },
        }
    }

    pub fn has_empty(&self) -> bool {
        fn stall<T: PartialEq>(ends: &[T]) -> bool {
            ends.iter().zip(&ends[1..]).fold(false, |any, (a, b)| any | (a == b))
        }
        match self {
            Self::Offsets(ends, _) => stall(ends),
            Self::LargeOffsets(ends, _) => stall(ends),
            Self::Views(views, _) => views.iter().fold(false, |any, view| any | (view[0] == 0)),
        }
    }

    fn are_in_bounds(&self) -> bool {
        fn rise<T: Copy + Into<i64>>(ends: &[T], len: usize) -> bool {
            let falls = ends.iter().zip(&ends[1..]).fold(false, |falls, (a, b)| falls | ((*a).into() > (*b).into()));
            !falls && ends[0].into() >= 0 && ends[ends.len() - 1].into() as usize <= len
        }
        match self {
            Self::Offsets(ends, text) => rise(ends, text.len()),
            Self::LargeOffsets(ends, text) => rise(ends, text.len()),
            Self::Views(views, texts) => views.iter().all(|view| {
                let [len, _, text, start] = view.map(|word| word as usize);
                len <= INLINE || texts.get(text).is_some_and(|text| start + len <= text.len())
            }),
        }
    }
}

impl Plain {
    /// `None` if the buffers do not hold `rows` values that have a text.
    pub(super) fn of(data_type: Type, layout: &ColumnLayout, rows: usize, message: &Bytes) -> Option<Self> {
        let [validity, values, texts @ ..] = &layout.buffers[..] else { return None };
        let start = |range: &std::ops::Range<usize>, len: usize| {
            (len <= range.len()).then(|| message.slice(range.start..range.start + len))
        };
        let sized = |count: usize, width: usize| start(values, count.checked_mul(width)?);
        let values = match data_type {
            Type::Bool => sized(rows.div_ceil(8), 1)?,
            Type::Int { bytes: 1, .. } => sized(rows, 1)?,
            Type::Int { bytes: 2, .. } => sized(rows, 2)?.aligned::<u16>(),
            Type::Int { bytes: 4, .. } | Type::Float32 | Type::Date => sized(rows, 4)?.aligned::<u32>(),
            Type::Int { .. } | Type::Float64 | Type::Timestamp { .. } => sized(rows, 8)?.aligned::<u64>(),
            Type::Decimal { .. } | Type::TextView => sized(rows, 16)?.aligned::<u128>(),
            Type::Text => sized(rows + 1, 4)?.aligned::<u32>(),
            Type::LargeText => sized(rows + 1, 8)?.aligned::<u64>(),
        };
        let validity = if layout.nulls > 0 { Some(start(validity, rows.div_ceil(8))?) } else { None };
        let texts = texts.iter().map(|range| message.slice(range.clone())).collect();
        let column = Self { data_type, validity, values, texts };
        let is_sound = match column.typed() {
            Values::Text(strings) => strings.are_in_bounds(),
            Values::Date(_) | Values::Timestamp(..) => has_usual_values(data_type, &column.values, false),
            _ => true,
        };
        is_sound.then_some(column)
    }

    pub fn typed(&self) -> Values<'_> {
        let values = &self.values;
        match self.data_type {
            Type::Bool => Values::Bool(values),
            Type::Int { bytes, is_signed } => Values::Int(Ints { bytes: values, width: bytes, is_signed }),
            Type::Float32 => Values::Float32(values.values()),
            Type::Float64 => Values::Float64(values.values()),
            Type::Decimal { scale, .. } => Values::Decimal(values.values(), scale),
            Type::Date => Values::Date(values.values()),
            Type::Timestamp { digits, is_utc } => Values::Timestamp(values.values(), digits, is_utc),
            Type::Text => Values::Text(Strings::Offsets(values.values(), &self.texts[0])),
            Type::LargeText => Values::Text(Strings::LargeOffsets(values.values(), &self.texts[0])),
            Type::TextView => {
                Values::Text(Strings::Views(values.values(), self.texts.iter().map(|text| &text[..]).collect()))
            }
        }
    }
}

/// Whether all libraries write these values as the runtime does. What lies under a NULL counts too.
pub(super) fn has_usual_values(data_type: Type, values: &[u8], is_json: bool) -> bool {
    // There is no early exit, so that the compiler can test several values at once.
    fn all<T: Pod>(values: &[u8], test: impl Fn(T) -> bool) -> bool {
        values.chunks_exact(size_of::<T>()).fold(true, |all, value| all & test(bytemuck::pod_read_unaligned(value)))
    }
    match data_type {
        Type::Float32 if is_json => all(values, f32::is_finite),
        Type::Float64 if is_json => all(values, f64::is_finite),
        Type::Date => all(values, |days: i32| (days >= *DAYS.start()) & (days <= *DAYS.end())),
        Type::Timestamp { digits, .. } => {
            let units = |days: i32| (i64::from(days) * SECONDS_IN_A_DAY).saturating_mul(10i64.pow(digits.into()));
            let (first, end) = (units(*DAYS.start()), units(*DAYS.end() + 1));
            all(values, |value: i64| (value > first) & (value < end))
        }
        Type::Decimal { precision, .. } => {
            let limit = 10u128.pow(precision.into());
            all(values, |units: i128| units.unsigned_abs() < limit)
        }
        _ => true,
    }
}

impl ColumnLayout {
    /// Whether a column of this type can be plain in this batch.
    pub fn can_be_plain(&self, data_type: Type, message: &[u8], is_json: bool) -> bool {
        self.buffers.get(1).is_some_and(|values| has_usual_values(data_type, &message[values.clone()], is_json))
    }
}
