//! Making a number's text: exactly what the standard formatter writes, by faster means where those surely agree.

use super::{Class, Number, Spelling};
use std::fmt::{self, Write};

/// A float as csv, serde_json, ryu and zmij write it, if that is surely what `{:?}` writes too.
///
/// Their formatters turn to exponents at other sizes than the standard one, and round the other way from a tie.
/// A tie needs a value whose exact decimal form is one digit longer than a shortest one can be.
#[inline(always)]
pub fn shortest(value: f64, spelling: Spelling) -> Option<Number> {
    let is_far_from_a_tie = value.to_bits() as u16 != 0 && (1.001e-4..1e6).contains(&value.abs());
    (is_far_from_a_tie || has_no_tie(value, spelling)).then_some(Number { bits: value.to_bits(), spelling })
}

/// Whether a library writes these values as we will spell them.
pub fn spells_as_expected(double: impl Fn(f64) -> Option<String>, single: impl Fn(f32) -> Option<String>) -> bool {
    let sentinels = [0.0, -0.0, 7.0, 0.1, 1.5e-4, -123456.789, 9e11];
    sentinels.iter().all(|&value| {
        double(value) == Some(format!("{value:?}")) && single(value as f32) == Some(format!("{:?}", value as f32))
    })
}

fn has_no_tie(value: f64, spelling: Spelling) -> bool {
    let (largest, tie_digits) = if spelling == Spelling::F32_DEBUG { (1e12, 7..=11) } else { (1e15, 15..=19) };
    let (bits, exponent) = (value.to_bits(), (value.to_bits() >> 52 & 0x7FF) as i32 - 1023);
    let decimals = 52 - (bits | 1 << 52).trailing_zeros() as i32 - exponent;
    let digits = decimals + (exponent * 77).div_euclid(256) + 1;
    let may_tie = decimals > 0 && (tie_digits.contains(&digits) || tie_digits.contains(&(digits + 1)));
    value == 0.0 || (1.001e-4..largest).contains(&value.abs()) && !may_tie
}

impl Number {
    #[inline]
    pub fn spell(self, out: &mut impl Write) -> fmt::Result {
        if self.spelling == Spelling::INT {
            return out.write_str(itoa::Buffer::new().format(self.bits as i64));
        }
        if matches!(self.spelling, Spelling::F64 | Spelling::F64_DEBUG)
            && shortest(self.as_f64(), self.spelling).is_some()
        {
            let mut buffer = zmij::Buffer::new();
            let text = buffer.format_finite(self.as_f64());
            if !matches!(text.as_bytes(), [.., b'e', _] | [.., b'e', _, _] | [.., b'e', _, _, _]) {
                let is_bare = self.spelling == Spelling::F64;
                return out.write_str(if is_bare { text.strip_suffix(".0").unwrap_or(text) } else { text });
            }
        }
        self.spell_slowly(out)
    }

    fn spell_slowly(self, out: &mut impl Write) -> fmt::Result {
        let zeros = |out: &mut dyn Write, value: u64, width: u8| {
            let mut buffer = itoa::Buffer::new();
            let digits = buffer.format(value);
            out.write_str(&"0000000000000000000"[..usize::from(width).saturating_sub(digits.len())])?;
            out.write_str(digits)
        };
        match (self.spelling, self.spelling.class()) {
            (_, Some(Class::Zeros(width))) => zeros(out, self.bits, width),
            (_, Some(Class::Decimal(scale))) => {
                let (units, one) = ((self.bits as i64).unsigned_abs(), 10u64.pow(scale.into()));
                out.write_str(if (self.bits as i64) < 0 { "-" } else { "" })?;
                zeros(out, units / one, 1)
                    .and_then(|()| out.write_str("."))
                    .and_then(|()| zeros(out, units % one, scale))
            }
            (Spelling::F64, _) => write!(out, "{}", self.as_f64()),
            (Spelling::F32, _) => write!(out, "{}", self.as_f64() as f32),
            (Spelling::F64_DEBUG, _) => write!(out, "{:?}", self.as_f64()),
            (Spelling::F32_DEBUG, _) => write!(out, "{:?}", self.as_f64() as f32),
            (Spelling::F64_EXPONENT, _) => write!(out, "{:e}", self.as_f64()),
            (Spelling::F32_EXPONENT, _) => write!(out, "{:e}", self.as_f64() as f32),
            _ => zeros(out, self.bits, 1),
        }
    }

    pub fn push_to(self, text: &mut String) {
        self.spell(text).expect("a String accepts every write");
    }

    #[inline]
    pub fn push_to_bytes(self, bytes: &mut Vec<u8>) {
        struct Bytes<'a>(&'a mut Vec<u8>);
        impl Write for Bytes<'_> {
            #[inline]
            fn write_str(&mut self, text: &str) -> fmt::Result {
                self.0.extend_from_slice(text.as_bytes());
                Ok(())
            }
        }
        self.spell(&mut Bytes(bytes)).expect("a Vec accepts every write");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fast_formatter_writes_what_the_standard_one_does() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..300_000 {
            let bits = (rng.u64(..) >> 12 | rng.u64(1005..1080) << 52) & u64::MAX << rng.u32(..53) | rng.u64(..2) << 63;
            let (value, mut text) = (f64::from_bits(bits), String::new());
            [Spelling::F64, Spelling::F64_DEBUG]
                .into_iter()
                .for_each(|spelling| Number { bits, spelling }.push_to(&mut text));
            assert_eq!(text, format!("{value}{value:?}"));
        }
    }

    #[test]
    fn exactly_the_spellings_that_have_a_class_are_valid() {
        (0..=255)
            .map(Spelling)
            .for_each(|spelling| assert_eq!(Number { bits: 0, spelling }.is_valid(), spelling.class().is_some()));
    }
}
