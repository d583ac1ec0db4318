//! Values of different types that meet in a comparison or a choice, each given a type that holds it.
//!
//! Left to itself, DataFusion multiplies a double out to 15 decimals, so that the decimal 98765.43 differs from the literal
//! `98765.43`. It also compares times as nanoseconds, which end in the year 2262. This rule runs before it picks types.

use super::integers::fitting_a_double;
use super::mean;
use bigdecimal::BigDecimal;
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::expr::{ScalarFunction, WindowFunctionDefinition};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{AggregateUDF, Expr, ExprSchemable, LogicalPlan, Operator, cast, lit, try_cast};
use datafusion::optimizer::AnalyzerRule;
use datafusion::scalar::ScalarValue;
use std::sync::Arc;

/// Functions that compare their arguments, or return one of them.
const CHOICES: [&str; 5] = ["coalesce", "nvl", "nullif", "greatest", "least"];
/// Functions that make a double of an integer, which users expect them to leave alone.
const ROUNDINGS: [&str; 3] = ["floor", "ceil", "trunc"];
/// From here on, several integers are the same double.
const INEXACT_INTEGERS: f64 = (1u64 << 53) as f64;

#[derive(Debug)]
pub struct Operands;

/// The type of a decimal that holds the number, if there is one.
pub fn decimal_type(number: &BigDecimal) -> Option<(u8, i8)> {
    let scale = number.fractional_digit_count().max(0);
    let precision = u8::try_from(number.with_scale(scale).digits().max(scale as u64)).ok()?;
    (precision <= DECIMAL128_MAX_PRECISION).then_some((precision, scale as i8))
}

fn double_literal(expression: &Expr) -> Option<f64> {
    if let Expr::Literal(ScalarValue::Float64(value), _) = expression { *value } else { None }
}

/// A double's shortest digits are those that were written, since longer literals are decimals already.
fn as_written(expression: &Expr) -> Option<Expr> {
    let text = double_literal(expression)?.to_string();
    let (precision, scale) = decimal_type(&text.parse().ok()?)?;
    Some(cast(lit(text), DataType::Decimal128(precision, scale)))
}

fn to_double(decimal: &Expr) -> Expr {
    match decimal {
        // A long literal, whose text gives the nearest double.
        Expr::Cast(long) if matches!(*long.expr, Expr::Literal(ScalarValue::Utf8(_), _)) => {
            cast(cast(decimal.clone(), DataType::Utf8), DataType::Float64)
        }
        _ => cast(decimal.clone(), DataType::Float64),
    }
}

/// Literals become decimals beside a decimal. Beside a computed float, decimals become doubles, as in PostgreSQL.
fn match_numbers(operands: &mut [(&mut Expr, DataType)], compares: bool) -> bool {
    let is_large = |operand: &Expr| double_literal(operand).is_some_and(|value| value.abs() >= INEXACT_INTEGERS);
    let has_decimal = operands.iter().any(|(_, own)| own.is_decimal());
    let has_large_integer = compares
        && operands.iter().any(|(_, own)| own.is_integer())
        && operands.iter().any(|(operand, _)| is_large(operand));
    if !(has_decimal || has_large_integer) || !operands.iter().any(|(_, own)| own.is_floating()) {
        return false;
    }
    let are_literals = operands.iter().all(|(operand, own)| !own.is_floating() || as_written(operand).is_some());
    for (operand, own) in operands {
        if are_literals && let Some(decimal) = as_written(operand) {
            **operand = decimal;
        } else if !are_literals && own.is_decimal() {
            **operand = to_double(operand);
        }
    }
    true
}

fn is_coarse_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(unit, _) if *unit != TimeUnit::Nanosecond)
}

/// Whether the text of a time has no more decimals than microseconds hold.
pub fn fits_microseconds(time: &str) -> bool {
    time.split_once('.').is_none_or(|(_, rest)| rest.bytes().take_while(u8::is_ascii_digit).count() <= 6)
}

/// Dates, literal strings and `now()` become microseconds beside a time that has no nanoseconds.
fn match_times(operands: &mut [(&mut Expr, DataType)]) -> bool {
    let time = operands.iter().map(|(_, own)| own).find(|own| is_coarse_time(own)).cloned();
    let (Some(DataType::Timestamp(_, zone)), mut has_changed) = (time, false) else { return false };
    for (operand, own) in operands {
        let is_literal = matches!(operand, Expr::Literal(ScalarValue::Utf8(Some(text)), _) if fits_microseconds(text));
        let is_now = matches!(operand, Expr::ScalarFunction(call) if call.name() == "now");
        if is_literal || is_now || *own == DataType::Date32 && zone.is_none() {
            **operand = cast(operand.clone(), DataType::Timestamp(TimeUnit::Microsecond, zone.clone()));
            has_changed = true;
        }
    }
    has_changed
}

/// Beside a time with a zone, a date is its midnight there. DataFusion would drop the zone instead.
fn match_dates(operands: &mut [(&mut Expr, DataType)]) -> bool {
    let has_zone = operands.iter().any(|(_, own)| matches!(own, DataType::Timestamp(_, Some(_))));
    let dates = operands.iter_mut().filter(|(_, own)| has_zone && *own == DataType::Date32);
    dates.map(|(date, _)| **date = cast(date.clone(), DataType::Timestamp(TimeUnit::Microsecond, None))).count() > 0
}

