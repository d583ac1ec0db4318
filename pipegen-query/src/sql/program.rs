//! The statements of a program that are not SQL's own: functions over tables, and outputs. Both are read from tokens.

use super::tokens::is_blank;
use anyhow::{Result, bail};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use std::collections::HashMap;

type Tokens = Vec<TokenWithSpan>;
type Run<'a> = &'a [TokenWithSpan];

/// Each under its name in lower case, with its parameters and its query.
#[derive(Default, Clone)]
pub struct Functions(HashMap<String, (Vec<String>, Tokens)>);

fn word(token: &TokenWithSpan) -> Option<String> {
    if let Token::Word(word) = &token.token { Some(word.value.to_lowercase()) } else { None }
}

fn trimmed(tokens: &[TokenWithSpan]) -> &[TokenWithSpan] {
    &tokens[tokens.iter().take_while(|it| is_blank(it)).count()..]
}

/// What follows `words`.
fn after<'a>(tokens: &'a [TokenWithSpan], words: &[&str]) -> Option<&'a [TokenWithSpan]> {
    words.iter().try_fold(tokens, |rest, wanted| {
        trimmed(rest).split_first().filter(|(first, _)| word(first).as_deref() == Some(wanted)).map(|it| it.1)
    })
}

/// The parts between the commas of the parentheses that `tokens` start with, all that is in them, and what follows.
fn parenthesised(tokens: &[TokenWithSpan]) -> Option<(Vec<Run<'_>>, Run<'_>, Run<'_>)> {
    let (_, inside) = trimmed(tokens).split_first().filter(|(first, _)| first.token == Token::LParen)?;
    let (mut depth, mut start, mut parts) = (0, 0, Vec::new());
    for (place, own) in inside.iter().enumerate() {
        match own.token {
            Token::Comma | Token::RParen if depth == 0 => {
                parts.extend(
                    Some(trimmed(&inside[std::mem::replace(&mut start, place + 1)..place]))
                        .filter(|part| !part.is_empty()),
                );
                if own.token == Token::RParen {
                    return Some((parts, &inside[..place], &inside[start..]));
                }
            }
            Token::LParen | Token::LBracket | Token::LBrace => depth += 1,
            Token::RParen | Token::RBracket | Token::RBrace => depth -= 1,
            _ => {}
        }
    }
    None
}

fn in_parentheses(inside: impl IntoIterator<Item = TokenWithSpan>) -> Tokens {
    [TokenWithSpan::wrap(Token::LParen)].into_iter().chain(inside).chain([TokenWithSpan::wrap(Token::RParen)]).collect()
}

/// `COPY (QUERY) TO 'TARGET'` as its query and its target.
pub fn output(tokens: Tokens) -> Result<(Tokens, Option<String>)> {
    let Some(rest) = after(&tokens, &["copy"]) else { return Ok((tokens, None)) };
    if let Some((_, query, rest)) = parenthesised(rest)
        && let Some([TokenWithSpan { token: Token::SingleQuotedString(target), .. }, end @ ..]) =
            after(rest, &["to"]).map(trimmed)
        && trimmed(end).is_empty()
    {
        return Ok((query.into(), Some(target.clone())));
    }
    bail!("write an output as COPY (QUERY) TO 'TARGET'.")
}

/// The words that a parenthesis follows.
pub fn calls(tokens: &[TokenWithSpan]) -> impl Iterator<Item = String> {
    tokens.windows(2).filter(|pair| pair[1].token == Token::LParen).filter_map(|pair| word(&pair[0]))
}

impl Functions {
    /// Returns whether the statement is `CREATE FUNCTION NAME(PARAMETER, ...) AS QUERY`.
    pub fn define(&mut self, tokens: &[TokenWithSpan]) -> Result<bool> {
        let Some(rest) = after(tokens, &["create", "function"]) else { return Ok(false) };
        let definition = || {
            let (name, rest) = trimmed(rest).split_first()?;
            let (parameters, _, rest) = parenthesised(rest)?;
            let parameters = parameters
                .iter()
                .map(|own| if trimmed(&own[1..]).is_empty() { word(&own[0]) } else { None })
                .collect::<Option<_>>()?;
            Some((word(name)?, parameters, after(rest, &["as"])?))
        };
        let Some((name, parameters, query)) = definition() else {
            bail!("write a function as CREATE FUNCTION NAME(PARAMETER, ...) AS QUERY.")
        };
        self.0.insert(name, (parameters, self.expand(query)?));
        Ok(true)
    }

    /// Each call becomes the function's query, with an argument in place of each parameter that no dot stands before.
    pub fn expand(&self, mut tokens: &[TokenWithSpan]) -> Result<Tokens> {
        let mut expanded = Vec::new();
        while let Some((first, rest)) = tokens.split_first() {
            let Some(((parameters, query), (arguments, _, rest))) =
                word(first).and_then(|name| self.0.get(&name)).and_then(|it| Some((it, parenthesised(rest)?)))
            else {
                expanded.push(first.clone());
                tokens = rest;
                continue;
            };
            if arguments.len() != parameters.len() {
                bail!(
                    "{first} takes {}, and line {} gives {}.",
                    pipegen_table::wording::count(parameters.len(), "argument"),
                    first.span.start.line,
                    arguments.len()
                );
            }
            let argument = |own: &&[TokenWithSpan]| {
                Ok(if trimmed(&own[1..]).is_empty() { vec![own[0].clone()] } else { in_parentheses(self.expand(own)?) })
            };
            let arguments = arguments.iter().map(argument).collect::<Result<Vec<_>>>()?;
            let replaced = query.iter().enumerate().flat_map(|(place, own)| {
                let name = if place > 0 && query[place - 1].token == Token::Period { None } else { word(own) };
                parameters
                    .iter()
                    .position(|it| Some(it) == name.as_ref())
                    .map_or_else(|| vec![own.clone()], |it| arguments[it].clone())
            });
            expanded.extend(in_parentheses(replaced));
            tokens = rest;
        }
        Ok(expanded)
    }
}
