//! `extract` and `date_part`, which fail where DataFusion's give NULL for a time beyond its calendar.

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion::functions::datetime::date_part::DatePartFunc;
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};
use std::sync::Arc;

#[derive(Debug, PartialEq, Eq, Hash)]
struct DatePart(DatePartFunc);

pub fn date_part() -> Arc<ScalarUDF> {
    Arc::new(DatePart(DatePartFunc::new()).into())
}

fn count_values(column: &ColumnarValue, rows: usize) -> usize {
    match column {
        ColumnarValue::Array(array) => array.len() - array.logical_null_count(),
        ColumnarValue::Scalar(value) if value.is_null() => 0,
        ColumnarValue::Scalar(_) => rows,
    }
}

impl ScalarUDFImpl for DatePart {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        self.0.return_field_from_args(arguments)
    }

    fn preimage(&self, arguments: &[Expr], literal: &Expr, context: &SimplifyContext) -> Result<PreimageResult> {
        self.0.preimage(arguments, literal, context)
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let rows = arguments.number_rows;
        let times = arguments.args.iter().map(|argument| count_values(argument, rows)).min().unwrap_or(0);
        let parts = self.0.invoke_with_args(arguments)?;
        if count_values(&parts, rows) < times {
            return exec_err!("extract got a time beyond the year 262142, as infinity is. Filter such rows out.");
        }
        Ok(parts)
    }
}
