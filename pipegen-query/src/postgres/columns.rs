//! The columns of a table or a query, and the Arrow type that each is read as.
//!
//! A column is first taken to hold only usual values. If one turns out to be a NaN, an infinite date, a number with more
//! digits or an array of several dimensions, the server is asked what the column really needs.

use super::connect::{Connection, Error};
use super::sql::{literal, quoted};
use super::types::{self, Kind, Type};
use datafusion::arrow::datatypes::DataType;
use std::sync::Arc;

#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    pub name: String,
    pub declared: Arc<Type>,
    /// `None` if the values' text stands for them.
    pub arrow: Option<DataType>,
    /// Whether `arrow` is known to hold all values.
    pub is_settled: bool,
    pub is_required: bool,
    /// Its place in the primary key, from 1 on.
    pub key_place: Option<usize>,
    /// Whether it has another collation than the database's.
    pub has_own_collation: bool,
    /// That one's name, if it is known.
    pub collation: Option<String>,
    /// Whether that one takes different strings for equal, as one that ignores case does.
    pub has_loose_collation: bool,
    /// How many values it has, or if negative its share of the rows. 0 is unknown.
    pub distinct: f64,
}

/// What a table's name stands for.
#[derive(Debug, Clone, Default)]
pub struct Relation {
    /// There are none if it does not exist.
    pub columns: Vec<Column>,
    /// An estimate.
    pub rows: f64,
    /// Its length, if it can be read range by range. Otherwise 0.
    pub pages: u64,
    pub is_view: bool,
    /// Whether row security holds for this user.
    pub has_policies: bool,
    pub is_utf8: bool,
    pub zone: String,
}

impl Column {
    pub fn new(name: String, declared: Arc<Type>) -> Self {
        let arrow = declared.arrow();
        let is_settled = unusual("", &declared).is_none() || arrow.is_none();
        Self {
            name,
            declared,
            arrow,
            is_settled,
            is_required: false,
            key_place: None,
            has_own_collation: false,
            collation: None,
            has_loose_collation: false,
            distinct: 0.0,
        }
    }

    pub fn data_type(&self) -> DataType {
        self.arrow.clone().unwrap_or(DataType::Utf8View)
    }

    /// SQL for its values as [`data_type`](Self::data_type).
    pub fn selected(&self) -> String {
        let value = self.converted(&quoted(&self.name));
        // The database's own collation tells the same strings apart as bytes do, and its indexes are for that one.
        if self.has_own_collation { value + types::collation(&self.data_type()) } else { value }
    }

    /// As [`selected`](Self::selected), for any SQL of this column's type.
    pub fn converted(&self, value: &str) -> String {
        let name = self.arrow.as_ref().and_then(|own| types::name(own, false));
        match (name, &self.declared.kind) {
            (None, _) => self.declared.text_of(value),
            (Some(name), Kind::Array(item)) if item.arrow().is_none() => format!("{value}::text::{name}"),
            (Some(name), _) if name == self.declared.base && !self.declared.is_domain => value.into(),
            (Some(name), _) => format!("{value}::{name}"),
        }
    }

    /// Whether only a look at all values tells how many decimals they have.
    pub fn has_open_scale(&self) -> bool {
        !self.is_settled && self.declared.kind == Kind::Numeric(None)
    }
}

/// SQL for whether a value is beyond its type's usual Arrow type, if any can be.
fn unusual(value: &str, declared: &Type) -> Option<String> {
    Some(match &declared.kind {
        Kind::Numeric(_) => format!("scale({value}) IS NULL AND {value} IS NOT NULL"),
        Kind::Date => format!("NOT isfinite({value})"),
        // Microseconds since 1970 end thirty years before those since 2000 do.
        Kind::Timestamp { .. } => format!("NOT isfinite({value}) OR {value} > '294247-01-01'"),
        Kind::Time { has_zone: false, .. } => format!("{value} = '24:00'"),
        Kind::Array(item) => {
            let is_long = " OR min_scale(item) > 10 OR abs(item) >= 1e28";
            let test = unusual("item", item).unwrap_or("false".into())
                + if item.kind == Kind::Numeric(None) { is_long } else { "" };
            format!(
                "array_ndims({value}) > 1 OR array_lower({value}, 1) <> 1 \
                 OR EXISTS (SELECT FROM (SELECT unnest({value}) AS item) items WHERE {test})"
            )
        }
        _ => return None,
    })
}

/// What the values of a column need.
#[derive(Clone, Copy, Default)]
pub struct Room {
    has_unusual: bool,
    whole_digits: i32,
    decimals: i32,
}

impl Room {
    pub fn and(self, other: Self) -> Self {
        Self {
            has_unusual: self.has_unusual || other.has_unusual,
            whole_digits: self.whole_digits.max(other.whole_digits),
            decimals: self.decimals.max(other.decimals),
        }
    }

    pub fn settle(self, column: &mut Column) {
        column.is_settled = true;
        if self.has_unusual {
            column.arrow = None;
        } else if self.whole_digits > 28 || self.decimals > 10 {
            column.arrow = match types::decimal(self.whole_digits, self.decimals) {
                Some(DataType::Decimal128(_, scale)) => Some(DataType::Decimal128(38, scale)),
                Some(DataType::Decimal256(_, scale)) => Some(DataType::Decimal256(76, scale)),
                _ => None,
            };
        }
    }
}

