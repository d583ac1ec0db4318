//! What users write and DataFusion would refuse or misread, said in another way.

use super::literals;
use super::tokens::{name_of, only_part};
use crate::scan::table::FILENAME;
use anyhow::Result;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, Ident, JoinOperator, Select, SelectItem, Statement, TableAlias, TableFactor, Value, VisitMut,
    VisitorMut, visit_expressions, visit_expressions_mut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::Tokenizer;
use std::ops::ControlFlow::{self, Break, Continue};

struct Rewriter;

pub fn rewrite(statement: &mut Statement) -> Result<()> {
    Ok(statement.visit(&mut Rewriter).break_value().map_or(Ok(()), Err)?)
}

impl VisitorMut for Rewriter {
    type Break = ParserError;

    fn pre_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<ParserError> {
        literals::divide_as_doubles(expression);
        Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<ParserError> {
        // As in `items[1].price`.
        if let Expr::CompoundFieldAccess { access_chain, .. } = expression {
            for step in access_chain.iter_mut().skip_while(|step| matches!(step, AccessExpr::Dot(_))) {
                if let AccessExpr::Dot(Expr::Identifier(name)) = step {
                    *step = AccessExpr::Dot(Expr::value(Value::SingleQuotedString(name.value.clone())));
                }
            }
        }
        literals::make_exact(expression);
        Continue(())
    }

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<ParserError> {
        name_files(select);
        // The wildcard has it already.
        if select.projection.iter().any(|item| matches!(item, SelectItem::Wildcard(_))) {
            select
                .projection
                .retain(|it| !matches!(it, SelectItem::UnnamedExpr(Expr::Identifier(name)) if name.value == FILENAME));
        }
        while let Some(unnest) = take_unnest(select) {
            join_unnest(select, unnest).map_or_else(Break, Continue)?;
        }
        super::using::resolve(select).map_or_else(Break, Continue)?;
        Continue(())
    }
}

fn factors(select: &mut Select) -> impl Iterator<Item = &mut TableFactor> {
    select
        .from
        .iter_mut()
        .flat_map(|it| std::iter::once(&mut it.relation).chain(it.joins.iter_mut().map(|join| &mut join.relation)))
}

/// `'data/orders.csv'` is called `orders`.
fn name_files(select: &mut Select) {
    let mut taken: Vec<_> = factors(select).filter_map(|factor| Some(name_of(factor)?.value.clone())).collect();
    for factor in factors(select) {
        if let TableFactor::Table { name, alias: alias @ None, .. } = factor
            && let Some(source) = only_part(name).filter(|source| source.quote_style.is_some())
        {
            let (path, options) = pipegen_table::text::options::split(&source.value);
            let table = pipegen_table::text::options::pairs(options)
                .find(|(name, _)| *name == "table")
                .map(|(_, table)| table.replace('.', "/"));
            let file = table.as_deref().unwrap_or(path).rsplit('/').next().unwrap_or_default();
            let stem = file.split('.').next().unwrap_or_default().to_owned();
            let name = Ident::with_quote('"', &stem);
            *alias = (!stem.is_empty() && !taken.contains(&stem)).then(|| TableAlias {
                explicit: true,
                name,
                columns: Vec::new(),
                at: None,
            });
            taken.push(stem);
        }
    }
}

/// An `UNNEST` in FROM that reads a table beside it.
struct Unnest {
    list: Expr,
    first_name: Ident,
    alias: Option<TableAlias>,
    /// How many tables stand before it.
    place: usize,
}

fn take_unnest(select: &mut Select) -> Option<Unnest> {
    let read = |factor: &TableFactor, place| {
        let TableFactor::UNNEST { array_exprs, alias, with_offset: false, with_ordinality: false, .. } = factor else {
            return None;
        };
        let first_name = visit_expressions(array_exprs, |part| match part {
            Expr::Identifier(name) => Break(name.clone()),
            Expr::CompoundIdentifier(names) => Break(names[0].clone()),
            _ => Continue(()),
        });
        if place == 0 || array_exprs.len() != 1 {
            return None;
        }
        let first_name = first_name.break_value()?;
        Some(Unnest { list: array_exprs[0].clone(), first_name, alias: alias.clone(), place })
    };
    let mut place = 0;
    for at in 0..select.from.len() {
        if let Some(unnest) = read(&select.from[at].relation, place) {
            let joins = select.from.remove(at).joins;
            select.from[at - 1].joins.extend(joins);
            return Some(unnest);
        }
        for (own, join) in select.from[at].joins.iter().enumerate() {
            if let (JoinOperator::CrossJoin(_), Some(unnest)) =
                (&join.join_operator, read(&join.relation, place + 1 + own))
            {
                select.from[at].joins.remove(own);
                return Some(unnest);
            }
        }
        place += 1 + select.from[at].joins.len();
    }
    None
}

/// `t, UNNEST(t.items) AS u(item)` becomes `(SELECT *, unnest(t.items) AS item FROM t) AS t`.
fn join_unnest(select: &mut Select, Unnest { list, first_name, alias, place }: Unnest) -> Result<(), ParserError> {
    let column = alias
        .as_ref()
        .map_or_else(|| Ident::new("unnest"), |it| it.columns.first().map_or(&it.name, |own| &own.name).clone());
    let named = factors(select).position(|factor| name_of(factor).is_some_and(|name| name.value == first_name.value));
    let Some(owner) = factors(select).nth(named.unwrap_or(place - 1)) else { return Ok(()) };
    let name = Ident::with_quote('"', name_of(owner).map_or("unnested", |name| &name.value));
    let text = format!("(SELECT *, unnest({list}) AS {column} FROM {owner}) AS {name}");
    *owner =
        super::tokens::parser(Tokenizer::new(&GenericDialect, &text).tokenize_with_location()?).parse_table_factor()?;
    let _ = visit_expressions_mut(select, |part| {
        if let (Expr::CompoundIdentifier(names), Some(alias)) = (part, &alias)
            && (&names[0].value, &names[1].value) == (&alias.name.value, &column.value)
        {
            names[0] = name.clone();
        }
        Continue::<()>(())
    });
    Ok(())
}
