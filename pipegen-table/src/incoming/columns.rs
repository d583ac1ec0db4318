//! The columns of a pipe's text: those that its rows show, with the caller's in their places.

use crate::text::convert;
use crate::text::shape::Shape;
use arrow_schema::{DataType, Field};
use std::collections::HashMap;

/// Stands before a column's name, in that of the column which has its text.
pub const TEXT_OF: &str = "\u{1}text of ";

pub struct Column {
    /// Its name in the text.
    pub key: String,
    pub field: Field,
    /// Whether its type is the caller's.
    pub is_given: bool,
}

/// Text as all readers of Arrow know it. A column that has had no value can then take any.
pub fn for_streams(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Utf8View | DataType::Null => DataType::Utf8,
        DataType::List(item) => DataType::new_list(for_streams(item.data_type()), true),
        DataType::Struct(members) => DataType::Struct(
            members.iter().map(|member| Field::new(member.name(), for_streams(member.data_type()), true)).collect(),
        ),
        other => other.clone(),
    }
}

/// How the text names its columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Naming {
    Keys,
    Header,
    Places,
}

/// `given` are matched by their names, or by their places if no name matches.
pub fn of(shape: &Shape, given: &[Field], naming: Naming) -> Result<Vec<Column>, String> {
    if let Some(field) = given.iter().find(|field| !convert::is_readable(field.data_type())) {
        return Err(format!("the column `{}` cannot be read as {}. Read it as text", field.name(), field.data_type()));
    }
    let found = shape.fields();
    let places: HashMap<_, _> = found.iter().enumerate().map(|(place, field)| (field.name(), place)).collect();
    let can_be_by_place = naming == Naming::Places || naming == Naming::Header && given.len() == found.len();
    let is_by_place = can_be_by_place && given.iter().all(|field| !places.contains_key(field.name()));
    let column = |field: &Field, is_given| Column { key: field.name().clone(), field: field.clone(), is_given };
    let mut columns: Vec<_> = found.iter().map(|field| column(field, false)).collect();
    for (index, field) in given.iter().enumerate() {
        let place = if is_by_place { Some(index) } else { places.get(field.name()).copied() };
        match place.and_then(|place| columns.get_mut(place)) {
            Some(known) => (known.field, known.is_given) = (field.clone(), true),
            None if naming == Naming::Keys || found.is_empty() => columns.push(column(field, true)),
            None => {
                let names: Vec<_> = found.iter().map(|field| field.name().as_str()).collect();
                return Err(format!("the schema has `{}`, and the columns are {}", field.name(), names.join(", ")));
            }
        }
    }
    Ok(columns)
}
