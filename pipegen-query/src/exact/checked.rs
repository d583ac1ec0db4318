//! `+`, `-` and `*` of integers, which fail where DataFusion's would wrap around.

use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{exec_datafusion_err, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr_common::datum::apply;

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked(Operator, Signature);

pub fn is_checked(operator: Operator) -> bool {
    matches!(operator, Operator::Plus | Operator::Minus | Operator::Multiply)
}

/// Both sides have one type.
pub fn call(operator: Operator, left: Expr, right: Expr) -> Expr {
    ScalarUDF::new_from_impl(Checked(operator, Signature::any(2, Volatility::Immutable))).call(vec![left, right])
}

pub fn operator_of(function: &ScalarUDF) -> Option<Operator> {
    function.inner().downcast_ref::<Checked>().map(|checked| checked.0)
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        match self.0 {
            Operator::Plus => "add",
            Operator::Minus => "subtract",
            _ => "multiply",
        }
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        let (fields, name) = (arguments.arg_fields, self.name());
        Ok(Field::new(name, fields[0].data_type().clone(), fields.iter().any(|field| field.is_nullable())).into())
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [left, right] = &arguments.args[..] else { return internal_err!("an operator has two sides") };
        let kernel = match self.0 {
            Operator::Plus => numeric::add,
            Operator::Minus => numeric::sub,
            _ => numeric::mul,
        };
        apply(left, right, kernel).map_err(|_| {
            let (operator, data_type) = (self.0, left.data_type());
            exec_datafusion_err!(
                "the result of {operator} overflows {data_type}. Cast one side to a wider type, such as decimal(38, 0)."
            )
        })
    }
}
