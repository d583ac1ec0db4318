//! Comparing, hashing and printing `AStr` and `AString`, always as their text would be.

use super::{AStr, AString};
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

macro_rules! equals_text {
    ($($typed:ty, $plain:ty;)*) => {$(
        impl PartialEq<$plain> for $typed {
            #[inline]
            fn eq(&self, other: &$plain) -> bool {
                AStr::from(self).comparable_to(other) == &other[..]
            }
        }

        impl PartialEq<$typed> for $plain {
            #[inline]
            fn eq(&self, other: &$typed) -> bool {
                other == self
            }
        }
    )*};
}

equals_text! {
    AStr<'_>, str;
    AStr<'_>, &str;
    AStr<'_>, String;
    AStr<'_>, &String;
    AString, str;
    AString, &str;
    AString, String;
}

macro_rules! as_text {
    ($($typed:ty, $other:ty;)*) => {$(
        impl PartialEq for $typed {
            fn eq(&self, other: &Self) -> bool {
                self.text() == other.text()
            }
        }

        impl PartialEq<$other> for $typed {
            fn eq(&self, other: &$other) -> bool {
                self.text()[..] == other.text()[..]
            }
        }

        impl Eq for $typed {}

        impl PartialOrd for $typed {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl Ord for $typed {
            fn cmp(&self, other: &Self) -> Ordering {
                self.text().cmp(other.text())
            }
        }

        impl Hash for $typed {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.text().hash(state);
            }
        }

        impl fmt::Display for $typed {
            #[inline]
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self.text(), f)
            }
        }

        impl fmt::Debug for $typed {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(self.text(), f)
            }
        }
    )*};
}

as_text! {
    AStr<'_>, AString;
    AString, AStr<'_>;
}
