//! Literals that keep every digit that was written.

use crate::exact::operands::{decimal_type, fits_microseconds};
use bigdecimal::BigDecimal;
use datafusion::sql::sqlparser::ast::{BinaryOperator, CastKind, DataType, ExactNumberInfo, Expr, Value};

/// It is given each expression after its parts.
pub fn make_exact(expression: &mut Expr) {
    widen_timestamp(expression);
    match (constant(expression), &*expression) {
        (Some(exact), Expr::BinaryOp { .. }) if exact.fractional_digit_count() > 0 => {
            *expression = Expr::value(Value::Number(exact.to_plain_string(), false));
        }
        (Some(exact), Expr::Value(_)) if let Some(decimal) = long_decimal(&exact) => *expression = decimal,
        _ => {}
    }
}

/// A quotient of decimals has only four decimals more than its dividend, which is too few for `n / 3.14159265358979323846`.
pub fn divide_as_doubles(expression: &mut Expr) {
    let Expr::BinaryOp { left, op: BinaryOperator::Divide, right } = expression else { return };
    for side in [left, right] {
        if let Some(long) = constant(side).filter(|number| long_decimal(number).is_some()) {
            **side = Expr::value(Value::Number(long.to_scientific_notation(), false));
        }
    }
}

/// The number as a decimal, if no integer and no double holds it.
fn long_decimal(number: &BigDecimal) -> Option<Expr> {
    let text = number.to_plain_string();
    let is_integer = text.parse::<i64>().is_ok() || text.parse::<u64>().is_ok();
    if is_integer || text.parse::<f64>().ok()?.to_string().parse::<BigDecimal>().ok()? == *number {
        return None;
    }
    let (precision, scale) = decimal_type(number)?;
    Some(Expr::Cast {
        kind: CastKind::Cast,
        expr: Box::new(Expr::value(Value::SingleQuotedString(text))),
        data_type: DataType::Decimal(ExactNumberInfo::PrecisionAndScale(precision.into(), scale.into())),
        format: None,
    })
}

/// A timestamp counts nanoseconds unless its type says otherwise, and those end in the year 2262.
fn widen_timestamp(expression: &mut Expr) {
    let (data_type, text) = match expression {
        Expr::TypedString(literal) => (&mut literal.data_type, literal.value.value.clone().into_string()),
        Expr::Cast { expr, data_type, .. } if let Expr::Value(literal) = &**expr => {
            (data_type, literal.value.clone().into_string())
        }
        _ => return,
    };
    if let DataType::Timestamp(precision @ None, _) = data_type
        && text.is_some_and(|text| fits_microseconds(&text))
    {
        *precision = Some(6);
    }
}

/// Literals are doubles, and `0.06 + 0.01` in doubles is less than 0.07.
fn constant(expression: &Expr) -> Option<BigDecimal> {
    match expression {
        Expr::Value(value) => match &value.value {
            Value::Number(text, _) if !text.contains(['e', 'E']) => text.parse().ok(),
            _ => None,
        },
        Expr::Nested(inner) => constant(inner),
        Expr::BinaryOp { left, op: BinaryOperator::Plus, right } => Some(constant(right)? + constant(left)?),
        Expr::BinaryOp { left, op: BinaryOperator::Minus, right } => Some(-constant(right)? + constant(left)?),
        Expr::BinaryOp { left, op: BinaryOperator::Multiply, right } => Some(constant(right)? * constant(left)?),
        _ => None,
    }
}
