//! Comparing, sorting and grouping the columns that are read as text, such as enums and intervals, as their server does.
//!
//! It runs before the plan is optimised, so that a cast to text still shows that the user means the text.

use super::origin::{self, Scope};
use crate::postgres::keys::{has_one_spelling, is_ordered_as_text};
use crate::postgres::native::{compare, identity, key};
use crate::postgres::types::{Kind, Type};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, plan_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::logical_expr::expr::{AggregateFunction, Case};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{disjunction, merge_schema};
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, SortExpr, Subquery,
    binary_expr, lit,
};
use std::sync::Arc;

/// Gives the text that the server of a cluster, by its place, writes for each of some literals of a type.
pub type Speller<'a> = dyn Fn(usize, &Type, &[&str]) -> Result<Vec<String>> + 'a;

/// The type that some text stands for.
#[derive(Clone)]
struct Native {
    own: Arc<Type>,
    cluster: usize,
}

impl Native {
    fn for_order(&self, value: Expr) -> Expr {
        if is_ordered_as_text(&self.own.kind) { value } else { key(&self.own, value) }
    }

    fn for_equality(&self, value: Expr) -> Expr {
        if has_one_spelling(&self.own.kind) { value } else { identity(&self.own, value) }
    }
}

struct Rewriter<'a> {
    scope: Scope<'a>,
    schema: DFSchema,
    spell: &'a Speller<'a>,
}

fn string_literal(expression: &Expr) -> Option<&str> {
    expression.as_literal()?.try_as_str()?
}

fn is_equality(operator: Operator) -> bool {
    matches!(operator, Operator::Eq | Operator::NotEq | Operator::IsDistinctFrom | Operator::IsNotDistinctFrom)
}

fn is_order(operator: Operator) -> bool {
    matches!(operator, Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq)
}

fn refusal<T>(what: &str, native: &Native) -> Result<T> {
    plan_err!(
        "{what} cannot take the type {} here. Use it in a source with query=, or cast the column to text.",
        native.own.base
    )
}

