//! Reading a value's text as one type. Each function refuses what it would have to round.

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

/// No double has more significant digits.
const MOST_DIGITS: usize = 767;

/// The double that gives these digits back, as its shortest form or rounded to as many.
pub fn exact_float(text: &str) -> Option<f64> {
    let (own, value) = (Digits::of_plain(text)?.significant(), text.parse::<f64>().ok()?);
    if own.is_empty() || own.len() <= 15 && value.is_normal() {
        return Some(value);
    }
    let agrees = |text: String| Digits::of(&text).is_some_and(|digits| digits.significant() == own);
    let rounded = || format!("{value:.*e}", own.len() - 1);
    (agrees(format!("{value:e}")) || own.len() <= MOST_DIGITS && agrees(rounded())).then_some(value)
}

/// The standard parser makes an infinity of a number that is too large.
pub fn float_in_range<F: std::str::FromStr + Into<f64>>(text: &str) -> Option<f64> {
    let value: f64 = text.parse::<F>().ok()?.into();
    (value.is_finite() || !text.contains(|c: char| c.is_ascii_digit())).then_some(value)
}
