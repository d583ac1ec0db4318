//! PostgreSQL's types beside Arrow's, and the columns of a table.

use super::{ask, literal};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use sqlx::PgConnection;

/// What a `numeric` with no stated size is read as. A value with more digits is an error.
const ANY_NUMERIC: DataType = DataType::Decimal128(38, 10);

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub data_type: DataType,
    /// As the server writes it.
    pub type_name: String,
    /// Whether Arrow has no such type, so that its text stands for it.
    pub is_foreign: bool,
    /// How many values it has, or if negative its share of the rows. 0 is unknown.
    pub distinct: f64,
}

/// The type that holds the same values and that `COPY` is written from.
pub fn plain(data_type: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match data_type {
        Boolean | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 | Binary | Decimal128(_, 0..) => data_type.clone(),
        Int8 | UInt8 => Int16,
        UInt16 => Int32,
        UInt32 => Int64,
        UInt64 => Decimal128(20, 0),
        Decimal32(precision, scale @ 0..) | Decimal64(precision, scale @ 0..) => Decimal128(*precision, *scale),
        Null | Utf8 | LargeUtf8 | Utf8View => Utf8View,
        LargeBinary | BinaryView => Binary,
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.clone()),
        Dictionary(_, values) => return plain(values),
        _ => return None,
    })
}

pub fn name(data_type: &DataType) -> Option<String> {
    let name = match plain(data_type)? {
        DataType::Boolean => "boolean",
        DataType::Int16 => "smallint",
        DataType::Int32 => "integer",
        DataType::Int64 => "bigint",
        DataType::Float32 => "real",
        DataType::Float64 => "double precision",
        DataType::Date32 => "date",
        DataType::Binary => "bytea",
        DataType::Timestamp(_, None) => "timestamp",
        DataType::Timestamp(..) => "timestamptz",
        DataType::Decimal128(precision, scale) => return Some(format!("numeric({precision},{scale})")),
        _ => "text",
    };
    Some(name.into())
}

/// Text is compared by its bytes, as in a local query.
pub fn collation(data_type: &DataType) -> &'static str {
    if plain(data_type) == Some(DataType::Utf8View) { " COLLATE \"C\"" } else { "" }
}

fn arrow_type(name: &str) -> Option<DataType> {
    if name.ends_with("[]") {
        return None;
    }
    Some(match name.split_once('(').map_or(name, |(start, _)| start) {
        "boolean" => DataType::Boolean,
        "smallint" => DataType::Int16,
        "integer" => DataType::Int32,
        "bigint" => DataType::Int64,
        "real" => DataType::Float32,
        "double precision" => DataType::Float64,
        "date" => DataType::Date32,
        "bytea" => DataType::Binary,
        "text" | "character varying" => DataType::Utf8View,
        own if own.starts_with("timestamp") => {
            DataType::Timestamp(TimeUnit::Microsecond, name.ends_with("with time zone").then(|| "+00:00".into()))
        }
        "numeric" if name == "numeric" => ANY_NUMERIC,
        "numeric" => {
            let (precision, scale) = name.strip_prefix("numeric(")?.strip_suffix(')')?.split_once(',')?;
            let (precision, scale): (u8, u8) = (precision.parse().ok().filter(|own| *own <= 38)?, scale.parse().ok()?);
            DataType::Decimal128(precision, Some(scale).filter(|scale| *scale <= precision)? as i8)
        }
        _ => return None,
    })
}

/// `name` is as `format_type` gives it.
pub fn column(own: String, name: &str, distinct: f64) -> Column {
    Column {
        name: own,
        data_type: arrow_type(name).unwrap_or(DataType::Utf8View),
        type_name: name.into(),
        is_foreign: arrow_type(name).is_none(),
        distinct,
    }
}

/// The columns of a quoted table, and about how many rows it has. It has none if it does not exist.
pub async fn describe(connection: &mut PgConnection, table: &str) -> sqlx::Result<(Vec<Column>, f64)> {
    let sql = format!(
        "SELECT a.attname, format_type(a.atttypid, a.atttypmod), \
           (SELECT max(n_distinct) FROM pg_stats s WHERE (s.schemaname, s.tablename, s.attname) = (n.nspname, c.relname, a.attname)), \
           CASE WHEN c.reltuples >= 0 THEN c.reltuples ELSE 1000 + pg_relation_size(c.oid) / 100 END \
         FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace \
         WHERE c.oid = to_regclass({}) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum",
        literal(table)
    );
    let rows = ask(connection, sql).await?;
    let columns = rows.iter().map(|row| column(row[0].clone(), &row[1], row[2].parse().unwrap_or(0.0)));
    Ok((columns.collect(), rows.first().and_then(|row| row[3].parse().ok()).unwrap_or(0.0)))
}
