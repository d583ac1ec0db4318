//! Arithmetic that is right or an error.
//!
//! DataFusion lets integers wrap around, adds doubles naively, and orders a NaN by its sign. This rule puts functions of our
//! own in those places, before any constant is folded. Generated code and the nodes know them by their types.

mod accumulators;
pub mod checked;
mod date_part;
mod integers;
mod mean;
mod moments;
pub mod nan;
pub mod operands;
mod sum;
mod totals;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{AggregateUDF, Cast, Expr, ExprSchemable, LogicalPlan, Operator, ScalarUDF, cast, lit};
use datafusion::optimizer::AnalyzerRule;
use datafusion::scalar::ScalarValue;
use std::sync::Arc;

/// Whether a function is one of ours, which cost no more than an operator.
pub fn is_arithmetic(function: &ScalarUDF) -> bool {
    checked::operator_of(function).is_some() || nan::is_one_nan(function)
}

#[derive(Debug)]
pub struct Exact;

/// Whether it casts a float to as many decimals as DataFusion does where it meets a decimal, as in a union.
fn makes_up_digits(cast: &Cast, schema: &DFSchema) -> bool {
    let (DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale)) = cast.field.data_type() else {
        return false;
    };
    matches!((cast.expr.get_type(schema), scale), (Ok(DataType::Float64), 15..) | (Ok(DataType::Float32), 7..))
}

/// Our own aggregate for a call, if it needs one.
fn aggregate(name: &str, arguments: &[Expr], is_distinct: bool, schema: &DFSchema) -> Option<Arc<AggregateUDF>> {
    let are_doubles =
        arguments.iter().all(|argument| argument.get_type(schema).is_ok_and(|own| own == DataType::Float64));
    match name {
        "sum" => Some(sum::sum()),
        "avg" if are_doubles => Some(mean::avg()),
        _ if are_doubles && !is_distinct => moments::function(name, arguments.len()),
        _ => None,
    }
}

/// `keeps_any_nan` says that the value goes straight into more arithmetic, to which the sign of a NaN is nothing.
fn rewrite(expression: Expr, schema: &DFSchema, keeps_any_nan: bool) -> Result<Transformed<Expr>> {
    let (is_computed, passes_on) = match &expression {
        Expr::BinaryExpr(own) => (own.op.is_numerical_operators(), own.op.is_numerical_operators()),
        Expr::Negative(_) => (true, true),
        Expr::ScalarFunction(call) if nan::is_one_nan(&call.func) => (false, true),
        Expr::ScalarFunction(call) => (call.name() != "get_field", false),
        Expr::AggregateFunction(call) => {
            (false, ["sum", "avg", "count"].contains(&call.func.name()) && !call.params.distinct)
        }
        _ => (false, false),
    };
    let data_type = if is_computed { expression.get_type(schema).ok() } else { None };
    let rewritten = expression.map_children(|child| rewrite(child, schema, passes_on))?;
    rewritten.transform_data(|expression| {
        let is_integer = |side: &Expr| side.get_type(schema).is_ok_and(|own| own.is_integer());
        Ok(match (expression, data_type) {
            (computed, Some(float)) if float.is_floating() && !keeps_any_nan => {
                Transformed::yes(nan::one_nan(computed))
            }
            (Expr::BinaryExpr(own), Some(_))
                if checked::is_checked(own.op) && is_integer(&own.left) && is_integer(&own.right) =>
            {
                Transformed::yes(checked::call(own.op, *own.left, *own.right))
            }
            (Expr::BinaryExpr(own), _) if integers::is_shift(own.op) && is_integer(&own.left) => {
                Transformed::yes(integers::shift(own.op, *own.left, *own.right))
            }
            (Expr::ScalarFunction(mut call), _) if call.name() == "date_part" => {
                call.func = date_part::date_part();
                Transformed::yes(Expr::ScalarFunction(call))
            }
            (Expr::Negative(inner), Some(integer)) if integer.is_integer() => {
                Transformed::yes(checked::call(Operator::Minus, lit(ScalarValue::new_zero(&integer)?), *inner))
            }
            // DataFusion multiplies by a power of ten, which makes up digits at such a scale. The float's text has none.
            (Expr::Cast(mut own), _) if makes_up_digits(&own, schema) => {
                own.expr = Box::new(cast(*own.expr, DataType::Utf8));
                Transformed::yes(Expr::Cast(own))
            }
            (Expr::AggregateFunction(mut call), _)
                if let Some(own) = aggregate(call.func.name(), &call.params.args, call.params.distinct, schema) =>
            {
                call.func = own;
                Transformed::yes(Expr::AggregateFunction(call))
            }
            (Expr::WindowFunction(mut call), _)
                if let Some(own) = aggregate(call.fun.name(), &call.params.args, call.params.distinct, schema) =>
            {
                call.fun = WindowFunctionDefinition::AggregateUDF(own);
                Transformed::yes(Expr::WindowFunction(call))
            }
            (other, _) => Transformed::no(other),
        })
    })
}

impl AnalyzerRule for Exact {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite_node = |node: LogicalPlan| {
            let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
            node.map_expressions(|expression| {
                if matches!(expression, Expr::Column(_)) {
                    return Ok(Transformed::no(expression));
                }
                let name = names.save(&expression);
                Ok(rewrite(expression, &schema, false)?.update_data(|rewritten| name.restore(rewritten)))
            })
        };
        Ok(plan.transform_up_with_subqueries(rewrite_node)?.data)
    }

    fn name(&self) -> &str {
        "Exact"
    }
}
