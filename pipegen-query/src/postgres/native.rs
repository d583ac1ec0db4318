//! Functions that compare a column which is read as text as its server would.

use super::keys;
use super::types::{Kind, Type};
use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::exec_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{
    ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

static OF_ONE: LazyLock<Signature> = LazyLock::new(|| Signature::any(1, Volatility::Immutable));

pub fn unordered(own: &Type) -> DataFusionError {
    let collation = if own.kind == Kind::Collated { " under the column's collation" } else { "" };
    exec_datafusion_err!(
        "values of the type {}{collation} can be compared in that way only on their server. Compare them in a source with query=, \
         or cast them to text.",
        own.base
    )
}

fn key_of(own: &Type, text: &str, needs_order: bool) -> Result<String> {
    let is_known =
        if own.kind == Kind::Json { !needs_order } else { keys::has_keys(&own.kind) || own.has_plain_values() };
    if !is_known {
        return Err(unordered(own));
    }
    keys::key(&own.kind, text)
        .ok_or_else(|| exec_datafusion_err!("`{text}` cannot be compared as {}. Cast the column to text.", own.base))
}

fn texts(arguments: &ScalarFunctionArgs) -> Result<StringViewArray> {
    Ok(cast(&arguments.args[0].to_array(arguments.number_rows)?, &DataType::Utf8View)?.as_string_view().clone())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Key {
    own: Arc<Type>,
    needs_order: bool,
}

/// What sorts and equals as `value` does when it is taken for this type.
pub fn key(own: &Arc<Type>, value: Expr) -> Expr {
    ScalarUDF::new_from_impl(Key { own: own.clone(), needs_order: true }).call(vec![value])
}

/// As [`key`], but it need not sort.
pub fn identity(own: &Arc<Type>, value: Expr) -> Expr {
    ScalarUDF::new_from_impl(Key { own: own.clone(), needs_order: false }).call(vec![value])
}

impl Key {
    /// No key has a NUL in it, so a list sorts before those that start with it. NULL sorts after every item.
    fn of_list(&self, item: &Type, items: &ArrayRef) -> Result<String> {
        let key = |text: Option<&str>| match text {
            Some(text) => Ok(format!("1{}\0", key_of(item, text, self.needs_order)?)),
            None => Ok("2".to_owned()),
        };
        cast(items, &DataType::Utf8View)?.as_string_view().iter().map(key).collect()
    }
}

impl ScalarUDFImpl for Key {
    fn name(&self) -> &str {
        if self.needs_order { "sort_key" } else { "identity_key" }
    }

    fn signature(&self) -> &Signature {
        &OF_ONE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8View)
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if let (Kind::Array(item), DataType::List(_)) = (&self.own.kind, arguments.args[0].data_type()) {
            let lists = arguments.args[0].to_array(arguments.number_rows)?;
            let keys =
                lists.as_list::<i32>().iter().map(|list| list.map(|items| self.of_list(item, &items)).transpose());
            return Ok(ColumnarValue::Array(Arc::new(keys.collect::<Result<StringViewArray>>()?)));
        }
        let key = |text: Option<&str>| text.map(|text| key_of(&self.own, text, self.needs_order)).transpose();
        Ok(ColumnarValue::Array(Arc::new(texts(&arguments)?.iter().map(key).collect::<Result<StringViewArray>>()?)))
    }
}

/// A value against constants. A server runs it in the type itself, and so with its indexes.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Comparison {
    pub own: Arc<Type>,
    /// `=` or an order.
    pub operator: Operator,
    /// As the server spells them. Only `=` has several, of which one must match.
    pub constants: Vec<String>,
    name: String,
}

pub fn compare(own: &Arc<Type>, value: Expr, operator: Operator, constants: Vec<String>) -> Expr {
    let name = format!("{operator} {constants:?}");
    ScalarUDF::new_from_impl(Comparison { own: own.clone(), operator, constants, name }).call(vec![value])
}

impl ScalarUDFImpl for Comparison {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &OF_ONE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let needs_keys = self.operator != Operator::Eq || !keys::has_one_spelling(&self.own.kind);
        let key = |text: &str| {
            if needs_keys { key_of(&self.own, text, self.operator != Operator::Eq) } else { Ok(text.to_owned()) }
        };
        let constants = self.constants.iter().map(|text| key(text)).collect::<Result<HashSet<_>>>()?;
        let only = constants.iter().next().cloned().unwrap_or_default();
        let holds = |key: String| match self.operator {
            Operator::Lt => key < only,
            Operator::LtEq => key <= only,
            Operator::Gt => key > only,
            Operator::GtEq => key >= only,
            _ => constants.contains(&key),
        };
        let test = |text: Option<&str>| text.map(|text| key(text).map(holds)).transpose();
        Ok(ColumnarValue::Array(Arc::new(texts(&arguments)?.iter().map(test).collect::<Result<BooleanArray>>()?)))
    }
}
