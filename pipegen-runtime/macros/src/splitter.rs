//! The `#[splitter]` attribute: one copy of a function's body for typed lines, and one for text.

use crate::tokens::{fill, holds, is_punct};
use proc_macro::{TokenStream, TokenTree};

const ON_SKELETON: &str =
    "{ #[allow(unused_imports)] use pipegen::__private::{CutSkeleton as _, KeepSkeleton as _}; BODY }";
const ON_TEXT: &str = "{ #[allow(unused_imports)] use pipegen::__private::{CutText as _, KeepText as _}; BODY }";

pub fn expand(function: TokenStream) -> TokenStream {
    let mut signature: Vec<TokenTree> = function.into_iter().collect();
    let body = TokenStream::from_iter(signature.pop());
    let output = signature.iter().skip_while(|token| !is_punct(token, '-')).cloned().collect();
    // A second copy would have types, impls and statics of its own.
    let is_unique = holds(output, &["impl"]) || holds(body.clone(), &["static", "impl", "no_mangle"]);
    let code = match is_unique {
        true => ON_SKELETON.to_owned(),
        false => format!("{{ if pipegen::__private::importing() {ON_SKELETON} else {ON_TEXT} }}"),
    };
    signature.into_iter().chain(fill(&code, &[("BODY", &body)])).collect()
}
