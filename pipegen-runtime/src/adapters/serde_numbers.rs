//! What the typed paths through serde share.

use crate::cast;
use pipegen_pipe::number::{Number, Spelling};
use std::fmt::{self, Display};

/// The number as a `T`, if that is the very type that it has, so that no visitor need be asked.
/// A float as `Display` writes it may look like an integer, which matters to some formats.
#[inline(always)]
pub(super) fn primitive<T>(number: Number, takes_display: bool) -> Option<T> {
    macro_rules! each {
        ($($type:ty),*) => {$(
            if cast::same::<T, $type>() {
                if number.spelling != Spelling::INT {
                    return None;
                }
                return <$type>::try_from(number.bits as i64).ok().and_then(cast::owned);
            }
        )*};
    }
    each!(i64, u64, i32, u32, usize);
    let is_double = number.spelling == Spelling::F64_DEBUG || takes_display && number.spelling == Spelling::F64;
    is_double.then(|| cast::owned(f64::from_bits(number.bits)))?
}

/// The number that the libraries write of `value`, if its type is one of the usual ones.
#[inline(always)]
pub(super) fn number_in<T: ?Sized>(value: &T) -> Option<Number> {
    let float =
        cast::peel::<T, f64>(value).and_then(|value| pipegen_pipe::number::shortest(*value, Spelling::F64_DEBUG));
    float
        .or(cast::peel::<T, i64>(value).map(|value| Number::int(*value)))
        .or(cast::peel::<T, u64>(value).map(|value| Number::uint(*value)))
}

/// The error of a typed path that leaves a value to the library. It has no size, and so costs a result nothing.
#[derive(Debug)]
pub(super) struct Unsure;

impl Display for Unsure {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

impl serde::de::StdError for Unsure {}

impl serde::de::Error for Unsure {
    fn custom<T: Display>(_: T) -> Self {
        Self
    }
}

impl serde::ser::Error for Unsure {
    fn custom<T: Display>(_: T) -> Self {
        Self
    }
}
