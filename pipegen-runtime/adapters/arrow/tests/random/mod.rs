//! Seeded tables of any Arrow type, with the values that text gets wrong.

#![allow(dead_code)]

use arrow_array::types::{Int32Type, IntervalMonthDayNano};
use arrow_array::*;
use arrow_buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field, FieldRef, IntervalUnit, Schema, TimeUnit, UnionFields, UnionMode};
use fastrand::Rng;
use std::sync::Arc;

/// `scripts/test --long` asks for 20,000 of the runtime's seeds, and these take ten times as long.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let number = |name| std::env::var(name).ok().and_then(|text| text.parse::<u64>().ok());
    match number("PIPEGEN_TEST_SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..number("PIPEGEN_TEST_SEEDS").map_or(usual, |seeds| seeds / 10).max(usual),
    }
}

pub fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

fn unit(rng: &mut Rng) -> TimeUnit {
    pick(rng, &[TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond, TimeUnit::Nanosecond])
}

/// A type that most tables have.
pub fn usual_type(rng: &mut Rng) -> DataType {
    use DataType::*;
    match rng.u8(..8) {
        0 => pick(rng, &[Int8, Int16, Int32, UInt8, UInt16, UInt32, UInt64]),
        1 => Decimal128(pick(rng, &[9, 15, 38]), pick(rng, &[0, 2, 2, 9])),
        2 => Timestamp(unit(rng), pick(rng, &[None, None, Some("+00:00".into())])),
        3 => pick(rng, &[Boolean, Float32, Date32]),
        4 => Int64,
        5 => Float64,
        _ => pick(rng, &[Utf8, Utf8, LargeUtf8, Utf8View]),
    }
}

pub fn flat_type(rng: &mut Rng) -> DataType {
    use DataType::*;
    match rng.u8(..16) {
        0 => pick(rng, &[Null, Float16, Date64, Binary, LargeBinary, BinaryView, FixedSizeBinary(3)]),
        1 => pick(rng, &[Time32(TimeUnit::Second), Time64(TimeUnit::Nanosecond), Duration(TimeUnit::Millisecond)]),
        2 => Interval(pick(rng, &[IntervalUnit::YearMonth, IntervalUnit::DayTime, IntervalUnit::MonthDayNano])),
        3 => pick(rng, &[Decimal32(5, 1), Decimal64(12, 3), Decimal128(10, -2), Decimal128(38, 30), Decimal256(50, 5)]),
        4 => Timestamp(unit(rng), Some("+05:30".into())),
        5 => Dictionary(pick(rng, &[Int8, UInt16, Int32]).into(), pick(rng, &[Utf8, Int64]).into()),
        _ => usual_type(rng),
    }
}

pub fn any_type(rng: &mut Rng, depth: usize) -> DataType {
    use DataType::*;
    if depth == 0 || rng.bool() {
        return flat_type(rng);
    }
    let child = |rng: &mut Rng, name: &str| FieldRef::new(Field::new(name, any_type(rng, depth - 1), true));
    match rng.u8(..10) {
        0 | 1 => List(child(rng, "item")),
        2 => LargeList(child(rng, "element")),
        3 => FixedSizeList(child(rng, "item"), 2),
        4 | 5 => Struct(vec![child(rng, "p"), child(rng, "q \"")].into()),
        6 => {
            let entries = Struct(vec![Field::new("key", Int32, false).into(), child(rng, "value")].into());
            Map(Field::new("entries", entries, false).into(), false)
        }
        7 => {
            let members = UnionFields::try_new([2, 5], [child(rng, "a"), child(rng, "b")]).unwrap();
            Union(members, pick(rng, &[UnionMode::Dense, UnionMode::Sparse]))
        }
        8 => RunEndEncoded(
            Field::new("run_ends", Int32, false).into(),
            Field::new("values", usual_type(rng), true).into(),
        ),
        _ if rng.bool() => ListView(child(rng, "item")),
        _ => LargeListView(child(rng, "item")),
    }
}

/// A third of all columns have values that are hard to write.
fn is_wild(rng: &mut Rng) -> bool {
    rng.u8(..3) == 0
}

pub fn float(rng: &mut Rng, is_wild: bool) -> f64 {
    match rng.u8(..if is_wild { 8 } else { 3 }) {
        0 => rng.f64() * 2.0 - 1.0,
        1 => f64::from(rng.i32(-9999..9999)) / 8.0,
        2 => rng.f64() * 10f64.powi(rng.i32(-9..22)),
        3 => f64::from_bits(rng.u64(..)),
        // Few bits make a tie between two shortest spellings likely.
        4 => f64::from_bits((rng.u64(..) >> 12 | rng.u64(990..1100) << 52) & u64::MAX << rng.u32(..53)),
        5 => 10f64.powi(rng.i32(-8..24)),
        6 => pick(rng, &[0.0, -0.0, 5e-324, f64::MAX, 0.1 + 0.2]),
        _ if rng.u8(..20) == 0 => pick(rng, &[f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY]),
        _ => 1.0,
    }
}