/// Returns whether any has changed.
fn match_all<'a>(operands: impl IntoIterator<Item = &'a mut Expr>, schema: &DFSchema, compares: bool) -> bool {
    let with_type = |operand: &'a mut Expr| operand.get_type(schema).ok().map(|own| (operand, own));
    // DataFusion says what is wrong with one that has no type.
    let Some(mut operands) = operands.into_iter().map(with_type).collect::<Option<Vec<_>>>() else { return false };
    match_numbers(&mut operands, compares) || match_times(&mut operands) | match_dates(&mut operands)
}

fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(operator, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom)
}

/// The operand and the type of a cast that loses less than this one.
fn exact_cast(operand: &Expr, to: &DataType, schema: &DFSchema) -> Option<(Expr, DataType)> {
    match to {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            let from = operand.get_type(schema).ok()?;
            let micros = DataType::Timestamp(TimeUnit::Microsecond, zone.clone());
            (is_coarse_time(&from) || from == DataType::Date32).then(|| (operand.clone(), micros))
        }
        _ if to.is_decimal() => Some((as_written(operand)?, to.clone())),
        _ => None,
    }
}

/// Sees to the arguments that DataFusion would cast to a type with less room. Returns whether there is one.
fn keep_arguments_whole(call: &mut ScalarFunction, schema: &DFSchema) -> bool {
    let types: Vec<_> = call.args.iter().map(|argument| argument.get_type(schema).ok()).collect();
    match &types[..] {
        [Some(DataType::Int64 | DataType::UInt64), ..] if ROUNDINGS.contains(&call.name()) => {
            call.args[0] = fitting_a_double(call.args[0].clone());
        }
        [_, Some(DataType::Date32)] if call.name() == "date_trunc" => {
            call.args[1] = cast(call.args[1].clone(), DataType::Timestamp(TimeUnit::Microsecond, None));
        }
        _ => return false,
    }
    true
}

/// Sees to the 64-bit integers that DataFusion would aggregate as doubles. Returns whether there is one.
fn keep_integers_whole(function: &mut Arc<AggregateUDF>, arguments: &mut [Expr], schema: &DFSchema) -> bool {
    let fields = arguments.iter().map(|argument| Ok(argument.to_field(schema)?.1)).collect::<Result<Vec<_>>>();
    let Ok(fields) = fields else { return false };
    let coerced = fields_with_udf(&fields, &**function).unwrap_or_default();
    let mut has_changed = false;
    for (argument, (own, coerced)) in arguments.iter_mut().zip(fields.iter().zip(coerced)) {
        let is_long = matches!(own.data_type(), DataType::Int64 | DataType::UInt64);
        if !is_long || !coerced.data_type().is_floating() || matches!(argument, Expr::Literal(..)) {
            continue;
        }
        has_changed = true;
        if function.name() == "avg" {
            *function = mean::avg();
        } else if !function.name().starts_with("approx_") {
            *argument = fitting_a_double(argument.clone());
        }
    }
    has_changed
}

fn rewrite(mut expression: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let has_changed = match &mut expression {
        Expr::BinaryExpr(own) if is_comparison(own.op) => match_all([&mut *own.left, &mut own.right], schema, true),
        Expr::Between(own) => match_all([&mut *own.expr, &mut own.low, &mut own.high], schema, true),
        Expr::InList(own) => match_all(own.list.iter_mut().chain([&mut *own.expr]), schema, true),
        Expr::ScalarFunction(call) if CHOICES.contains(&call.name()) => match_all(&mut call.args, schema, false),
        Expr::ScalarFunction(call) => keep_arguments_whole(call, schema),
        Expr::AggregateFunction(call) => keep_integers_whole(&mut call.func, &mut call.params.args, schema),
        Expr::WindowFunction(call) => match &mut call.fun {
            WindowFunctionDefinition::AggregateUDF(own) => keep_integers_whole(own, &mut call.params.args, schema),
            WindowFunctionDefinition::WindowUDF(_) => false,
        },
        Expr::Case(own) => {
            let (cases, results): (Vec<_>, Vec<_>) =
                own.when_then_expr.iter_mut().map(|(case, result)| (&mut **case, &mut **result)).unzip();
            match_all(cases.into_iter().chain(own.expr.as_deref_mut()), schema, true)
                | match_all(results.into_iter().chain(own.else_expr.as_deref_mut()), schema, false)
        }
        Expr::Cast(own) if let Some((operand, to)) = exact_cast(&own.expr, own.field.data_type(), schema) => {
            return Transformed::yes(cast(operand, to));
        }
        Expr::TryCast(own) if let Some((operand, to)) = exact_cast(&own.expr, own.field.data_type(), schema) => {
            return Transformed::yes(try_cast(operand, to));
        }
        _ => false,
    };
    Transformed::new_transformed(expression, has_changed)
}

impl AnalyzerRule for Operands {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let mut has_changed = false;
        let rewrite_node = |node: LogicalPlan| {
            let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
            let node = node.map_expressions(|expression| {
                if matches!(expression, Expr::Column(_)) {
                    return Ok(Transformed::no(expression));
                }
                let name = names.save(&expression);
                let rewritten = expression.transform_up(|part| Ok(rewrite(part, &schema)))?;
                Ok(rewritten.update_data(|rewritten| name.restore(rewritten)))
            })?;
            // A column may have a new type, which the nodes above must see.
            has_changed |= node.transformed;
            if has_changed { node.map_data(LogicalPlan::recompute_schema) } else { Ok(node) }
        };
        Ok(plan.transform_up_with_subqueries(rewrite_node)?.data)
    }

    fn name(&self) -> &str {
        "Operands"
    }
}
