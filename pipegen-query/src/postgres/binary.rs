//! What reading and writing share of `COPY`'s binary format, and its decimals.
//!
//! A decimal is 16-bit words: the count of its digits, the power of the first, its sign, its scale, and digits of base 10,000.

use datafusion::arrow::datatypes::i256;

pub const HEADER: &[u8] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";
pub const TRAILER: &[u8] = b"\xFF\xFF";
/// PostgreSQL counts from the year 2000.
pub const DAYS_SINCE_1970: i32 = 10_957;
pub const MICROS_IN_A_DAY: i64 = 86_400_000_000;
pub const MICROS_SINCE_1970: i64 = DAYS_SINCE_1970 as i64 * MICROS_IN_A_DAY;
const NEGATIVE: u16 = 0x4000;

/// With its length before it.
#[inline]
pub fn put_numeric(out: &mut Vec<u8>, units: i128, scale: u32) {
    // The digits are counted from the point, so the last one may have places to fill.
    let (missing, size) = (10u64.pow(scale.next_multiple_of(4) - scale), units.unsigned_abs());
    let (mut digits, mut count) = ([0u16; 12], 0);
    if size < 1 << 50 {
        let mut rest = size as u64 * missing;
        while rest > 0 {
            (digits[count], rest, count) = ((rest % 10_000) as u16, rest / 10_000, count + 1);
        }
    } else {
        let first = u128::from(10_000 / missing);
        let mut rest = size / first;
        (digits[0], count) = ((size % first) as u16 * missing as u16, 1);
        while rest > 0 {
            (digits[count], rest, count) = ((rest % 10_000) as u16, rest / 10_000, count + 1);
        }
    }
    let (power, sign) = (count as i16 - 1 - scale.div_ceil(4) as i16, if units < 0 { NEGATIVE } else { 0 });
    let head = [0, 8 + 2 * count as u16, count as u16, power as u16, sign, scale as u16];
    out.extend_from_slice(head.map(u16::to_be_bytes).as_flattened());
    digits[..count].iter().rev().for_each(|digit| out.extend_from_slice(&digit.to_be_bytes()));
}

struct Parts<'a> {
    is_negative: bool,
    digits: &'a [[u8; 2]],
    /// The power of ten of the last digit.
    power: i32,
}

/// `None` for a NaN or an infinity.
#[inline(always)]
fn parts(bytes: &[u8]) -> Option<Parts<'_>> {
    let ([_, weight, sign, _], digits) = bytes.as_chunks().0.split_first_chunk()?;
    let (weight, sign) = (i32::from(i16::from_be_bytes(*weight)), u16::from_be_bytes(*sign));
    let power = 4 * (weight + 1 - digits.len() as i32);
    [0, NEGATIVE].contains(&sign).then_some(Parts { is_negative: sign == NEGATIVE, digits, power })
}

/// The count of `10^-scale` units, if that is a whole one.
pub fn wide_numeric(bytes: &[u8], scale: i8) -> Option<i256> {
    let (Parts { is_negative, digits, power }, ten) = (parts(bytes)?, i256::from_i128(10));
    let mut units = i256::ZERO;
    for (place, digit) in digits.iter().rev().enumerate().filter(|(_, digit)| **digit != [0, 0]) {
        let (digit, power) =
            (i256::from_i128(u16::from_be_bytes(*digit).into()), power + 4 * place as i32 + i32::from(scale));
        let unit = ten.checked_pow(power.unsigned_abs())?;
        let own =
            if power >= 0 { digit.checked_mul(unit)? } else { (digit % unit == i256::ZERO).then(|| digit / unit)? };
        units = units.checked_add(own)?;
    }
    Some(if is_negative { -units } else { units })
}

/// As [`wide_numeric`], and quick for up to sixteen digits.
#[inline(always)]
pub fn numeric(bytes: &[u8], scale: i8) -> Option<i128> {
    let Parts { is_negative, digits, power } = parts(bytes)?;
    let whole = || digits.iter().fold(0, |all, digit| all * 10_000 + u64::from(u16::from_be_bytes(*digit)));
    let exactly = |unit: u64| whole().is_multiple_of(unit).then(|| i128::from(whole() / unit));
    let units = match (digits.len(), power + i32::from(scale)) {
        (..=4, power @ 0..=18) => i128::from(whole()) * i128::from(10u64.pow(power as u32)),
        (..=4, -1) => exactly(10)?,
        (..=4, -2) => exactly(100)?,
        (..=4, -3) => exactly(1000)?,
        _ => return wide_numeric(bytes, scale)?.to_i128(),
    };
    Some(if is_negative { -units } else { units })
}

/// For a message.
pub fn numeric_text(bytes: &[u8]) -> String {
    let Some(Parts { is_negative, digits, power }) = parts(bytes) else {
        return if bytes.get(4) == Some(&0xC0) { "NaN" } else { "Infinity" }.into();
    };
    let digits: String = digits.iter().map(|digit| format!("{:04}", u16::from_be_bytes(*digit))).collect();
    let number = format!("{}0{digits}e{power}", if is_negative { "-" } else { "" }).parse::<bigdecimal::BigDecimal>();
    number.map(|number| number.normalized().to_string()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_come_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let (limit, scale, mut bytes) = (10i128.pow(rng.u32(..=38)), rng.u32(..=38), Vec::new());
            let units = rng.i128(1 - limit..limit);
            put_numeric(&mut bytes, units, scale);
            assert_eq!(numeric(&bytes[4..], scale as i8), Some(units), "{scale}");
            let coarser = (units % 10 == 0).then_some(units / 10);
            assert_eq!(numeric(&bytes[4..], scale as i8 - 1), coarser, "{units} {scale}");
        }
    }
}
