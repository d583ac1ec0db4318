//! Fitting a query to the PostgreSQL table that its result goes into.
//!
//! A type that was guessed for text, or that Arrow has for a server's, can lose a value's spelling or have no room for it.
//! So where a column goes straight into a table that needs more, it is read a second time as text.

mod doubt;
mod texts;

use crate::postgres::columns::Column;
use crate::postgres::types::Kind;
use crate::postgres::write::{Declaration, Layout, matched};
use crate::shards::origin::{self, Origin};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, cast, try_cast, when};
use std::cell::RefCell;
use texts::{Purpose, Wanted};

pub struct Destination {
    /// There are none if the table is to be made.
    columns: Vec<Column>,
    /// Of the last plan.
    pub layout: RefCell<Layout>,
}

/// Whether each row of the plan is one row of one table, and none comes twice.
fn is_one_table(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Filter, Limit, Projection, Sort, SubqueryAlias, TableScan};
    matches!(plan, TableScan(_) | Filter(_) | Projection(_) | SubqueryAlias(_) | Sort(_) | Limit(_))
        && plan.inputs().into_iter().all(is_one_table)
}

/// A copy of a table keeps its columns' types. It keeps their `NOT NULL`s and its primary key too, if it has only its rows.
fn layout_of(plan: &LogicalPlan, origins: &[Option<Origin>]) -> Layout {
    let (is_plain, mut layout, mut key) = (is_one_table(plan), Layout::default(), Vec::new());
    for (place, origin) in origins.iter().enumerate().filter_map(|(place, origin)| Some((place, origin.as_ref()?))) {
        let column = origin.column();
        layout
            .declarations
            .insert(place, Declaration::Copy(Column { is_required: is_plain && column.is_required, ..column.clone() }));
        key.extend(column.key_place.map(|key_place| (key_place, place)));
    }
    key.sort_unstable();
    key.dedup_by_key(|(key_place, _)| *key_place);
    let table = origins.iter().flatten().next().map(|origin| &origin.table.table);
    // Each node has a key of its own, which says nothing of the others' rows.
    if is_plain
        && table.is_some_and(|it| {
            it.keys.is_none() && it.columns.iter().filter_map(|own| own.key_place).count() == key.len()
        })
    {
        layout.primary_key = key.into_iter().map(|(_, place)| place).collect();
    }
    layout
}

fn becomes_json(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Struct(_))
        || matches!(data_type, DataType::List(item) if item.data_type().is_nested())
}

/// Whether a value of a guessed type can differ from what psql would make of its text.
fn needs_text(guessed: &DataType, target: Option<&Kind>) -> bool {
    match (guessed, target) {
        (_, None) => becomes_json(guessed),
        (_, Some(Kind::Bool | Kind::Integer(_) | Kind::Float(_) | Kind::Money(..) | Kind::Array(_))) => false,
        (_, Some(Kind::Numeric(_))) => guessed.is_numeric() && !guessed.is_integer(),
        (_, Some(Kind::Timestamp { has_zone: true, .. })) => false,
        // Only the text shows which zone would be lost.
        (_, Some(Kind::Date | Kind::Timestamp { .. })) => matches!(guessed, DataType::Timestamp(_, Some(_))),
        _ => !guessed.is_string(),
    }
}

impl Destination {
    pub fn new(columns: Vec<Column>) -> Self {
        Self { columns, layout: RefCell::default() }
    }

    /// `names` are those that the result will have. The plan is not optimised yet.
    pub fn adapt(&self, plan: LogicalPlan, names: &[String]) -> Result<LogicalPlan> {
        let schema = plan.schema().clone();
        let origins: Vec<_> =
            (0..names.len()).map(|place| origin::of_column(&plan, place).filter(|it| it.is_copy)).collect();
        let mut layout = if self.columns.is_empty() { layout_of(&plan, &origins) } else { Layout::default() };
        // If they do not match, the load says so.
        let targets = matched(names, &self.columns).unwrap_or_default();
        let target = |place: usize| targets.get(place).map(|column| &column.declared.kind);
        let is_wanted = |place: &usize| match (&origins[*place], schema.field(*place).data_type()) {
            (Some(origin), own) => {
                !origin.column().is_settled && (!own.is_nested() || target(*place) != Some(&Kind::Json))
                    || matches!(origin.column().declared.kind, Kind::Numeric(_)) && !own.is_string()
            }
            (None, guessed) => needs_text(guessed, target(*place)),
        };
        let want = |place: usize| {
            let purpose = match target(place) {
                Some(Kind::Json) if origins[place].is_none() && schema.field(place).data_type().is_string() => {
                    Purpose::Doubt
                }
                _ if !is_wanted(&place) => return None,
                Some(Kind::Text(_) | Kind::Padded(_)) if origins[place].is_none() => Purpose::Spelling,
                _ => Purpose::Value,
            };
            Some(Wanted { place, purpose })
        };
        let wanted: Vec<_> = (0..names.len()).filter_map(want).collect();
        let (plan, texts) = texts::add(plan, &wanted)?;
        let mut results: Vec<_> = schema.iter().map(Expr::from).collect();
        let mut has_changed = false;
        for (Wanted { place, purpose }, text) in
            wanted.into_iter().zip(texts).filter_map(|(own, text)| Some((own, Expr::Column(text?))))
        {
            let ((table, field), typed) = (schema.qualified_field(place), results[place].clone());
            let result = match (&origins[place], target(place)) {
                _ if purpose == Purpose::Doubt => doubt::only_documents(text, field.name()),
                // Text such as `1,10` and `NA` is for our reader alone.
                (None, Some(Kind::Numeric(_))) => {
                    let is_plain = try_cast(text.clone(), field.data_type().clone()).eq(typed.clone());
                    when(is_plain, text).otherwise(cast(typed, DataType::Utf8View))?
                }
                (None, None) => {
                    layout.declarations.insert(place, Declaration::Json);
                    text
                }
                _ => text,
            };
            (results[place], has_changed) = (result.alias_qualified(table.cloned(), field.name()), true);
        }
        *self.layout.borrow_mut() = layout;
        if has_changed { LogicalPlanBuilder::from(plan).project(results)?.build() } else { Ok(plan) }
    }
}
