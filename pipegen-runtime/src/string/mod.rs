//! Strings whose numbers have not been formatted.
//!
//! Such a string is a *skeleton*, in which one private-use character stands for each number, and a list of those
//! numbers. An operation that cannot tell the marker from the digits runs on the skeleton; any other makes the text
//! first. With no pipe open there are no markers, and each operation is the ordinary one.

mod bytes;
mod chars;
mod compare;
mod convert;
mod outline;
mod owned;
mod packed;
mod pattern;
mod split;
mod view;

pub use bytes::{str_from_utf8, string_from_utf8, ASlice, AVec};
pub use convert::{join, plain, FromAStr, IntoPlain, Lent};
pub use outline::{CutSkeleton, CutText, KeepSkeleton, KeepText, Sign};
pub use owned::AString;
pub use packed::AStr;
pub use pattern::Pattern;
pub use split::{Split, SplitLines, SplitWhitespace, SplitWords};
pub(crate) use view::Part;

crate::cast::lifetime_free!(AString, AVec);
