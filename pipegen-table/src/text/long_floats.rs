//! Doubles that are written with all their digits, read several at a time.
//!
//! One such number is a long chain of steps that each wait for the last, with branches on its length. So each step is taken
//! for a whole group before the next, with no branch, and the compiler makes vector code of some.

use super::Span;
use super::number::{MOST_DECIMALS, nearest, quotient};
use wide::u8x16;

pub const GROUP: usize = 16;
/// A number's text is looked at in so many bytes, which end where it ends.
const WINDOW: usize = 32;
/// A double holds every number of so many digits.
const SHORT: usize = 15;

/// From `len` on, it is a window in which the last `len` bytes are set.
const LAST_BYTES: [u8; 2 * WINDOW] = {
    let (mut bytes, mut at) = ([0; 2 * WINDOW], WINDOW);
    while at < bytes.len() {
        bytes[at] = 0xFF;
        at += 1;
    }
    bytes
};

#[derive(Clone, Copy, Default)]
struct Form {
    scale: u8,
    is_negative: bool,
    is_short: bool,
}

#[inline(always)]
fn half(bytes: &[u8], at: usize) -> u8x16 {
    u8x16::from_array(*bytes[at..].first_chunk().expect("a window has both halves"))
}

/// Puts the values of a decimal's digits at the end of `digits`, and zeros before them. `None` unless it is a usual one with a point.
#[inline(always)]
fn line_up(text: &[u8], span: Span, digits: &mut [u8; WINDOW]) -> Option<Form> {
    let bytes: &[u8; WINDOW + 1] = text.get(..span.end as usize)?.last_chunk()?;
    let len = Some(span.range().len()).filter(|len| (3..WINDOW).contains(len))?;
    let is_negative = bytes[WINDOW + 1 - len] == b'-';
    let len = len - usize::from(is_negative);
    let value_at = |at: usize| half(bytes, at) - u8x16::splat(b'0');
    let digit_bits = |at: usize| value_at(at).min(u8x16::splat(9)).simd_eq(value_at(at)).to_bitmask();
    let others = !(digit_bits(1) | digit_bits(17) << 16) & u32::MAX << (WINDOW - len);
    let scale = others.leading_zeros() as usize;
    let whole_len = len.wrapping_sub(scale + 1);
    let is_usual = others.is_power_of_two()
        & (1..=MOST_DECIMALS).contains(&scale)
        & (1..=SHORT).contains(&whole_len)
        & (bytes[WINDOW - scale] == b'.')
        & ((whole_len == 1) | (bytes[WINDOW + 1 - len] != b'0'));
    is_usual.then_some(())?;
    for at in [0, 16] {
        let (in_fraction, in_number) = (half(&LAST_BYTES, scale + at), half(&LAST_BYTES, len - 1 + at));
        // What stands before the point moves up into its place.
        let values = (value_at(1 + at) & in_fraction) | (value_at(at) & (in_number ^ in_fraction));
        digits[at..at + 16].copy_from_slice(values.as_array());
    }
    Some(Form { scale: scale as u8, is_negative, is_short: len - 1 <= SHORT })
}

/// The value of each run of eight digits.
#[inline(always)]
fn eights(digits: &[[u8; WINDOW]; GROUP]) -> [u64; GROUP * WINDOW / 8] {
    let (mut fours, mut eights) = ([0u32; GROUP * WINDOW / 4], [0; GROUP * WINDOW / 8]);
    for (four, bytes) in fours.iter_mut().zip(digits.as_flattened().as_chunks().0) {
        let word = u32::from_le_bytes(*bytes);
        let pairs = (word * 10 + (word >> 8)) & 0x00FF_00FF;
        *four = pairs.wrapping_mul(100 << 16 | 1) >> 16;
    }
    for (eight, [high, low]) in eights.iter_mut().zip(fours.as_chunks().0) {
        *eight = u64::from(*high) * 10_000 + u64::from(*low);
    }
    eights
}

/// What `quick_float` gives for each. `None` leaves them all to that.
#[inline(always)]
pub fn read(text: &[u8], spans: &[Span; GROUP]) -> Option<[f64; GROUP]> {
    let (mut digits, mut forms) = ([[0; WINDOW]; GROUP], [Form::default(); GROUP]);
    for at in 0..GROUP {
        forms[at] = line_up(text, spans[at], &mut digits[at])?;
    }
    let (mut units, mut values, mut are_sure) = ([0; GROUP], [0.0; GROUP], true);
    for (at, [top, high, middle, low]) in eights(&digits).as_chunks().0.iter().enumerate() {
        are_sure &= (*top == 0) & (*high < i64::MAX as u64 / 10u64.pow(16));
        units[at] = high.wrapping_mul(10u64.pow(16)).wrapping_add(middle * 10u64.pow(8) + low) as i64;
        values[at] = quotient(units[at], forms[at].scale.into());
    }
    are_sure.then_some(())?;
    for at in 0..GROUP {
        let Form { scale, is_negative, is_short } = forms[at];
        let (value, is_sure) = nearest(units[at], scale.into(), values[at]);
        let bits = std::hint::select_unpredictable(is_short, values[at].to_bits(), value.to_bits());
        values[at] = f64::from_bits(bits | u64::from(is_negative) << 63);
        are_sure &= is_short | is_sure;
    }
    are_sure.then_some(values)
}

#[cfg(test)]
mod tests {
    use super::super::number::quick_float;
    use super::*;

    #[test]
    fn a_group_is_read_as_each_number_is() {
        let (mut rng, mut taken) = (fastrand::Rng::with_seed(3), 0);
        for round in 0..20_000 {
            let (mut text, mut spans) = (b"1.".repeat(rng.usize(10..30)), [Span::default(); GROUP]);
            for span in &mut spans {
                let value = (rng.f64() - 0.5) * 10f64.powi(rng.i32(-2..12));
                let mut word = if rng.bool() { format!("{value:?}") } else { format!("{value:.3}") }.into_bytes();
                if round % 2 == 0 && rng.u8(..16) == 0 {
                    let at = rng.usize(..=word.len());
                    word.splice(at..(at + rng.usize(..3)).min(word.len()), rng.choice(*b"00159.-e/:"));
                }
                *span = Span { start: text.len() as u32, end: (text.len() + word.len()) as u32 };
                text.extend(word.into_iter().chain(*b","));
            }
            let Some(values) = read(&text, &spans) else { continue };
            let each = spans.map(|span| quick_float(&text, span.start as usize, span.end as usize).map(f64::to_bits));
            assert_eq!(values.map(|value| Some(value.to_bits())), each, "{}", text.escape_ascii());
            taken += 1;
        }
        assert!(taken > 8_000, "{taken}");
    }
}
