//! Queries on a server whose time zone is not UTC.
//!
//! `now()`, `current_date` and literals take the server's zone, as in psql. Its `timestamptz` columns come as UTC, since
//! Arrow cannot write a zone's oldest offsets exactly. So what would take their clock or their calendar is refused.

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, plan_err};
use datafusion::error::Result;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::scalar::ScalarValue;

const CLOCKS: [&str; 2] = ["current_date", "current_time"];
const OF_COLUMNS: &str = "+00:00";
const NAMES_OF_UTC: [&str; 7] = ["UTC", "UCT", "GMT", "GMT0", "Greenwich", "Universal", "Zulu"];
/// They read the clock or the calendar of their argument.
const LOCAL_FUNCTIONS: [&str; 7] =
    ["date_bin", "date_part", "date_trunc", "to_char", "to_date", "to_time", "to_local_time"];

pub fn is_utc(zone: &str) -> bool {
    NAMES_OF_UTC.contains(&zone.trim_start_matches("Etc/"))
}

/// The type of `timestamptz`. `AT TIME ZONE 'UTC'` gives the zone another name, and so tells that UTC is meant.
fn is_from_a_server(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(_, Some(zone)) if &**zone == OF_COLUMNS)
}

fn is_local(data_type: &DataType) -> bool {
    use DataType::{Date32, Date64, Time32, Time64, Timestamp};
    matches!(data_type, Timestamp(_, None) | Date32 | Date64 | Time32(_) | Time64(_))
}

fn text_of(expression: &Expr) -> Option<&str> {
    expression.as_literal()?.try_as_str()?
}

fn states_its_zone(time: &str) -> bool {
    let read_in = |zone: &str| Some(string_to_datetime(&zone.parse::<Tz>().ok()?, time).ok()?.timestamp());
    read_in("+00:00") == read_in("+01:00")
}

/// Whether a value is the same moment in every zone.
fn is_a_moment(value: &Expr, schema: &DFSchema) -> bool {
    value.as_literal().is_some_and(|own| own.is_null())
        || text_of(value).is_some_and(states_its_zone)
        || !value.get_type(schema).is_ok_and(|own| is_local(&own) || own.is_string())
}

/// Whether it may be an interval of days or months, whose length depends on the zone.
fn may_count_days(value: &Expr, schema: &DFSchema) -> bool {
    match value.as_literal() {
        Some(ScalarValue::IntervalMonthDayNano(Some(own))) => (own.months, own.days) != (0, 0),
        _ => matches!(value.get_type(schema), Ok(DataType::Interval(_))),
    }
}

fn is_local_call(call: &ScalarFunction, schema: &DFSchema) -> bool {
    // Once it has a zone, DataFusion counts these from that zone's midnight of 1970.
    if call.name().starts_with("to_timestamp") {
        return !call.args.first().is_some_and(|first| first.get_type(schema).is_ok_and(|own| own.is_string()));
    }
    let asks_for_epoch = call.args.first().and_then(text_of).is_some_and(|part| part.eq_ignore_ascii_case("epoch"));
    LOCAL_FUNCTIONS.contains(&call.name())
        && !asks_for_epoch
        && call.args.iter().any(|argument| argument.get_type(schema).is_ok_and(|own| is_from_a_server(&own)))
}

fn depends_on_the_zone(expression: &Expr, schema: &DFSchema) -> bool {
    let (value, to) = match expression {
        Expr::Cast(own) => (&own.expr, own.field.data_type()),
        Expr::TryCast(own) => (&own.expr, own.field.data_type()),
        Expr::ScalarFunction(call) => return is_local_call(call, schema),
        Expr::BinaryExpr(own) => {
            return (may_count_days(&own.left, schema) || may_count_days(&own.right, schema))
                && expression.get_type(schema).is_ok_and(|own| is_from_a_server(&own));
        }
        _ => return false,
    };
    is_from_a_server(to) && !is_a_moment(value, schema)
        || (is_local(to) || to.is_string()) && value.get_type(schema).is_ok_and(|from| is_from_a_server(&from))
}

pub fn adopt(state: &mut SessionState, zone: &str) -> Result<()> {
    // PostgreSQL counts an offset westwards, and has other rules that Arrow lacks. Such a zone is refused wherever it matters.
    let known = zone.parse().ok().filter(|_| zone.starts_with(char::is_alphabetic));
    state.config_mut().options_mut().execution.time_zone = Some(known.map_or_else(|| OF_COLUMNS.parse(), Ok)?);
    let functions = state.scalar_functions().values();
    let updated: Vec<_> = functions.filter_map(|own| own.inner().with_updated_config(state.config_options())).collect();
    updated.into_iter().try_for_each(|function| state.register_udf(function.into()).map(drop))
}

/// `plan` is not optimised yet, so that its constants are as they were written.
pub fn check(plan: &LogicalPlan, state: &SessionState, zone: &str) -> Result<()> {
    let with_casts = state.analyzer().execute_and_check(plan.clone(), state.config_options(), |_, _| {})?;
    let lacks_zone = state.config_options().execution.time_zone.as_ref().is_some_and(|own| own.as_str() != zone);
    let reads_a_clock = |part: &Expr| matches!(part, Expr::ScalarFunction(call) if CLOCKS.contains(&call.name()));
    let check_node = |node: &LogicalPlan| {
        let schema = merge_schema(&node.inputs());
        let is_in_doubt = |part: &Expr| Ok(depends_on_the_zone(part, &schema) || lacks_zone && reads_a_clock(part));
        node.apply_expressions(|whole| {
            if whole.exists(is_in_doubt)? { refuse(whole, zone) } else { Ok(TreeNodeRecursion::Continue) }
        })
    };
    with_casts.apply_with_subqueries(check_node).map(drop)
}

fn refuse<T>(expression: &Expr, zone: &str) -> Result<T> {
    plan_err!(
        "{} depends on a time zone, and the server's is {zone} where ours is UTC. Give each time its offset, \
         use from_unixtime for a number, or write AT TIME ZONE '{zone}' behind the column. Set PGTZ=UTC if you mean UTC.",
        expression.human_display()
    )
}
