//! Reading a value's text as one type. Each function refuses what it would have to round.

use arrow_array::types::Date32Type;
use arrow_cast::parse::{Parser, string_to_datetime};

pub fn boolean(text: &str) -> Option<bool> {
    [false, true].into_iter().find(|value| text.eq_ignore_ascii_case(if *value { "true" } else { "false" }))
}

/// A number's text, taken apart.
pub struct Digits<'a> {
    is_negative: bool,
    whole: &'a str,
    fraction: &'a str,
    exponent: Option<i32>,
}

impl<'a> Digits<'a> {
    pub fn of(text: &'a str) -> Option<Self> {
        let bare = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, exponent) =
            bare.split_once(['e', 'E']).map_or((bare, None), |(left, right)| (left, Some(right)));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let are_digits =
            whole.len() + fraction.len() > 0 && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        if !are_digits {
            return None;
        }
        let exponent = exponent.map(str::parse::<i16>).transpose().ok()?.map(i32::from);
        Some(Self { is_negative: text.starts_with('-'), whole, fraction, exponent })
    }

    /// As [`of`](Self::of), but `0870` and `+5` are codes, which a number would not give back.
    pub fn of_plain(text: &'a str) -> Option<Self> {
        Self::of(text)
            .filter(|digits| !text.starts_with('+') && (digits.whole.len() < 2 || !digits.whole.starts_with('0')))
    }

    /// How many digits a decimal type needs before the point and after it.
    pub fn size(&self) -> (usize, usize) {
        let shift = self.exponent.unwrap_or(0);
        ((self.whole.len() as i32 + shift).max(0) as usize, (self.fraction.len() as i32 - shift).max(0) as usize)
    }

    /// The count of `10^-scale` units.
    pub fn units(&self, scale: i32) -> Option<i128> {
        let shift = scale + self.exponent.unwrap_or(0) - self.fraction.len() as i32;
        let mut digits = self.whole.bytes().chain(self.fraction.bytes()).map(|byte| i128::from(byte - b'0'));
        let kept = (self.whole.len() + self.fraction.len()).saturating_sub(shift.min(0).unsigned_abs() as usize);
        let units =
            digits.by_ref().take(kept).try_fold(0i128, |units, digit| units.checked_mul(10)?.checked_add(digit))?;
        if digits.any(|digit| digit != 0) {
            return None;
        }
        let units = units.checked_mul(10i128.checked_pow(shift.max(0) as u32)?)?;
        Some(if self.is_negative { -units } else { units })
    }

    fn significant(&self) -> String {
        [self.whole, self.fraction].concat().trim_matches('0').to_owned()
    }
}

/// The double that gives these digits back, as its shortest form or rounded to as many.
pub fn exact_float(text: &str) -> Option<f64> {
    if matches!(text, "NaN" | "nan" | "inf" | "-inf" | "Infinity" | "-Infinity") {
        return text.parse().ok();
    }
    let (digits, value) = (Digits::of_plain(text)?, text.parse::<f64>().ok()?);
    if digits.exponent.is_none() && digits.whole.len() + digits.fraction.len() <= 15 {
        return Some(value);
    }
    let own = digits.significant();
    let agrees = |text: String| Digits::of(&text).is_some_and(|digits| digits.significant() == own);
    (agrees(format!("{value:e}")) || own.len() <= 17 && agrees(format!("{value:.*e}", own.len().saturating_sub(1))))
        .then_some(value)
}

fn starts_as_a_date(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, ..])
}

/// Days since 1970.
pub fn date(text: &str) -> Option<i32> {
    (starts_as_a_date(text) && text.len() == 10).then(|| Date32Type::parse(text))?
}

/// Nanoseconds since 1970, and whether the text has a time zone.
pub fn moment(text: &str) -> Option<(i128, bool)> {
    if !starts_as_a_date(text) {
        return None;
    }
    let time = text.get(10..)?;
    let (clock, zone) = time.split_at(time.find(['Z', 'z', '+', '-']).unwrap_or(time.len()));
    let is_only_a_clock = clock.trim_end().bytes().skip(1).all(|byte| b"0123456789:.".contains(&byte));
    let decimals = clock.split_once('.').map_or(0, |(_, fraction)| fraction.trim_end().len());
    if !is_only_a_clock || decimals > 9 {
        return None;
    }
    let moment = string_to_datetime(&chrono::Utc, text).ok()?;
    // A leap second has no number of its own.
    let nanos = Some(moment.timestamp_subsec_nanos()).filter(|nanos| *nanos < 1_000_000_000)?;
    Some((i128::from(moment.timestamp()) * 1_000_000_000 + i128::from(nanos), !zone.is_empty()))
}
