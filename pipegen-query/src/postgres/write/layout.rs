//! The columns of a new table, and those of an old one that a result goes into.

use crate::postgres::columns::{Column, place_of};
use crate::postgres::connect::{Connection, Error};
use crate::postgres::sql::{check_name, literal, quoted};
use crate::postgres::types::{self, Kind};
use anyhow::{Context, Result, anyhow, bail};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use std::collections::HashMap;
use std::sync::Arc;

/// What is known of a column beyond its Arrow type.
#[derive(Debug, Clone)]
pub enum Declaration {
    /// It is a server's column as it was.
    Copy(Column),
    /// It is the text of nested JSON.
    Json,
}

#[derive(Debug, Clone, Default)]
pub struct Layout {
    /// By the columns' places.
    pub declarations: HashMap<usize, Declaration>,
    pub primary_key: Vec<usize>,
}

fn item_of(list: &DataType) -> Option<&Field> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match list {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => Some(item),
        _ => None,
    }
}

/// An array must be a rectangle, so lists of lists are JSON too.
fn type_for(field: &Field) -> Option<String> {
    let named = |data_type: DataType| types::name(&data_type, true);
    Some(match (field.extension_type_name(), field.data_type()) {
        (Some("arrow.uuid"), _) => "uuid".into(),
        (Some("arrow.json"), _) | (_, DataType::Struct(_)) => "jsonb".into(),
        (_, list) if let Some(item) = item_of(list) => {
            if item.data_type().is_nested() {
                "jsonb".into()
            } else {
                type_for(item)? + "[]"
            }
        }
        (_, DataType::Time32(_) | DataType::Time64(_)) => "time".into(),
        (_, DataType::Interval(_) | DataType::Duration(_)) => "interval".into(),
        (_, DataType::Decimal128(_, ..0) | DataType::Decimal256(_, ..0)) => "numeric".into(),
        (_, DataType::Float16) => named(DataType::Float32)?,
        (_, DataType::Date64) => named(DataType::Date32)?,
        (_, DataType::FixedSizeBinary(_)) => named(DataType::Binary)?,
        (_, other) => named(other.clone())?,
    })
}

/// The columns of a `CREATE TABLE`. With `collates`, text is ordered by its bytes.
pub fn definition(schema: &Schema, layout: &Layout, collates: bool) -> Result<String> {
    let column = |(place, field): (usize, &Arc<Field>)| {
        let (name, data_type) = (field.name(), field.data_type());
        check_name(name).map_err(|what| anyhow!("{what} with AS"))?;
        let (own, is_text, is_required) = match layout.declarations.get(&place) {
            Some(Declaration::Copy(own)) => {
                let collation = own.collation.as_ref().filter(|_| !collates || own.has_loose_collation);
                let is_text = matches!(own.declared.kind, Kind::Text(_)) && collation.is_none();
                let collation = collation.map(|name| format!(" COLLATE {name}")).unwrap_or_default();
                (own.declared.name.clone() + &collation, is_text, own.is_required)
            }
            Some(Declaration::Json) => ("jsonb".into(), false, false),
            None => {
                let own = type_for(field);
                let own = own.with_context(|| {
                    format!("PostgreSQL has no type for the column {name}, which is {data_type}. Cast it")
                })?;
                (own.clone(), own == "text", false)
            }
        };
        let collation = if collates && is_text { " COLLATE \"C\"" } else { "" };
        Ok(format!("{} {own}{collation}{}", quoted(name), if is_required { " NOT NULL" } else { "" }))
    };
    Ok(schema.fields().iter().enumerate().map(column).collect::<Result<Vec<_>>>()?.join(", "))
}

/// Makes the enums and domains that the columns have, and the server lacks.
pub async fn create_types(connection: &Connection, layout: &Layout) -> Result<(), Error> {
    for declaration in layout.declarations.values() {
        let Declaration::Copy(own) = declaration else { continue };
        for (name, statement) in &own.declared.definitions {
            if connection.value(format!("SELECT to_regtype({})", literal(name))).await?.is_empty() {
                connection.client.execute(statement, &[]).await?;
            }
        }
    }
    Ok(())
}

/// The table's column for each of a result's. They are matched by name, or by place if no name matches.
pub fn matched(names: &[String], columns: &[Column]) -> Result<Vec<Column>> {
    let places: Vec<_> = names.iter().map(|name| place_of(columns, name)).collect();
    match places.iter().position(Option::is_none) {
        Some(_) if places.iter().all(Option::is_none) && places.len() == columns.len() => Ok(columns.into()),
        Some(place) => bail!("it has no column {}. Name it with AS", names[place]),
        None => Ok(places.into_iter().flatten().map(|place| columns[place].clone()).collect()),
    }
}
