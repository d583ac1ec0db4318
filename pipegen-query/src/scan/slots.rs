//! The columns that a scan fetches. Its expressions are rewritten to read those: a path into nested data becomes one
//! column, and so does a costly expression. A slot's key is how it is matched with what earlier queries cached.

use crate::exact;
use crate::scan::table::RawTable;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Operator, Volatility};
use datafusion::physical_expr::expressions::{BinaryExpr, Column, LikeExpr, Literal};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use std::collections::HashMap;
use std::sync::Arc;

pub type Expression = Arc<dyn PhysicalExpr>;

#[derive(Debug)]
pub enum Origin {
    /// With whether the user chose its type.
    Field(Vec<String>, bool),
    Filename,
    /// Of earlier slots.
    Computed(Expression),
}

#[derive(Debug)]
pub struct Slot {
    pub key: String,
    pub data_type: DataType,
    pub origin: Origin,
}

/// With the place of each key.
#[derive(Debug, Default)]
pub struct Slots(pub Vec<Slot>, HashMap<String, usize>);

/// The column's name, and the keys within it.
pub fn path_of(expression: &Expression) -> Option<Vec<String>> {
    if let Some(column) = expression.downcast_ref::<Column>() {
        return Some(vec![column.name().into()]);
    }
    let call = expression.downcast_ref::<ScalarFunctionExpr>().filter(|call| call.name() == "get_field")?;
    let (base, keys) = call.args().split_first()?;
    let keys = keys.iter().map(|key| Some(key.downcast_ref::<Literal>()?.value().try_as_str()??.to_owned()));
    path_of(base)?.into_iter().map(Some).chain(keys).collect()
}

/// As in `user.city as text`.
pub fn field_key(path: &[String], data_type: &DataType, is_given: bool) -> String {
    let is_plain = |name: &str| name.chars().all(|c| c.is_alphanumeric() || c == '_');
    let names: Vec<_> =
        path.iter().map(|name| if is_plain(name) { name.clone() } else { format!("{name:?}") }).collect();
    format!(
        "{} as {}{}",
        names.join("."),
        if is_given { "given " } else { "" },
        pipegen_table::wording::type_name(data_type)
    )
}

/// Whether it gives the same for the same row, in any query.
pub fn is_repeatable(expression: &Expression) -> bool {
    let is_stable = |call: &ScalarFunctionExpr| call.fun().signature().volatility == Volatility::Immutable;
    let is_own = expression.downcast_ref().is_none_or(is_stable) && !expression.is_volatile_node();
    let is_known_leaf =
        expression.is::<Column>() || expression.is::<Literal>() || expression.is::<ScalarFunctionExpr>();
    let children = expression.children();
    is_own
        && expression.snapshot_generation() == 0
        && (is_known_leaf || !children.is_empty())
        && children.into_iter().all(is_repeatable)
}

/// Its text, in which literals show their types and ends.
pub fn spelled(expression: &Expression) -> Result<String> {
    let spell = |part: Expression| {
        let name = match (part.downcast_ref::<Literal>(), part.downcast_ref::<Column>()) {
            (Some(literal), _) => match literal.value().try_as_str().flatten() {
                Some(text) => format!("{text:?}"),
                None => format!("{:?}", literal.value()),
            },
            (_, Some(column)) => column.name().into(),
            _ => return Ok(Transformed::no(part)),
        };
        Ok(Transformed::yes(Arc::new(datafusion::physical_expr::expressions::UnKnownColumn::new(&name)) as _))
    };
    Ok(expression.clone().transform_up(spell)?.data.to_string())
}

impl Slots {
    pub fn schema(&self) -> SchemaRef {
        Schema::new(self.0.iter().map(|slot| Field::new(&slot.key, slot.data_type.clone(), true)).collect::<Vec<_>>())
            .into()
    }

    fn add(&mut self, slot: Slot) -> Expression {
        let place = *self.1.entry(slot.key.clone()).or_insert(self.0.len());
        let column = Arc::new(Column::new(&slot.key, place));
        self.0.extend((place == self.0.len()).then_some(slot));
        column
    }

    /// Rewrites an expression over the table's columns.
    pub fn bind(&mut self, expression: &Expression, table: &RawTable) -> Result<Expression> {
        let bind = |part: Expression| {
            let Some(mut path) = path_of(&part) else { return Ok(Transformed::no(part)) };
            path[0] = path[0].trim_start_matches(pipegen_table::TEXT_OF).into();
            let (data_type, is_given) = (part.data_type(&table.schema)?, table.given.contains(&path[0]));
            let (key, is_filename) =
                (field_key(&path, &data_type, is_given), table.has_filename && path[0] == crate::scan::table::FILENAME);
            let origin = if is_filename { Origin::Filename } else { Origin::Field(path, is_given) };
            Ok(Transformed::yes(self.add(Slot { key, data_type, origin })))
        };
        expression.clone().transform_down(bind).data()
    }

    /// Arithmetic takes less time than reading its result would.
    fn is_costly(&self, expression: &Expression) -> bool {
        let matches_text = |it: &BinaryExpr| {
            matches!(
                it.op(),
                Operator::RegexMatch | Operator::RegexIMatch | Operator::RegexNotMatch | Operator::RegexNotIMatch
            )
        };
        let is_call =
            expression.downcast_ref::<ScalarFunctionExpr>().is_some_and(|call| !exact::is_arithmetic(call.fun()))
                || expression.is::<LikeExpr>();
        let inputs: Vec<_> = inputs(expression).into_iter().map(|place| &self.0[place]).collect();
        (is_call || expression.downcast_ref().is_some_and(matches_text))
            && is_repeatable(expression)
            && inputs.iter().all(|slot| matches!(slot.origin, Origin::Field(..)))
            && inputs.iter().any(|slot| !slot.data_type.is_numeric())
    }

    /// Gives each costly part of a bound expression a slot.
    pub fn bind_costly(&mut self, expression: &Expression) -> Result<Expression> {
        let bind = |part: Expression| {
            if !self.is_costly(&part) {
                return Ok(Transformed::no(part));
            }
            let key = format!("{}, DataFusion {}", spelled(&part)?, datafusion::DATAFUSION_VERSION);
            Ok(Transformed::yes(self.add(Slot {
                key,
                data_type: part.data_type(&self.schema())?,
                origin: Origin::Computed(part),
            })))
        };
        expression.clone().transform_down(bind).data()
    }
}

/// The places of the columns that it reads.
pub fn inputs(expression: &Expression) -> Vec<usize> {
    let mut places: Vec<_> = collect_columns(expression).iter().map(Column::index).collect();
    places.sort_unstable();
    places
}
