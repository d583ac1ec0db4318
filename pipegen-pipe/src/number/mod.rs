//! A number together with its spelling: enough to give back the exact text that the exporter would have written.

mod length;
mod numeral;
mod recognize;
mod spell;
mod value;

pub use numeral::Numeral;
pub use recognize::count_numbers;
pub use recognize::{recognize, tokens};

pub use spell::{shortest, spells_as_expected};
pub use value::apart;

/// Every character that a spelled number can hold. Infinities and NaN always travel as text.
pub const ALPHABET: &str = "0123456789.-+e";

/// How a number's bits become text. The values are part of the wire format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Spelling(pub u8);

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
    const ZEROS: u8 = 8;
    const DECIMAL: u8 = 32;
    const MAX_SCALE: usize = 18;
    /// One bit for each spelling that writes nothing but digits and a minus sign.
    pub const PLAIN: u64 = 1 | ((1 << 18) - 1) << 10;

    /// An integer count of `10^-scale` units, written with exactly `scale` decimals.
    pub fn decimal(scale: usize) -> Option<Self> {
        (1..=Self::MAX_SCALE).contains(&scale).then(|| Self(Self::DECIMAL + scale as u8))
    }

    #[inline]
    pub const fn class(self) -> Option<Class> {
        Some(match self.0 {
            0 => Class::Int,
            1 => Class::Uint,
            code @ 2..=Self::LAST_FLOAT if code % 2 == 0 => Class::F64,
            2..=Self::LAST_FLOAT => Class::F32,
            code @ 10..=27 => Class::Zeros(code - Self::ZEROS),
            code @ 33..=50 => Class::Decimal(code - Self::DECIMAL),
            _ => return None,
        })
    }
}

/// What a number's 64 bits hold. An `f32` is kept widened to `f64`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Class {
    Int,
    Uint,
    F64,
    F32,
    /// An unsigned integer, filled with zeros to this width.
    Zeros(u8),
    Decimal(u8),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Number {
    pub bits: u64,
    pub spelling: Spelling,
}

impl Number {
    #[inline]
    pub fn int(value: i64) -> Self {
        Self { bits: value as u64, spelling: Spelling::INT }
    }

    #[inline]
    pub fn uint(value: u64) -> Self {
        let spelling = if value > i64::MAX as u64 { Spelling::UINT } else { Spelling::INT };
        Self { bits: value, spelling }
    }

    #[inline]
    pub fn float(value: f64, spelling: Spelling) -> Option<Self> {
        value.is_finite().then_some(Self { bits: value.to_bits(), spelling })
    }

    /// The number that `{:.scale}` writes, rounded exactly in integers.
    /// Ties, `-0.00` and values of more than 18 digits are left to the standard formatter.
    #[inline]
    pub fn fixed(value: f64, scale: usize) -> Option<Self> {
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

    /// The number that `{:0width}` writes of this one, if this is an integer and not negative.
    #[inline(always)]
    pub fn with_zeros(self, width: u8) -> Option<Self> {
        let fits = self.spelling == Spelling::INT && self.bits as i64 >= 0 && (2..=19).contains(&width);
        let is_short = fits && self.bits < 10u64.pow(u32::from(width) - 1);
        fits.then_some(Self { spelling: Spelling(u8::from(is_short) * (Spelling::ZEROS + width)), ..self })
    }

    #[inline]
    pub fn as_f64(self) -> f64 {
        f64::from_bits(self.bits)
    }

    /// Whether bits that came off the wire are a value that the spelling can write.
    #[inline(always)]
    pub fn is_valid(self) -> bool {
        // One bit for each spelling. Columns of mixed spellings would mislead a branch.
        const KNOWN: u64 = 0xFF | ((1 << 18) - 1) << 10 | ((1 << 18) - 1) << 33;
        const FLOATS: u64 = 0b1111_1100;
        const SINGLES: u64 = 0b1010_1000;
        let bit = 1u64.checked_shl(self.spelling.0.into()).unwrap_or(0);
        let is_finite = (bit & KNOWN != 0) & ((bit & FLOATS == 0) | self.as_f64().is_finite());
        is_finite && (bit & SINGLES == 0 || f64::from(self.as_f64() as f32) == self.as_f64())
    }

    /// Whether the text is nothing but digits. Zeros in front come and go, so no branch depends on them.
    #[inline(always)]
    pub fn is_plain_integer(self) -> bool {
        (Spelling::PLAIN >> (self.spelling.0 & 63)) & !(self.bits >> 63) & 1 == 1
    }

    /// If so, they are valid too.
    pub fn are_plain_integers(numbers: &[Self]) -> bool {
        const ODD: [u64; 256] = {
            let (mut odd, mut code) = ([u64::MAX; 256], 0);
            while code < 64 {
                odd[code] = (Spelling::PLAIN >> code & 1).wrapping_sub(1);
                code += 1;
            }
            odd
        };
        numbers.chunks(64).all(|part| {
            let gather = |all: u64, number: &Self| all | number.bits | ODD[usize::from(number.spelling.0)];
            part.iter().fold(0, gather) >> 63 == 0
        })
    }

    /// Whether the text surely lacks a character that is no digit.
    #[inline(always)]
    pub fn lacks(self, c: char) -> bool {
        match c {
            '-' => self.bits as i64 >= 0 && self.has_no_exponent(),
            '.' => self.has_point() == Some(false),
            _ => matches!(c, 'e' | '+') && self.has_no_exponent(),
        }
    }

    /// Whether the text holds a decimal point, where that is known without making the text.
    pub fn has_point(self) -> Option<bool> {
        match self.spelling.class()? {
            Class::Int | Class::Uint | Class::Zeros(_) => Some(false),
            Class::Decimal(_) => Some(true),
            _ if matches!(self.spelling, Spelling::F64 | Spelling::F32) => Some(self.as_f64().fract() != 0.0),
            _ => self.has_no_exponent().then_some(true),
        }
    }

    /// True if the text surely holds no exponent. `{:?}` is positional within this range.
    #[inline]
    pub fn has_no_exponent(self) -> bool {
        match self.spelling.class() {
            _ if matches!(self.spelling, Spelling::F64_EXPONENT | Spelling::F32_EXPONENT) => false,
            Some(Class::F64 | Class::F32) if !matches!(self.spelling, Spelling::F64 | Spelling::F32) => {
                self.as_f64() == 0.0 || (1e-3..1e12).contains(&self.as_f64().abs())
            }
            _ => true,
        }
    }
}
