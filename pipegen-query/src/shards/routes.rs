//! Which partition a row belongs to. The hash is written twice, here for loads and in SQL for sub-plans, and is part of
//! the catalog's format.

use super::file::Rule;
use crate::postgres::copy::{exactly, strictly};
use anyhow::{Context, Result, bail};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::arrow::util::display::array_value_to_string;
use md5::{Digest, Md5};
use serde_json::Value;
use std::collections::HashMap;
use std::sync::Arc;

const PRIME: i64 = 2_147_483_647;
const MULTIPLIER: i64 = 1_583_458_089;

/// The partition of the value `sql`. NULLs go to the first.
pub fn hash_in_sql(sql: &str, data_type: &DataType, partitions: usize) -> String {
    let integer = match crate::postgres::types::plain(data_type).unwrap_or(DataType::Null) {
        DataType::Date32 => format!("({sql} - DATE '1970-01-01')"),
        DataType::Boolean => format!("{sql}::integer"),
        DataType::Utf8View | DataType::Binary => format!("('x' || left(md5({sql}), 7))::bit(28)::integer"),
        DataType::Float32 | DataType::Float64 => format!("hashfloat8({sql})"),
        DataType::Decimal128(..) => format!("hash_numeric({sql})"),
        DataType::Timestamp(..) => format!("hashfloat8(date_part('epoch', {sql}))"),
        _ => sql.into(),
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
}

enum Way {
    Hash,
    Range(Vec<OwnedRow>),
    /// With what is wrong with a key that it lacks.
    Lookup(HashMap<Box<[u8]>, usize>, String),
}

impl Router {
    /// A table that follows another still has to [`learn`](Self::learn) that one's keys.
    pub fn new(rule: &Rule, data_type: &DataType, partitions: usize) -> Result<Self> {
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
        let mut router = Self { partitions, way, converter };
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

    pub fn partitions(&self, keys: &ArrayRef) -> Result<Vec<usize>> {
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
