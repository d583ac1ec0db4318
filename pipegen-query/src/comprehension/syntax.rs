//! A comprehension's tree, from the tokens of SQL.

use super::mistake;
use anyhow::Result;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::ast::Ident;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan};

const DEEPEST: usize = 200;
const MONOIDS: [(&str, Monoid); 10] = [
    ("bag", Monoid::Bag),
    ("set", Monoid::Set),
    ("list", Monoid::List),
    ("sum", Monoid::Sum),
    ("count", Monoid::Count),
    ("max", Monoid::Max),
    ("min", Monoid::Min),
    ("avg", Monoid::Avg),
    ("all", Monoid::All),
    ("some", Monoid::Some),
];
/// How tightly `not`, comparisons and a minus sign bind.
const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const SIGN: u8 = 7;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Monoid {
    Bag,
    Set,
    List,
    Sum,
    Count,
    Max,
    Min,
    Avg,
    All,
    Some,
}

pub struct Comprehension {
    pub qualifiers: Vec<Qualifier>,
    pub monoid: Monoid,
    pub head: Term,
}

pub enum Qualifier {
    Generator(String, Term),
    Binding(String, Term),
    Predicate(Term),
}

pub struct Term {
    pub at: Location,
    pub form: Box<Form>,
}

pub enum Form {
    Literal(ScalarValue),
    Name(String),
    Field(Term, String),
    Not(Term),
    Negative(Term),
    IsNull(Term),
    Binary(Term, Operator, Term),
    If([Term; 3]),
    Call(String, Vec<Term>),
    List(Vec<Term>),
    Record(Vec<(String, Term)>),
    For(Comprehension),
}

impl Monoid {
    pub fn name(self) -> &'static str {
        MONOIDS[self as usize].0
    }

    /// Whether a value that comes twice counts as once.
    pub fn is_idempotent(self) -> bool {
        matches!(self, Self::Set | Self::Max | Self::Min | Self::All | Self::Some)
    }
}

/// What a comprehension takes from outside.
#[derive(Default)]
pub struct Free {
    /// What its generators name or quote.
    pub sources: Vec<Ident>,
    /// Each name, with the field that is taken of it.
    pub names: Vec<(String, Option<String>)>,
    /// Whether any variable, its own too, is used whole.
    pub has_whole: bool,
}

impl Comprehension {
    pub fn free(&self) -> Free {
        let mut free = Free::default();
        self.add_free(Vec::new(), &mut free);
        free
    }

    fn add_free<'a>(&'a self, mut bound: Vec<&'a String>, free: &mut Free) {
        for qualifier in &self.qualifiers {
            match qualifier {
                Qualifier::Generator(name, source) => {
                    match &*source.form {
                        Form::Literal(ScalarValue::Utf8(Some(path))) => {
                            free.sources.push(Ident::with_quote('\'', path))
                        }
                        Form::Name(table) if !bound.contains(&table) => {
                            free.sources.push(Ident::new(table));
                            free.names.push((table.clone(), None));
                        }
                        _ => source.add_free(&bound, free),
                    }
                    bound.push(name);
                }
                Qualifier::Binding(name, value) => {
                    value.add_free(&bound, free);
                    bound.push(name);
                }
                Qualifier::Predicate(condition) => condition.add_free(&bound, free),
            }
        }
        self.head.add_free(&bound, free);
    }
}

impl Term {
    fn add_free<'a>(&'a self, bound: &[&'a String], free: &mut Free) {
        let parts = match &*self.form {
            Form::Literal(_) => Vec::new(),
            Form::Name(name) => {
                free.has_whole = true;
                return free.names.extend((!bound.contains(&name)).then(|| (name.clone(), None)));
            }
            Form::Field(base, field) if let Form::Name(name) = &*base.form => {
                return free.names.extend((!bound.contains(&name)).then(|| (name.clone(), Some(field.clone()))));
            }
            Form::Field(one, _) | Form::Not(one) | Form::Negative(one) | Form::IsNull(one) => vec![one],
            Form::Binary(left, _, right) => vec![left, right],
            Form::If(parts) => parts.iter().collect(),
            Form::Call(_, parts) | Form::List(parts) => parts.iter().collect(),
            Form::Record(fields) => fields.iter().map(|(_, value)| value).collect(),
            Form::For(inner) => return inner.add_free(bound.into(), free),
        };
        parts.into_iter().for_each(|part| part.add_free(bound, free));
    }
}

struct Parser<'a> {
    rest: &'a [&'a TokenWithSpan],
    end: Location,
    depth: usize,
}

