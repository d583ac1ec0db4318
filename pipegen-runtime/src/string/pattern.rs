//! The patterns that `AStr` searches for. The standard library's trait for them cannot be named on stable Rust.

use pipegen_pipe::number::{Number, ALPHABET};
use pipegen_pipe::page::holds_reserved;
use pipegen_pipe::search::find_byte;

/// A character, a set of them, a string, or a predicate on characters.
pub trait Pattern: sealed::Sealed {
    /// Whether no match can overlap a number, be it spelled out or a marker.
    #[doc(hidden)]
    fn avoids_numbers(&self) -> bool;

    /// Whether no match can overlap this number, though one could overlap others.
    #[doc(hidden)]
    #[inline(always)]
    fn misses(&self, _: Number) -> bool {
        false
    }

    /// The pattern, if it is one ASCII character.
    #[doc(hidden)]
    #[inline(always)]
    fn as_byte(&self) -> Option<u8> {
        None
    }

    /// Whether every match is exactly one character long.
    #[doc(hidden)]
    fn is_one_char(&self) -> bool;

    /// Whether a number's text holds a match, where that is known without the text.
    #[doc(hidden)]
    fn is_in(&self, number: Number) -> Option<bool>;

    #[doc(hidden)]
    fn find(&self, text: &str) -> Option<(usize, usize)>;

    #[doc(hidden)]
    fn rfind(&self, text: &str) -> Option<(usize, usize)>;

    /// The length of a match at the start.
    #[doc(hidden)]
    fn prefix(&self, text: &str) -> Option<usize>;

    #[doc(hidden)]
    fn suffix(&self, text: &str) -> Option<usize>;

    #[doc(hidden)]
    #[inline]
    fn trim_start<'t>(&self, mut text: &'t str) -> &'t str {
        while let Some(len @ 1..) = self.prefix(text) {
            text = &text[len..];
        }
        text
    }

    #[doc(hidden)]
    #[inline(always)]
    fn trim_end<'t>(&self, mut text: &'t str) -> &'t str {
        while let Some(len @ 1..) = self.suffix(text) {
            text = &text[..text.len() - len];
        }
        text
    }
}

const FIRST_RESERVED: char = '\u{C0000}';

#[inline(always)]
fn in_alphabet(c: char) -> bool {
    matches!(c, '0'..='9' | '.' | '-' | '+' | 'e') || c >= FIRST_RESERVED
}

/// The methods that all one-character patterns share, given a test for a character.
macro_rules! one_char_methods {
    ($this:ident, $c:ident => $matches:expr) => {
        #[inline(always)]
        fn is_one_char(&$this) -> bool {
            true
        }

        #[inline]
        fn is_in(&$this, number: Number) -> Option<bool> {
            let matches = |$c: char| $matches;
            if "0123456789-".chars().any(matches) || !number.has_no_exponent() {
                return None;
            }
            if matches('.') { number.has_point() } else { Some(false) }
        }

        #[inline]
        fn rfind(&$this, text: &str) -> Option<(usize, usize)> {
            text.char_indices().rfind(|&(_, $c)| $matches).map(|(at, c)| (at, at + c.len_utf8()))
        }

        #[inline(always)]
        fn prefix(&$this, text: &str) -> Option<usize> {
            match $this.as_byte() {
                Some(byte) => (text.as_bytes().first() == Some(&byte)).then_some(1),
                None => text.chars().next().filter(|&$c| $matches).map(char::len_utf8),
            }
        }

        #[inline(always)]
        fn suffix(&$this, text: &str) -> Option<usize> {
            match $this.as_byte() {
                Some(byte) => (text.as_bytes().last() == Some(&byte)).then_some(1),
                None => text.chars().next_back().filter(|&$c| $matches).map(char::len_utf8),
            }
        }
    };
}

impl Pattern for char {
    one_char_methods!(self, c => c == *self);

    #[inline(always)]
    fn avoids_numbers(&self) -> bool {
        !in_alphabet(*self)
    }

    #[inline(always)]
    fn misses(&self, number: Number) -> bool {
        number.lacks(*self)
    }

