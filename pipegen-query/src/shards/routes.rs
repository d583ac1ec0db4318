//! Which partition a row belongs to. The hash is written twice, here for loads and in SQL for sub-plans, and is part of
//! the catalog's format.

use super::file::Rule;
use crate::postgres::columns::Column;
use crate::postgres::keys;
use crate::postgres::types::Kind;
use anyhow::{Context, Result, bail, ensure};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, StringViewArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::arrow::util::display::array_value_to_string;
use md5::{Digest, Md5};
use serde_json::Value;
use std::collections::HashMap;
use std::sync::Arc;

const PRIME: i64 = 2_147_483_647;
const MULTIPLIER: i64 = 1_583_458_089;

fn strictly(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, data_type, &CastOptions { safe: false, ..Default::default() })?)
}

/// Keys as the type that their column is read as. It fails where the server might store another value than this gives.
pub fn exactly(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    let (new, old) = (strictly(array, data_type)?, array.data_type());
    let is_alike = old.is_temporal() == data_type.is_temporal();
    let is_safe = old == data_type || old.is_string() || old.is_null() || is_alike && &strictly(&new, old)? == array;
    ensure!(is_safe, "a key of the type {old} would change as {data_type}. Cast it");
    Ok(new)
}

/// The partition of the value `sql`. NULLs go to the first.
pub fn hash_in_sql(sql: &str, data_type: &DataType, partitions: usize) -> String {
    let digest = |bytes: &str| format!("('x' || left(md5({bytes}), 7))::bit(28)::integer");
    let integer = match crate::postgres::types::plain(data_type).unwrap_or(DataType::Null) {
        DataType::Date32 => format!("({sql} - DATE '1970-01-01')"),
        DataType::Boolean => format!("{sql}::integer"),
        DataType::Binary => digest(sql),
        DataType::Float32 | DataType::Float64 => format!("hashfloat8({sql})"),
        DataType::Decimal128(..) | DataType::Decimal256(..) => format!("hash_numeric({sql})"),
        DataType::Timestamp(..) => format!("hashfloat8(date_part('epoch', {sql}))"),
        own if own.is_integer() => sql.into(),
        // A load hashes UTF-8, whatever the database's encoding is.
        _ => digest(&format!("convert_to({sql}::text, 'UTF8')")),
    };
    format!("coalesce(abs({integer}::bigint % {PRIME} * {MULTIPLIER} % {PRIME}) % {partitions}, 0)")
}

fn hashes(keys: &ArrayRef, partitions: usize) -> Result<Vec<usize>> {
    let place = |value: Option<i64>| {
        value.map_or(0, |it| (it % PRIME * MULTIPLIER % PRIME).unsigned_abs() as usize % partitions)
    };
    let digest = |text: &str| Md5::digest(text).first_chunk().map_or(0, |start| u32::from_be_bytes(*start) >> 4).into();
    Ok(match keys.data_type() {
        DataType::Utf8View => keys.as_string_view().iter().map(|text| place(text.map(digest))).collect(),
        own if own.is_integer() || *own == DataType::Date32 => {
            strictly(keys, &DataType::Int64)?.as_primitive::<Int64Type>().iter().map(place).collect()
        }
        other => {
            bail!("a hash key must be an integer, a date or text, and this is {other}. Use range, or another column")
        }
    })
}

pub struct Router {
    partitions: usize,
    way: Way,
    converter: RowConverter,
    kind: Kind,
}

enum Way {
    Hash,
    Range(Vec<OwnedRow>),
    /// With what is wrong with a key that it lacks.
    Lookup(HashMap<Box<[u8]>, usize>, String),
}

impl Router {
    /// A table that follows another still has to [`learn`](Self::learn) that one's keys.
    pub fn new(rule: &Rule, key: &Column, partitions: usize) -> Result<Self> {
        let (data_type, kind) = (&key.data_type(), &key.declared.kind);
        if data_type.is_nested() || key.arrow.is_none() && !matches!(kind, Kind::Uuid | Kind::Enum(_)) {
            bail!("a key cannot be of the type {}. Choose another column", key.declared.name);
        }
        let typed = |values: &[Value]| {
            let texts = values.iter().map(|value| Some(value.as_str().map_or_else(|| value.to_string(), String::from)));
            exactly(&(Arc::new(texts.collect::<StringArray>()) as _), data_type)
                .context("a bound or a listed value does not fit the key")
        };
        let converter = RowConverter::new(vec![SortField::new(data_type.clone())])?;
        let way = match (&rule.hash, &rule.range, &rule.parent) {
            (Some(_), ..) => Way::Hash,
            (_, Some(_), _) => {
                Way::Range(converter.convert_columns(&[typed(&rule.bounds)?])?.iter().map(|row| row.owned()).collect())
            }
            (.., Some(parent)) => Way::Lookup(HashMap::new(), format!("is not in {parent}")),
            _ => Way::Lookup(HashMap::new(), "is in no partition's values".into()),
        };
        if matches!(&way, Way::Range(bounds) if !bounds.is_sorted()) {
            bail!("the bounds must rise");
        }
        let mut router = Self { partitions, way, converter, kind: kind.clone() };
        rule.values.iter().enumerate().try_for_each(|(partition, values)| router.learn(&typed(values)?, partition))?;
        Ok(router)
    }

    pub fn learn(&mut self, keys: &ArrayRef, partition: usize) -> Result<()> {
        let Way::Lookup(known, _) = &mut self.way else { return Ok(()) };
        for (place, row) in self
            .converter
            .convert_columns(std::slice::from_ref(keys))?
            .iter()
            .enumerate()
            .filter(|(place, _)| keys.is_valid(*place))
        {
            if *known.entry(row.data().into()).or_insert(partition) != partition {
                bail!("the key {} is in two partitions", array_value_to_string(keys, place)?);
            }
        }
        Ok(())
    }

    /// Text as the server will give it back, since that is what its hash is taken of there.
    fn as_stored(&self, keys: &ArrayRef) -> ArrayRef {
        let respelled = |text: &str| match &self.kind {
            Kind::Uuid if let Some(hex) = keys::key(&Kind::Uuid, text) => {
                [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &hex[part]).join("-")
            }
            _ => text.trim_end_matches(' ').into(),
        };
        match (&self.kind, keys.as_string_view_opt()) {
            (Kind::Uuid | Kind::Padded(_), Some(texts)) => {
                Arc::new(texts.iter().map(|text| text.map(respelled)).collect::<StringViewArray>())
            }
            _ => keys.clone(),
        }
    }

    pub fn partitions(&self, keys: &ArrayRef) -> Result<Vec<usize>> {
        let keys = &self.as_stored(keys);
        let rows = || self.converter.convert_columns(std::slice::from_ref(keys));
        match &self.way {
            Way::Hash => hashes(keys, self.partitions),
            Way::Range(bounds) => {
                Ok(rows()?.iter().map(|row| bounds.partition_point(|bound| bound.row() <= row)).collect())
            }
            Way::Lookup(known, fault) => {
                let find = |(place, row): (usize, datafusion::arrow::row::Row<'_>)| match known.get(row.data()) {
                    None if keys.is_valid(place) => bail!("the key {} {fault}", array_value_to_string(keys, place)?),
                    found => Ok(found.copied().unwrap_or(0)),
                };
                rows()?.iter().enumerate().map(find).collect()
            }
        }
    }
}
