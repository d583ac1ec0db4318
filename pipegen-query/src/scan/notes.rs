//! What queries have learned of each split: its statistics, and the types that its values fit.
//!
//! They stand under the split's hash, so they are never stale. If two processes save at once, what one learned is lost.

use crate::text::shape::Shape;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::{max, min};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Float64Type, Int64Type, TimeUnit, TimestampMicrosecondType,
};
use datafusion::scalar::ScalarValue;
use pipegen_store::internal::{Shelf, Split};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

const FILE: &str = "notes";

/// The least and the greatest value, as integers that rise as the values do.
pub type Extent = (i64, i64);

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

#[derive(Default)]
pub struct Notes {
    all: BTreeMap<String, Arc<Note>>,
    is_changed: bool,
}

/// As DataFusion orders doubles, NaN last. It is its own inverse.
pub fn float_rank(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Both zeros are one value.
pub fn rank(value: &ScalarValue) -> Option<i64> {
    match value {
        ScalarValue::Int64(value) | ScalarValue::TimestampMicrosecond(value, _) => *value,
        ScalarValue::Date32(days) => days.map(i64::from),
        ScalarValue::Float64(value) => value.map(|value| float_rank((value + 0.0).to_bits() as i64)),
        _ => None,
    }
}

pub fn value_of(rank: i64, data_type: &DataType) -> Option<ScalarValue> {
    match data_type {
        DataType::Float64 => Some(f64::from_bits(float_rank(rank) as u64).into()),
        DataType::Date32 => Some(ScalarValue::Date32(Some(rank as i32))),
        _ => ScalarValue::from(rank).cast_to(data_type).ok(),
    }
}

pub fn extent(array: &ArrayRef) -> Option<Extent> {
    fn of<T: ArrowPrimitiveType>(array: &ArrayRef) -> Option<Extent> {
        let rank = |value| rank(&ScalarValue::new_primitive::<T>(value, array.data_type()).ok()?);
        rank(min(array.as_primitive::<T>())).zip(rank(max(array.as_primitive::<T>())))
    }
    match array.data_type() {
        DataType::Int64 => of::<Int64Type>(array),
        DataType::Float64 => of::<Float64Type>(array),
        DataType::Date32 => of::<Date32Type>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => of::<TimestampMicrosecondType>(array),
        _ => None,
    }
}

impl Notes {
    pub fn load(shelf: &mut Shelf) -> Self {
        let all: BTreeMap<_, Note> = shelf.get(FILE, |json| serde_json::from_slice(json).ok()).unwrap_or_default();
        Self { all: all.into_iter().map(|(split, note)| (split, note.into())).collect(), is_changed: false }
    }

    pub fn get(&self, split: &Split) -> Option<Arc<Note>> {
        self.all.get(&split.folder()).cloned()
    }

    pub fn add(&mut self, split: &Split, mut note: Note) {
        if let Some(mut old) = self.all.remove(&split.folder()).map(Arc::unwrap_or_clone) {
            old.columns.retain(|key, extent| extent.is_some() || !note.columns.contains_key(key));
            note.columns.append(&mut old.columns);
            note.full.append(&mut old.full);
            note.shape = note.shape.or(old.shape);
        }
        self.all.insert(split.folder(), note.into());
        self.is_changed = true;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Note> {
        self.all.values().map(Arc::as_ref)
    }

    pub fn has_shapes(&self) -> bool {
        self.iter().any(|note| note.shape.is_some())
    }

    /// `splits` are all of the file's, if the query came to its end.
    pub fn save(&mut self, shelf: &mut Shelf, splits: Option<&[Split]>) {
        if std::mem::take(&mut self.is_changed) && shelf.is_open() {
            if let Some(names) = splits.map(|splits| splits.iter().map(Split::folder).collect::<HashSet<_>>()) {
                self.all.retain(|name, _| names.contains(name));
            }
            let all: BTreeMap<_, _> = self.all.iter().map(|(split, note)| (split, &**note)).collect();
            shelf.put(FILE, &serde_json::to_vec(&all).expect("notes are JSON"));
        }
    }
}