/// `None` if it is SQL.
pub fn parse(tokens: &[TokenWithSpan]) -> Result<Option<Comprehension>> {
    let tokens: Vec<_> = tokens.iter().filter(|it| !matches!(it.token, Token::Whitespace(_))).collect();
    let mut parser =
        Parser { rest: &tokens, end: tokens.last().map_or(Location::new(1, 1), |last| last.span.end), depth: 0 };
    if !parser.eat_word("for") {
        return Ok(None);
    }
    let comprehension = parser.comprehension()?;
    parser.expect(&Token::EOF, "the end").map(|()| Some(comprehension))
}

fn term(at: Location, form: Form) -> Term {
    Term { at, form: form.into() }
}

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> &'a Token {
        self.rest.get(ahead).map_or(&Token::EOF, |it| &it.token)
    }

    fn at(&self) -> Location {
        self.rest.first().map_or(self.end, |it| it.span.start)
    }

    fn skip_if(&mut self, is_there: bool) -> bool {
        self.rest = &self.rest[usize::from(is_there).min(self.rest.len())..];
        is_there
    }

    fn eat(&mut self, token: &Token) -> bool {
        self.skip_if(self.peek(0) == token)
    }

    fn word(&self) -> Option<String> {
        if let Token::Word(word) = self.peek(0) {
            word.quote_style.is_none().then(|| word.value.to_lowercase())
        } else {
            None
        }
    }

    fn eat_word(&mut self, word: &str) -> bool {
        self.skip_if(self.word().is_some_and(|own| own == word))
    }

    fn lacking<T>(&self, what: &str) -> Result<T> {
        let found = if self.rest.is_empty() { "the text ends".into() } else { format!("found `{}`", self.peek(0)) };
        mistake(self.at(), format!("expected {what}, but {found}"))
    }

    fn expect(&mut self, token: &Token, what: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { self.lacking(what) }
    }

    fn expect_word(&mut self, word: &str) -> Result<()> {
        if self.eat_word(word) { Ok(()) } else { self.lacking(&format!("`{word}`")) }
    }

    /// A name that `signs` follow.
    fn label(&mut self, signs: &[Token]) -> Option<String> {
        let Token::Word(name) = self.peek(0) else { return None };
        signs.iter().enumerate().all(|(place, sign)| self.peek(1 + place) == sign).then(|| {
            self.rest = &self.rest[1 + signs.len()..];
            name.value.clone()
        })
    }

    fn until<T>(&mut self, end: Token, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(&end) {
            if !items.is_empty() {
                self.expect(&Token::Comma, &format!("`,` or `{end}`"))?;
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn comprehension(&mut self) -> Result<Comprehension> {
        self.expect(&Token::LBrace, "`{`")?;
        let qualifiers = self.until(Token::RBrace, Self::qualifier)?;
        self.expect_word("yield")?;
        let Some((_, monoid)) = MONOIDS.into_iter().find(|(name, _)| self.eat_word(name)) else {
            return self.lacking(&format!("one of {}", MONOIDS.map(|(name, _)| name).join(", ")));
        };
        let is_bare = monoid == Monoid::Count
            && matches!(self.peek(0), Token::EOF | Token::Comma | Token::RParen | Token::RBrace);
        let head = if is_bare { term(self.at(), Form::Literal(1i64.into())) } else { self.term(0)? };
        Ok(Comprehension { qualifiers, monoid, head })
    }

    fn qualifier(&mut self) -> Result<Qualifier> {
        let has_arrow = matches!(self.rest, [_, less, minus, ..] if less.span.end == minus.span.start)
            && !matches!(self.peek(3), Token::Number(..));
        Ok(if has_arrow && let Some(name) = self.label(&[Token::Lt, Token::Minus]) {
            Qualifier::Generator(name, self.term(0)?)
        } else if let Some(name) = self.label(&[Token::Assignment]) {
            Qualifier::Binding(name, self.term(0)?)
        } else {
            Qualifier::Predicate(self.term(0)?)
        })
    }

    fn operator(&self) -> Option<(Operator, u8)> {
        Some(match (self.peek(0), self.word().as_deref()) {
            (_, Some("or")) => (Operator::Or, 1),
            (_, Some("and")) => (Operator::And, 2),
            (_, Some("is")) => (Operator::IsNotDistinctFrom, COMPARISON),
            (_, Some("like")) => (Operator::LikeMatch, COMPARISON),
            (Token::Eq | Token::DoubleEq, _) => (Operator::Eq, COMPARISON),
            (Token::Neq, _) => (Operator::NotEq, COMPARISON),
            (Token::Lt, _) => (Operator::Lt, COMPARISON),
            (Token::LtEq, _) => (Operator::LtEq, COMPARISON),
            (Token::Gt, _) => (Operator::Gt, COMPARISON),
            (Token::GtEq, _) => (Operator::GtEq, COMPARISON),
            (Token::Plus, _) => (Operator::Plus, 5),
            (Token::Minus, _) => (Operator::Minus, 5),
            (Token::StringConcat, _) => (Operator::StringConcat, 5),
            (Token::Mul, _) => (Operator::Multiply, 6),
            (Token::Div, _) => (Operator::Divide, 6),
            (Token::Mod, _) => (Operator::Modulo, 6),
            _ => return None,
        })
    }

    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > DEEPEST {
            mistake(self.at(), format!("more than {DEEPEST} terms are nested here"))
        } else {
            Ok(())
        }
    }

    /// With all operators that bind more tightly than `outer`.
    fn term(&mut self, outer: u8) -> Result<Term> {
        let depth = self.depth;
        let mut left = self.deepen().and_then(|()| self.operand())?;
        while self.eat(&Token::Period) {
            let at = self.deepen().map(|()| self.at())?;
            left = term(at, Form::Field(left, self.label(&[]).map_or_else(|| self.lacking("a field's name"), Ok)?));
        }
        while let Some((operator, own)) = self.operator().filter(|(_, own)| *own > outer) {
            let at = self.deepen().map(|()| self.at())?;
            self.skip_if(true);
            left = if operator == Operator::IsNotDistinctFrom {
                let (is_negated, is_null) = (self.eat_word("not"), term(at, Form::IsNull(left)));
                self.expect_word("null")?;
                if is_negated { term(at, Form::Not(is_null)) } else { is_null }
            } else {
                term(at, Form::Binary(left, operator, self.term(own)?))
            };
        }
        self.depth = depth;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Term> {
        let (at, token, word) = (self.at(), self.peek(0), self.word());
        if !matches!(
            token,
            Token::Word(_)
                | Token::Number(..)
                | Token::SingleQuotedString(_)
                | Token::Minus
                | Token::LParen
                | Token::LBracket
        ) {
            return self.lacking("a value");
        }
        self.skip_if(true);
        let form = match (token, word.as_deref(), self.peek(0)) {
            (_, Some("for"), _) => Form::For(self.comprehension()?),
            (_, Some("not"), _) => Form::Not(self.term(NOT)?),
            (_, Some("null"), _) => Form::Literal(ScalarValue::Null),
            (_, Some(truth @ ("true" | "false")), _) => Form::Literal((truth == "true").into()),
            (_, Some("if"), _) => {
                let (when, ()) = (self.term(0)?, self.expect_word("then")?);
                let (then, ()) = (self.term(0)?, self.expect_word("else")?);
                Form::If([when, then, self.term(0)?])
            }
            (_, Some(kind @ ("date" | "timestamp")), Token::SingleQuotedString(text)) => {
                let data_type =
                    if kind == "date" { DataType::Date32 } else { DataType::Timestamp(TimeUnit::Microsecond, None) };
                self.skip_if(true);
                Form::Literal(
                    ScalarValue::try_from_string(text.clone(), &data_type)
                        .or_else(|_| mistake(at, format!("this is no {kind}")))?,
                )
            }
            (_, Some(name), Token::LParen) => {
                self.skip_if(true);
                Form::Call(name.into(), self.until(Token::RParen, |this| this.term(0))?)
            }
            (Token::Word(name), ..) => Form::Name(name.value.clone()),
            (Token::SingleQuotedString(text), ..) => Form::Literal(text.as_str().into()),
            (Token::Number(text, _), ..) => {
                let number = if text.contains(['.', 'e', 'E']) {
                    text.parse::<f64>().ok().map(ScalarValue::from)
                } else {
                    text.parse::<i64>().ok().map(ScalarValue::from)
                };
                Form::Literal(number.map_or_else(|| mistake(at, "this number does not fit 64 bits"), Ok)?)
            }
            (Token::Minus, ..) => Form::Negative(self.term(SIGN)?),
            (Token::LBracket, ..) => Form::List(self.until(Token::RBracket, |this| this.term(0))?),
            _ => return self.parenthesised(at),
        };
        Ok(term(at, form))
    }

    /// A field with no name of its own is called by the last name in its path, or by its place.
    fn parenthesised(&mut self, at: Location) -> Result<Term> {
        let mut parts = self.until(Token::RParen, |this| Ok((this.label(&[Token::Colon]), this.term(0)?)))?;
        match &parts[..] {
            [] => return mistake(at, "a record needs a field"),
            [(None, _)] => return Ok(parts.remove(0).1),
            _ => {}
        }
        let mut fields: Vec<(String, Term)> = Vec::new();
        for (given, value) in parts {
            let is_taken = |name: &String| fields.iter().any(|(own, _)| own == name);
            let name = match (given, &*value.form) {
                (Some(given), _) if is_taken(&given) => {
                    return mistake(value.at, format!("the record has a `{given}` already"));
                }
                (Some(given), _) => given,
                (None, Form::Name(name) | Form::Field(_, name)) => name.clone(),
                (None, _) => format!("column{}", fields.len()),
            };
            fields.push((pipegen_table::wording::free_name(&name, is_taken), value));
        }
        Ok(term(at, Form::Record(fields)))
    }
}
