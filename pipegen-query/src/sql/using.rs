//! The columns of `JOIN ... USING`. DataFusion finds them ambiguous in WHERE, and elsewhere takes one side's, which an
//! outer join may have filled with NULL. Each is that of the side which keeps all its rows.

use super::tokens::{name_of, only_part};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CaseWhen, Expr, Ident, JoinConstraint, JoinOperator, Query, Select, SelectItem, TableWithJoins,
    VisitMut, VisitorMut, helpers::attached_token::AttachedToken,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::Tokenizer;
use std::ops::ControlFlow::{self, Continue};

/// Replaces names, except within subqueries.
struct Resolver {
    values: Vec<(Ident, Expr)>,
    depth: usize,
}

impl Resolver {
    fn value_of(&mut self, name: &Ident) -> Option<&mut Expr> {
        self.values.iter_mut().find(|(own, _)| own.value == name.value).map(|(_, value)| value)
    }
}

impl VisitorMut for Resolver {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth += 1;
        Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth -= 1;
        Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<()> {
        if let (Expr::Identifier(name), 0) = (&*expression, self.depth)
            && let Some(value) = self.value_of(name)
        {
            *expression = value.clone();
        }
        Continue(())
    }
}

fn first_known(one: Expr, other: Expr) -> Expr {
    let conditions = vec![CaseWhen { condition: Expr::IsNull(one.clone().into()), result: other }];
    Expr::Case {
        case_token: AttachedToken::empty(),
        end_token: AttachedToken::empty(),
        operand: None,
        conditions,
        else_result: Some(one.into()),
    }
}

fn list<'a>(columns: impl IntoIterator<Item = &'a Ident>, each: impl Fn(&Ident) -> String) -> String {
    columns.into_iter().map(each).collect::<Vec<_>>().join(", ")
}

impl Resolver {
    /// Learns the columns of some joins. Returns what a `*` stands for there, if it can be said table by table.
    fn add(&mut self, from: &mut TableWithJoins) -> Result<Option<Vec<String>>, ParserError> {
        use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
        let (mut wildcards, mut firsts, mut may_lack_left) =
            (vec![name_of(&from.relation).map(|name| format!("{name}.*"))], Vec::new(), false);
        for (place, join) in from.joins.iter_mut().enumerate() {
            let (table, operator) = (name_of(&join.relation), &mut join.join_operator);
            let (keeps_left, keeps_right) = (
                matches!(operator, Left(_) | LeftOuter(_) | FullOuter(_)),
                matches!(operator, Right(_) | RightOuter(_) | FullOuter(_)),
            );
            let (Join(on) | Inner(on) | Right(on) | RightOuter(on) | Left(on) | LeftOuter(on) | FullOuter(on)) =
                operator
            else {
                wildcards.push(None);
                continue;
            };
            let columns: Vec<_> = if let JoinConstraint::Using(all) = on {
                all.iter().filter_map(only_part).cloned().collect()
            } else {
                Vec::new()
            };
            if place == 0 {
                firsts.extend(columns.iter().cloned());
            }
            let left_out = if columns.is_empty() {
                String::new()
            } else {
                format!("EXCEPT ({})", list(&columns, Ident::to_string))
            };
            wildcards.push(match table {
                Some(name) if columns.iter().all(|own| firsts.contains(own)) => Some(format!("{name}.* {left_out}")),
                _ => None,
            });
            let mut conditions = Vec::new();
            for column in &columns {
                let of = |table: Option<&Ident>| {
                    table.map(|table| Expr::CompoundIdentifier(vec![table.clone(), column.clone()]))
                };
                let left = if place == 0 { of(name_of(&from.relation)) } else { self.value_of(column).cloned() };
                let sides = left.clone().zip(of(table));
                conditions.push(sides.clone().map(|(left, right)| Expr::BinaryOp {
                    left: left.into(),
                    op: BinaryOperator::Eq,
                    right: right.into(),
                }));
                let unclear =
                    || ParserError::ParserError(format!("write this FULL JOIN with ON in place of USING ({column})"));
                let value = match (keeps_left, keeps_right) {
                    (true, true) => Some(sides.map(|(left, right)| first_known(left, right)).ok_or_else(unclear)?),
                    (true, false) => left,
                    _ => of(table),
                };
                self.values.retain(|(own, _)| own.value != column.value);
                self.values.extend(value.map(|value| (column.clone(), value)));
            }
            let both = |one: Expr, other: Expr| Expr::BinaryOp {
                left: one.into(),
                op: BinaryOperator::And,
                right: other.into(),
            };
            if let Some(condition) =
                conditions.into_iter().collect::<Option<Vec<_>>>().and_then(|all| all.into_iter().reduce(both))
                && may_lack_left
            {
                *on = JoinConstraint::On(condition);
            }
            may_lack_left |= keeps_right;
        }
        if !firsts.is_empty()
            && let Some(first) = &mut wildcards[0]
        {
            *first += &format!(" REPLACE ({})", list(&firsts, |name| format!("{name} AS {name}")));
        }
        Ok(wildcards.into_iter().collect())
    }
}

pub fn resolve(select: &mut Select) -> Result<(), ParserError> {
    let (mut resolver, mut tables) = (Resolver { values: Vec::new(), depth: 0 }, std::mem::take(&mut select.from));
    let wildcards = tables.iter_mut().map(|from| resolver.add(from)).collect::<Result<Vec<_>, _>>()?;
    let replaced = || {
        format!(
            "* REPLACE ({})",
            list(resolver.values.iter().map(|(name, _)| name), |name| format!("{name} AS {name}"))
        )
    };
    let wildcard =
        wildcards.into_iter().collect::<Option<Vec<_>>>().map_or_else(replaced, |all| all.concat().join(", "));
    for item in std::mem::take(&mut select.projection) {
        select.projection.extend(match item {
            SelectItem::UnnamedExpr(Expr::Identifier(name)) if resolver.value_of(&name).is_some() => {
                vec![SelectItem::ExprWithAlias { expr: Expr::Identifier(name.clone()), alias: name }]
            }
            SelectItem::Wildcard(options) if options.to_string().is_empty() && !resolver.values.is_empty() => {
                super::tokens::parser(Tokenizer::new(&GenericDialect, &wildcard).tokenize_with_location()?)
                    .parse_projection()?
            }
            other => vec![other],
        });
    }
    let _ = select.visit(&mut resolver);
    select.from = tables;
    Ok(())
}