    #[inline(always)]
    fn find(&self, text: &str) -> Option<(usize, usize)> {
        if self.is_ascii() {
            find_byte(*self as u8, text.as_bytes()).map(|at| (at, at + 1))
        } else {
            find_wide(*self, text).map(|at| (at, at + self.len_utf8()))
        }
    }

    #[inline(always)]
    fn as_byte(&self) -> Option<u8> {
        self.is_ascii().then_some(*self as u8)
    }
}

#[inline(never)]
fn find_wide(wanted: char, text: &str) -> Option<usize> {
    text.find(wanted)
}

#[inline]
fn find_char(text: &str, matches: impl Fn(char) -> bool) -> Option<(usize, usize)> {
    text.char_indices().find(|(_, c)| matches(*c)).map(|(at, c)| (at, at + c.len_utf8()))
}

/// A predicate is taken to treat all private-use characters alike.
impl<F: Fn(char) -> bool> Pattern for F {
    one_char_methods!(self, c => self(c));

    #[inline]
    fn avoids_numbers(&self) -> bool {
        !ALPHABET.bytes().any(|byte| self(byte.into())) && !self('\u{F0000}')
    }

    #[inline]
    fn find(&self, text: &str) -> Option<(usize, usize)> {
        find_char(text, self)
    }
}

macro_rules! sets {
    ($([$($generics:tt)*] $set:ty,)*) => {$(
        impl<$($generics)*> Pattern for $set {
            one_char_methods!(self, c => self.contains(&c));

            #[inline]
            fn avoids_numbers(&self) -> bool {
                !self.iter().any(|c| in_alphabet(*c))
            }

            #[inline]
            fn find(&self, text: &str) -> Option<(usize, usize)> {
                find_char(text, |c| self.contains(&c))
            }
        }
    )*};
}

sets! {
    [const N: usize] [char; N],
    [const N: usize] &[char; N],
    [] &[char],
}

macro_rules! strings {
    ($($string:ty),*) => {$(
        impl Pattern for $string {
            /// A number starts with a digit or with `-` and a digit, and it ends with a digit.
            #[inline]
            fn avoids_numbers(&self) -> bool {
                !self.bytes().any(|byte| byte.is_ascii_digit())
                    && !self.ends_with('-')
                    && !self.chars().all(in_alphabet)
                    && !holds_reserved(self.as_bytes())
            }

            #[inline]
            fn is_one_char(&self) -> bool {
                self.len() == 1
            }

            #[inline]
            fn as_byte(&self) -> Option<u8> {
                if let [byte] = self.as_bytes() { Some(*byte) } else { None }
            }

            #[inline]
            fn is_in(&self, number: Number) -> Option<bool> {
                char::from(self.as_byte()?).is_in(number)
            }

            #[inline]
            fn find(&self, text: &str) -> Option<(usize, usize)> {
                let at = match self.as_bytes() {
                    [byte] => find_byte(*byte, text.as_bytes()),
                    _ => text.find(&self[..]),
                };
                at.map(|at| (at, at + self.len()))
            }

            #[inline]
            fn rfind(&self, text: &str) -> Option<(usize, usize)> {
                text.rfind(&self[..]).map(|at| (at, at + self.len()))
            }

            #[inline]
            fn prefix(&self, text: &str) -> Option<usize> {
                text.starts_with(&self[..]).then_some(self.len())
            }

            #[inline]
            fn suffix(&self, text: &str) -> Option<usize> {
                text.ends_with(&self[..]).then_some(self.len())
            }
        }
    )*};
}

strings!(&str, &&str, &String);

/// Splitting trusts the offsets that a pattern gives, so no other crate may implement one.
mod sealed {
    pub trait Sealed {}
    impl Sealed for char {}
    impl<F: Fn(char) -> bool> Sealed for F {}
    impl<const N: usize> Sealed for [char; N] {}
    impl<const N: usize> Sealed for &[char; N] {}
    impl Sealed for &[char] {}
    impl Sealed for &str {}
    impl Sealed for &&str {}
    impl Sealed for &String {}
}