/// Reads all of a relation once.
pub async fn measure(connection: &Connection, relation: &str, columns: &[&Column]) -> Result<Vec<Room>, Error> {
    let tests = |column: &&Column| {
        let value = quoted(&column.name);
        let test = unusual(&value, &column.declared).unwrap_or("false".into());
        let digits = format!("length(trunc(max(abs({value})))::text), max(min_scale({value}))");
        format!("concat_ws(' ', bool_or({test})::int, {})", if column.has_open_scale() { &digits } else { "0" })
    };
    let tests: Vec<_> = columns.iter().map(tests).collect();
    let room = |text: &String| {
        let number = |place| text.split(' ').nth(place).and_then(|word| word.parse().ok()).unwrap_or(0);
        Room { has_unusual: number(0) == 1, whole_digits: number(1), decimals: number(2) }
    };
    Ok(connection
        .ask(format!("SELECT {} FROM {relation}", tests.join(", ")))
        .await?
        .iter()
        .flatten()
        .map(room)
        .collect())
}

const COLUMNS: &str = "SELECT a.attname, a.atttypid, a.atttypmod, a.attnotnull, \
    (SELECT array_position(conkey, a.attnum) FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p'), \
    a.attcollation NOT IN (0, 100), \
    (SELECT max(n_distinct) FROM pg_stats s WHERE (s.schemaname, s.tablename, s.attname) = (n.nspname, c.relname, a.attname)), \
    CASE WHEN c.reltuples > 0 THEN c.reltuples ELSE 1000 + pg_relation_size(c.oid) / 100 END, \
    CASE WHEN c.relkind IN ('r', 'm') AND NOT c.relhassubclass AND NOT c.relrowsecurity AND has_table_privilege(c.oid, 'SELECT') \
         AND c.relam = (SELECT oid FROM pg_am WHERE amname = 'heap') AND current_setting('enable_tidscan')::bool \
         THEN pg_relation_size(c.oid) / current_setting('block_size')::int END, \
    c.relkind = 'v', row_security_active(c.oid), current_setting('server_encoding') = 'UTF8', \
    a.attcollation::regcollation, (SELECT collisdeterministic FROM pg_collation WHERE oid = a.attcollation) \
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE a.attnum > 0 AND NOT a.attisdropped AND c.oid = ";

/// `table` is quoted.
pub async fn describe(connection: &Connection, table: &str) -> Result<Relation, Error> {
    let rows = connection.ask(format!("{COLUMNS} to_regclass({}) ORDER BY a.attnum", literal(table))).await?;
    let Some(first) = rows.first() else { return Ok(Relation::default()) };
    let ids: Vec<_> = rows.iter().map(|row| (row[1].parse().unwrap_or(0), row[2].parse().unwrap_or(-1))).collect();
    let column = |(row, declared): (&Vec<String>, Arc<Type>)| Column {
        arrow: declared.arrow().filter(|_| row[13] != "f"),
        collation: (row[5] == "t").then(|| row[12].clone()),
        has_loose_collation: row[13] == "f",
        is_required: row[3] == "t",
        key_place: row[4].parse().ok(),
        has_own_collation: row[5] == "t",
        distinct: row[6].parse().unwrap_or(0.0),
        ..Column::new(row[0].clone(), declared)
    };
    Ok(Relation {
        columns: rows.iter().zip(types::look_up(connection, &ids).await?).map(column).collect(),
        rows: first[7].parse().unwrap_or(0.0),
        pages: first[8].parse().unwrap_or(0),
        is_view: first[9] == "t",
        has_policies: first[10] == "t",
        is_utf8: first[11] == "t",
        zone: connection.zone.clone(),
    })
}

/// What stands for a query in a `FROM`. The line ends after it, since it may end with a comment.
pub fn as_relation(query: &str) -> String {
    format!("({query}\n) AS query")
}

/// The query does not run.
pub async fn describe_query(connection: &Connection, query: &str) -> Result<Relation, Error> {
    // Alone it can be only one statement, and that cannot close the brackets around it.
    connection.client.prepare(query).await?;
    let statement = connection.client.prepare(&format!("SELECT * FROM {}", as_relation(query))).await?;
    let ids: Vec<_> = statement.columns().iter().map(|own| (own.type_().oid(), own.type_modifier())).collect();
    let mut columns: Vec<Column> = Vec::new();
    for (own, declared) in statement.columns().iter().zip(types::look_up(connection, &ids).await?) {
        if columns.iter().any(|earlier| earlier.name == own.name()) {
            return Err(Error::Other(format!("the query has two columns called {}. Name one with AS", own.name())));
        }
        columns.push(Column { has_own_collation: true, ..Column::new(own.name().into(), declared) });
    }
    let is_utf8 = connection.value("SHOW server_encoding").await? == "UTF8";
    Ok(Relation { columns, rows: 1e6, is_utf8, zone: connection.zone.clone(), ..Relation::default() })
}

/// A name in another case will do, unless there is one in the same.
pub fn place_of(columns: &[Column], name: &str) -> Option<usize> {
    let exact = columns.iter().position(|own| own.name == name);
    exact.or_else(|| columns.iter().position(|own| own.name.eq_ignore_ascii_case(name)))
}
