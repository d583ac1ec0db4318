//! The sums that generated code keeps, and the partial aggregates that they make.

use super::inputs::Texts;
use super::steps::{Fold, MOST_GROUPS, State, Steps};
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type};
use datafusion::error::Result;
use std::sync::Arc;

pub const SLOT_BITS: u32 = 15;
/// A group's words are its count of rows, a bit for each key that is NULL, its keys, and its folds.
pub const FIRST_KEY: usize = 2;

pub struct Groups {
    /// How many groups there are, and how many rows have passed the scan.
    pub counts: [i64; 2],
    /// The groups, after a first one that is not used. With no keys, only that one is.
    pub words: Vec<i64>,
    /// A hash table of the groups' offsets in `words`, in bytes. 0 is free.
    pub slots: Vec<u32>,
    pub width: usize,
}

/// The least and the greatest double are kept as integers that rise as they do.
pub fn start(fold: Fold) -> i64 {
    match fold {
        Fold::Min => i64::MAX,
        Fold::Max => i64::MIN,
        Fold::Nulls | Fold::Sum | Fold::Lost => 0,
    }
}

fn array(words: Int64Array, data_type: &DataType, texts: &Texts) -> Result<ArrayRef> {
    let array: ArrayRef = match data_type {
        DataType::Float64 => Arc::new(words.unary::<_, Float64Type>(|bits| f64::from_bits(bits as u64))),
        DataType::Decimal128(..) => {
            Arc::new(words.unary::<_, Decimal128Type>(i128::from).with_data_type(data_type.clone()))
        }
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) | DataType::Decimal256(_, scale) => {
            array(words, &DataType::Decimal128(38, *scale), texts)?
        }
        text if text.is_string() => {
            let texts = texts.lock().expect("no panic");
            Arc::new(words.iter().map(|number| texts.get_index(number? as usize)).collect::<StringViewArray>())
        }
        _ => Arc::new(words),
    };
    Ok(cast(&array, data_type)?)
}

impl Groups {
    pub fn new(steps: &Steps) -> Self {
        let (width, has_keys) = (FIRST_KEY + steps.keys.len() + steps.folds.len(), !steps.keys.is_empty());
        let mut words = vec![0; width * (1 + if has_keys { MOST_GROUPS } else { 0 })];
        words[width - steps.folds.len()..]
            .iter_mut()
            .zip(&steps.folds)
            .for_each(|(word, (fold, _))| *word = start(*fold));
        Self { counts: [0; 2], words, slots: vec![0; usize::from(has_keys) << SLOT_BITS], width }
    }

    fn all(&self) -> impl Iterator<Item = &[i64]> {
        self.words.chunks(self.width).take(1 + self.counts[0] as usize).filter(|group| group[0] > 0)
    }

    /// Only the general operators can tell a sum of doubles that has overflowed from one of infinities.
    pub fn has_finite_sums(&self, steps: &Steps) -> bool {
        let first_fold = FIRST_KEY + steps.keys.len();
        // What a sum has lost is NaN once that sum is not finite.
        let mut places = (0..steps.folds.len()).filter(|place| steps.folds[*place].0 == Fold::Lost);
        places.all(|place| self.all().all(|group| f64::from_bits(group[first_fold + place] as u64).is_finite()))
    }

    /// What the general partial aggregation would put out.
    pub fn batch(&self, steps: &Steps, texts: &Texts) -> Result<RecordBatch> {
        let (schema, first_fold) = (steps.schema(), FIRST_KEY + steps.keys.len());
        let state = |group: &[i64], state: &State, data_type: &DataType| {
            let count =
                Some(group[0] - group[first_fold + state.nulls]).filter(|count| *count > 0 || !state.needs_value)?;
            let Some(fold) = state.value else { return Some(count) };
            let (word, is_rank) =
                (group[first_fold + fold], *data_type == DataType::Float64 && steps.folds[fold].0.is_extreme());
            Some(if is_rank { crate::scan::notes::float_rank(word) } else { word })
        };
        let columns = schema.fields().iter().enumerate().map(|(place, field)| {
            let word = |group: &[i64]| match place.checked_sub(steps.keys.len()) {
                None => (group[1] >> place & 1 == 0).then_some(group[FIRST_KEY + place]),
                Some(own) => state(group, &steps.states[own], field.data_type()),
            };
            array(self.all().map(word).collect(), field.data_type(), texts)
        });
        Ok(RecordBatch::try_new(schema.clone(), columns.collect::<Result<_>>()?)?)
    }
}
