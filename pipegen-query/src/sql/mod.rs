//! A statement's text, made ready for DataFusion.

mod literals;
mod program;
mod rewrite;
mod tokens;
mod using;

pub use program::Functions;

use crate::comprehension::{self, Comprehension};
use crate::input::Needs;
use crate::scan::table::FILENAME;
use anyhow::{Result, anyhow, bail};
use datafusion::common::{Column, DataFusionError, SchemaError};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement as Parsed;
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName, Query, Select, SelectItem, Visit, Visitor};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use std::collections::HashMap;
use std::ops::ControlFlow;
use std::rc::Rc;
use tokens::{is_blank, only_part, parser, tokens, words};

pub type Spellings = HashMap<String, Vec<String>>;

#[derive(Clone)]
pub struct Statement {
    tokens: Vec<TokenWithSpan>,
    /// What its FROM clauses name, less its own WITH queries.
    pub tables: Vec<Ident>,
    pub needs: Needs,
    /// The view that it defines.
    pub view: Option<String>,
    pub is_description: bool,
    /// Where its result goes, if it says so itself.
    pub target: Option<String>,
    /// Unless it is SQL.
    pub comprehension: Option<Rc<Comprehension>>,
    /// All that was given with it.
    pub text: Rc<str>,
}

#[derive(Default)]
struct Names {
    tables: Vec<Ident>,
    own: Vec<String>,
    has_wildcard: bool,
}

impl Visitor for Names {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.own
            .extend(query.with.iter().flat_map(|with| &with.cte_tables).map(|table| table.alias.name.value.clone()));
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<()> {
        let is_wildcard =
            |item: &SelectItem| matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..));
        self.has_wildcard |= select.projection.iter().any(is_wildcard);
        ControlFlow::Continue(())
    }

    fn pre_visit_relation(&mut self, name: &ObjectName) -> ControlFlow<()> {
        self.tables.extend(only_part(name).cloned());
        ControlFlow::Continue(())
    }
}

fn parse(tokens: Vec<TokenWithSpan>) -> Result<ast::Statement> {
    let statements = parser(tokens).parse_statements();
    let mut statements =
        statements.map_err(|error| anyhow!("{}", error.to_string().trim_start_matches("sql parser error: ")))?;
    statements.pop().ok_or_else(|| anyhow!("there is no statement"))
}

/// A query that starts with FROM selects all columns.
fn add_wildcards(tokens: &mut Vec<TokenWithSpan>) {
    const LEADS: [Keyword; 5] = [Keyword::AS, Keyword::UNION, Keyword::ALL, Keyword::EXCEPT, Keyword::INTERSECT];
    let is = |token: &TokenWithSpan, keyword| matches!(&token.token, Token::Word(word) if word.keyword == keyword);
    for place in (0..tokens.len()).rev() {
        let mut before = tokens[..place].iter().rev().filter(|it| !is_blank(it));
        let leads = |it: &TokenWithSpan| it.token == Token::LParen || LEADS.iter().any(|keyword| is(it, *keyword));
        if is(&tokens[place], Keyword::FROM)
            && before.next().is_none_or(leads)
            && before.next().is_none_or(|it| !is(it, Keyword::TRIM))
        {
            tokens.splice(place..place, [Token::make_keyword("SELECT"), Token::Mul].map(TokenWithSpan::wrap));
        }
    }
}

/// Whether the text ends with a semicolon that is in no string or comment, or has nothing to run.
pub fn is_complete(text: &str) -> bool {
    tokens(text).is_ok_and(|all| all.iter().rfind(|it| !is_blank(it)).is_none_or(|last| last.token == Token::SemiColon))
}

/// Those that define functions are taken into `functions`.
pub fn statements(text: &str, functions: &mut Functions) -> Result<Vec<Statement>> {
    let (text, mut statements): (Rc<str>, _) = (text.trim_start_matches('\u{feff}').into(), Vec::new());
    for own in tokens(&text)?.split(|it| it.token == Token::SemiColon).filter(|own| !own.iter().all(is_blank)) {
        if !functions.define(own)? {
            let (query, target) = program::output(functions.expand(own)?)?;
            statements.push(Statement { target, ..Statement::new(query, text.clone())? });
        }
    }
    Ok(statements)
}

