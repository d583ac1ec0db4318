//! The `#[guard]` attribute: runs a function's body inside a scope that settles its transfers.

use crate::tokens::{fill, is_ident, is_punct};
use proc_macro::{TokenStream, TokenTree};

const BLOCKING: &str = "
    let (__result, __scope) = pipegen::__private::run::<OUTPUT, _>(move || BODY);
    let __failed = pipegen::__failed!(__result);
    let __settled = __scope.settle(__failed);";

const ASYNCHRONOUS: &str = "
    let (__result, __scope) = pipegen::__private::run_async(async move {
        if let Some(never) = None::<OUTPUT> { return never; }
        let __output: OUTPUT = BODY;
        #[allow(unreachable_code)]
        __output
    }).await;
    let __failed = pipegen::__failed!(__result);
    let __settled = __scope.settle_async(__failed).await;";

pub fn expand(conversion: TokenStream, function: TokenStream) -> TokenStream {
    let mut signature: Vec<TokenTree> = function.into_iter().collect();
    let body = TokenStream::from_iter(signature.pop());
    let mut qualifiers = signature.iter().take_while(|token| !is_ident(token, "fn"));
    let run = if qualifiers.any(|token| is_ident(token, "async")) { ASYNCHRONOUS } else { BLOCKING };
    let failure = if conversion.is_empty() {
        "pipegen::__returning!(__result, __error)"
    } else {
        "Err(From::from(pipegen::__private::convert(__error, CONVERSION)))"
    };
    let output = output_type(&signature);
    let guarded = fill(
        &format!("{{ {run} match __settled {{ Ok(()) => __result, Err(__error) => {failure} }} }}"),
        &[("OUTPUT", &output), ("BODY", &body), ("CONVERSION", &conversion)],
    );
    signature.into_iter().chain(guarded).collect()
}

/// The function's return type, with `_` for each `impl Trait` since a closure cannot name those.
fn output_type(signature: &[TokenTree]) -> TokenStream {
    let mut output = TokenStream::new();
    let mut in_output = false;
    let mut skipping_from = None;
    let mut depth = 0;
    for (index, token) in signature.iter().enumerate() {
        let arrow = is_punct(token, '>') && index > 0 && is_punct(&signature[index - 1], '-');
        if is_punct(token, '<') {
            depth += 1;
        } else if is_punct(token, '>') && !arrow {
            depth -= 1;
        }
        if is_ident(token, "where") {
            break;
        }
        if !in_output {
            in_output = arrow && depth == 0;
            continue;
        }
        if skipping_from.is_some_and(|from| depth < from || depth == from && is_punct(token, ',')) {
            skipping_from = None;
        }
        if skipping_from.is_none() && is_ident(token, "impl") {
            skipping_from = Some(depth);
            output.extend(fill("_", &[]));
        }
        if skipping_from.is_none() {
            output.extend([token.clone()]);
        }
    }
    if output.is_empty() {
        fill("()", &[])
    } else {
        output
    }
}
