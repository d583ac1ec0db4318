//! Numbers as programs write them, and as people do. `0870` and `+5` are codes, which no number would give back.

use super::literal::{self, Digits};
use super::simd;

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

/// Up to here a double holds the powers of ten.
pub(super) const MOST_DECIMALS: usize = 22;

const FIVES_AND_TENS: [(i64, f64); MOST_DECIMALS + 1] = {
    let (mut powers, mut place) = ([(1, 1.0); MOST_DECIMALS + 1], 1);
    while place < powers.len() {
        powers[place] = (5 * powers[place - 1].0, 10.0 * powers[place - 1].1);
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
    let (whole, fraction) = (digits(text, first, point), (point + 1).min(end));
    let value = if end - first > 16 {
        long_float(text, whole, fraction, end)?
    } else {
        // Both numbers are exact as doubles, so their quotient is rounded once.
        let units = whole * POWERS[end - fraction] + digits(text, fraction, end);
        units as i64 as f64 / POWERS[end - fraction] as i64 as f64
    };
    Some(if is_negative { -value } else { value })
}

/// The double of a decimal with 16 digits or more, if it gives those digits back.
#[inline(always)]
fn long_float(text: &[u8], whole: u64, fraction: usize, end: usize) -> Option<f64> {
    let scale = Some(end - fraction).filter(|scale| *scale <= MOST_DECIMALS)?;
    let low_len = scale.min(16);
    let high = match scale - low_len {
        0 => whole,
        len => whole.checked_mul(POWERS[len])?.checked_add(eight_digits(text, fraction, len))?,
    };
    let units = high.checked_mul(POWERS[low_len])?.checked_add(digits(text, end - low_len, end))?;
    let units = i64::try_from(units).ok()?;
    let (value, is_sure) = nearest(units, scale, quotient(units, scale));
    is_sure.then_some(value)
}

#[inline(always)]
pub(super) fn quotient(units: i64, scale: usize) -> f64 {
    units as f64 / FIVES_AND_TENS[scale].1
}

/// The double that is nearest to `units / 10^scale`, and whether it surely is that and gives those digits back.
///
/// Their [`quotient`] is within two steps of the right one. Its distance from the decimal is an exact integer, in units of
/// `5^-scale` of a step. That is small, so the lower 64 bits of each term will do. It tells both which neighbour is nearest,
/// and whether a digit was lost.
#[inline(always)]
pub(super) fn nearest(units: i64, scale: usize, quotient: f64) -> (f64, bool) {
    const LEADING_BIT: u64 = 1 << 52;
    let (five, near) = (FIVES_AND_TENS[scale].0, quotient.to_bits());
    let mantissa = near & (LEADING_BIT - 1) | LEADING_BIT;
    let shift = 1075u32.wrapping_sub((near >> 52) as u32 + scale as u32);
    let twice_off = units.wrapping_shl(shift).wrapping_sub((mantissa as i64).wrapping_mul(five)).wrapping_mul(2);
    let step = i64::from(twice_off > five) - i64::from(twice_off < -five);
    let twice_left = twice_off.wrapping_sub(2 * step * five).unsigned_abs();
    // Beside a power of two the last bit changes its size.
    let is_nearest = (twice_left < five as u64) & (LEADING_BIT + 2..2 * LEADING_BIT - 2).contains(&mantissa);
    let is_sure = (shift < u64::BITS) & is_nearest & (twice_left.wrapping_shr(shift) == 0);
    (f64::from_bits(near.wrapping_add_signed(step)), is_sure)
}

/// Whether [`quick_float`] takes it, for less where the number is short.
#[inline(always)]
pub fn is_quick_float(text: &[u8], start: usize, end: usize) -> bool {
    if end - start <= 16 { quick_decimal(text, start, end).is_some() } else { quick_float(text, start, end).is_some() }
}

pub fn int(text: &str) -> Option<i128> {
    Digits::of_plain(text)?;
    text.parse().ok().filter(|value: &i128| value.unsigned_abs() < 10u128.pow(38))
}

pub fn is_float_word(text: &str) -> bool {
    ["nan", "inf", "infinity"].iter().any(|word| text.strip_prefix('-').unwrap_or(text).eq_ignore_ascii_case(word))
}

/// No digit may be lost.
pub fn float(text: &str) -> Option<f64> {
    // A NaN with a sign would be ordered apart from the others.
    if is_float_word(text) {
        text.parse().ok().map(|value: f64| if value.is_nan() { f64::NAN } else { value })
    } else {
        literal::exact_float(text)
    }
}

/// Whether a number with an exponent is as likely a code, as `12E3` is. Programs write `1.2e4`, `12e+3` or `1e21`.
pub fn may_be_a_code(text: &str) -> bool {
    let Some((front, back)) = text.split_once(['e', 'E']) else { return false };
    let are_digits = front.bytes().chain(back.bytes()).all(|byte| byte.is_ascii_digit());
    are_digits && (front.len() > 1 || text.contains('E') || back.starts_with('0'))
}

/// Whether `word`, which reads as the integer `plain`, is as likely a list or an address, as `101,102` is.
pub fn may_be_a_list(word: &str, plain: &str) -> bool {
    matches!(word.as_bytes(), [b'0'..=b'9', _, _, b',' | b'.', ..]) && !plain.contains('.')
}

/// Whether a number with a decimal comma cannot be a list of two keys: `3,05`, `-3,5` and `1.003,5`.
pub fn is_no_pair(word: &str) -> bool {
    word.split_once(',').is_some_and(|(whole, fraction)| {
        fraction.len() > 1 && fraction.starts_with('0') || !whole.bytes().all(|byte| byte.is_ascii_digit())
    })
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
    fn a_long_number_is_a_double_just_when_that_gives_it_back() {
        let (mut rng, mut quick) = (fastrand::Rng::with_seed(2), 0);
        for _ in 0..100_000 {
            let value = rng.f64() * 10f64.powi(rng.i32(-4..15));
            let (shortest, rounded) = (value.to_string(), format!("{value:.*}", rng.usize(..23)));
            assert_eq!(float(&shortest), Some(value));
            assert_eq!(float(&rounded), rounded.parse().ok());
            for text in [format!("{shortest}{}", rng.u8(..10)), shortest, rounded] {
                if let Some(found) = quick_float(text.as_bytes(), 0, text.len()) {
                    assert_eq!(Some(found), float(&text), "{text}");
                    quick += 1;
                }
            }
        }
        assert!(quick > 150_000);
        assert_eq!(["12345678901234567.89", "99999999999999.99", "1e-400", "1e400"].map(float), [None; 4]);
    }

    #[test]
    fn groups_have_three_digits() {
        assert_eq!(respell("-1.234.567,5", ',').as_deref(), Some("-1234567.5"));
        assert_eq!(respell("1\u{a0}234,5", ',').as_deref(), Some("1234.5"));
        assert_eq!([respell("1,23", '.'), respell("0,123", '.'), respell("1234,567", '.')], [None, None, None]);
        assert_eq!(Mark::Either.respell("1,234"), Err(Ambiguous));
    }
}
