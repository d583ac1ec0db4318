//! A schema as it is written on a command line.

use arrow_schema::{DataType, Field, TimeUnit};

const TYPES: &str = "bool, smallint, integer, bigint, int8 to int64, uint8 to uint64, float, double, decimal(P,S), text, binary, date, timestamp or timestamptz";

/// Reads `id:int64,price:decimal(15,2)`.
pub fn parse_schema(text: &str) -> Result<Vec<Field>, String> {
    let mut is_inside = false;
    let separates = |c: char| {
        is_inside = c == '(' || is_inside && c != ')';
        c == ',' && !is_inside
    };
    let field = |entry: &str| {
        let (name, word) = entry.rsplit_once(':').ok_or(format!("`{entry}` has no type. Write NAME:TYPE."))?;
        let data_type =
            data_type(&word.trim().to_lowercase()).ok_or(format!("`{word}` is not a type. Use {TYPES}."))?;
        Ok(Field::new(name.trim(), data_type, true))
    };
    text.split(separates).map(field).collect()
}

/// `int8` counts bits here, and `float` has 32 of them.
fn data_type(word: &str) -> Option<DataType> {
    let (name, size) = match word.split_once('(') {
        Some((name, rest)) => (name.trim_end(), Some(rest.strip_suffix(')')?)),
        None => (word, None),
    };
    Some(match (name, size) {
        ("bool" | "boolean", None) => DataType::Boolean,
        ("tinyint", None) => DataType::Int8,
        ("smallint", None) => DataType::Int16,
        ("int" | "integer", None) => DataType::Int32,
        ("bigint" | "long", None) => DataType::Int64,
        ("float" | "float32" | "real", None) => DataType::Float32,
        ("double" | "float64" | "double precision", None) => DataType::Float64,
        ("string" | "text" | "varchar" | "char" | "character varying", _) => DataType::Utf8,
        ("binary" | "blob", None) => DataType::Binary,
        ("date", None) => DataType::Date32,
        ("timestamp" | "datetime", None) => DataType::Timestamp(TimeUnit::Microsecond, None),
        ("timestamptz" | "timestamp with time zone", None) => {
            DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
        }
        ("decimal" | "numeric", Some(size)) => {
            let (precision, scale) = size.split_once(',').unwrap_or((size, "0"));
            let precision = precision.trim().parse().ok().filter(|digits| (1..=38).contains(digits))?;
            let scale = scale.trim().parse().ok().filter(|scale| (0..=precision as i8).contains(scale))?;
            DataType::Decimal128(precision, scale)
        }
        _ => word.replace("uint", "UInt").replace("int", "Int").parse().ok().filter(DataType::is_integer)?,
    })
}
