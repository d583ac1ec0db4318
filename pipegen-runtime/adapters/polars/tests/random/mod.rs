//! Seeded frames, with the values that text gets wrong.

use fastrand::Rng;
use polars::prelude::*;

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

pub fn data_type(rng: &mut Rng) -> DataType {
    use DataType::*;
    match rng.u8(..9) {
        0 => pick(rng, &[Int32, UInt32, UInt64, Boolean]),
        1 => Decimal(pick(rng, &[15, 38]), pick(rng, &[0, 2, 2, 9])),
        2 => Datetime(pick(rng, &[TimeUnit::Milliseconds, TimeUnit::Microseconds, TimeUnit::Nanoseconds]), None),
        3 => pick(rng, &[Float32, Date]),
        4 => Int64,
        5 => Float64,
        _ => String,
    }
}

fn float(rng: &mut Rng, is_wild: bool) -> f64 {
    match rng.u8(..if is_wild { 7 } else { 3 }) {
        0 => rng.f64() - 0.5,
        1 => f64::from(rng.i16(..)) / 16.0,
        2 => rng.f64() * 10f64.powi(rng.i32(-9..22)),
        3 => f64::from_bits(rng.u64(..)),
        4 => 10f64.powi(rng.i32(-8..24)),
        5 => pick(rng, &[0.0, -0.0, 5e-324, f64::MAX]),
        _ => pick(rng, &[1.0, 1.0, 1.0, f64::NAN, f64::INFINITY]),
    }
}

fn string(rng: &mut Rng, kind: u8, is_wild: bool) -> String {
    const ODD: [&str; 20] = [
        "", " ", ",", ";", "\t", "\"", "'", "\\", "\n", "\r\n", "\r", "#", "é", "\u{feff}", "\u{1}", "NULL", "true",
        "007", "1.10", "+5",
    ];
    match kind {
        _ if is_wild && rng.u8(..40) == 0 => (0..rng.u8(1..3)).map(|_| pick(rng, &ODD)).collect(),
        0 => rng.i16(..).to_string(),
        1 => format!("{}-0{}-1{}", rng.u16(1990..2030), rng.u8(1..10), rng.u8(..10)),
        2 => format!("so, \"{}\" it is", rng.u8(..)),
        _ => (0..rng.usize(1..30)).map(|_| rng.alphabetic()).collect(),
    }
}

fn column(rng: &mut Rng, name: String, rows: usize) -> Column {
    let (data_type, is_wild, has_nulls, kind) = (data_type(rng), rng.u8(..3) == 0, rng.u8(..3) == 0, rng.u8(..5));
    let mut is_valid = (0..rows).map(|_| !has_nulls || rng.u8(..5) > 0).collect::<Vec<_>>().into_iter();
    let mut ints = |most: i64| -> Vec<_> {
        let most = if is_wild { most } else { most / 400 };
        is_valid.by_ref().map(|is_valid| is_valid.then(|| rng.i64(-most / 8..=most))).collect()
    };
    let name = PlSmallStr::from(name);
    let column = match &data_type {
        DataType::Boolean | DataType::Int32 | DataType::UInt32 => Column::new(name, ints(i32::MAX.into())),
        DataType::Int64 | DataType::UInt64 => Column::new(name, ints(i64::MAX)),
        DataType::Date => Column::new(name, ints(4_000_000)),
        DataType::Datetime(unit, _) => {
            Column::new(name, ints(if *unit == TimeUnit::Milliseconds { 1 << 48 } else { 1 << 58 }))
        }
        DataType::Decimal(..) => {
            let cents = |units: Option<i64>| units.map(|units| units as f64 / 100.0);
            Column::new(name, ints(99_999_999).into_iter().map(cents).collect::<Vec<_>>())
        }
        DataType::String => {
            Column::new(name, is_valid.map(|is_valid| is_valid.then(|| string(rng, kind, is_wild))).collect::<Vec<_>>())
        }
        _ => Column::new(name, is_valid.map(|is_valid| is_valid.then(|| float(rng, is_wild))).collect::<Vec<_>>()),
    };
    column.cast(&data_type).unwrap()
}

/// Some have several chunks, and some are slices.
pub fn frame(rng: &mut Rng) -> DataFrame {
    let rows = pick(rng, &[0, 1, 7, 100, 150, 900, 900, 5000]);
    let named = |place| {
        let ending = if rng.u8(..12) == 0 { pick(rng, &[" x", ",", "\"", "é"]) } else { "" };
        column(rng, format!("c{place}{ending}"), rows)
    };
    let width = 1 + rows % 4 + usize::from(rows > 1);
    let frame = DataFrame::new(rows, (0..width + rows / 450 % 4).map(named).collect()).unwrap();
    match rng.u8(..4) {
        0 => frame.slice(3, rows),
        1 => frame.vstack(&frame.slice(1, 40)).unwrap(),
        2 => frame.select([frame.get_column_names()[0].clone()]).unwrap(),
        _ => frame,
    }
}
