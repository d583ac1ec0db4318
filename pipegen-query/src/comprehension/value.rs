//! What a variable of a comprehension can stand for.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::core::expr_fn::named_struct;
use datafusion::logical_expr::{Expr, lit};
use std::collections::HashMap;

/// A record stays in pieces until it is needed whole.
#[derive(Clone)]
pub enum Value {
    One(Expr),
    Record(Vec<(String, Value)>),
}

pub type Scope = HashMap<String, Value>;

/// The place of the name that is spelled so, or else in another case.
pub(super) fn find<'a>(names: impl Iterator<Item = &'a String> + Clone, wanted: &str) -> Option<usize> {
    names
        .clone()
        .position(|name| name == wanted)
        .or_else(|| names.map(|name| name.to_lowercase()).position(|name| name == wanted.to_lowercase()))
}

impl Value {
    pub fn into_expr(self) -> Expr {
        match self {
            Self::One(own) => own,
            Self::Record(fields) => {
                named_struct(fields.into_iter().flat_map(|(name, value)| [lit(name), value.into_expr()]).collect())
            }
        }
    }

    pub fn member(&self, name: &str) -> Option<&Self> {
        let Self::Record(fields) = self else { return None };
        Some(&fields[find(fields.iter().map(|(own, _)| own), name)?].1)
    }
}

pub fn describe(data_type: &DataType) -> String {
    match data_type {
        DataType::Null => "null",
        DataType::Boolean => "a truth value",
        DataType::Struct(_) => "a record",
        DataType::Dictionary(_, values) => return describe(values),
        own if own.is_nested() => "a list",
        own if own.is_numeric() => "a number",
        own if own.is_string() => "text",
        own if own.is_temporal() => "a date or time",
        other => return other.to_string(),
    }
    .into()
}