pub fn strings(rng: &mut Rng, len: usize) -> Vec<String> {
    const ODD: [&str; 24] = [
        "",
        " ",
        ",",
        ";",
        "|",
        "\t",
        "\"",
        "\"\"",
        "'",
        "\\",
        "\n",
        "\r\n",
        "\r",
        "#",
        "é",
        "\u{feff}",
        "\u{F0000}",
        "\u{1}",
        "NULL",
        "NA",
        "true",
        "007",
        "1.10",
        "\\.",
    ];
    let (kind, is_wild) = (rng.u8(..7), is_wild(rng));
    let string = |_| match kind {
        _ if is_wild && rng.u8(..4) == 0 => (0..rng.u8(1..3)).map(|_| pick(rng, &ODD)).collect(),
        0 => rng.i64(-50..5000).to_string(),
        1 => format!("{}-{:02}-{:02}", rng.u16(1990..2030), rng.u8(1..13), rng.u8(1..29 + u8::from(is_wild))),
        2 => format!("{:.2}", float(rng, false)),
        3 => format!("one, \"two\" and {} more", rng.u8(..)),
        _ => (0..rng.usize(1..30)).map(|_| rng.alphabetic()).collect(),
    };
    (0..len).map(string).collect()
}

fn ints(rng: &mut Rng, len: usize, usual: i128, most: i128) -> Vec<i128> {
    let is_wild = is_wild(rng);
    let int = |_| match rng.u8(..if is_wild { 30 } else { 1 }) {
        1 => pick(rng, &[most, -most, 0]),
        2 => rng.i128(-most..=most),
        _ => rng.i128(-usual / 4..=usual),
    };
    (0..len).map(int).collect()
}

fn offsets(rng: &mut Rng, len: usize) -> OffsetBuffer<i32> {
    OffsetBuffer::from_lengths((0..len).map(|_| rng.usize(..3)))
}

