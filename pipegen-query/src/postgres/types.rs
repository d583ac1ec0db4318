//! PostgreSQL's types, as its catalog tells them, and beside Arrow's.

use super::connect::{Connection, Error};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use std::collections::HashMap;
use std::sync::Arc;

/// A type's number, and the modifier that holds its length or precision.
pub type TypeId = (u32, i32);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Kind {
    Bool,
    Integer(DataType),
    Float(DataType),
    /// With the precision and the scale, if it has them.
    Numeric(Option<(i32, i32)>),
    /// With the decimal mark and the count of decimals of the server's locale.
    Money(char, i8),
    /// With the most characters, if there is a limit.
    Text(Option<usize>),
    /// Text that is filled up with spaces, which do not count.
    Padded(Option<usize>),
    /// `name` and `"char"`, which cut text off after so many bytes.
    Cutting(usize),
    Bytes,
    Date,
    /// These have their count of decimals.
    Time {
        has_zone: bool,
        decimals: usize,
    },
    Timestamp {
        has_zone: bool,
        decimals: usize,
    },
    /// With a bit for each field that it keeps.
    Interval {
        fields: i32,
        decimals: usize,
    },
    Uuid,
    Json,
    Inet,
    Cidr,
    /// Bits and MAC addresses, whose text has their order.
    Ordered,
    CaseInsensitive,
    /// Text under a collation by which different strings are equal. No type has this kind: it is a column's.
    Collated,
    Enum(Vec<String>),
    Array(Arc<Type>),
    /// A range has the type of its ends, and a composite type those of its members.
    Parts(Vec<Arc<Type>>),
    Other,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Type {
    /// As a column declares it.
    pub name: String,
    /// With no domain and no modifier, so that a cast to it cuts nothing off.
    pub base: String,
    /// That of the base.
    pub kind: Kind,
    pub is_domain: bool,
    /// The enums and domains that another server needs for it, each with the statement that makes it.
    pub definitions: Vec<(String, String)>,
}

/// For each type: its names, its sort, the types within it, its labels, its definition, and a sum of money.
const FACTS: &str = "SELECT format_type(t.oid, m), format_type(t.oid, -1), \
    CASE WHEN t.typtype <> 'b' THEN t.typtype::text WHEN e.oid IS NOT NULL THEN 'array' \
         WHEN t.typnamespace = 'pg_catalog'::regnamespace OR t.typname = 'citext' THEN t.typname::text END, \
    CASE WHEN t.typtype = 'd' THEN t.typbasetype || ':' || t.typtypmod WHEN e.oid IS NOT NULL THEN e.oid || ':' || m \
         WHEN t.typtype IN ('r', 'm') THEN (SELECT rngsubtype || ':-1' FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)) \
         ELSE (SELECT string_agg(atttypid || ':' || atttypmod, ' ' ORDER BY attnum) FROM pg_attribute \
               WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped) END, \
    (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid), \
    CASE t.typtype WHEN 'e' THEN format('CREATE TYPE %s AS ENUM (%s)', format_type(t.oid, -1), \
             (SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid)) \
         WHEN 'd' THEN format('CREATE DOMAIN %s AS %s %s %s', format_type(t.oid, -1), format_type(t.typbasetype, t.typtypmod), \
             CASE WHEN t.typnotnull THEN 'NOT NULL' END, \
             (SELECT string_agg(pg_get_constraintdef(oid), ' ') FROM pg_constraint WHERE contypid = t.oid AND contype = 'c' AND convalidated)) END, \
    CASE WHEN t.typname = 'money' THEN 1::money::text END \
    FROM unnest(IDS, MODIFIERS) WITH ORDINALITY AS w(id, m, place) JOIN pg_type t ON t.oid = id \
    LEFT JOIN pg_type e ON e.oid = t.typelem AND e.typarray = t.oid ORDER BY place";

/// `one` is that sum as the server writes it, such as `$1.00` or `1,00 €`.
fn money(one: &str) -> Kind {
    let mut after = one.split_once('1').map_or("", |(_, after)| after).chars();
    let mark = after.next();
    match after.take_while(|sign| *sign == '0').count() {
        0 => Kind::Money('.', 0),
        decimals => Kind::Money(mark.unwrap_or('.'), decimals as i8),
    }
}

/// A modifier of a length counts the four bytes that stand before the value.
fn built_in(name: &str, modifier: i32) -> Kind {
    let length = usize::try_from(modifier - 4).ok();
    let decimals = (modifier & 0xFFFF).min(6) as usize;
    match name {
        "bool" => Kind::Bool,
        "int2" => Kind::Integer(DataType::Int16),
        "int4" => Kind::Integer(DataType::Int32),
        "int8" => Kind::Integer(DataType::Int64),
        "oid" => Kind::Integer(DataType::UInt32),
        "float4" => Kind::Float(DataType::Float32),
        "float8" => Kind::Float(DataType::Float64),
        // The scale has eleven bits and a sign.
        "numeric" => Kind::Numeric(length.map(|both| ((both >> 16) as i32, (both as i32) << 21 >> 21))),
        "text" | "varchar" => Kind::Text(length),
        "bpchar" => Kind::Padded(length),
        "name" => Kind::Cutting(63),
        "char" => Kind::Cutting(1),
        "bytea" => Kind::Bytes,
        "date" => Kind::Date,
        "time" | "timetz" => Kind::Time { has_zone: name == "timetz", decimals },
        "timestamp" | "timestamptz" => Kind::Timestamp { has_zone: name == "timestamptz", decimals },
        "interval" => Kind::Interval { fields: modifier >> 16, decimals },
        "uuid" => Kind::Uuid,
        "json" | "jsonb" => Kind::Json,
        "inet" => Kind::Inet,
        "cidr" => Kind::Cidr,
        "bit" | "varbit" | "macaddr" | "macaddr8" => Kind::Ordered,
        "citext" => Kind::CaseInsensitive,
        _ => Kind::Other,
    }
}

fn parts_of(facts: &[String]) -> Vec<TypeId> {
    let id = |pair: &str| pair.split_once(':').and_then(|(oid, modifier)| oid.parse().ok().zip(modifier.parse().ok()));
    facts[3].split(' ').filter_map(id).collect()
}

fn assemble(id: TypeId, all: &HashMap<TypeId, Vec<String>>) -> Arc<Type> {
    let facts = &all[&id];
    let parts: Vec<_> = parts_of(facts).into_iter().map(|part| assemble(part, all)).collect();
    let (mut base, is_domain) = (facts[1].clone(), facts[2] == "d");
    let mut definitions: Vec<_> = parts.iter().flat_map(|part| part.definitions.clone()).collect();
    definitions.extend((!facts[5].is_empty()).then(|| (base.clone(), facts[5].clone())));
    let kind = match facts[2].as_str() {
        "d" => {
            base.clone_from(&parts[0].base);
            parts[0].kind.clone()
        }
        "array" => Kind::Array(parts[0].clone()),
        "r" | "m" | "c" => Kind::Parts(parts),
        "e" => Kind::Enum(serde_json::from_str(&facts[4]).unwrap_or_default()),
        "money" => money(&facts[6]),
        name => built_in(name, id.1),
    };
    Arc::new(Type { name: facts[0].clone(), base, kind, is_domain, definitions })
}

/// What every server says of the commonest types. A new session takes milliseconds to find that out.
fn known_facts((oid, modifier): TypeId) -> Option<Vec<String>> {
    let own = tokio_postgres::types::Type::from_oid(oid)?;
    let base = match own.name() {
        "int4" => "integer",
        "int8" => "bigint",
        "float8" => "double precision",
        "bool" => "boolean",
        same @ ("text" | "date" | "numeric") => same,
        _ => return None,
    };
    let name = match built_in(own.name(), modifier) {
        Kind::Numeric(Some((precision, scale))) => format!("{base}({precision},{scale})"),
        _ => base.into(),
    };
    Some([&name, base, own.name(), "", "", "", ""].map(String::from).into())
}

/// It asks once for each level to which types nest.
pub async fn look_up(connection: &Connection, ids: &[TypeId]) -> Result<Vec<Arc<Type>>, Error> {
    let mut all: HashMap<_, _> = ids.iter().filter_map(|id| Some((*id, known_facts(*id)?))).collect();
    let mut wanted: Vec<_> = ids.iter().copied().filter(|id| !all.contains_key(id)).collect();
    while !wanted.is_empty() {
        wanted.sort_unstable();
        wanted.dedup();
        let (oids, modifiers): (Vec<_>, Vec<_>) = wanted.iter().copied().unzip();
        let sql =
            FACTS.replace("IDS", &format!("ARRAY{oids:?}::oid[]")).replace("MODIFIERS", &format!("ARRAY{modifiers:?}"));
        let rows = connection.ask(sql).await?;
        if rows.len() != wanted.len() {
            return Err(Error::Other("a type was dropped just now. Try again".into()));
        }
        let within: Vec<_> = rows.iter().flat_map(|facts| parts_of(facts)).collect();
        all.extend(wanted.into_iter().zip(rows));
        wanted = within.into_iter().filter(|id| !all.contains_key(id)).collect();
    }
    Ok(ids.iter().map(|id| assemble(*id, &all)).collect())
}

/// The narrowest decimal with so many digits before its point and after it.
pub fn decimal(whole: i32, scale: i32) -> Option<DataType> {
    match whole.max(0) + scale {
        digits @ ..=38 => Some(DataType::Decimal128(digits.max(1) as u8, scale as i8)),
        digits @ ..=76 => Some(DataType::Decimal256(digits as u8, scale as i8)),
        _ => None,
    }
}

impl Type {
    /// What holds its usual values. `None` if only their text does.
    pub fn arrow(&self) -> Option<DataType> {
        Some(match &self.kind {
            Kind::Bool => DataType::Boolean,
            Kind::Integer(own) | Kind::Float(own) => plain(own)?,
            Kind::Numeric(None) => DataType::Decimal128(38, 10),
            Kind::Numeric(Some((precision, scale))) => decimal(precision - scale, *scale.max(&0))?,
            Kind::Money(_, decimals) => DataType::Decimal128(19, *decimals),
            Kind::Text(_) | Kind::Padded(_) | Kind::Cutting(_) => DataType::Utf8View,
            Kind::Bytes => DataType::Binary,
            Kind::Date => DataType::Date32,
            Kind::Time { has_zone: false, .. } => DataType::Time64(TimeUnit::Microsecond),
            Kind::Timestamp { has_zone, .. } => {
                DataType::Timestamp(TimeUnit::Microsecond, has_zone.then(|| "+00:00".into()))
            }
            Kind::Array(item) if matches!(item.kind, Kind::Array(_) | Kind::Other) => return None,
            Kind::Array(item) => DataType::new_list(item.arrow().unwrap_or(DataType::Utf8View), true),
            _ => return None,
        })
    }

    /// Whether every value has an Arrow type, whose text sorts as a number or as itself.
    pub fn has_plain_values(&self) -> bool {
        use Kind::{Bool, Cutting, Float, Integer, Money, Padded, Text};
        matches!(self.kind, Bool | Integer(_) | Float(_) | Money(..) | Text(_) | Padded(_) | Cutting(_))
    }

    /// SQL for the text of a value, as psql shows it. Only that of an `inet` differs from a cast's.
    pub fn text_of(&self, value: &str) -> String {
        if self.kind == Kind::Inet { format!("abbrev({value}::inet)") } else { format!("{value}::text") }
    }
}

/// The type that holds the same values, and that `COPY` is read as.
pub fn plain(data_type: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match data_type {
        Boolean | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 | Binary => data_type.clone(),
        Decimal128(_, 0..) | Decimal256(_, 0..) | Time64(TimeUnit::Microsecond) => data_type.clone(),
        Int8 | UInt8 => Int16,
        UInt16 => Int32,
        UInt32 => Int64,
        UInt64 => Decimal128(20, 0),
        Decimal32(precision, scale @ 0..) | Decimal64(precision, scale @ 0..) => Decimal128(*precision, *scale),
        Null | Utf8 | LargeUtf8 | Utf8View => Utf8View,
        LargeBinary | BinaryView => Binary,
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.clone()),
        Dictionary(_, values) => return plain(values),
        List(item) if !item.data_type().is_nested() => DataType::new_list(plain(item.data_type())?, true),
        _ => return None,
    })
}

/// Of a [`plain`] type. A decimal has its size only if `is_sized`.
pub fn name(data_type: &DataType, is_sized: bool) -> Option<String> {
    let name = match plain(data_type)? {
        DataType::Boolean => "boolean",
        DataType::Int16 => "smallint",
        DataType::Int32 => "integer",
        DataType::Int64 => "bigint",
        DataType::Float32 => "real",
        DataType::Float64 => "double precision",
        DataType::Date32 => "date",
        DataType::Time64(_) => "time",
        DataType::Binary => "bytea",
        DataType::Timestamp(_, None) => "timestamp",
        DataType::Timestamp(..) => "timestamptz",
        DataType::Decimal128(precision, scale) | DataType::Decimal256(precision, scale) if is_sized => {
            return Some(format!("numeric({precision},{scale})"));
        }
        DataType::Decimal128(..) | DataType::Decimal256(..) => "numeric",
        DataType::List(item) => return Some(name(item.data_type(), is_sized)? + "[]"),
        _ => "text",
    };
    Some(name.into())
}

/// Text is ordered by its bytes, as in a local query.
pub fn collation(data_type: &DataType) -> &'static str {
    if plain(data_type) == Some(DataType::Utf8View) { " COLLATE \"C\"" } else { "" }
}
