//! Cutting SQL into tokens, and parsing it.

use anyhow::{Result, anyhow};
use datafusion::sql::sqlparser::ast::{Ident, ObjectName, TableFactor};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, Word};

/// Those with no quotes.
pub(super) fn words(tokens: &mut [TokenWithSpan]) -> impl Iterator<Item = &mut Word> {
    tokens.iter_mut().filter_map(|it| {
        if let Token::Word(word @ Word { quote_style: None, .. }) = &mut it.token { Some(word) } else { None }
    })
}

pub fn name_of(factor: &TableFactor) -> Option<&Ident> {
    match factor {
        TableFactor::Table { alias: Some(alias), .. } | TableFactor::Derived { alias: Some(alias), .. } => {
            Some(&alias.name)
        }
        TableFactor::Table { name, .. } => only_part(name),
        _ => None,
    }
}

pub(super) fn only_part(name: &ObjectName) -> Option<&Ident> {
    if let [only] = &name.0[..] { only.as_ident() } else { None }
}

pub(super) fn tokens(text: &str) -> Result<Vec<TokenWithSpan>> {
    Tokenizer::new(&GenericDialect, text).tokenize_with_location().map_err(|error| anyhow!("{error}"))
}

pub(super) fn parser(mut tokens: Vec<TokenWithSpan>) -> Parser<'static> {
    // It is far more often a column than the name of the session's user.
    words(&mut tokens).filter(|word| word.keyword == Keyword::USER).for_each(|word| word.keyword = Keyword::NoKeyword);
    Parser::new(&GenericDialect).with_tokens_with_locations(tokens)
}

pub(super) fn is_blank(token: &TokenWithSpan) -> bool {
    matches!(token.token, Token::Whitespace(_))
}
