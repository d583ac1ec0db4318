//! A numeral's value, found without a float parser, and proved to be spelled that way without a formatter.

use pipegen_pipe::number::Numeral;

const POWERS: [u64; 20] = {
    let (mut powers, mut at) = ([1; 20], 1);
    while at < 20 {
        (powers[at], at) = (10 * powers[at - 1], at + 1);
    }
    powers
};

/// The value of eight digits, of which the first is the word's lowest byte. A zero byte counts as the digit zero.
#[inline(always)]
fn eight_digits(word: u64) -> u64 {
    let twos = (word & 0x0F0F_0F0F_0F0F_0F0F).wrapping_mul(10 << 8 | 1) >> 8;
    let fours = (twos & 0x00FF_00FF_00FF_00FF).wrapping_mul(100 << 16 | 1) >> 16;
    (fours & 0x0000_FFFF_0000_FFFF).wrapping_mul(10_000 << 32 | 1) >> 32
}

/// Appends the first `count` bytes of `text`, which are digits, to `value`.
#[inline(always)]
fn append(mut value: u64, mut text: &[u8], mut count: usize) -> u64 {
    while let Some((word, rest)) = text.split_first_chunk() {
        let word = u64::from_le_bytes(*word);
        if count < 8 {
            return value * POWERS[count] + eight_digits(word << 8 << (56 - 8 * count));
        }
        (value, text, count) = (value * POWERS[8] + eight_digits(word), rest, count - 8);
    }
    text[..count].iter().fold(value, |value, digit| 10 * value + u64::from(digit - b'0'))
}

/// All digits of the numeral that `text` starts with as one integer, if they fit.
#[inline(always)]
pub(super) fn units(text: &[u8], numeral: Numeral) -> Option<u64> {
    let (sign, whole, scale) = (usize::from(numeral.sign), usize::from(numeral.whole), usize::from(numeral.scale));
    let is_zero = text[sign] == b'0';
    (whole + scale <= 19 + usize::from(is_zero)).then_some(())?;
    let units = if whole == 1 { u64::from(text[sign] - b'0') } else { append(0, &text[sign..], whole) };
    Some(if scale == 0 { units } else { append(units, &text[sign + whole + 1..], scale) })
}

/// The double nearest to `units / 10^scale`. It is exact for up to 15 digits, and otherwise at most one step away.
#[inline(always)]
pub(super) fn estimate(units: u64, scale: u8) -> f64 {
    units as f64 / POWERS[usize::from(scale)] as f64
}

/// The double whose shortest spelling has just these digits. `None` also where a tie would have to be broken.
#[inline(always)]
pub(super) fn shortest_for(units: u64, scale: u8) -> Option<f64> {
    const HIDDEN: u64 = 1 << 52;
    let (bits, one) = (estimate(units, scale).to_bits(), POWERS[usize::from(scale)]);
    let shift = 1075u64.checked_sub(bits >> 52).filter(|shift| (1..120).contains(shift))?;
    let mantissa = bits & (HIDDEN - 1) | HIDDEN;
    // Distances are doubled and in a measure that makes them whole: doubles lie `2 * reach` apart, and decimals `2 * half`.
    let (reach, half) = (i128::from(one), 1i128 << shift);
    let excess = 2 * (i128::from(mantissa) * reach - (i128::from(units) << shift));
    let step = i64::from(excess < -reach) - i64::from(excess > reach);
    let (excess, last) = (excess + 2 * reach * i128::from(step), i128::from(units % 10));
    let is_nearest = excess.abs() < reach.min(half);
    let has_no_shorter = (2 * half * last + excess).min(2 * half * (10 - last) - excess) > reach;
    // Around a power of two, doubles are not evenly spaced.
    let is_evenly_spaced = (HIDDEN + 2..2 * HIDDEN - 1).contains(&mantissa);
    (is_nearest & has_no_shorter & is_evenly_spaced).then(|| f64::from_bits(bits.wrapping_add_signed(step)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_double_is_found_only_for_the_digits_that_spell_it() {
        let (rng, mut found, mut shortest) = (&mut fastrand::Rng::with_seed(1), 0, 0);
        for round in 0..1_000_000 {
            let bits = (rng.u64(..) >> 12 | rng.u64(1015..1078) << 52) & u64::MAX << (round % 4 / 3 * rng.u32(..53));
            let value = f64::from_bits(bits + rng.u64(..3) - 1);
            let text = if rng.bool() { format!("{value}") } else { format!("{value:.*}", rng.usize(..20)) };
            let (numeral, padded) = (Numeral::starting(text.as_bytes()), text.clone() + &",1234567"[..rng.usize(..9)]);
            let Some((numeral, units)) = numeral.and_then(|it| Some((it, units(padded.as_bytes(), it)?))) else {
                continue;
            };
            assert_eq!(Ok(units), text.replace('.', "").parse());
            let parsed: f64 = text.parse().unwrap();
            shortest += usize::from(parsed.to_string() == text);
            if let Some(double) = shortest_for(units, numeral.scale) {
                assert_eq!((double, double.to_string()), (parsed, text));
                found += 1;
            }
        }
        assert!(found > shortest * 2 / 3, "{found} of {shortest}");
    }
}
