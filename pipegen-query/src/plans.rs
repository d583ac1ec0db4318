//! Questions to plans, and small rewrites.

use crate::scan::slots::Expression;
use datafusion::common::Statistics;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Projection, col};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};
use std::sync::Arc;

pub fn estimate(plan: &Arc<dyn ExecutionPlan>) -> Option<Arc<Statistics>> {
    StatisticsContext::new().compute_arc(plan, &StatisticsArgs::new()).ok()
}

/// Replaces each column by what `new` gives for its place.
pub fn substitute(expression: &Expression, new: impl Fn(usize) -> Expression) -> Expression {
    let replace = |part: Expression| {
        Ok(part
            .downcast_ref::<Column>()
            .map(Column::index)
            .map_or(Transformed::no(part), |it| Transformed::yes(new(it))))
    };
    expression.clone().transform_up(replace).expect("an expression takes as many children as it had").data
}

fn any(plan: &LogicalPlan, holds: impl Fn(&LogicalPlan) -> bool) -> bool {
    let mut found = false;
    let _ = plan.apply_with_subqueries(|node| {
        found |= holds(node);
        Ok(TreeNodeRecursion::Continue)
    });
    found
}

/// Whether rows come out as the source has them, unless the plan runs in several partitions.
pub fn keeps_order(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Aggregate, Distinct, Join, Sort};
    !any(plan, |node| matches!(node, Aggregate(_) | Join(_) | Sort(_) | Distinct(_)))
}

pub fn joins_or_groups(plan: &LogicalPlan) -> bool {
    any(plan, |node| matches!(node, LogicalPlan::Aggregate(_) | LogicalPlan::Join(_) | LogicalPlan::Distinct(_)))
}

/// Whether it may be done before it has read all of a table.
pub fn may_stop_early(plan: &LogicalPlan) -> bool {
    fn streams(plan: &LogicalPlan) -> bool {
        !matches!(plan, LogicalPlan::Sort(_) | LogicalPlan::Aggregate(_)) && plan.inputs().into_iter().all(streams)
    }
    any(plan, |node| matches!(node, LogicalPlan::Limit(_)) && streams(node))
}

/// Whether it only shows the first rows of a table as they are, so that no later row can change a value.
pub fn is_a_plain_look(plan: &LogicalPlan) -> bool {
    let is_plain = match plan {
        LogicalPlan::Projection(own) => own.expr.iter().all(|it| matches!(it.clone().unalias(), Expr::Column(_))),
        LogicalPlan::Limit(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::TableScan(_) => true,
        _ => false,
    };
    is_plain && plan.inputs().into_iter().all(is_a_plain_look)
}

fn is_one_table(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Filter, Projection, SubqueryAlias, TableScan};
    matches!(plan, TableScan(_) | Filter(_) | Projection(_) | SubqueryAlias(_))
        && plan.inputs().into_iter().all(is_one_table)
}

/// Moves the calls in an aggregation over one table into a projection, where the scan takes them over and caches them.
pub fn expose_calls(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewrite = |node: LogicalPlan| {
        let LogicalPlan::Aggregate(old) = &node else { return Ok(Transformed::no(node)) };
        if !is_one_table(&old.input) || matches!(old.group_expr[..], [Expr::GroupingSet(_)]) {
            return Ok(Transformed::no(node));
        }
        let (names, mut calls) = (NamePreserver::new(&node), Vec::new());
        let mut lift = |part: Expr| match &part {
            // They guard what is within them.
            Expr::AggregateFunction(call) if call.params.filter.is_some() => {
                Ok(Transformed::new(part, false, TreeNodeRecursion::Jump))
            }
            Expr::Case(_) | Expr::BinaryExpr(_) if part.short_circuits() => {
                Ok(Transformed::new(part, false, TreeNodeRecursion::Jump))
            }
            Expr::ScalarFunction(call) if crate::exact::is_arithmetic(&call.func) => Ok(Transformed::no(part)),
            Expr::ScalarFunction(_) | Expr::Like(_) if !part.is_volatile() => {
                let name = format!("__call_{}", calls.len());
                calls.push(part.alias(&name));
                Ok(Transformed::yes(col(name)))
            }
            _ => Ok(Transformed::no(part)),
        };
        let mut rewrite = |all: &[Expr]| {
            all.iter()
                .map(|own| Ok(names.save(own).restore(own.clone().transform_down(&mut lift)?.data)))
                .collect::<Result<Vec<_>>>()
        };
        let (groups, aggregates) = (rewrite(&old.group_expr)?, rewrite(&old.aggr_expr)?);
        if calls.is_empty() {
            return Ok(Transformed::no(node));
        }
        let is_used = |column: &_| groups.iter().chain(&aggregates).any(|own| own.column_refs().contains(column));
        let columns = old.input.schema().columns().into_iter().filter(is_used).map(Expr::Column);
        let input = LogicalPlan::Projection(Projection::try_new(columns.chain(calls).collect(), old.input.clone())?);
        Ok(Transformed::yes(LogicalPlan::Aggregate(Aggregate::try_new(input.into(), groups, aggregates)?)))
    };
    Ok(plan.transform_up_with_subqueries(rewrite)?.data)
}
