//! The `#[typed]` attribute: a second copy of a `Display` impl's body, which needs no `Formatter`.

use crate::tokens::{fill, holds, is_ident, is_punct};
use proc_macro::{Group, Ident, Span, TokenStream, TokenTree};

const BOTH_COPIES: &str = "{
    pipegen::__private::offer_direct::<Self>(|__this, FORMATTER| { let __this: &Self = *__this; COPY });
    STATEMENTS
}";
/// What a `Direct` has in common with a `Formatter` that has no options.
const METHODS: [&str; 4] = ["write_str", "write_char", "write_fmt", "pad"];

pub fn expand(function: TokenStream) -> TokenStream {
    let mut tokens: Vec<TokenTree> = function.clone().into_iter().collect();
    let Some(TokenTree::Group(body)) = tokens.pop() else { return function };
    let Some(formatter) = second_parameter(&tokens) else { return function };
    // A second copy would have items of its own.
    if holds(body.stream(), &["static", "impl", "fn", "macro_rules"]) {
        return function;
    }
    let Some(copy) = copy_of(body.stream(), &formatter.to_string()) else { return function };
    let gaps = [("FORMATTER", &formatter.into()), ("COPY", &copy), ("STATEMENTS", &body.stream())];
    tokens.into_iter().chain(fill(BOTH_COPIES, &gaps)).collect()
}

fn second_parameter(signature: &[TokenTree]) -> Option<TokenTree> {
    let name = signature.iter().position(|token| is_ident(token, "fmt"))?;
    let TokenTree::Group(parameters) = signature.get(name + 1)? else { return None };
    match &parameters.stream().into_iter().collect::<Vec<_>>()[..] {
        [_, this, _, name, colon, ..] if is_ident(this, "self") && is_punct(colon, ':') => Some(name.clone()),
        _ => None,
    }
}

/// The code with `self` renamed. `None` if it does more with the formatter than write to it.
fn copy_of(code: TokenStream, formatter: &str) -> Option<TokenStream> {
    let tokens: Vec<TokenTree> = code.into_iter().collect();
    let mut copy = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let (before, after) = (&tokens[..at], &tokens[at + 1..]);
        let starts_path = matches!(after, [a, b, ..] if is_punct(a, ':') && is_punct(b, ':'));
        match token {
            TokenTree::Group(group) => {
                let mut inner: Vec<TokenTree> = group.stream().into_iter().collect();
                let (mut first, mut last) = (None, None);
                if ends_in_write_macro(before) && starts_with_argument(inner.iter(), formatter) {
                    first = Some(inner.remove(0));
                } else if ends_in_display(before) && starts_with_argument(inner.iter().rev(), formatter) {
                    last = inner.pop();
                    copy.pop();
                    copy.extend(fill("__private::display_directly", &[]));
                }
                let inner = copy_of(inner.into_iter().collect(), formatter)?;
                let mut copied = Group::new(group.delimiter(), first.into_iter().chain(inner).chain(last).collect());
                copied.set_span(group.span());
                copy.push(copied.into());
            }
            // A format string can name `self`, and cannot be renamed.
            TokenTree::Literal(literal) if literal.to_string().contains("{self") => return None,
            _ if is_ident(token, "self") && !starts_path => copy.push(Ident::new("__this", Span::call_site()).into()),
            _ if is_ident(token, formatter) && !starts_path && !calls_method(after) => return None,
            _ => copy.push(token.clone()),
        }
    }
    Some(copy.into_iter().collect())
}

fn ends_in_write_macro(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [.., name, bang] if is_punct(bang, '!') && (is_ident(name, "write") || is_ident(name, "writeln")))
}

fn ends_in_display(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [.., runtime, _, _, name] if is_ident(runtime, "pipegen") && is_ident(name, "display"))
}

fn starts_with_argument<'a>(mut tokens: impl Iterator<Item = &'a TokenTree>, name: &str) -> bool {
    tokens.next().is_some_and(|first| is_ident(first, name)) && tokens.next().is_none_or(|next| is_punct(next, ','))
}

fn calls_method(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [dot, name, ..] if is_punct(dot, '.') && METHODS.iter().any(|method| is_ident(name, method)))
}
