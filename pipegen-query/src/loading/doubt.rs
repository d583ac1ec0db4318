//! Refusing what a JSON source's column of text cannot tell a `json` column: whether `123` was a string or a number.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Expr, Volatility, create_udf};
use std::sync::Arc;

/// Gives `text` back if each value is an object or an array. Those mean the same within a string, as exports write them.
pub fn only_documents(text: Expr, column: &str) -> Expr {
    let (name, column) = (format!("documents_of_{column}"), column.to_owned());
    let check = move |arguments: &[ColumnarValue]| -> Result<ColumnarValue> {
        let texts = cast(&arguments[0].to_array(1)?, &DataType::Utf8View)?;
        match texts.as_string_view().iter().flatten().find(|text| !text.starts_with(['{', '['])) {
            Some(text) => exec_err!(
                "in the column {column}, `{}` may be a JSON string or the text of a value. To take each as the text of \
                 a value, give the source types={column}:text.",
                text.chars().take(60).collect::<String>()
            ),
            None => Ok(arguments[0].clone()),
        }
    };
    create_udf(&name, vec![DataType::Utf8View], DataType::Utf8View, Volatility::Immutable, Arc::new(check))
        .call(vec![text])
}
