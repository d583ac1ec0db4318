//! A schema as it is written on a command line.

use arrow_schema::{DataType, Field, TimeUnit};

const TYPES: &str =
    "bool, int8 to int64, uint8 to uint64, float, double, decimal(P,S), string, binary, date, timestamp or timestamptz";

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

fn data_type(word: &str) -> Option<DataType> {
    Some(match word {
        "bool" | "boolean" => DataType::Boolean,
        "float" | "float32" => DataType::Float32,
        "double" | "float64" => DataType::Float64,
        "string" | "text" => DataType::Utf8,
        "binary" => DataType::Binary,
        "date" => DataType::Date32,
        "timestamp" => DataType::Timestamp(TimeUnit::Microsecond, None),
        "timestamptz" => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        _ if word.starts_with("decimal(") => {
            let (precision, scale) = word.strip_prefix("decimal(")?.strip_suffix(')')?.split_once(',')?;
            let precision = precision.trim().parse().ok().filter(|digits| (1..=38).contains(digits))?;
            DataType::Decimal128(
                precision,
                scale.trim().parse().ok().filter(|scale| (0..=precision as i8).contains(scale))?,
            )
        }
        _ => word.replace("uint", "UInt").replace("int", "Int").parse().ok().filter(DataType::is_integer)?,
    })
}
