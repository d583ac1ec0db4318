//! The text of timestamps beyond the year 262142, where chrono's calendar ends. Spark's and PostgreSQL's go further.

use crate::Result;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_cast::cast;
use arrow_schema::{DataType, TimeUnit};
use std::sync::Arc;

/// The calendar repeats itself every 400 years.
const CYCLE_YEARS: i64 = 400;
const CYCLE_SECONDS: i64 = 146_097 * 86_400;

/// Has the library write each time as that of the cycle around 1970, and then puts the true year in.
pub fn texts(times: &ArrayRef, unit: TimeUnit) -> Result<ArrayRef> {
    let cycle = match unit {
        TimeUnit::Second => CYCLE_SECONDS,
        TimeUnit::Millisecond => CYCLE_SECONDS * 1_000,
        TimeUnit::Microsecond => CYCLE_SECONDS * 1_000_000,
        // These reach only from 1677 to 2262.
        TimeUnit::Nanosecond => return Ok(cast(times, &DataType::Utf8)?),
    };
    let counts = cast(times, &DataType::Int64)?;
    let counts = counts.as_primitive::<Int64Type>();
    let near: Int64Array = counts.unary(|count| count % cycle);
    let near = cast(&cast(&near, times.data_type())?, &DataType::Utf8)?;
    let with_true_year = |(count, text): (Option<i64>, Option<&str>)| {
        let (year, rest) = text?.split_at(4);
        let year = year.parse::<i64>().expect("a year from 1570 to 2369") + count? / cycle * CYCLE_YEARS;
        // As ISO 8601 and chrono write years.
        Some(if (0..=9999).contains(&year) { format!("{year:04}{rest}") } else { format!("{year:+05}{rest}") })
    };
    Ok(Arc::new(counts.iter().zip(near.as_string::<i32>()).map(with_true_year).collect::<StringArray>()))
}
