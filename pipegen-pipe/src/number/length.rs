//! How long a number's text is, found without making it. A reader that tells byte offsets needs that of every number.

use super::{Class, Number, Spelling};

const POWERS: [u64; 20] = {
    let (mut powers, mut exponent) = ([1; 20], 1);
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

impl Number {
    #[inline(always)]
    pub fn text_len(self) -> usize {
        let len = match self.spelling {
            Spelling::INT => Some(self.sign() + digits((self.bits as i64).unsigned_abs())),
            Spelling::F64 | Spelling::F64_DEBUG => self.float_len(self.bits >> 52 & 0x7FF, 52),
            _ => None,
        };
        len.unwrap_or_else(|| self.other_len())
    }

    #[inline(always)]
    fn sign(self) -> usize {
        (self.bits >> 63) as usize
    }

    #[inline(never)]
    fn other_len(self) -> usize {
        let len = match (self.spelling, self.spelling.class()) {
            (_, Some(Class::Zeros(width))) => Some(digits(self.bits).max(width.into())),
            (_, Some(Class::Decimal(scale))) => {
                Some(self.sign() + digits((self.bits as i64).unsigned_abs()).max(usize::from(scale) + 1) + 1)
            }
            (Spelling::F32 | Spelling::F32_DEBUG, _) => self.float_len(self.bits >> 52 & 0x7FF, 23),
            _ => None,
        };
        len.unwrap_or_else(|| {
            let mut text = Vec::with_capacity(32);
            self.push_to_bytes(&mut text);
            text.len()
        })
    }

    /// For a float whose type has so many bits behind the first. `None` if it is tiny, or too large to have a fraction.
    #[inline(always)]
    fn float_len(self, exponent: u64, fraction_bits: u64) -> Option<usize> {
        const LEAST_EXPONENT: u64 = 1023 - 11;
        let whole_suffix = if matches!(self.spelling, Spelling::F64 | Spelling::F32) { 0 } else { ".0".len() };
        if !(LEAST_EXPONENT..1023 + fraction_bits).contains(&exponent) {
            return (self.bits << 1 == 0).then_some(self.sign() + 1 + whole_suffix);
        }
        let mantissa = (self.bits & ((1 << 52) - 1) | 1 << 52) >> (52 - fraction_bits);
        let shift = 1023 + fraction_bits - exponent;
        let decimals = fewest_decimals(mantissa, shift);
        Some(self.sign() + digits(mantissa >> shift) + if decimals == 0 { whole_suffix } else { 1 + decimals })
    }
}

/// As `ilog10`, with no branch: the count of bits leaves two choices.
#[inline(always)]
fn digits(value: u64) -> usize {
    let at_least = ((value | 1).ilog2() as usize * 1233) >> 12;
    at_least + 1 + usize::from(value >= POWERS[at_least + 1])
}

/// How many decimals tell the float `mantissa / 2^shift` from its neighbours.
///
/// Take the finest decimal steps that are wider than the floats' own. At most one of them rounds to this float, and the
/// shortest text is that one without its last zeros. If none does, one more decimal is always enough.
#[inline(always)]
fn fewest_decimals(mantissa: u64, shift: u64) -> usize {
    let decimals = (shift as usize * 1233) >> 12;
    let one = POWERS[decimals];
    // The upper end of what rounds to the float, in those steps times `2^shift`. The lower end is `one` below it.
    let upper = u128::from(mantissa) * u128::from(one) + u128::from(one / 2);
    let is_hit = upper as u64 & ((1 << shift) - 1) < one;
    // A miss is given a last digit, so that both ways share one branch, which is seldom taken for long numbers.
    let mut steps = (upper >> (shift & 63)) as u64 | u64::from(!is_hit);
    if !steps.is_multiple_of(10) {
        return decimals + usize::from(!is_hit);
    }
    let mut zeros = 0;
    for count in [8, 4, 2, 1] {
        let is_multiple = steps.is_multiple_of(POWERS[count]);
        (steps, zeros) = if is_multiple { (steps / POWERS[count], zeros + count) } else { (steps, zeros) };
    }
    decimals.saturating_sub(zeros)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(number: Number) {
        let mut text = String::new();
        number.push_to(&mut text);
        assert_eq!(number.text_len(), text.len(), "{text} as {:?}", number.spelling);
    }

    fn check_float(value: f64) {
        for spelling in (2..=Spelling::LAST_FLOAT).map(Spelling) {
            let value = if spelling.class() == Some(Class::F32) { f64::from(value as f32) } else { value };
            Number::float(value, spelling).into_iter().for_each(check);
        }
    }

    #[test]
    fn a_float_is_as_long_as_its_text() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let edges = (-20..70).flat_map(|power| [2f64.powi(power), 10f64.powi(power), 0.0]);
        for edge in edges {
            let single = edge as f32;
            let near = [edge, edge.next_up(), edge.next_down(), single.next_up().into(), single.next_down().into()];
            near.into_iter().flat_map(|value| [value, -value]).for_each(check_float);
        }
        for _ in 0..100_000 {
            check_float(f64::from_bits((rng.u64(..) >> 12 | rng.u64(1005..1080) << 52) & u64::MAX << rng.u32(..53)));
            check_float((rng.i64(..) >> rng.u32(8..64)) as f64 / POWERS[rng.usize(..19)] as f64);
        }
    }

    #[test]
    fn an_integer_or_a_decimal_is_as_long_as_its_text() {
        let edges = POWERS.into_iter().chain((0..64).map(|shift| 1 << shift)).flat_map(|edge| [edge - 1, edge]);
        for bits in edges.flat_map(|bits| [bits, bits.wrapping_neg()]) {
            let spellings = (0..=255).map(Spelling);
            let exact = spellings.filter(|it| !matches!(it.class(), None | Some(Class::F32 | Class::F64)));
            exact.for_each(|spelling| check(Number { bits, spelling }));
        }
    }
}
