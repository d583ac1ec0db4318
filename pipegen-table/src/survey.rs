//! The columns of a pipe's text, as its first rows show them.

use crate::cell::Misfit;
use crate::guess::{Survey, default_name};
use crate::rows::RowParser;
use crate::{Error, Result};
use arrow_schema::{DataType, Field};
use pipegen_pipe::Name;

pub fn complaint(pipe: &str, row: usize, misfit: &Misfit) -> Error {
    let path: Vec<_> = misfit.path.iter().rev().map(String::as_str).collect();
    let column = if path.is_empty() { String::new() } else { format!(", column `{}`", path.join(".")) };
    Error::Data(format!("db://{pipe}: row {row}{column}: {}", misfit.what))
}

/// Each column, and whether its type is the caller's. Those that have names are matched by them, and others by place.
pub fn settle(pipe: &Name, rows: &RowParser, survey: &Survey, given: &[Field]) -> Result<Vec<(Field, bool)>> {
    let (mut fields, header) = (survey.fields(rows.is_json()), rows.header());
    fields.extend((fields.len()..header.len()).map(|place| Field::new(default_name(place), DataType::Utf8, true)));
    for (place, name) in header.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
        let is_taken = |name: &String| fields[..place].iter().any(|field| field.name() == name);
        let name = std::iter::once(name.clone())
            .chain((1..).map(|count| format!("{name}_{count}")))
            .find(|name| !is_taken(name));
        fields[place] = fields[place].clone().with_name(name.unwrap_or_default());
    }
    let has_keys = rows.is_json() && fields.first().is_none_or(|field| *field.name() != default_name(0));
    let place_of = |own: &Field| fields.iter().position(|field| field.name() == own.name());
    let places: Vec<_> = given.iter().map(place_of).collect();
    let is_by_place =
        !has_keys && places.iter().all(Option::is_none) && (header.is_empty() || given.len() == fields.len());
    let mut columns: Vec<_> = fields.into_iter().map(|field| (field, false)).collect();
    for (index, (own, place)) in given.iter().zip(places).enumerate() {
        match place.or(Some(index).filter(|index| is_by_place && *index < columns.len())) {
            Some(place) => columns[place] = (own.clone(), true),
            None if header.is_empty() => columns.push((own.clone(), true)),
            None => {
                return Err(Error::Data(format!(
                    "db://{}: the schema has `{}`, and the header has only {}.",
                    pipe.name,
                    own.name(),
                    header.join(", ")
                )));
            }
        }
    }
    Ok(columns)
}
