//! The procedural macros behind `pipegen-runtime`. Use them through that crate.
//!
//! They work on bare tokens, with no parser as a dependency, because they land in every generated engine's build.

mod format;
mod guard;
mod pieces;
mod splitter;
mod tokens;
mod typed;

use guard::Attribute;
use proc_macro::TokenStream;

/// Ends the transfers that a function opens according to its outcome.
///
/// If the function succeeds, each export whose handle it dropped is committed, and a failed transfer becomes the
/// function's error. If it returns an error or panics, its exports are aborted.
///
/// The error type is made with `From<std::io::Error>` or `From<String>`, or with the function or closure given as the
/// attribute's argument. `false` and `None` count as errors too, unless a last argument `fails = PATTERN` names the values
/// that do, or is `fails = never`.
#[proc_macro_attribute]
pub fn guard(arguments: TokenStream, function: TokenStream) -> TokenStream {
    guard::expand(Attribute::Guard, arguments, function)
}

/// As [`macro@guard`], for a function that writes part of an export, which a later open may append to.
///
/// If the function succeeds, its exports stay open. The next guard up the stack ends them, or else the process's exit.
#[proc_macro_attribute]
pub fn step(arguments: TokenStream, function: TokenStream) -> TokenStream {
    guard::expand(Attribute::Step, arguments, function)
}

/// Marks a function that holds no handle, but may learn that an export failed after its `deferred!` call has returned.
///
/// It takes the arguments of [`macro@guard`]. If a commit fails and the function cannot return that, the error goes to
/// standard error, and fails the exit of the process.
#[proc_macro_attribute]
pub fn outer(arguments: TokenStream, function: TokenStream) -> TokenStream {
    guard::expand(Attribute::Outer, arguments, function)
}

/// Marks a function that cuts a line by byte offsets, and gives it the methods `outline`, `cut`, `cut_at` and `keeping`.
///
/// Its offsets must stay within it. While no import is open they count in the text, so that a file pays nothing.
#[proc_macro_attribute]
pub fn splitter(_: TokenStream, function: TokenStream) -> TokenStream {
    splitter::expand(function)
}

/// Marks the `fmt` of a `Display` impl, so that its numbers reach a pipe with no `Formatter` in between.
///
/// It changes only speed, and nothing at all if the body does more with its formatter than write to it.
#[proc_macro_attribute]
pub fn typed(_: TokenStream, function: TokenStream) -> TokenStream {
    typed::expand(function)
}

#[doc(hidden)]
#[proc_macro]
pub fn pieces(input: TokenStream) -> TokenStream {
    pieces::expand(input)
}
