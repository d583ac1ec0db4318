//! The columns of `JOIN ... USING`. DataFusion finds them ambiguous in WHERE, and elsewhere takes one side's, which an
//! outer join may have filled with NULL. Each is that of the side which keeps all its rows.

use super::only_part;
use super::rewrite::name_of;
use datafusion::sql::sqlparser::ast::{
    CaseWhen, Expr, Ident, JoinConstraint, JoinOperator, Query, ReplaceSelectElement, ReplaceSelectItem, Select, SelectItem, VisitMut, VisitorMut,
    helpers::attached_token::AttachedToken,
};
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
    Expr::Case { case_token: AttachedToken::empty(), end_token: AttachedToken::empty(), operand: None, conditions, else_result: Some(one.into()) }
}

pub fn resolve(select: &mut Select) {
    use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
    let (mut resolver, tables) = (Resolver { values: Vec::new(), depth: 0 }, std::mem::take(&mut select.from));
    for (from, (place, join)) in tables.iter().flat_map(|from| from.joins.iter().enumerate().map(move |own| (from, own))) {
        let (Join(on) | Inner(on) | Right(on) | RightOuter(on) | Left(on) | LeftOuter(on) | FullOuter(on)) = &join.join_operator else { continue };
        let JoinConstraint::Using(columns) = on else { continue };
        for column in columns.iter().filter_map(only_part) {
            let of = |table| name_of(table).map(|table| Expr::CompoundIdentifier(vec![table.clone(), column.clone()]));
            let left = if place == 0 { of(&from.relation) } else { resolver.value_of(column).cloned() };
            let value = match &join.join_operator {
                Left(_) | LeftOuter(_) => left,
                FullOuter(_) => left.zip(of(&join.relation)).map(|(left, right)| first_known(left, right)),
                _ => of(&join.relation),
            };
            resolver.values.retain(|(own, _)| own.value != column.value);
            resolver.values.extend(value.map(|value| (column.clone(), value)));
        }
    }
    for item in &mut select.projection {
        match item {
            SelectItem::UnnamedExpr(Expr::Identifier(name)) if resolver.value_of(name).is_some() => {
                *item = SelectItem::ExprWithAlias { expr: Expr::Identifier(name.clone()), alias: name.clone() };
            }
            SelectItem::Wildcard(options) if options.opt_replace.is_none() && !resolver.values.is_empty() => {
                let replacement = |(name, _): &(Ident, _)| ReplaceSelectElement { expr: Expr::Identifier(name.clone()), column_name: name.clone(), as_keyword: true };
                options.opt_replace = Some(ReplaceSelectItem { items: resolver.values.iter().map(replacement).map(Box::new).collect() });
            }
            _ => {}
        }
    }
    let _ = select.visit(&mut resolver);
    select.from = tables;
}
