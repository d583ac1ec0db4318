//! Turning a format string and its arguments into a list of pieces, with numbers left unformatted.

use crate::format::{self, Argument, Part};
use crate::tokens::{fill, is_punct};
use proc_macro::{Delimiter, Ident, Literal, Spacing, TokenStream, TokenTree};

/// The input is a row of groups: `(runtime path) (mode) (callee) ("suffix") (format) (argument)...`.
/// The output is `callee(|| [piece, ...])`.
pub fn expand(input: TokenStream) -> TokenStream {
    let groups: Vec<TokenStream> = input.into_iter().map(contents).collect();
    let [runtime, mode, callee, suffix, format, arguments @ ..] = groups.as_slice() else {
        return fill("compile_error!(\"expected a format string\")", &[]);
    };
    typed(runtime, mode, callee, suffix, format, arguments).unwrap_or_else(|| {
        let arguments = arguments.iter().flat_map(|argument| fill(", A", &[("A", argument)])).collect();
        fill(
            "match &format_args!(FORMAT ARGUMENTS) { __all => CALLEE(|| [RT::Piece::Other(__all), RT::Piece::Text(SUFFIX)]) }",
            &[("CALLEE", callee), ("RT", runtime), ("FORMAT", format), ("ARGUMENTS", &arguments), ("SUFFIX", suffix)],
        )
    })
}

fn typed(
    runtime: &TokenStream,
    mode: &TokenStream,
    callee: &TokenStream,
    suffix: &TokenStream,
    format: &TokenStream,
    arguments: &[TokenStream],
) -> Option<TokenStream> {
    let literal = sole_literal(format)?;
    let text = format::unescape(&literal.to_string())? + &format::unescape(&suffix.to_string())?;
    let mut values: Vec<(Option<String>, TokenStream)> = arguments.iter().map(named).collect();
    let mut binding = |argument: &Argument| match argument {
        Argument::Position(index) => format!("__a{index}"),
        Argument::Name(name) => {
            let given = values.iter().position(|(given, _)| given.as_ref() == Some(name));
            let index = given.unwrap_or_else(|| {
                let captured = TokenTree::from(Ident::new(name, literal.span()));
                values.push((Some(name.clone()), captured.into()));
                values.len() - 1
            });
            format!("__a{index}")
        }
    };
    let (mut pieces, mut owns, mut checks) = (Vec::new(), String::new(), String::new());
    for part in format::parse(&text)? {
        pieces.push(match part {
            Part::Text(text) => format!("RT::Piece::Text({})", Literal::string(&text)),
            Part::Placeholder { value, spec, counts } => {
                let (value, counts): (_, Vec<_>) = (binding(&value), counts.iter().map(&mut binding).collect());
                let (own, format) = (format!("__own{}", pieces.len()), Literal::string(&format!("{{0:{spec}}}")));
                let listed: String = counts.iter().map(|count| format!(", *{count}")).collect();
                let piece = piece(&value, &spec, &counts, &own);
                let lazily = format!(
                    "let {own} = RT::Lazily(move |__f: &mut ::std::fmt::Formatter<'_>| __f.write_fmt(format_args!({format}, *{value}{listed})));"
                );
                // A bare placeholder needs it only under `check=N`.
                *(if spec.is_empty() { &mut checks } else { &mut owns }) += &lazily;
                checks += &format!("RT::note_own_text({piece}, &{own});");
                piece
            }
        });
    }
    let borrowed = values.iter().flat_map(|(_, value)| fill("&(V),", &[("V", value)])).collect();
    let bindings: String = (0..values.len()).map(|index| format!("__a{index},")).collect();
    Some(fill(
        &format!("match (VALUES) {{ ({bindings}) => {{ {owns} if MODE.is_checking() {{ {checks} }} let __done = CALLEE(#[inline(always)] || [{}]); __done }} }}", pieces.join(",")),
        &[("VALUES", &borrowed), ("MODE", mode), ("CALLEE", callee), ("RT", runtime)],
    ))
}

/// `own` formats the value as the standard macro would.
fn piece(value: &str, spec: &str, counts: &[String], own: &str) -> String {
    let as_text = format!("RT::Piece::Other(&{own})");
    match (spec, spec.strip_prefix('.').and_then(|digits| digits.parse::<usize>().ok())) {
        ("", _) => format!("RT::display_piece(&{value})"),
        ("?", _) => format!("RT::Piece::debug({value}).unwrap_or({as_text})"),
        ("e", _) => format!("RT::Piece::exponent({value}).unwrap_or({as_text})"),
        (".1$", _) => format!("RT::Piece::fixed({value}, *{}).unwrap_or({as_text})", counts[0]),
        (_, Some(digits)) => format!("RT::Piece::fixed({value}, {digits}).unwrap_or({as_text})"),
        _ => padded(value, spec).map_or(as_text.clone(), |typed| format!("{typed}.unwrap_or({as_text})")),
    }
}

/// The typed form of `{:8}`, `{:>8.2}`, `{:<8}` or `{:02}`.
fn padded(value: &str, spec: &str) -> Option<String> {
    if let Some(width) = spec.strip_prefix('0').filter(|width| !width.starts_with('+')) {
        return Some(format!("RT::Piece::zeros({value}, {})", width.parse::<u8>().ok()?));
    }
    let sizes = spec.strip_prefix(['<', '>']).unwrap_or(spec);
    let (width, scale) = sizes.split_once('.').map_or((sizes, None), |(width, scale)| (width, Some(scale)));
    let width = width.parse::<u8>().ok().filter(|number| *number <= 32 && !width.starts_with(['0', '+']))?;
    let number = match scale {
        Some(scale) => format!("RT::Piece::fixed({value}, {})", scale.parse::<usize>().ok()?),
        None => format!("RT::Piece::number({value})"),
    };
    Some(format!("{number}.and_then(|number| number.padded({width}, {}))", spec.starts_with('<')))
}

fn contents(token: TokenTree) -> TokenStream {
    let TokenTree::Group(group) = token else { return token.into() };
    let mut tokens = group.stream().into_iter();
    match (tokens.next(), tokens.next()) {
        (Some(TokenTree::Group(inner)), None) if inner.delimiter() == Delimiter::None => contents(inner.into()),
        _ => group.stream(),
    }
}

fn sole_literal(tokens: &TokenStream) -> Option<Literal> {
    match tokens.clone().into_iter().collect::<Vec<_>>().as_slice() {
        [TokenTree::Literal(literal)] => Some(literal.clone()),
        _ => None,
    }
}

/// Splits `name = value`.
fn named(argument: &TokenStream) -> (Option<String>, TokenStream) {
    let tokens: Vec<TokenTree> = argument.clone().into_iter().collect();
    match tokens.as_slice() {
        [TokenTree::Ident(name), TokenTree::Punct(sign), value @ ..]
            if sign.as_char() == '='
                && (sign.spacing() == Spacing::Alone || !value.first().is_some_and(|next| is_punct(next, '='))) =>
        {
            (Some(name.to_string()), value.iter().cloned().collect())
        }
        _ => (None, argument.clone()),
    }
}
