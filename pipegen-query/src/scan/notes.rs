//! What queries have learned of each split: its statistics, and the types that its values fit.
//!
//! They stand under the split's hash, so they are never stale. If two processes save at once, what one learned is lost.

use crate::compact::Extent;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::{max, min};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type, TimeUnit,
    TimestampMicrosecondType,
};
use datafusion::scalar::ScalarValue;
use multiversion::multiversion;
use pipegen_store::internal::{Split, TableFolder};
use pipegen_table::text::shape::Shape;
use serde::{Deserialize, Serialize};
use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

const FILE: &str = "notes";

#[derive(Default, Clone, Serialize, Deserialize)]
pub struct Note {
    pub bytes: u64,
    pub rows: usize,
    pub blank: usize,
    pub keys: Vec<String>,
    /// Each column whose values were all found to fit its type, or all computed.
    pub columns: BTreeMap<String, Option<Extent>>,
    /// Those of them that are known to have no NULL.
    pub full: BTreeSet<String>,
    pub shape: Option<Shape>,
}

/// Of all splits that have a note.
#[derive(Default)]
pub struct Summary {
    pub bytes: u64,
    pub rows: usize,
    pub extents: BTreeMap<String, Extent>,
}

#[derive(Default)]
pub struct Notes {
    all: BTreeMap<u128, Arc<Note>>,
    /// Planning asks for it many times.
    summary: OnceCell<Summary>,
    is_changed: bool,
}

pub fn joined(one: Extent, other: Extent) -> Extent {
    (one.0.min(other.0), one.1.max(other.1))
}

/// As DataFusion orders doubles, NaN last. It is its own inverse.
pub fn float_rank(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Both zeros are one value. Only values of one type can be compared by it.
pub fn rank(value: &ScalarValue) -> Option<i64> {
    match value {
        ScalarValue::Int64(value) | ScalarValue::TimestampMicrosecond(value, _) => *value,
        ScalarValue::Int32(value) | ScalarValue::Date32(value) => value.map(i64::from),
        ScalarValue::Decimal128(units, ..) => (*units)?.try_into().ok(),
        ScalarValue::Float64(value) => value.map(|value| float_rank((value + 0.0).to_bits() as i64)),
        _ => None,
    }
}

pub fn value_of(rank: i64, data_type: &DataType) -> Option<ScalarValue> {
    match data_type {
        DataType::Float64 => Some(f64::from_bits(float_rank(rank) as u64).into()),
        DataType::Date32 => Some(ScalarValue::Date32(Some(rank as i32))),
        &DataType::Decimal128(precision, scale) => Some(ScalarValue::Decimal128(Some(rank.into()), precision, scale)),
        _ => ScalarValue::from(rank).cast_to(data_type).ok(),
    }
}

/// In one pass, which costs a fraction of Arrow's two. `are_floats` says that the values are the bits of doubles.
#[multiversion(targets("x86_64+avx2"))]
fn extent_of_words(words: &[i64], are_floats: bool) -> Extent {
    let mut extent = (i64::MAX, i64::MIN);
    for word in words {
        let rank = if are_floats { float_rank(if *word == i64::MIN { 0 } else { *word }) } else { *word };
        extent = joined(extent, (rank, rank));
    }
    extent
}

pub fn extent(array: &ArrayRef) -> Option<Extent> {
    fn of<T: ArrowPrimitiveType>(array: &ArrayRef) -> Option<Extent> {
        let rank = |value| rank(&ScalarValue::new_primitive::<T>(value, array.data_type()).ok()?);
        rank(min(array.as_primitive::<T>())).zip(rank(max(array.as_primitive::<T>())))
    }
    match array.data_type() {
        own @ (DataType::Int64 | DataType::Float64) if array.null_count() == 0 && !array.is_empty() => {
            Some(extent_of_words(&array.to_data().buffer(0)[..array.len()], own.is_floating()))
        }
        DataType::Int64 => of::<Int64Type>(array),
        DataType::Int32 => of::<Int32Type>(array),
        DataType::Decimal128(..) => of::<Decimal128Type>(array),
        DataType::Float64 => of::<Float64Type>(array),
        DataType::Date32 => of::<Date32Type>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => of::<TimestampMicrosecondType>(array),
        _ => None,
    }
}

impl Notes {
    pub fn load(table_folder: &mut TableFolder) -> Self {
        let all: BTreeMap<String, Note> =
            table_folder.get(FILE, |json| serde_json::from_slice(json).ok()).unwrap_or_default();
        let by_id = |(id, note): (String, Note)| Some((u128::from_str_radix(&id, 16).ok()?, note.into()));
        Self { all: all.into_iter().filter_map(by_id).collect(), ..Self::default() }
    }

    pub fn get(&self, split: &Split) -> Option<Arc<Note>> {
        self.all.get(&split.id).cloned()
    }

    pub fn add(&mut self, split: &Split, mut note: Note) {
        if let Some(mut old) = self.all.remove(&split.id).map(Arc::unwrap_or_clone) {
            old.columns.retain(|key, extent| extent.is_some() || !note.columns.contains_key(key));
            note.columns.append(&mut old.columns);
            note.full.append(&mut old.full);
            note.shape = note.shape.or(old.shape);
        }
        self.all.insert(split.id, note.into());
        (self.summary, self.is_changed) = (OnceCell::new(), true);
    }

    pub fn summary(&self) -> &Summary {
        self.summary.get_or_init(|| {
            let mut all = Summary::default();
            for note in self.iter() {
                (all.bytes, all.rows) = (all.bytes + note.bytes, all.rows + note.rows);
                for (key, own) in note.columns.iter().filter_map(|(key, own)| Some((key, (*own)?))) {
                    all.extents.entry(key.clone()).and_modify(|known| *known = joined(*known, own)).or_insert(own);
                }
            }
            all
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Note> {
        self.all.values().map(Arc::as_ref)
    }

    pub fn has_shapes(&self) -> bool {
        self.iter().any(|note| note.shape.is_some())
    }

    /// `splits` are all of the file's, if the query came to its end.
    pub fn save(&mut self, table_folder: &mut TableFolder, splits: Option<&[Split]>) {
        if std::mem::take(&mut self.is_changed) && table_folder.is_open() {
            if let Some(ids) = splits.map(|splits| splits.iter().map(|split| split.id).collect::<HashSet<_>>()) {
                self.all.retain(|id, _| ids.contains(id));
                self.summary.take();
            }
            let all: BTreeMap<_, _> = self.all.iter().map(|(id, note)| (format!("{id:032x}"), &**note)).collect();
            table_folder.put(FILE, &serde_json::to_vec(&all).expect("notes are JSON"));
        }
    }
}