impl Statement {
    fn new(mut tokens: Vec<TokenWithSpan>, text: Rc<str>) -> Result<Self> {
        let filename = words(&mut tokens).any(|word| word.value.eq_ignore_ascii_case(FILENAME));
        if let Some(own) = comprehension::parse(&tokens).map_err(|error| comprehension::point(error, &text))? {
            let (free, comprehension) = (own.free(), Some(own.into()));
            let needs = Needs { filename, all_columns: free.has_whole, numbers: false };
            return Ok(Self {
                tokens,
                tables: free.sources,
                needs,
                view: None,
                is_description: false,
                target: None,
                comprehension,
                text,
            });
        }
        add_wildcards(&mut tokens);
        // DataFusion looks a table up only in a query.
        if let ast::Statement::ExplainTable { .. } = parse(tokens.clone())? {
            let after = 1 + tokens.iter().take_while(|it| is_blank(it)).count();
            tokens.splice(
                after..after,
                [Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM")].map(TokenWithSpan::wrap),
            );
        }
        let (tree, mut names) = (parse(tokens.clone())?, Names::default());
        let view = match &tree {
            ast::Statement::Query(_) => None,
            ast::Statement::Explain {
                describe_alias: ast::DescribeAlias::Describe | ast::DescribeAlias::Desc, ..
            } => None,
            ast::Statement::CreateView(view) => only_part(&view.name).map(|name| name.value.clone()),
            ast::Statement::Explain { .. } => bail!("use --explain, or .explain in the shell."),
            _ => bail!(
                "only queries, DESCRIBE, COPY, CREATE VIEW and CREATE FUNCTION run here. To keep a result, use --to."
            ),
        };
        let _ = tree.visit(&mut names);
        names.own.extend(view.clone());
        names.tables.retain(|table| !names.own.iter().any(|own| own.eq_ignore_ascii_case(&table.value)));
        let is_description = matches!(tree, ast::Statement::Explain { .. });
        Ok(Self {
            tokens,
            tables: names.tables,
            needs: Needs { filename, all_columns: names.has_wildcard, numbers: false },
            view,
            is_description,
            target: None,
            comprehension: None,
            text,
        })
    }

    /// What may be the names of functions, in lower case.
    pub fn calls(&self) -> impl Iterator<Item = String> {
        program::calls(&self.tokens)
    }

    pub fn names(&self, name: &str) -> bool {
        self.tokens.iter().any(|it| matches!(&it.token, Token::Word(word) if word.value.eq_ignore_ascii_case(name)))
    }

    pub fn is_recursive(&self) -> bool {
        self.tokens.iter().any(|it| matches!(&it.token, Token::Word(word) if word.keyword == Keyword::RECURSIVE))
    }

    /// A word with no quotes takes the spelling of the name that it matches in any case, or else its own first spelling.
    /// `spellings` has those of each name under its lower case, and gains the new ones.
    fn tree(&self, spellings: &mut Spellings) -> Result<ast::Statement> {
        let mut tokens = self.tokens.clone();
        for place in 0..tokens.len() {
            let table = match &tokens[..place] {
                [.., TokenWithSpan { token: Token::Word(table), .. }, dot] if dot.token == Token::Period => {
                    table.value.clone()
                }
                _ => String::new(),
            };
            for word in words(&mut tokens[place..=place]) {
                let known = spellings.entry(word.value.to_lowercase()).or_insert_with(|| vec![word.value.clone()]);
                let usual = if known.contains(&word.value) { word.value.clone() } else { known[0].clone() };
                word.value = spellings.get(&format!("{table}.{usual}")).map_or(usual, |own| own[0].clone());
            }
        }
        let mut tree = parse(tokens)?;
        rewrite::rewrite(&mut tree)?;
        Ok(tree)
    }

    /// Where two tables spell a name differently, only a failure shows which one `TABLE.NAME` means.
    pub async fn plan(&self, state: &SessionState, spellings: &mut Spellings) -> Result<LogicalPlan> {
        loop {
            let error = match state.statement_to_plan(Parsed::Statement(self.tree(spellings)?.into())).await {
                Ok(plan) => return Ok(plan),
                Err(error) => error,
            };
            let DataFusionError::SchemaError(cause, _) = error.find_root() else { return Err(error.into()) };
            let SchemaError::FieldNotFound { field, valid_fields } = &**cause else { return Err(error.into()) };
            let is_it =
                |own: &&Column| own.relation == field.relation && own.name.to_lowercase() == field.name.to_lowercase();
            let meant = valid_fields.iter().find(is_it).zip(field.relation.as_ref());
            if meant.is_none_or(|(own, table)| {
                spellings.insert(format!("{}.{}", table.table(), field.name), vec![own.name.clone()]).is_some()
            }) {
                return Err(error.into());
            }
        }
    }
}
