//! Building token streams from text with gaps in it.

use proc_macro::{Group, TokenStream, TokenTree};

/// Parses `template`, and replaces each identifier that `gaps` names by its tokens.
pub fn fill(template: &str, gaps: &[(&str, &TokenStream)]) -> TokenStream {
    substitute(template.parse().expect("templates are valid tokens"), gaps)
}

fn substitute(tokens: TokenStream, gaps: &[(&str, &TokenStream)]) -> TokenStream {
    tokens
        .into_iter()
        .map(|token| match &token {
            TokenTree::Group(group) => {
                let inner = substitute(group.stream(), gaps);
                TokenTree::from(Group::new(group.delimiter(), inner)).into()
            }
            TokenTree::Ident(ident) => {
                let name = ident.to_string();
                let gap = gaps.iter().find(|(gap, _)| *gap == name);
                gap.map_or_else(|| token.into(), |(_, tokens)| (*tokens).clone())
            }
            _ => TokenStream::from(token),
        })
        .collect()
}

pub fn is_punct(token: &TokenTree, wanted: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == wanted)
}

pub fn is_ident(token: &TokenTree, wanted: &str) -> bool {
    matches!(token, TokenTree::Ident(ident) if ident.to_string() == wanted)
}

/// Whether one of the keywords stands in the tokens, other than as a lifetime.
pub fn holds(tokens: TokenStream, keywords: &[&str]) -> bool {
    let mut is_lifetime = false;
    tokens.into_iter().any(|token| match &token {
        TokenTree::Group(group) => holds(group.stream(), keywords),
        _ => {
            !std::mem::replace(&mut is_lifetime, is_punct(&token, '\''))
                && keywords.iter().any(|keyword| is_ident(&token, keyword))
        }
    })
}
