//! Shifts that lose no high bit, and integers that become doubles only with all their digits.

use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array};
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options, try_binary};
use datafusion::arrow::datatypes::{DataType, Decimal128Type};
use datafusion::arrow::error::ArrowError;
use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

const WIDE: DataType = DataType::Decimal128(38, 0);

#[derive(Debug, PartialEq, Eq, Hash)]
enum Step {
    ShiftLeft,
    ShiftRight,
    FitDouble,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct IntegerFunction(Step, Signature);

fn call(step: Step, arguments: Vec<Expr>) -> Expr {
    let signature = Signature::any(arguments.len(), Volatility::Immutable);
    ScalarUDF::new_from_impl(IntegerFunction(step, signature)).call(arguments)
}

pub fn is_shift(operator: Operator) -> bool {
    matches!(operator, Operator::BitwiseShiftLeft | Operator::BitwiseShiftRight)
}

pub fn shift(operator: Operator, integer: Expr, bits: Expr) -> Expr {
    call(if operator == Operator::BitwiseShiftLeft { Step::ShiftLeft } else { Step::ShiftRight }, vec![integer, bits])
}

/// The same integer, or an error if no double has its value.
pub fn fitting_a_double(integer: Expr) -> Expr {
    call(Step::FitDouble, vec![integer])
}

fn widened(integers: &ArrayRef) -> Result<Decimal128Array> {
    Ok(cast(integers, &WIDE)?.as_primitive::<Decimal128Type>().clone())
}

fn shifted(integers: &ArrayRef, bits: &ArrayRef, goes_left: bool) -> Result<ArrayRef> {
    let data_type = integers.data_type();
    let width = 8 * data_type.primitive_width().unwrap_or(8) as i128;
    let one = |integer: i128, bits: i128| {
        if !(0..width).contains(&bits) {
            return Err(ArrowError::ComputeError(format!("{data_type} cannot be shifted by {bits} bits.")));
        }
        Ok(if goes_left { integer << bits } else { integer >> bits })
    };
    let wide: Decimal128Array = try_binary(&widened(integers)?, &widened(bits)?, one)?;
    cast_with_options(&wide.with_data_type(WIDE), data_type, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(|_| exec_datafusion_err!("the result of << overflows {data_type}. Multiply as decimal(38, 0)."))
}

impl ScalarUDFImpl for IntegerFunction {
    fn name(&self) -> &str {
        match self.0 {
            Step::ShiftLeft => "shift_left",
            Step::ShiftRight => "shift_right",
            Step::FitDouble => "fitting_a_double",
        }
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let arrays = ColumnarValue::values_to_arrays(&arguments.args)?;
        if self.0 != Step::FitDouble {
            return Ok(shifted(&arrays[0], &arrays[1], self.0 == Step::ShiftLeft)?.into());
        }
        match widened(&arrays[0])?.iter().flatten().find(|integer| *integer as f64 as i128 != *integer) {
            Some(long) => exec_err!(
                "a function here works in doubles, and a double cannot hold {long}. Cast its argument to double to allow rounding."
            ),
            None => Ok(arguments.args[0].clone()),
        }
    }
}
