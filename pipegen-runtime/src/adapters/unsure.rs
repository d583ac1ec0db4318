//! What the typed paths through serde share.

use crate::cast;
use crate::number::{Number, Spelling};
use std::fmt::{self, Display};

/// The number as a `T`, if that is the very type that it has, so that no visitor need be asked.
#[inline(always)]
pub(super) fn primitive<T>(number: Number) -> Option<T> {
    macro_rules! each {
        ($($type:ty),*) => {$(
            if cast::same::<T, $type>() {
                let value = <$type>::try_from(number.bits as i64).ok().filter(|_| number.spelling == Spelling::INT);
                return value.and_then(cast::owned);
            }
        )*};
    }
    each!(i64, u64, i32, u32, usize);
    (number.spelling == Spelling::F64_DEBUG).then(|| cast::owned(f64::from_bits(number.bits)))?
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
