//! Which column of a server's table a value in a plan comes from.

use super::shared::SharedView;
use super::table::Sharded;
use crate::postgres::columns::Column;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};

/// They give back one of the values of their first argument.
const PICKERS: [&str; 9] =
    ["min", "max", "first_value", "last_value", "nth_value", "lag", "lead", "nullif", "array_element"];

pub struct Origin {
    pub table: Sharded,
    pub place: usize,
    /// Whether all values are that column's, and not only of its type.
    pub is_copy: bool,
}

impl Origin {
    pub fn column(&self) -> &Column {
        self.table.table.column(self.place)
    }

    fn mixed(self) -> Self {
        Self { is_copy: false, ..self }
    }
}

/// The plans whose columns an expression can name: its node's inputs, and those of the queries around it.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub inputs: &'a [LogicalPlan],
    pub outer: &'a [LogicalPlan],
}

fn by_name<'a>(
    mut plans: impl Iterator<Item = &'a LogicalPlan>,
    column: &datafusion::common::Column,
) -> Option<Origin> {
    let (plan, place) = plans.find_map(|plan| Some((plan, plan.schema().maybe_index_of_column(column)?)))?;
    of_column(plan, place)
}

pub fn of_expression(expression: &Expr, scope: Scope<'_>) -> Option<Origin> {
    let of = |part: &Expr| of_expression(part, scope);
    match expression {
        Expr::Column(column) => by_name(scope.inputs.iter(), column),
        Expr::OuterReferenceColumn(_, column) => by_name(scope.outer.iter().rev(), column),
        Expr::Alias(alias) => of(&alias.expr),
        Expr::ScalarSubquery(own) => of_column(&own.subquery, 0),
        Expr::Case(own) => own
            .when_then_expr
            .iter()
            .map(|(_, result)| result)
            .chain(&own.else_expr)
            .find_map(|result| of(result))
            .map(Origin::mixed),
        Expr::ScalarFunction(call) if ["coalesce", "nvl", "greatest", "least"].contains(&call.name()) => {
            call.args.iter().find_map(of).map(Origin::mixed)
        }
        Expr::ScalarFunction(call) if PICKERS.contains(&call.name()) => of(call.args.first()?).map(Origin::mixed),
        Expr::AggregateFunction(call) if PICKERS.contains(&call.func.name()) => of(call.params.args.first()?),
        Expr::WindowFunction(call) if PICKERS.contains(&call.fun.name()) => {
            of(call.params.args.first()?).map(Origin::mixed)
        }
        _ => None,
    }
}

pub fn of_column(plan: &LogicalPlan, place: usize) -> Option<Origin> {
    let over = |expression: &Expr, input: &LogicalPlan| {
        of_expression(expression, Scope { inputs: std::slice::from_ref(input), outer: &[] })
    };
    let named = || by_name(plan.inputs().into_iter(), &plan.schema().qualified_field(place).into());
    match plan {
        LogicalPlan::TableScan(scan) => {
            let place = scan.projection.as_ref().map_or(place, |places| places[place]);
            let Some(table) = Sharded::of(scan) else {
                return of_column(&source_as_provider(&scan.source).ok()?.downcast_ref::<SharedView>()?.plan, place);
            };
            Some(Origin { table, place, is_copy: true })
        }
        LogicalPlan::Projection(own) => over(&own.expr[place], &own.input),
        LogicalPlan::Distinct(Distinct::On(own)) => over(&own.select_expr[place], &own.input),
        LogicalPlan::Aggregate(own) => {
            let from_the_end = own.aggr_expr.iter().rev().nth(plan.schema().fields().len() - 1 - place);
            named().or_else(|| over(from_the_end.or(own.group_expr.get(place))?, &own.input))
        }
        LogicalPlan::Window(own) => match place.checked_sub(own.input.schema().fields().len()) {
            Some(added) => over(&own.window_expr[added], &own.input),
            None => of_column(&own.input, place),
        },
        LogicalPlan::Unnest(own) => {
            let origin = of_column(&own.input, own.dependency_indices[place])?;
            let is_item = own.list_type_columns.iter().any(|(list, _)| *list == own.dependency_indices[place]);
            Some(if is_item { origin.mixed() } else { origin })
        }
        LogicalPlan::Union(_) | LogicalPlan::RecursiveQuery(_) => {
            plan.inputs().into_iter().find_map(|input| of_column(input, place)).map(Origin::mixed)
        }
        LogicalPlan::SubqueryAlias(own) => of_column(&own.input, place),
        _ => named(),
    }
}
