//! The value that parsing a number's text would give, where its bits surely tell.

use super::{Class, Number, Spelling};
use std::num::ParseIntError;
use std::str::FromStr;

const POWERS: [f64; 19] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18];

/// The same result, built anew. Otherwise a quick answer shares the memory that a slow call fills, and leaves its register.
#[inline(always)]
pub fn apart<T, E>(result: Result<T, E>) -> Result<T, E> {
    // The compiler sees through any plainer way.
    result.map(|value| Option::take(&mut Some(value)).expect("it was just put there"))
}

impl Number {
    #[inline(always)]
    pub fn to_int<I>(self) -> Option<Result<I, ParseIntError>>
    where
        I: TryFrom<i64> + TryFrom<u64> + FromStr<Err = ParseIntError>,
    {
        if self.spelling == Spelling::INT || self.is_plain_integer() {
            return I::try_from(self.bits as i64).ok().map(Ok);
        }
        self.rare_int().map(apart)
    }

    #[inline(never)]
    fn rare_int<I>(self) -> Option<Result<I, ParseIntError>>
    where
        I: TryFrom<i64> + TryFrom<u64> + FromStr<Err = ParseIntError>,
    {
        let (whole, is_integer) = match self.spelling.class()? {
            Class::Int | Class::Uint | Class::Zeros(_) => return I::try_from(self.bits).ok().map(Ok),
            Class::Decimal(scale) => (self.bits as i64 / 10i64.pow(scale.into()), false),
            // Beyond these bounds the shortest digits are no longer the value's own.
            Class::F64 if self.as_f64().abs() < 1e15 => self.whole_part()?,
            Class::F32 if self.as_f64().abs() < 1e7 => self.whole_part()?,
            Class::F64 | Class::F32 => return None,
        };
        // Digits that overflow before the point give another error, and "-0" parses only as a signed type.
        if is_integer && self.bits == (-0f64).to_bits() {
            return None;
        }
        let value = I::try_from(whole).ok()?;
        Some(if is_integer { Ok(value) } else { ".".parse() })
    }

    /// The integer part of a float, and whether it is all of the text.
    #[inline]
    fn whole_part(self) -> Option<(i64, bool)> {
        let whole = self.as_f64() as i64;
        let bare = matches!(self.spelling, Spelling::F64 | Spelling::F32);
        Some((whole, bare && whole as f64 == self.as_f64()))
    }

    #[inline(always)]
    pub fn to_f64(self) -> Option<f64> {
        if matches!(self.spelling, Spelling::F64 | Spelling::F64_DEBUG) {
            return Some(self.as_f64());
        }
        self.rare_f64()
    }

    #[inline(never)]
    fn rare_f64(self) -> Option<f64> {
        match self.spelling.class()? {
            Class::F64 => Some(self.as_f64()),
            Class::Int => Some(self.bits as i64 as f64),
            Class::Uint | Class::Zeros(_) => Some(self.bits as f64),
            // With at most seven digits, the shortest spelling of an `f32` is its exact value.
            Class::F32 => (self.as_f64().abs() < 1e4 && (self.as_f64() * 8.0).fract() == 0.0).then(|| self.as_f64()),
            // Both operands are exact, so the one division rounds as the parser does.
            Class::Decimal(scale) => {
                let units = self.bits as i64;
                (units.unsigned_abs() < 1 << 53).then(|| units as f64 / POWERS[usize::from(scale)])
            }
        }
    }

    /// A decimal as an inexact parser reads it: its digits, rounded to a float, over a power of ten.
    #[inline]
    pub fn to_f64_by_division(self) -> Option<f64> {
        let Class::Decimal(scale) = self.spelling.class()? else { return None };
        Some(self.bits as i64 as f64 / POWERS[usize::from(scale)])
    }

    #[inline]
    pub fn to_f32(self) -> Option<f32> {
        match self.spelling.class()? {
            Class::F32 => Some(self.as_f64() as f32),
            Class::Int => Some(self.bits as i64 as f32),
            Class::Uint | Class::Zeros(_) => Some(self.bits as f32),
            // Rounding twice differs from rounding once only from a point halfway between two `f32`s.
            Class::F64 | Class::Decimal(_) => {
                let value = self.to_f64()?;
                let normal = value == 0.0 || (1e-37..1e38).contains(&value.abs());
                (normal && value.to_bits() & ((1 << 29) - 1) != 1 << 28).then_some(value as f32)
            }
        }
    }
}
