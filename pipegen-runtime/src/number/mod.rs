//! A number together with its spelling: enough to give back the exact text that the exporter would have written.

mod recognize;
mod shortcut;

pub(crate) use recognize::count_numbers;
#[cfg(any(test, feature = "tools"))]
pub(crate) use recognize::{recognize, tokens};

use std::fmt::{self, Write};

/// Every character that a spelled number can hold. Infinities and NaN always travel as text.
pub(crate) const ALPHABET: &str = "0123456789.-+e";

/// How a number's bits become text. The values are part of the wire format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Spelling(pub u8);

impl Spelling {
    pub const INT: Self = Self(0);
    /// Only for values above `i64::MAX`, so that a column of mixed signedness has one spelling.
    pub const UINT: Self = Self(1);
    pub const F64: Self = Self(2);
    pub const F32: Self = Self(3);
    pub const F64_DEBUG: Self = Self(4);
    pub const F32_DEBUG: Self = Self(5);
    pub const F64_EXPONENT: Self = Self(6);
    pub const F32_EXPONENT: Self = Self(7);
    const LAST_FLOAT: u8 = 7;
    const DECIMAL: u8 = 32;
    const MAX_SCALE: usize = 18;

    /// An integer count of `10^-scale` units, written with exactly `scale` decimals.
    fn decimal(scale: usize) -> Option<Self> {
        (1..=Self::MAX_SCALE).contains(&scale).then(|| Self(Self::DECIMAL + scale as u8))
    }

    #[inline]
    pub fn class(self) -> Option<Class> {
        Some(match self.0 {
            0 => Class::Int,
            1 => Class::Uint,
            code @ 2..=Self::LAST_FLOAT if code % 2 == 0 => Class::F64,
            2..=Self::LAST_FLOAT => Class::F32,
            code @ 33..=50 => Class::Decimal(code - Self::DECIMAL),
            _ => return None,
        })
    }
}

/// What a number's 64 bits hold. An `f32` is kept widened to `f64`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Class {
    Int,
    Uint,
    F64,
    F32,
    Decimal(u8),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Number {
    pub(crate) bits: u64,
    pub(crate) spelling: Spelling,
}

impl Number {
    #[inline]
    pub(crate) fn int(value: i64) -> Self {
        Self { bits: value as u64, spelling: Spelling::INT }
    }

    #[inline]
    pub(crate) fn uint(value: u64) -> Self {
        let spelling = if value > i64::MAX as u64 { Spelling::UINT } else { Spelling::INT };
        Self { bits: value, spelling }
    }

    #[inline]
    pub(crate) fn float(value: f64, spelling: Spelling) -> Option<Self> {
        value.is_finite().then_some(Self { bits: value.to_bits(), spelling })
    }

    /// The number that `{:.scale}` writes, rounded exactly in integers.
    /// Ties, `-0.00` and values of more than 18 digits are left to the standard formatter.
    #[inline]
    pub(crate) fn fixed(value: f64, scale: usize) -> Option<Self> {
        let spelling = if scale == 0 { Spelling::INT } else { Spelling::decimal(scale)? };
        let exponent = (value.to_bits() >> 52) as u32 & 0x7ff;
        let shift = 1075u32.checked_sub(exponent).filter(|shift| *shift > 0)?;
        let units = if shift >= 120 {
            0
        } else {
            let mantissa = value.to_bits() & ((1 << 52) - 1) | 1 << 52;
            let scaled = u128::from(mantissa) * u128::from(10u64.pow(scale as u32));
            let (rest, half) = (scaled & ((1 << shift) - 1), 1 << (shift - 1));
            if rest == half {
                return None;
            }
            i64::try_from((scaled >> shift) + u128::from(rest > half)).ok()?
        };
        match (value.is_sign_negative(), units) {
            (true, 0) => None,
            (true, _) => Some(Self { bits: -units as u64, spelling }),
            (false, _) => Some(Self { bits: units as u64, spelling }),
        }
    }

    #[inline]
    fn as_f64(self) -> f64 {
        f64::from_bits(self.bits)
    }

    /// Whether bits that came off the wire are a value that the spelling can write.
    #[inline]
    pub(crate) fn is_valid(self) -> bool {
        match self.spelling.class() {
            Some(Class::F64) => self.as_f64().is_finite(),
            Some(Class::F32) => self.as_f64().is_finite() && f64::from(self.as_f64() as f32) == self.as_f64(),
            other => other.is_some(),
        }
    }

    /// Whether the text holds a decimal point, where that is known without making the text.
    pub(crate) fn has_point(self) -> Option<bool> {
        match self.spelling.class()? {
            Class::Int | Class::Uint => Some(false),
            Class::Decimal(_) => Some(true),
            _ if matches!(self.spelling, Spelling::F64 | Spelling::F32) => Some(self.as_f64().fract() != 0.0),
            _ => self.has_no_exponent().then_some(true),
        }
    }

    /// True if the text surely holds no exponent. `{:?}` is positional within this range.
    pub(crate) fn has_no_exponent(self) -> bool {
        match self.spelling.class() {
            _ if matches!(self.spelling, Spelling::F64_EXPONENT | Spelling::F32_EXPONENT) => false,
            Some(Class::F64 | Class::F32) if !matches!(self.spelling, Spelling::F64 | Spelling::F32) => {
                self.as_f64() == 0.0 || (1e-3..1e12).contains(&self.as_f64().abs())
            }
            _ => true,
        }
    }

    /// The text's length, where that is known without making the text.
    #[inline]
    pub(crate) fn text_len(self) -> Option<usize> {
        let value = self.bits as i64;
        let (digits, sign) = (value.unsigned_abs().checked_ilog10().unwrap_or(0) as usize + 1, usize::from(value < 0));
        match self.spelling.class()? {
            Class::Int => Some(sign + digits),
            Class::Decimal(scale) => Some(sign + digits.max(usize::from(scale) + 1) + 1),
            _ => None,
        }
    }

    pub(crate) fn spell(self, out: &mut impl Write) -> fmt::Result {
        match self.spelling {
            Spelling::INT => write!(out, "{}", self.bits as i64),
            Spelling::UINT => write!(out, "{}", self.bits),
            Spelling::F64 => write!(out, "{}", self.as_f64()),
            Spelling::F32 => write!(out, "{}", self.as_f64() as f32),
            Spelling::F64_DEBUG => write!(out, "{:?}", self.as_f64()),
            Spelling::F32_DEBUG => write!(out, "{:?}", self.as_f64() as f32),
            Spelling::F64_EXPONENT => write!(out, "{:e}", self.as_f64()),
            Spelling::F32_EXPONENT => write!(out, "{:e}", self.as_f64() as f32),
            Spelling(code) => {
                let scale = usize::from(code - Spelling::DECIMAL);
                let (units, one) = ((self.bits as i64).unsigned_abs(), 10u64.pow(scale as u32));
                let sign = if (self.bits as i64) < 0 { "-" } else { "" };
                write!(out, "{sign}{}.{:0scale$}", units / one, units % one)
            }
        }
    }

    pub(crate) fn push_to(self, text: &mut String) {
        self.spell(text).expect("a String accepts every write");
    }

    pub(crate) fn push_to_bytes(self, bytes: &mut Vec<u8>) {
        struct Bytes<'a>(&'a mut Vec<u8>);
        impl Write for Bytes<'_> {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                self.0.extend_from_slice(text.as_bytes());
                Ok(())
            }
        }
        self.spell(&mut Bytes(bytes)).expect("a Vec accepts every write");
    }
}