pub fn array(rng: &mut Rng, data_type: &DataType, len: usize) -> ArrayRef {
    use DataType::*;
    let nulls = (rng.u8(..3) == 0).then(|| NullBuffer::from_iter((0..len).map(|_| rng.u8(..5) > 0)));
    let cast = |array: &dyn Array| arrow_cast::cast(array, data_type).unwrap();
    let of_ints = |values: Vec<i128>| {
        let width = data_type.primitive_width().unwrap();
        let bytes =
            values.iter().flat_map(|value| arrow_buffer::i256::from_i128(*value).to_le_bytes().into_iter().take(width));
        let data = ArrayData::builder(data_type.clone()).len(len).add_buffer(Buffer::from_iter(bytes));
        make_array(data.nulls(nulls.clone()).align_buffers(true).build().unwrap())
    };
    let is_wild = is_wild(rng);
    match data_type {
        Null => Arc::new(NullArray::new(len)),
        Boolean => Arc::new(BooleanArray::new((0..len).map(|_| rng.bool()).collect(), nulls)),
        Float16 | Float32 | Float64 => cast(&Float64Array::new((0..len).map(|_| float(rng, is_wild)).collect(), nulls)),
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => {
            let (ends, text, _) = StringArray::from(strings(rng, len)).into_parts();
            cast(&StringArray::new(ends, text, nulls))
        }
        FixedSizeBinary(width) => {
            Arc::new(FixedSizeBinaryArray::new(*width, (0..len * *width as usize).map(|_| rng.u8(..)).collect(), nulls))
        }
        Date32 => of_ints(ints(rng, len, 20_000, 3_000_000)),
        Date64 => of_ints(ints(rng, len, 20_000, 20_000).into_iter().map(|days| days * 86_400_000).collect()),
        Time32(_) | Time64(_) => of_ints((0..len).map(|_| rng.i128(0..86_400)).collect()),
        Timestamp(unit, _) => {
            let units = 1000i128.pow(*unit as u32);
            let step = 1000i128.pow(rng.u32(..=*unit as u32));
            let most = (300_000_000_000 * units).min(i64::MAX.into());
            of_ints(ints(rng, len, 2_000_000_000 * units, most).into_iter().map(|value| value / step * step).collect())
        }
        Interval(IntervalUnit::MonthDayNano) => {
            let value = |_| IntervalMonthDayNano::new(rng.i32(-9..9), rng.i32(..), rng.i64(..));
            Arc::new(IntervalMonthDayNanoArray::new((0..len).map(value).collect(), nulls))
        }
        Decimal32(digits, _) | Decimal64(digits, _) | Decimal128(digits, _) | Decimal256(digits, _) => {
            of_ints(ints(rng, len, 99_999, 10i128.pow((*digits).min(38).into()) - 1))
        }
        Dictionary(_, values) => {
            let keys = Int32Array::new((0..len).map(|_| rng.i32(0..5)).collect(), nulls);
            cast(&DictionaryArray::new(keys, array(rng, values, 5)))
        }
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            let ends = offsets(rng, len);
            let items = array(rng, item.data_type(), ends[len] as usize);
            let (wide, item) = (OffsetBuffer::<i64>::from_lengths(ends.lengths()), item.clone());
            match data_type {
                List(_) => Arc::new(ListArray::new(item, ends, items, nulls)),
                LargeList(_) => Arc::new(LargeListArray::new(item, wide, items, nulls)),
                ListView(_) => Arc::new(ListViewArray::from(ListArray::new(item, ends, items, nulls))),
                _ => Arc::new(LargeListViewArray::from(LargeListArray::new(item, wide, items, nulls))),
            }
        }
        FixedSizeList(item, size) => {
            let items = array(rng, item.data_type(), len * *size as usize);
            Arc::new(FixedSizeListArray::new(item.clone(), *size, items, nulls))
        }
        Struct(fields) => {
            let members = fields.iter().map(|field| array(rng, field.data_type(), len)).collect();
            Arc::new(StructArray::new(fields.clone(), members, nulls))
        }
        Map(entries, _) => {
            let (Struct(fields), ends) = (entries.data_type(), offsets(rng, len)) else { unreachable!() };
            let keys = Arc::new(Int32Array::from_iter_values(0..ends[len]));
            let pairs = StructArray::new(
                fields.clone(),
                vec![keys, array(rng, fields[1].data_type(), ends[len] as usize)],
                None,
            );
            Arc::new(MapArray::new(entries.clone(), ends, pairs, nulls, false))
        }
        Union(fields, mode) => {
            let kinds = (0..len).map(|_| pick(rng, &[2, 5])).collect();
            let members = fields.iter().map(|(_, field)| array(rng, field.data_type(), len)).collect();
            let places = (*mode == UnionMode::Dense).then(|| (0..len as i32).collect());
            Arc::new(UnionArray::try_new(fields.clone(), kinds, places, members).unwrap())
        }
        RunEndEncoded(_, values) => {
            let ends = Int32Array::from_iter_values((1..=len as i32).filter(|end| *end == len as i32 || rng.bool()));
            Arc::new(RunArray::<Int32Type>::try_new(&ends, &array(rng, values.data_type(), ends.len())).unwrap())
        }
        other => of_ints(ints(rng, len, 100, (1 << (8 * other.primitive_width().unwrap() - 1)) - 1)),
    }
}

pub fn schema(rng: &mut Rng, mut data_type: impl FnMut(&mut Rng) -> DataType) -> Arc<Schema> {
    let width = rng.usize(1..7);
    let field = |place| {
        let ending = if rng.u8(..10) == 0 { pick(rng, &[" x", ",", "\"", "é", "\n", "\\"]) } else { "" };
        Field::new(format!("c{place}{ending}"), data_type(rng), true)
    };
    Schema::new((0..width).map(field).collect::<Vec<_>>()).into()
}

/// A few batches, some of them empty and some of them slices.
pub fn batches(rng: &mut Rng, schema: &Arc<Schema>) -> Vec<RecordBatch> {
    let lens: Vec<usize> = (0..rng.usize(..5)).map(|_| pick(rng, &[0, 1, 7, 64, 150, 900])).collect();
    let table = |rng: &mut Rng, len| {
        let columns = schema.fields().iter().map(|field| array(rng, field.data_type(), len)).collect();
        RecordBatch::try_new(schema.clone(), columns).unwrap()
    };
    if rng.u8(..4) == 0 {
        return lens.into_iter().map(|len| table(rng, len)).collect();
    }
    let (whole, mut start) = (table(rng, lens.iter().sum()), 0);
    let slice = |len: usize| {
        start += len;
        whole.slice(start - len, len)
    };
    lens.into_iter().map(slice).collect()
}

/// Shows the first lines that differ, rather than all of both.
#[track_caller]
pub fn assert_same_text(piped: &[u8], filed: &[u8], seed: u64) {
    let (piped, filed) = (String::from_utf8_lossy(piped), String::from_utf8_lossy(filed));
    let differences: Vec<_> = piped.split('\n').zip(filed.split('\n')).filter(|(a, b)| a != b).take(8).collect();
    assert!(piped == filed, "seed {seed}: {differences:#?}");
}
