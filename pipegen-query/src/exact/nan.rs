//! One NaN for all, which is greater than every number.
//!
//! Arrow orders floats by their bits, and the NaN that a processor makes of `0.0 / 0.0` may have a minus sign.

use datafusion::arrow::array::{ArrayRef, ArrowPrimitiveType, AsArray};
use datafusion::arrow::datatypes::{DataType, FieldRef, Float32Type, Float64Type};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::scalar::ScalarValue;
use std::sync::Arc;

#[derive(Debug, PartialEq, Eq, Hash)]
struct OneNan(Signature);

pub fn one_nan(float: Expr) -> Expr {
    ScalarUDF::new_from_impl(OneNan(Signature::any(1, Volatility::Immutable))).call(vec![float])
}

pub fn is_one_nan(function: &ScalarUDF) -> bool {
    function.inner().is::<OneNan>()
}

fn with_nan<T: ArrowPrimitiveType>(array: &ArrayRef, is_nan: impl Fn(T::Native) -> bool, nan: T::Native) -> ArrayRef {
    let floats = array.as_primitive::<T>();
    // With no early exit, so that the compiler can test several values at once.
    if !floats.values().iter().fold(false, |any, value| any | is_nan(*value)) {
        return array.clone();
    }
    Arc::new(floats.unary::<_, T>(|value| if is_nan(value) { nan } else { value }))
}

impl ScalarUDFImpl for OneNan {
    fn name(&self) -> &str {
        "one_nan"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(arguments.arg_fields[0].clone())
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let array = ColumnarValue::values_to_arrays(&arguments.args)?.remove(0);
        let array = match array.data_type() {
            DataType::Float64 => with_nan::<Float64Type>(&array, f64::is_nan, f64::NAN),
            DataType::Float32 => with_nan::<Float32Type>(&array, f32::is_nan, f32::NAN),
            _ => array,
        };
        Ok(match arguments.args[0] {
            ColumnarValue::Scalar(_) => ScalarValue::try_from_array(&array, 0)?.into(),
            ColumnarValue::Array(_) => array.into(),
        })
    }
}
