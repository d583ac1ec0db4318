//! Expressions in PostgreSQL's SQL. Only those that give there what they give here are written.
//!
//! DataFusion's unparser writes each operator, over placeholders for its operands. Names, values and all that the two
//! systems treat differently are written here: the unparser takes two quotes in a string for one that is already escaped.

use super::{column, place_of};
use crate::exact::{checked, nan};
use crate::postgres::columns::Column;
use crate::postgres::native::Comparison;
use crate::postgres::types::Kind;
use crate::postgres::{literal, quoted, types};
use crate::shards::functions::NodeFunction;
use datafusion::arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::{Placeholder, ScalarFunction};
use datafusion::logical_expr::{Expr, ExprSchemable, Operator::*, binary_expr};
use datafusion::scalar::ScalarValue;
use datafusion::sql::unparser::{Unparser, dialect::PostgreSqlDialect};

pub fn schema(types: &[DataType]) -> DFSchema {
    let fields = types.iter().enumerate().map(|(place, own)| Field::new(format!("c{place}"), own.clone(), true));
    datafusion::arrow::datatypes::Schema::new(fields.collect::<Vec<_>>()).try_into().expect("the names differ")
}

pub fn renumbered(expression: Expr, places: &[usize]) -> Expr {
    let renumber =
        |part: Expr| Ok(place_of(&part).map_or(Transformed::no(part), |old| Transformed::yes(column(places[old]))));
    expression.transform_up(renumber).expect("it cannot fail").data
}

/// The first `left` columns are those of the table `l`, and the others those of `t`.
pub fn sql(expression: &Expr, types: &[DataType], left: usize) -> Option<String> {
    Writer { schema: schema(types), left, is_over_scan: false }.write(expression)
}

/// As [`sql`], where `t` also has each column `cN` that is read as text in its own type, as `rN`.
pub fn sql_over_scan(expression: &Expr, types: &[DataType]) -> Option<String> {
    Writer { schema: schema(types), left: 0, is_over_scan: true }.write(expression)
}

/// Whether it gives the same in every encoding: of text, it only tells whether it equals other text or ASCII.
pub fn suits_any_encoding(expression: &Expr, types: &[DataType]) -> bool {
    let schema = schema(types);
    let is_text = |part: &Expr| part.get_type(&schema).is_ok_and(|own| own.is_string());
    let depends_on_it = |part: &Expr| {
        Ok(match part {
            Expr::Literal(own, _) => own.try_as_str().flatten().is_some_and(|text| !text.is_ascii()),
            Expr::BinaryExpr(own) => matches!(own.op, Lt | LtEq | Gt | GtEq) && is_text(&own.left),
            Expr::Like(_) => true,
            Expr::ScalarFunction(call) if call.func.inner().is::<NodeFunction>() => false,
            Expr::ScalarFunction(call) if let Some(own) = call.func.inner().downcast_ref::<Comparison>() => {
                !own.constants.iter().all(|text| text.is_ascii())
            }
            Expr::ScalarFunction(call) => call.args.iter().any(is_text),
            _ => false,
        })
    };
    expression.exists(depends_on_it).is_ok_and(|depends| !depends)
}

/// A decimal's size is left open, since nothing checks it in a local query.
fn type_name(data_type: &DataType) -> Option<String> {
    types::name(data_type, false)
}

fn value(value: &ScalarValue) -> Option<String> {
    let (data_type, plain) = (value.data_type(), value.cast_to(&types::plain(&value.data_type())?).ok()?);
    let text = match &plain {
        _ if data_type.is_null() => return Some("NULL".into()),
        _ if value.is_null() => "NULL".into(),
        ScalarValue::Binary(_) | ScalarValue::List(_) => return None,
        _ if plain.cast_to(&data_type).ok()? != *value => return None,
        _ => literal(plain.cast_to(&DataType::Utf8).ok()?.try_as_str()?.filter(|text| !text.contains('\0'))?),
    };
    Some(format!("({text}::{})", type_name(&data_type)?))
}

struct Writer {
    schema: DFSchema,
    left: usize,
    is_over_scan: bool,
}

