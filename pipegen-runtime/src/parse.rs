//! Answering `parse` from a number's bits, only where the answer is the one that its text would give.

use crate::cast;
use pipegen_pipe::number::{Number, Spelling};
use std::str::FromStr;

pub(crate) trait ParseNumber {
    /// As `parse`, for a number that is read as the kind that it is. It is small enough for any caller to inline.
    fn parse_usual<T: FromStr>(self) -> Option<Result<T, T::Err>>;

    /// `None` means that the text has to be made and parsed.
    fn parse<T: FromStr>(self) -> Option<Result<T, T::Err>>;
}

impl ParseNumber for Number {
    #[inline(always)]
    fn parse_usual<T: FromStr>(self) -> Option<Result<T, T::Err>> {
        macro_rules! integers {
            ($($target:ty),*) => {$(
                if cast::same::<T, $target>() {
                    if <$target>::MIN != 0 && self.spelling == Spelling::INT {
                        return <$target>::try_from(self.bits as i64).ok().and_then(cast::owned).map(Ok);
                    }
                    if <$target>::MIN != 0 {
                        pipegen_pipe::hint::seldom();
                    }
                    // A mask tests the spelling with no branch, since the parts of dates mix `07` and `12` at random.
                    let is_plain = Spelling::PLAIN >> (self.spelling.0 & 63) & 1 == 1;
                    let is_integer = is_plain && (<$target>::MIN == 0 || self.bits as i64 >= 0);
                    if !is_integer {
                        return None;
                    }
                    return <$target>::try_from(self.bits as i64).ok().and_then(cast::owned).map(Ok);
                }
            )*};
        }
        integers!(i64, u64, i32, u32, usize, isize, i16, u16, i8, u8);
        match self.spelling {
            Spelling::F64 | Spelling::F64_DEBUG => cast::owned(self.as_f64()).map(Ok),
            _ => None,
        }
    }

    #[inline(always)]
    fn parse<T: FromStr>(self) -> Option<Result<T, T::Err>> {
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
}
