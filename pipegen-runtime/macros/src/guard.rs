//! The `#[guard]` attribute: runs a function's body inside a scope that settles its transfers.

use crate::tokens::{fill, is_ident, is_punct};
use proc_macro::{TokenStream, TokenTree};

const BLOCKING: &str = "
    let (__result, __scope) = SCOPE.run::<OUTPUT, _>(move || BODY);
    let __failed = FAILED;
    let __settled = __scope.SETTLE;";

const ASYNCHRONOUS: &str = "
    let (__result, __scope) = SCOPE.run_async(async move {
        if let Some(never) = None::<OUTPUT> { return never; }
        let __output: OUTPUT = BODY;
        #[allow(unreachable_code)]
        __output
    }).await;
    let __failed = FAILED;
    let __settled = __scope.SETTLE;";

/// `async_trait` has already turned its methods into ones that return a boxed future.
const BOXED: &str = "
    let (__result, __scope) = SCOPE.run_async(__future).await;
    let __failed = FAILED;
    let __settled = __scope.SETTLE;";

#[derive(Clone, Copy, PartialEq)]
pub enum Attribute {
    Guard,
    Step,
    Outer,
}

/// The arguments are a conversion and `fails = PATTERN`, each if it is needed.
fn split(arguments: TokenStream) -> (TokenStream, TokenStream) {
    let mut tokens: Vec<TokenTree> = arguments.into_iter().collect();
    let at = tokens.windows(2).position(|pair| is_ident(&pair[0], "fails") && is_punct(&pair[1], '='));
    let pattern = at.map(|at| tokens.split_off(at).into_iter().skip(2).collect()).unwrap_or_default();
    tokens.pop_if(|last| is_punct(last, ','));
    (tokens.into_iter().collect(), pattern)
}

pub fn expand(attribute: Attribute, arguments: TokenStream, function: TokenStream) -> TokenStream {
    let ((conversion, pattern), is_outer) = (split(arguments), attribute == Attribute::Outer);
    let mut signature: Vec<TokenTree> = function.into_iter().collect();
    let body = TokenStream::from_iter(signature.pop());
    let is_boxed =
        signature.iter().skip_while(|token| !is_ident(token, "fn")).any(|token| is_ident(token, "async_trait"));
    let is_async = signature.iter().take_while(|token| !is_ident(token, "fn")).any(|token| is_ident(token, "async"));
    let run = [BLOCKING, ASYNCHRONOUS, BOXED][usize::from(is_async) + 2 * usize::from(is_boxed && !is_async)];
    let settle = match run {
        _ if attribute == Attribute::Step => "settle_step(__failed)",
        BLOCKING => "settle(__failed)",
        _ => "settle_async(__failed).await",
    };
    let failure = match (conversion.is_empty(), is_outer) {
        (true, false) => "pipegen::__returning!(__result, __error)",
        (true, true) => "pipegen::__returning!(__result, __error, or_report)",
        (false, _) => "Err(From::from(pipegen::__private::convert(__error, CONVERSION)))",
    };
    let mut failed = "pipegen::__failed!(__result, deeply)".to_owned();
    if !is_outer && pattern.is_empty() {
        failed += " || pipegen::__failed!(__result)";
    }
    if !pattern.is_empty() && pattern.to_string() != "never" {
        failed += " || matches!(__result, PATTERN)";
    }
    let scope = if is_outer { "pipegen::__private::Scope::outer()" } else { "pipegen::__private::Scope::default()" };
    let run = run.replace("SETTLE", settle).replace("FAILED", &failed).replace("SCOPE", scope);
    let mut code = format!("{{ {run} match __settled {{ Ok(()) => __result, Err(__error) => {failure} }} }}");
    if is_boxed && !is_async {
        code = format!("{{ let __future: OUTPUT = BODY; Box::pin(async move {code}) }}");
    }
    let output = output_type(&signature);
    if output.to_string() == "!" {
        code = format!("{{ {scope}.run(move || -> ! BODY).0 }}");
    }
    let guarded =
        fill(&code, &[("OUTPUT", &output), ("BODY", &body), ("CONVERSION", &conversion), ("PATTERN", &pattern)]);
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
