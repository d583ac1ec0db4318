//! The `#[guard]` attribute: runs a function's body inside a scope that settles its transfers.

use crate::tokens::{fill, is_ident, is_punct};
use proc_macro::{TokenStream, TokenTree};

const BLOCKING: &str = "
    let (__result, __scope) = pipegen::__private::run::<OUTPUT, _>(move || BODY);
    let __failed = pipegen::__failed!(__result);
    let __settled = __scope.SETTLE;";

const ASYNCHRONOUS: &str = "
    let (__result, __scope) = pipegen::__private::run_async(async move {
        if let Some(never) = None::<OUTPUT> { return never; }
        let __output: OUTPUT = BODY;
        #[allow(unreachable_code)]
        __output
    }).await;
    let __failed = pipegen::__failed!(__result);
    let __settled = __scope.SETTLE;";

/// `async_trait` has already turned its methods into ones that return a boxed future.
const BOXED: &str = "
    let (__result, __scope) = pipegen::__private::run_async(__future).await;
    let __failed = pipegen::__failed!(__result);
    let __settled = __scope.SETTLE;";

pub fn expand(conversion: TokenStream, function: TokenStream, is_step: bool) -> TokenStream {
    let mut signature: Vec<TokenTree> = function.into_iter().collect();
    let body = TokenStream::from_iter(signature.pop());
    let is_boxed =
        signature.iter().skip_while(|token| !is_ident(token, "fn")).any(|token| is_ident(token, "async_trait"));
    let is_async = signature.iter().take_while(|token| !is_ident(token, "fn")).any(|token| is_ident(token, "async"));
    let run = [BLOCKING, ASYNCHRONOUS, BOXED][usize::from(is_async) + 2 * usize::from(is_boxed && !is_async)];
    let settle = match run {
        _ if is_step => "settle_step(__failed)",
        BLOCKING => "settle(__failed)",
        _ => "settle_async(__failed).await",
    };
    let failure = if conversion.is_empty() {
        "pipegen::__returning!(__result, __error)"
    } else {
        "Err(From::from(pipegen::__private::convert(__error, CONVERSION)))"
    };
    let run = run.replace("SETTLE", settle);
    let mut code = format!("{{ {run} match __settled {{ Ok(()) => __result, Err(__error) => {failure} }} }}");
    if is_boxed && !is_async {
        code = format!("{{ let __future: OUTPUT = BODY; Box::pin(async move {code}) }}");
    }
    let output = output_type(&signature);
    let guarded = fill(&code, &[("OUTPUT", &output), ("BODY", &body), ("CONVERSION", &conversion)]);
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
