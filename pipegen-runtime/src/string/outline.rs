//! A hand-written splitter's offsets, counted in the skeleton.
//!
//! The analysis uses these only where no offset is used for anything but that text, and none stops inside a number.
//! `signs` are what the splitter compares bytes with, where that is not known until now. If a number could hold one,
//! the offsets count in the text.

use super::{AStr, AString};
use pipegen_pipe::page::MARKER_LEAD;
use std::slice::SliceIndex;

/// A byte, a character, or several.
pub trait Sign {
    /// Whether it is ASCII, and no number has any of it.
    #[doc(hidden)]
    fn is_sign(&self) -> bool;
}

impl Sign for u8 {
    #[inline(always)]
    fn is_sign(&self) -> bool {
        self.is_ascii() && !matches!(self, b'0'..=b'9' | b'.' | b'-' | b'+' | b'e')
    }
}

impl Sign for char {
    #[inline(always)]
    fn is_sign(&self) -> bool {
        u8::try_from(*self).is_ok_and(|byte| byte.is_sign())
    }
}

impl<S: Sign + ?Sized> Sign for &S {
    #[inline(always)]
    fn is_sign(&self) -> bool {
        S::is_sign(self)
    }
}

impl<S: Sign> Sign for Option<S> {
    #[inline(always)]
    fn is_sign(&self) -> bool {
        self.as_ref().is_none_or(S::is_sign)
    }
}

macro_rules! lists {
    ($([$($generics:tt)*] $list:ty => $items:ident,)*) => {$(
        impl<$($generics)*> Sign for $list {
            #[inline(always)]
            fn is_sign(&self) -> bool {
                !self.is_empty() && self.$items().all(|item| item.is_sign())
            }
        }
    )*};
}

lists! {
    [] str => bytes,
    [] String => bytes,
    [S: Sign] [S] => iter,
    [S: Sign, const N: usize] [S; N] => iter,
}

impl<'a> AStr<'a> {
    #[inline(always)]
    fn walkable<const N: usize>(self, signs: [&dyn Sign; N]) -> Self {
        if self.is_plain() || signs.iter().all(|sign| sign.is_sign()) {
            self
        } else {
            Self::new(self.text())
        }
    }
}

/// Offsets that count in the skeleton.
pub trait CutSkeleton<'a>: Copy {
    fn view(self) -> AStr<'a>;

    /// A string in which to measure offsets for `cut`. It holds some other bytes in place of each number.
    #[inline(always)]
    fn outline<const N: usize>(self, signs: [&dyn Sign; N]) -> &'a str {
        self.view().walkable(signs).skeleton()
    }

    /// `&text[range]` for offsets into the outline.
    #[inline(always)]
    #[track_caller]
    fn cut<const N: usize>(self, signs: [&dyn Sign; N], range: impl SliceIndex<str, Output = str>) -> AStr<'a> {
        let whole = self.view().walkable(signs);
        let part = &whole.skeleton()[range];
        match part.as_bytes() {
            at @ [MARKER_LEAD, _, _, _] => whole.index(at).unwrap_or_else(|| whole.narrow(part)),
            _ => whole.narrow(part),
        }
    }

    /// `split_at` for an offset into the outline.
    #[inline(always)]
    #[track_caller]
    fn cut_at<const N: usize>(self, signs: [&dyn Sign; N], offset: usize) -> (AStr<'a>, AStr<'a>) {
        (self.cut(signs, ..offset), self.cut(signs, offset..))
    }
}

impl<'a> CutSkeleton<'a> for AStr<'a> {
    #[inline(always)]
    fn view(self) -> Self {
        self
    }
}

impl<'a> CutSkeleton<'a> for &'a AString {
    #[inline(always)]
    fn view(self) -> AStr<'a> {
        self.as_likely_str()
    }
}

pub trait KeepSkeleton {
    /// Readies a string for more text while `offsets` into its outline are in use. Some text forces the numbers before
    /// it to be formatted, so that is done now, and the offsets are moved to match.
    fn keeping<const N: usize, const M: usize>(&mut self, signs: [&dyn Sign; N], offsets: [&mut usize; M])
        -> &mut Self;
}

impl KeepSkeleton for AString {
    #[cold]
    fn keeping<const N: usize, const M: usize>(
        &mut self,
        signs: [&dyn Sign; N],
        offsets: [&mut usize; M],
    ) -> &mut Self {
        let whole = self.as_str().walkable(signs);
        for offset in offsets {
            let inside = whole.skeleton().len().min(*offset);
            *offset += CutSkeleton::cut(whole, [], ..inside).len();
            *offset -= inside;
        }
        self.text_mut();
        self
    }
}

/// As [`CutSkeleton`], with offsets that count in the text.
pub trait CutText<'a>: Copy {
    fn outline<const N: usize>(self, signs: [&dyn Sign; N]) -> &'a str;

    #[inline(always)]
    #[track_caller]
    fn cut<const N: usize>(self, signs: [&dyn Sign; N], range: impl SliceIndex<str, Output = str>) -> AStr<'a> {
        AStr::surely_plain(&self.outline(signs)[range])
    }

    #[inline(always)]
    #[track_caller]
    fn cut_at<const N: usize>(self, signs: [&dyn Sign; N], offset: usize) -> (AStr<'a>, AStr<'a>) {
        (self.cut(signs, ..offset), self.cut(signs, offset..))
    }
}

impl<'a> CutText<'a> for AStr<'a> {
    #[inline(always)]
    fn outline<const N: usize>(self, _: [&dyn Sign; N]) -> &'a str {
        self.as_plain().unwrap_or_else(|| self.text())
    }
}

impl<'a> CutText<'a> for &'a AString {
    #[inline(always)]
    fn outline<const N: usize>(self, _: [&dyn Sign; N]) -> &'a str {
        self.text()
    }
}

pub trait KeepText {
    #[inline(always)]
    fn keeping<const N: usize, const M: usize>(&mut self, _: [&dyn Sign; N], _: [&mut usize; M]) -> &mut Self {
        self
    }
}

impl KeepText for AString {}

#[cfg(test)]
mod tests {
    use super::{AString, CutSkeleton, KeepSkeleton};
    use pipegen_pipe::number::Number;

    fn line() -> AString {
        let mut line = AString::from("a,");
        line.push_number(Number::int(-1234567));
        line + ",\"b"
    }

    #[test]
    fn a_sign_that_a_number_may_hold_is_looked_for_in_the_text() {
        let line = line();
        for (sign, rest) in [(b',', "\"b"), (b'-', "1234567,\"b"), (b'6', "7,\"b")] {
            let at = line.outline([&sign]).bytes().rposition(|byte| byte == sign).unwrap();
            assert_eq!(line.cut([&sign], at + 1..).text(), rest);
        }
        assert!(!line.outline([&0xF3u8]).as_bytes().contains(&0xF3));
    }

    #[test]
    fn offsets_outlive_text_that_rules_markers_out() {
        let mut line = line();
        let (mut quote, mut past) = (line.outline([]).find('"').unwrap(), line.outline([]).len() + 1);
        line.keeping([], [&mut quote, &mut past]).push_str("\n\u{F0000}");
        assert_eq!((line.cut([], quote..past).text(), line.cut([], past..).text()), ("\"b\n", "\u{F0000}"));
    }
}