impl Rewriter<'_> {
    fn native_in(origin: origin::Origin) -> Option<Native> {
        let column = origin.column();
        if column.has_loose_collation {
            let own = Type { kind: Kind::Collated, ..Type::clone(&column.declared) };
            return Some(Native { own: own.into(), cluster: origin.table.cluster });
        }
        let own = match (&column.arrow, &column.declared.kind) {
            (Some(_), Kind::Array(item)) if item.arrow().is_none() => item,
            (None, _) => &column.declared,
            _ => return None,
        };
        // It has no operators at all, so its text is all that there is to compare.
        (own.base != "json").then(|| Native { own: own.clone(), cluster: origin.table.cluster })
    }

    fn native(&self, expression: &Expr) -> Option<Native> {
        let (origin, data_type) =
            (origin::of_expression(expression, self.scope)?, expression.get_type(&self.schema).ok()?);
        if data_type.is_nested() {
            let own = origin.column().declared.clone();
            return matches!(own.kind, Kind::Array(_)).then_some(Native { own, cluster: origin.table.cluster });
        }
        Self::native_in(origin).filter(|_| data_type.is_string())
    }

    fn is_text(&self, expression: &Expr) -> bool {
        expression.get_type(&self.schema).is_ok_and(|own| own.is_string())
    }

    fn for_order(&self, value: Expr) -> Expr {
        self.native(&value).map_or(value.clone(), |native| native.for_order(value))
    }

    fn for_equality(&self, value: Expr) -> Expr {
        self.native(&value).map_or(value.clone(), |native| native.for_equality(value))
    }

    fn sort_by_keys(&self, order: &mut [SortExpr]) {
        order.iter_mut().for_each(|own| own.expr = self.for_order(own.expr.clone()));
    }

    /// Two sides that can be compared as they are.
    fn sides(natives: [Option<Native>; 2], sides: [Expr; 2], needs_order: bool) -> [Expr; 2] {
        let Some(native) = natives[0].clone().or(natives[1].clone()) else { return sides };
        let are_alike = natives.iter().all(|own| own.as_ref().is_some_and(|own| own.own.base == native.own.base));
        // Text from elsewhere may spell a value in another way, but not a label, nor what we know nothing of.
        let is_only_text =
            matches!(native.own.kind, Kind::Enum(_)) || !crate::postgres::keys::has_keys(&native.own.kind);
        sides.map(|side| match (needs_order, are_alike) {
            (true, true) => native.for_order(side),
            (false, _) if are_alike || is_only_text => native.for_equality(side),
            _ => key(&native.own, side),
        })
    }

    fn comparison(&self, left: Expr, operator: Operator, right: Expr) -> Result<Expr> {
        let natives = [self.native(&left), self.native(&right)];
        match (&natives, string_literal(&right), operator.swap()) {
            ([None, Some(_)], None, Some(swapped)) if string_literal(&left).is_some() => {
                self.comparison(right, swapped, left)
            }
            ([Some(native), _], Some(text), _) if self.is_text(&left) => {
                let constants = (self.spell)(native.cluster, &native.own, &[text])?;
                let test =
                    compare(&native.own, left, if is_order(operator) { operator } else { Operator::Eq }, constants);
                Ok(match operator {
                    Operator::NotEq => !test,
                    Operator::IsDistinctFrom => test.is_not_true(),
                    Operator::IsNotDistinctFrom => test.is_true(),
                    _ => test,
                })
            }
            _ => {
                let [left, right] = Self::sides(natives, [left, right], is_order(operator));
                Ok(binary_expr(left, operator, right))
            }
        }
    }

    fn is_in(&self, value: Expr, native: &Native, list: Vec<Expr>) -> Result<Expr> {
        if let Some(texts) =
            list.iter().map(string_literal).collect::<Option<Vec<_>>>().filter(|_| self.is_text(&value))
        {
            return Ok(compare(&native.own, value, Operator::Eq, (self.spell)(native.cluster, &native.own, &texts)?));
        }
        let tests = list.into_iter().map(|item| self.comparison(value.clone(), Operator::Eq, item));
        Ok(disjunction(tests.collect::<Result<Vec<_>>>()?).unwrap_or(lit(false)))
    }

    fn subquery(&self, own: &mut Subquery) -> Result<()> {
        let outer = [self.scope.outer, self.scope.inputs].concat();
        own.subquery = rewrite_within(LogicalPlan::clone(&own.subquery), &outer, self.spell)?.into();
        Ok(())
    }

    fn aggregate(&self, mut call: AggregateFunction) -> Expr {
        self.sort_by_keys(&mut call.params.order_by);
        let Some((value, native)) = call.params.args.first().and_then(|it| Some((it.clone(), self.native(it)?))) else {
            return Expr::AggregateFunction(call);
        };
        match call.func.name() {
            name @ ("min" | "max") if !is_ordered_as_text(&native.own.kind) => {
                let (order, has_value) =
                    (key(&native.own, value.clone()).sort(name == "min", false), value.clone().is_not_null());
                let filter = call.params.filter.map_or(has_value.clone(), |filter| filter.and(has_value));
                call = AggregateFunction::new_udf(
                    first_value_udaf(),
                    vec![value],
                    false,
                    Some(filter.into()),
                    vec![order],
                    None,
                );
            }
            "count" if call.params.distinct => call.params.args[0] = native.for_equality(value),
            _ => {}
        }
        Expr::AggregateFunction(call)
    }

    /// It is given each expression after its parts.
    fn expression(&self, mut expression: Expr) -> Result<Expr> {
        let negated = |test: Expr, is_negated: bool| if is_negated { !test } else { test };
        match &mut expression {
            Expr::BinaryExpr(own) if is_equality(own.op) || is_order(own.op) => {
                return self.comparison(*own.left.clone(), own.op, *own.right.clone());
            }
            Expr::Between(own) if [&own.expr, &own.low, &own.high].iter().any(|part| self.native(part).is_some()) => {
                let above = self.comparison(*own.expr.clone(), Operator::GtEq, *own.low.clone())?;
                let below = self.comparison(*own.expr.clone(), Operator::LtEq, *own.high.clone())?;
                return Ok(negated(above.and(below), own.negated));
            }
            Expr::InList(own) if let Some(native) = self.native(&own.expr) => {
                return Ok(negated(self.is_in(*own.expr.clone(), &native, own.list.clone())?, own.negated));
            }
            Expr::Case(Case { expr: Some(value), when_then_expr, else_expr }) if self.native(value).is_some() => {
                let branch = |(case, result): &(Box<Expr>, Box<Expr>)| {
                    Ok((self.comparison(*value.clone(), Operator::Eq, *case.clone())?.into(), result.clone()))
                };
                return Ok(Expr::Case(Case::new(
                    None,
                    when_then_expr.iter().map(branch).collect::<Result<_>>()?,
                    else_expr.take(),
                )));
            }
            Expr::ScalarFunction(call)
                if call.name() == "nullif"
                    && let [value, other] = &call.args[..]
                    && self.native(value).is_some() =>
            {
                let differs = self.comparison(value.clone(), Operator::Eq, other.clone())?.is_not_true();
                return Ok(Expr::Case(Case::new(None, vec![(differs.into(), value.clone().into())], None)));
            }
            Expr::ScalarFunction(call) if ["greatest", "least"].contains(&call.name()) => {
                if let Some(native) = call.args.iter().find_map(|argument| self.native(argument)) {
                    return refusal(call.name(), &native);
                }
            }
            Expr::AggregateFunction(call) => return Ok(self.aggregate(call.clone())),
            Expr::WindowFunction(call) => {
                let native = call.params.args.first().and_then(|argument| self.native(argument));
                if let Some(native) =
                    native.filter(|it| !is_ordered_as_text(&it.own.kind) && ["min", "max"].contains(&call.fun.name()))
                {
                    return refusal("a window's min or max", &native);
                }
                self.sort_by_keys(&mut call.params.order_by);
                call.params.partition_by.iter_mut().for_each(|own| *own = self.for_equality(own.clone()));
            }
            Expr::ScalarSubquery(own) => self.subquery(own)?,
            Expr::Exists(own) => self.subquery(&mut own.subquery)?,
            Expr::SetComparison(own) => {
                let inner = origin::of_column(&own.subquery.subquery, 0).and_then(Self::native_in);
                if let Some(native) = self.native(&own.expr).or(inner) {
                    return refusal("ANY or ALL", &native);
                }
                self.subquery(&mut own.subquery)?;
            }
            Expr::InSubquery(own) => {
                self.subquery(&mut own.subquery)?;
                let inner = &mut own.subquery.subquery;
                let natives = [self.native(&own.expr), origin::of_column(inner, 0).and_then(Self::native_in)];
                let first = Expr::from(inner.schema().qualified_field(0));
                let [value, item] = Self::sides(natives, [*own.expr.clone(), first.clone()], false);
                if item != first {
                    (*own.expr, *inner) =
                        (value, LogicalPlanBuilder::from(inner.clone()).project([item])?.build()?.into());
                }
            }
            _ => {}
        }
        Ok(expression)
    }

    /// Groups by keys where equal values can differ in their text, and shows one of those texts.
    fn regrouped(&self, old: Aggregate) -> Result<LogicalPlan> {
        let (mut groups, mut calls, mut results) = (Vec::new(), old.aggr_expr.clone(), Vec::new());
        for (place, group) in old.group_expr.iter().enumerate() {
            let (own, (table, field)) = (self.for_equality(group.clone()), old.schema.qualified_field(place));
            if own == *group {
                results.push(Expr::from((table, field)));
                groups.push(own);
                continue;
            }
            let shown = format!("__shown_{place}");
            groups.push(own.alias(format!("__key_{place}")));
            calls.push(datafusion::functions_aggregate::expr_fn::min(group.clone()).alias(&shown));
            results.push(datafusion::logical_expr::ident(shown).alias_qualified(table.cloned(), field.name()));
        }
        if groups == old.group_expr {
            let members = groups
                .iter()
                .flat_map(|it| if let Expr::GroupingSet(sets) = it { sets.distinct_expr() } else { Vec::new() });
            let native = members.filter_map(|member| self.native(member)).find(|it| !has_one_spelling(&it.own.kind));
            return native.map_or(Ok(LogicalPlan::Aggregate(old)), |native| refusal("a grouping set", &native));
        }
        results.extend(old.schema.iter().skip(groups.len()).map(Expr::from));
        let grouped = LogicalPlan::Aggregate(Aggregate::try_new(old.input, groups, calls)?);
        LogicalPlanBuilder::from(grouped).project(results)?.build()
    }

    /// What a node itself compares.
    fn node(&self, mut node: LogicalPlan) -> Result<LogicalPlan> {
        match &mut node {
            LogicalPlan::Sort(own) => self.sort_by_keys(&mut own.expr),
            LogicalPlan::Join(own) => {
                let native = |side: usize, key: &Expr| {
                    let (scope, schema) = (
                        Scope { inputs: &self.scope.inputs[side..=side], ..self.scope },
                        self.scope.inputs[side].schema(),
                    );
                    Self { scope, schema: DFSchema::clone(schema), ..*self }.native(key)
                };
                for (left, right) in &mut own.on {
                    [*left, *right] =
                        Self::sides([native(0, left), native(1, right)], [left.clone(), right.clone()], false);
                }
            }
            LogicalPlan::Aggregate(own) => return self.regrouped(own.clone()),
            LogicalPlan::Distinct(Distinct::All(input)) => {
                let columns: Vec<_> = input.schema().iter().map(Expr::from).collect();
                if columns.iter().any(|column| self.for_equality(column.clone()) != *column) {
                    return self.regrouped(Aggregate::try_new(input.clone(), columns, Vec::new())?);
                }
            }
            LogicalPlan::Distinct(Distinct::On(own)) => {
                own.on_expr.iter_mut().for_each(|on| *on = self.for_equality(on.clone()));
                own.sort_expr.iter_mut().for_each(|order| self.sort_by_keys(order));
            }
            _ => {}
        }
        Ok(node)
    }
}

fn rewrite_within(plan: LogicalPlan, outer: &[LogicalPlan], spell: &Speller<'_>) -> Result<LogicalPlan> {
    let node = plan.map_children(|input| rewrite_within(input, outer, spell).map(Transformed::yes))?.data;
    let (inputs, names): (Vec<_>, _) = (node.inputs().into_iter().cloned().collect(), NamePreserver::new(&node));
    let rewriter = Rewriter { scope: Scope { inputs: &inputs, outer }, schema: merge_schema(&node.inputs()), spell };
    let rewrite = |old: Expr| {
        let new = old.clone().transform_up(|part| rewriter.expression(part).map(Transformed::yes))?.data;
        Ok(if new == old { Transformed::no(old) } else { Transformed::yes(names.save(&old).restore(new)) })
    };
    rewriter.node(node.map_expressions(rewrite)?.data)
}

pub fn rewrite(plan: LogicalPlan, spell: &Speller<'_>) -> Result<LogicalPlan> {
    rewrite_within(plan, &[], spell)
}
