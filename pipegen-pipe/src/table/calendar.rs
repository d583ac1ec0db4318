//! Dates as ISO 8601 writes them, in the years that have four digits. Libraries disagree about all others.

use std::ops::RangeInclusive;

/// From 1000-01-01 to 9999-12-31, counted from 1970-01-01.
pub(super) const DAYS: RangeInclusive<i32> = -354_285..=2_932_896;
pub(super) const SECONDS_IN_A_DAY: i64 = 86_400;

/// The days from 0000-03-01 to 1970-01-01. A year that starts in March has its leap day last.
const EPOCH: i32 = 719_468;
const DAYS_IN_400_YEARS: u32 = 146_097;

fn two_digits(value: u32) -> [u8; 2] {
    [b'0' + (value / 10 % 10) as u8, b'0' + (value % 10) as u8]
}

/// `days` must be within [`DAYS`].
#[inline]
pub fn date_text(days: i32) -> [u8; 10] {
    let quarters = 4 * (days + EPOCH) as u32 + 3;
    let (century, in_century) = (quarters / DAYS_IN_400_YEARS, (quarters % DAYS_IN_400_YEARS) | 3);
    let (year, day_of_year) = (100 * century + in_century / 1461, in_century % 1461 / 4);
    let months_after_march = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * months_after_march + 2) / 5 + 1;
    let (year, month) = (year + u32::from(months_after_march >= 10), (months_after_march + 2) % 12 + 1);
    let ([a, b], [c, d], [e, f], [g, h]) =
        (two_digits(year / 100), two_digits(year), two_digits(month), two_digits(day));
    [a, b, c, d, b'-', e, f, b'-', g, h]
}

/// The reverse of [`date_text`].
#[inline]
pub fn days_of_text(text: &[u8]) -> Option<i32> {
    let &[a, b, c, d, b'-', e, f, b'-', g, h] = text else { return None };
    let digits = [a, b, c, d, e, f, g, h].map(|byte| u32::from(byte.wrapping_sub(b'0')));
    let [a, b, c, d, e, f, g, h] = digits;
    let (year, month, day) = (1000 * a + 100 * b + 10 * c + d, 10 * e + f, 10 * g + h);
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let lengths = [31, 28 + u32::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let length = *lengths.get((month as usize).wrapping_sub(1))?;
    if digits.iter().any(|digit| *digit > 9) || year < 1000 || day == 0 || day > length {
        return None;
    }
    let (year, months_after_march) = (year - u32::from(month < 3), (month + 9) % 12);
    let days = 365 * year + year / 4 - year / 100 + year / 400 + (153 * months_after_march + 2) / 5 + day - 1;
    Some(days as i32 - EPOCH)
}

/// `T` and the time of day, to the second.
pub(super) fn time_text(second_of_day: u32) -> [u8; 9] {
    let ([a, b], [c, d]) = (two_digits(second_of_day / 3600), two_digits(second_of_day / 60 % 60));
    let [e, f] = two_digits(second_of_day % 60);
    [b'T', a, b, b':', c, d, b':', e, f]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_reads_back_and_follows_the_one_before() {
        assert_eq!((&date_text(*DAYS.start()), &date_text(*DAYS.end())), (b"1000-01-01", b"9999-12-31"));
        assert_eq!((&date_text(0), &date_text(19_782)), (b"1970-01-01", b"2024-02-29"));
        for days in DAYS.step_by(3).skip(1) {
            assert_eq!(days_of_text(&date_text(days)), Some(days));
            assert!(date_text(days - 1) < date_text(days));
        }
    }

    #[test]
    fn what_is_no_date_is_refused() {
        for text in ["1900-02-29", "2024-13-01", "2024-00-10", "2024-04-31", "0999-01-01", "2024-1-011", "2o24-01-01"] {
            assert_eq!(days_of_text(text.as_bytes()), None, "{text}");
        }
    }
}