impl Writer {
    fn type_of(&self, expression: &Expr) -> Option<DataType> {
        expression.get_type(&self.schema).ok()
    }

    fn unparsed(&self, expression: &Expr) -> Option<String> {
        let written = |part: Expr| {
            let id = self.write(&part).ok_or_else(|| datafusion::common::plan_datafusion_err!("it stays local"))?;
            Ok(Transformed::yes(Expr::Placeholder(Placeholder { id, field: None })))
        };
        let over_placeholders = expression.clone().map_children(written).ok()?.data;
        Some(format!("({})", Unparser::new(&PostgreSqlDialect {}).expr_to_sql(&over_placeholders).ok()?))
    }

    /// A column's own type is what its indexes know.
    fn comparison(&self, Comparison { own, operator, constants, .. }: &Comparison, value: &Expr) -> Option<String> {
        let value = place_of(value)
            .filter(|_| self.is_over_scan)
            .map_or_else(|| self.write(value), |place| Some(format!("t.r{place}")))?;
        let constants: Vec<_> = constants.iter().map(|text| format!("{}::{}", literal(text), own.base)).collect();
        match operator {
            // The value may have lost its collation on the way.
            _ if own.kind == Kind::Collated => None,
            Eq => Some(format!("({value}::{} IN ({}))", own.base, constants.join(", "))),
            // Its order there is that of a locale.
            _ if own.kind == Kind::CaseInsensitive => None,
            _ => Some(format!("({value}::{} {operator} {})", own.base, constants[0])),
        }
    }

    fn write(&self, expression: &Expr) -> Option<String> {
        let mut has_list = false;
        let look = |part: &Expr| {
            has_list |= self.type_of(part).is_some_and(|own| own.is_nested());
            Ok(TreeNodeRecursion::Continue)
        };
        expression.apply_children(look).ok()?;
        match expression {
            // The server has other rules for the NULLs and the text within arrays.
            _ if has_list && !matches!(expression, Expr::IsNull(_) | Expr::IsNotNull(_)) => None,
            Expr::Column(_) => place_of(expression)
                .map(|place| place.checked_sub(self.left).map_or(format!("l.c{place}"), |own| format!("t.c{own}"))),
            Expr::Literal(own, _) => value(own),
            Expr::Cast(cast) => self.cast(&cast.expr, cast.field.data_type()),
            // PostgreSQL has one NaN, and fails on an overflow.
            Expr::ScalarFunction(call) if nan::is_one_nan(&call.func) => self.write(&call.args[0]),
            Expr::ScalarFunction(call) if let Some(operator) = checked::operator_of(&call.func) => {
                self.write(&binary_expr(call.args[0].clone(), operator, call.args[1].clone()))
            }
            Expr::ScalarFunction(call) if let Some(own) = call.func.inner().downcast_ref() => {
                self.comparison(own, &call.args[0])
            }
            Expr::ScalarFunction(call) => {
                Some(format!("({})::{}", self.call(call)?, type_name(&self.type_of(expression)?)?))
            }
            Expr::BinaryExpr(own) => {
                let are_numbers = self.type_of(&own.left)?.is_numeric() && self.type_of(&own.right)?.is_numeric();
                let sides = || self.write(&own.left).zip(self.write(&own.right));
                match (own.op, self.type_of(expression)?) {
                    // PostgreSQL refuses to divide by zero, and rounds a quotient where Arrow cuts it off.
                    (Divide, DataType::Float64) => sides().map(|(one, other)| {
                        format!("(CASE WHEN {other} = 0 THEN {one} * (CASE {other}::text WHEN '-0' THEN '-inf' ELSE 'inf' END)::float8 ELSE {one} / {other} END)")
                    }),
                    (Divide, DataType::Decimal128(_, scale)) => sides().map(|(one, other)| format!("(div({one} * 1e{scale}, {other}) * 1e-{scale})")),
                    (Divide | Modulo, result) if are_numbers && result.is_signed_integer() => self.unparsed(expression),
                    (Plus | Minus | Multiply, result) if are_numbers && !result.is_unsigned_integer() => self.unparsed(expression),
                    (Lt | LtEq | Gt | GtEq, _) if self.type_of(&own.left)?.is_string() => {
                        sides().map(|(one, other)| format!("({one} COLLATE \"C\" {} {other})", own.op))
                    }
                    (Eq | NotEq | Lt | LtEq | Gt | GtEq | And | Or | IsDistinctFrom | IsNotDistinctFrom, _) => self.unparsed(expression),
                    (StringConcat, result) if result.is_string() => self.unparsed(expression),
                    _ => None,
                }
            }
            Expr::Like(like) if !like.case_insensitive && like.escape_char.is_none() => self.unparsed(expression),
            Expr::Negative(inner) if self.type_of(inner)?.is_numeric() => self.unparsed(expression),
            Expr::Not(_)
            | Expr::IsNull(_)
            | Expr::IsNotNull(_)
            | Expr::IsTrue(_)
            | Expr::IsFalse(_)
            | Expr::IsNotTrue(_)
            | Expr::IsNotFalse(_) => self.unparsed(expression),
            Expr::Between(own) if self.type_of(&own.expr)?.is_string() => None,
            Expr::Between(_) | Expr::Case(_) | Expr::InList(_) => self.unparsed(expression),
            _ => None,
        }
    }

