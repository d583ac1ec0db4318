//! Answering `parse` from a number's bits, only where the answer is the one that its text would give.

use super::{Class, Number, Spelling};
use crate::cast;
use std::num::ParseIntError;
use std::str::FromStr;

const POWERS: [f64; 19] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18];

/// The same result, built anew. Otherwise a quick answer shares the memory that a slow call fills, and leaves its register.
#[inline(always)]
pub(crate) fn apart<T, E>(result: Result<T, E>) -> Result<T, E> {
    // The compiler sees through any plainer way.
    result.map(|value| Option::take(&mut Some(value)).expect("it was just put there"))
}

impl Number {
    /// As `parse`, for a number that is read as the kind that it is. It is small enough for any caller to inline.
    #[inline(always)]
    pub(crate) fn parse_usual<T: FromStr>(self) -> Option<Result<T, T::Err>> {
        macro_rules! integers {
            ($($target:ty),*) => {$(
                if cast::same::<T, $target>() {
                    if <$target>::MIN != 0 && self.spelling == Spelling::INT {
                        return <$target>::try_from(self.bits as i64).ok().and_then(cast::owned).map(Ok);
                    }
                    if <$target>::MIN != 0 {
                        crate::hint::seldom();
                    }
                    // Unsigned types take the parts of dates. No branch tells zeros in front from none.
                    let is_plain = Spelling::PLAIN >> (self.spelling.0 & 63) & 1 == 1;
                    let is_integer = is_plain && (<$target>::MIN == 0 || self.bits as i64 >= 0);
                    return <$target>::try_from(self.bits as i64).ok().filter(|_| is_integer).and_then(cast::owned).map(Ok);
                }
            )*};
        }
        integers!(i64, u64, i32, u32, usize, isize, i16, u16, i8, u8);
        let is_double = matches!(self.spelling, Spelling::F64 | Spelling::F64_DEBUG);
        cast::owned(self.as_f64()).filter(|_| is_double).map(Ok)
    }

    /// `None` means that the text has to be made and parsed.
    #[inline(always)]
    pub(crate) fn parse<T: FromStr>(self) -> Option<Result<T, T::Err>> {
        macro_rules! answer {
            ($($target:ty => $value:expr,)*) => {$(
                if cast::same::<T, $target>() {
                    return $value.and_then(cast::owned::<Result<$target, <$target as FromStr>::Err>, _>);
                }
            )*};
        }
        answer! {
            f64 => self.to_f64().map(Ok),
            f32 => self.to_f32().map(Ok),
            i64 => self.to_int(),
            u64 => self.to_int(),
            i32 => self.to_int(),
            u32 => self.to_int(),
            usize => self.to_int(),
            isize => self.to_int(),
            i16 => self.to_int(),
            u16 => self.to_int(),
            i8 => self.to_int(),
            u8 => self.to_int(),
            i128 => self.to_int(),
            u128 => self.to_int(),
            bool => Some("0".parse()),
        }
        None
    }

    #[inline(always)]
    fn to_int<I>(self) -> Option<Result<I, ParseIntError>>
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
        let value = I::try_from(whole).ok().filter(|_| !is_integer || self.bits != (-0f64).to_bits())?;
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
    pub(crate) fn to_f64(self) -> Option<f64> {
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
    #[cfg(feature = "json")]
    #[inline]
    pub(crate) fn to_f64_by_division(self) -> Option<f64> {
        let Class::Decimal(scale) = self.spelling.class()? else { return None };
        Some(self.bits as i64 as f64 / POWERS[usize::from(scale)])
    }

    #[inline]
    fn to_f32(self) -> Option<f32> {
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
