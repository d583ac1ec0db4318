//! Giving an exporter's column the type that the caller asks for, with no value changed.

use crate::text::Span;
use crate::text::convert::{self, Conversion};
use crate::text::syntax::Syntax;
use crate::text_writer::Cells;
use arrow_array::{Array, ArrayRef, make_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema};

/// The table's schema with the caller's columns in it. Those are matched by name, or by place if no name matches.
pub fn with_given(schema: &Schema, given: &[Field]) -> Result<Schema, String> {
    let mut fields = schema.fields().to_vec();
    let place_of = |own: &Field| {
        let named = fields.iter().position(|field| field.name() == own.name());
        named.or_else(|| (0..fields.len()).find(|place| format!("column{place}") == *own.name()))
    };
    let places: Vec<_> = given.iter().map(place_of).collect();
    let is_by_place = places.iter().all(Option::is_none) && given.len() <= fields.len();
    for (index, (own, place)) in given.iter().zip(places).enumerate() {
        let Some(place) = place.or(is_by_place.then_some(index)) else {
            let names: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
            return Err(format!("the schema has `{}`, and the table has only {}.", own.name(), names.join(", ")));
        };
        fields[place] = own.clone().into();
    }
    Ok(Schema::new_with_metadata(fields, schema.metadata().clone()))
}

/// An error has the row within the column, and what is wrong with it.
pub fn fit(column: &ArrayRef, field: &FieldRef) -> Result<ArrayRef, (usize, String)> {
    if !field.is_nullable()
        && let Some(row) = column.nulls().and_then(|nulls| nulls.iter().position(|is_valid| !is_valid))
    {
        return Err((row, "it is NULL. Let the schema allow that.".into()));
    }
    if column.data_type() == field.data_type() {
        return Ok(column.clone());
    }
    if let Some(cast) = cast_exactly(column, field.data_type()) {
        return Ok(cast);
    }
    if let Some(row) = first_rounded_integer(column, field.data_type()) {
        return Err((row, format!("{} cannot hold this integer exactly. Give it another type.", field.data_type())));
    }
    parse_text(column, field)
}

/// The first row whose integer a float would round, as a parser does without a word.
fn first_rounded_integer(column: &ArrayRef, to: &DataType) -> Option<usize> {
    if !column.data_type().is_integer() || !to.is_floating() {
        return None;
    }
    let back = arrow_cast::cast(&arrow_cast::cast(column, to).ok()?, column.data_type()).ok()?;
    if *back == **column {
        return None;
    }
    (0..column.len()).find(|row| *back.slice(*row, 1) != *column.slice(*row, 1))
}

/// A cast that can be undone has lost nothing.
fn cast_exactly(column: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    let cast = |array: &ArrayRef, to: &DataType| {
        cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() }).ok()
    };
    let with_type =
        |array: &ArrayRef, to: DataType| array.to_data().into_builder().data_type(to).build().ok().map(make_array);
    match (column.data_type(), to) {
        (DataType::Dictionary(_, values), _) if !matches!(to, DataType::Dictionary(..)) => {
            let values = cast(column, values)?;
            if values.data_type() == to { Some(values) } else { cast_exactly(&values, to) }
        }
        // The count is the same in every zone, and a time with no zone is taken for one in UTC.
        (DataType::Timestamp(own, from), DataType::Timestamp(unit, zone)) if from.is_some() || zone.is_some() => {
            let bare = with_type(column, DataType::Timestamp(*own, None))?;
            with_type(&cast_exactly(&bare, &DataType::Timestamp(*unit, None))?, to.clone())
        }
        (DataType::Null, _) => cast(column, to),
        (from, _) if are_alike(from, to) => {
            cast(column, to).filter(|there| cast(there, from).is_some_and(|back| *back == **column))
        }
        _ => None,
    }
}

/// Whether the two hold the same kind of thing. A cast would make a date of any integer.
fn are_alike(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    let members_are_alike = |from: &Fields, to: &Fields| {
        let is_alike = |(a, b): (&FieldRef, &FieldRef)| a.name() == b.name() && are_alike(a.data_type(), b.data_type());
        from.len() == to.len() && from.iter().zip(to).all(is_alike)
    };
    let is_bytes =
        |kind: &DataType| kind.is_string() || matches!(kind, Binary | LargeBinary | BinaryView | FixedSizeBinary(_));
    match (from, to) {
        (Dictionary(_, from), _) => are_alike(from, to),
        (_, Dictionary(_, to)) => are_alike(from, to),
        (
            List(from) | LargeList(from) | FixedSizeList(from, _) | ListView(from) | LargeListView(from),
            List(to) | LargeList(to) | FixedSizeList(to, _),
        ) => are_alike(from.data_type(), to.data_type()),
        (Map(from, _), Map(to, _)) => match (from.data_type(), to.data_type()) {
            (Struct(from), Struct(to)) => from.iter().zip(to).all(|(a, b)| are_alike(a.data_type(), b.data_type())),
            _ => false,
        },
        (Struct(from), Struct(to)) => members_are_alike(from, to),
        (Timestamp(_, from), Timestamp(_, to)) => from.is_some() == to.is_some(),
        (Duration(_), Duration(_)) | (Date32 | Date64, Date32 | Date64) => true,
        (Time32(_) | Time64(_), Time32(_) | Time64(_)) => true,
        // A cast between a decimal and a float is not rounded as their text is.
        _ if from.is_floating() != to.is_floating() => false,
        _ => from == to || from.is_numeric() && to.is_numeric() || is_bytes(from) && is_bytes(to),
    }
}

/// Reads the column's text, as if it had come as that.
fn parse_text(column: &ArrayRef, field: &FieldRef) -> Result<ArrayRef, (usize, String)> {
    let refused = |row: usize| {
        let (from, to) = (column.data_type(), field.data_type());
        (row, format!("{from} cannot be read as {to}. Leave the column out of the schema."))
    };
    let source = Cells::new(column).map_err(|_| refused(0))?;
    if !convert::is_readable(field.data_type()) {
        return Err(refused(0));
    }
    let (mut text, mut spans) = (Vec::new(), Vec::new());
    for row in 0..column.len() {
        let start = text.len() as u32;
        // The reader takes NaN and the infinities, which JSON itself has no form for.
        let is_float = column.data_type().is_floating() && !source.is_null(row);
        if is_float { source.write_bare(row, &mut text) } else { source.write_json(row, &mut text) }
            .map_err(|_| refused(row))?;
        spans.push(Span { start, end: text.len() as u32 });
        text.push(b'\n');
    }
    let target = Conversion { data_type: field.data_type(), is_given: true, syntax: &Syntax::json() };
    convert::convert(&text, "", &spans, target)
        .map_err(|misfit| (spans.partition_point(|span| span.end as usize <= misfit.at), misfit.cause + "."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use arrow_array::{Float64Array, Int64Array};
    use arrow_schema::Field;
    use std::sync::Arc;

    #[test]
    fn a_float_takes_no_integer_that_it_would_round_and_no_number_beyond_its_range() {
        let bad_row = |column: ArrayRef, to| fit(&column, &Field::new("v", to, true).into()).err().map(|(row, _)| row);
        assert_eq!(bad_row(Arc::new(Int64Array::from(vec![1, 1 << 60, (1 << 53) + 1])), DataType::Float64), Some(2));
        assert_eq!(bad_row(Arc::new(Float64Array::from(vec![0.1, f64::INFINITY])), DataType::Float32), None);
        assert_eq!(bad_row(Arc::new(Float64Array::from(vec![0.1, 1e300])), DataType::Float32), Some(1));
    }
}