    fn cast(&self, inner: &Expr, to: &DataType) -> Option<String> {
        let (from, mut text) = (self.type_of(inner)?, self.write(inner)?);
        match (&from, to) {
            (from, to) if from.is_string() && to.is_string() => return Some(text),
            (from, to) if from.is_integer() && to.is_string() => {}
            (from, to) if from.is_numeric() && !from.is_integer() && to.is_signed_integer() => {
                text = format!("trunc({text})")
            }
            (from, to) if from.is_numeric() && (to.is_signed_integer() || to.is_floating()) => {}
            // A `numeric` of no stated size may have more decimals than it is taken to have, and must not lose them here.
            (DataType::Decimal128(_, own), DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale))
                if own <= scale =>
            {
                return Some(text);
            }
            // The server takes only the first digits of a float.
            (from, DataType::Decimal128(_, scale)) if from.is_numeric() && !from.is_floating() => {
                return Some(format!("round({text}::numeric, {scale})"));
            }
            (
                DataType::Date32 | DataType::Timestamp(TimeUnit::Microsecond, None),
                DataType::Date32 | DataType::Timestamp(TimeUnit::Microsecond | TimeUnit::Nanosecond, None),
            ) => {}
            _ => return None,
        }
        Some(format!("({text}::{})", type_name(to)?))
    }

    fn call(&self, call: &ScalarFunction) -> Option<String> {
        let arguments = call.args.iter().map(|own| self.write(own)).collect::<Option<Vec<_>>>()?;
        if let Some(function) = call.func.inner().downcast_ref::<NodeFunction>() {
            let typed = arguments.iter().zip(&function.parameters).map(|(argument, own)| format!("{argument}::{own}"));
            let called = format!("{}({})", quoted(call.func.name()), typed.collect::<Vec<_>>().join(", "));
            return Some(Column::new(String::new(), function.result.clone()).converted(&called));
        }
        let is_from = |least: i64| move |own: &Expr| matches!(own.as_literal(), Some(ScalarValue::Int64(Some(value))) if (least..1 << 30).contains(value));
        let word = |own: &Expr| Some(own.as_literal()?.try_as_str()??.to_lowercase());
        Some(match (call.func.name(), &call.args[..]) {
            (name @ ("abs" | "coalesce" | "nullif" | "character_length" | "starts_with" | "floor" | "ceil"), _) => {
                format!("{name}({})", arguments.join(", "))
            }
            ("substr", [_, start, more @ ..]) if is_from(1)(start) && more.iter().all(is_from(0)) => {
                format!("substr({}, {}::integer)", arguments[0], arguments[1..].join("::integer, "))
            }
            ("date_part", [part, moment])
                if matches!(self.type_of(moment)?, DataType::Date32 | DataType::Timestamp(_, None)) =>
            {
                let part = word(part)
                    .filter(|part| ["year", "quarter", "month", "day", "hour", "minute"].contains(&part.as_str()))?;
                format!("date_part('{part}', {}::timestamp)", arguments[1])
            }
            _ => return None,
        })
    }
}
