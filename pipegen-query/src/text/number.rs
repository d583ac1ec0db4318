//! Numbers as programs write them, and as people do. `0870` and `+5` are codes, which no number would give back.

use super::simd;
use pipegen_table::literal::{self, Digits};

/// A file's decimal mark. The other sign may group thousands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mark {
    Point,
    Comma,
    /// A number is read if only one mark can be meant.
    Either,
}

/// The text has two meanings.
#[derive(Debug, PartialEq)]
pub struct Ambiguous;

/// The value of the `len` digits, up to eight, that start at `at`.
#[inline(always)]
fn eight_digits(text: &[u8], at: usize, len: usize) -> u64 {
    let digits = (u64::from_le_bytes(simd::load(text, at)) & 0x0F0F_0F0F_0F0F_0F0F).unbounded_shl(64 - 8 * len as u32);
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

const POWERS: [u64; 17] = {
    let (mut powers, mut place) = ([1; 17], 1);
    while place < powers.len() {
        powers[place] = 10 * powers[place - 1];
        place += 1;
    }
    powers
};

/// The value of up to sixteen digits.
#[inline(always)]
fn digits(text: &[u8], start: usize, end: usize) -> u64 {
    match end - start {
        len @ ..=8 => eight_digits(text, start, len),
        len => eight_digits(text, start, len - 8) * POWERS[8] + eight_digits(text, end - 8, 8),
    }
}

/// Whether it is negative, and where its whole part starts and ends. `None` if that is missing or has a zero in front.
#[inline(always)]
fn whole_part(text: &[u8], start: usize) -> Option<(bool, usize, usize)> {
    let is_negative = *text.get(start)? == b'-';
    let start = start + usize::from(is_negative);
    let end = simd::digits_end(text, start);
    (end == start + 1 || end > start && text[start] != b'0').then_some((is_negative, start, end))
}

/// The usual integer, within a longer text. `None` leaves it to [`int`].
#[inline(always)]
pub fn quick_int(text: &[u8], start: usize, end: usize) -> Option<i64> {
    let (is_negative, start, _) = whole_part(text, start).filter(|(_, start, own)| *own == end && end - start <= 16)?;
    let value = digits(text, start, end) as i64;
    Some(if is_negative { -value } else { value })
}

/// Whether it is the usual decimal: [`whole_part`], and perhaps a point and digits.
#[inline(always)]
pub fn quick_decimal(text: &[u8], start: usize, end: usize) -> Option<(bool, usize, usize)> {
    whole_part(text, start).filter(|&(_, start, point)| {
        point - start <= 15
            && (point == end || text.get(point) == Some(&b'.') && simd::digits_end(text, point + 1) == end)
    })
}

/// The usual double, within a longer text. `None` leaves it to [`float`].
#[inline(always)]
pub fn quick_float(text: &[u8], start: usize, end: usize) -> Option<f64> {
    let (is_negative, first, point) = quick_decimal(text, start, end)?;
    if end - first > 16 {
        return fast_float2::parse(&text[start..end]).ok();
    }
    // Both numbers are exact as doubles, so their quotient is rounded once.
    let fraction = (point + 1).min(end);
    let units = digits(text, first, point) * POWERS[end - fraction] + digits(text, fraction, end);
    let value = units as i64 as f64 / POWERS[end - fraction] as i64 as f64;
    Some(if is_negative { -value } else { value })
}

pub fn int(text: &str) -> Option<i128> {
    Digits::of_plain(text)?;
    text.parse().ok().filter(|value: &i128| value.unsigned_abs() < 10u128.pow(38))
}

pub fn is_float_word(text: &str) -> bool {
    ["nan", "inf", "infinity"].iter().any(|word| text.strip_prefix('-').unwrap_or(text).eq_ignore_ascii_case(word))
}

/// A fraction may be rounded. An integer may not, since it may be a key.
pub fn float(text: &str) -> Option<f64> {
    if is_float_word(text) {
        return text.parse().ok();
    }
    Digits::of_plain(text)?;
    if text.contains(['.', 'e', 'E']) {
        return text.parse().ok().filter(|value: &f64| value.is_finite());
    }
    literal::exact_float(text)
}

/// The text as a program would write it, if `mark` is its decimal mark.
pub fn respell(text: &str, mark: char) -> Option<String> {
    let is_grouping = |c: char| c != mark && matches!(c, '.' | ',' | '\'' | '\u{2019}' | '\u{a0}' | '\u{202f}');
    let (sign, bare) = text.strip_prefix(['-', '\u{2212}']).map_or(("", text), |bare| ("-", bare));
    let (whole, fraction) = bare.split_once(mark).map_or((bare, None), |(whole, fraction)| (whole, Some(fraction)));
    let (mut groups, mut plain) = (whole.split(is_grouping), sign.to_owned());
    let first = groups.next()?;
    plain += first;
    for group in groups {
        let can_lead = (1..=3).contains(&first.len()) && !first.starts_with('0');
        plain +=
            Some(group).filter(|group| can_lead && group.len() == 3 && group.bytes().all(|it| it.is_ascii_digit()))?;
    }
    plain.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
    (Digits::of(&plain).is_some() || is_float_word(&plain)).then_some(plain)
}

impl Mark {
    pub fn respell(self, text: &str) -> Result<Option<String>, Ambiguous> {
        match self {
            Self::Point => Ok(respell(text, '.')),
            Self::Comma => Ok(respell(text, ',')),
            Self::Either => match (respell(text, '.'), respell(text, ',')) {
                (Some(point), Some(comma)) if point != comma => Err(Ambiguous),
                (point, comma) => Ok(point.or(comma)),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_ways_agree_with_the_standard_library() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200_000 {
            let word: String =
                (0..rng.usize(1..22)).filter_map(|_| rng.choice(*b"00123456789987654321.-").map(char::from)).collect();
            let text = format!("7,{word}{}", ["", ",12", "\n"][rng.usize(..3)]);
            if let Some(value) = quick_int(text.as_bytes(), 2, 2 + word.len()) {
                assert_eq!(Some(value.into()), int(&word), "{word}");
            }
            if let Some(value) = quick_float(text.as_bytes(), 2, 2 + word.len()) {
                assert_eq!(Some(value.to_bits()), float(&word).map(f64::to_bits), "{word}");
            }
        }
    }

    #[test]
    fn groups_have_three_digits() {
        assert_eq!(respell("-1.234.567,5", ',').as_deref(), Some("-1234567.5"));
        assert_eq!(respell("1\u{a0}234,5", ',').as_deref(), Some("1234.5"));
        assert_eq!([respell("1,23", '.'), respell("0,123", '.'), respell("1234,567", '.')], [None, None, None]);
        assert_eq!(Mark::Either.respell("1,234"), Err(Ambiguous));
    }
}
