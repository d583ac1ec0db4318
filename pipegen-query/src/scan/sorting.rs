//! Orders of the columns that queries filter on, which the store sorts step by step.

use super::file::RawFile;
use super::notes::value_of;
use super::slots::{Origin, Slot};
use super::stored::{self, Stored};
use crate::compact::Extent;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array, StringViewArray, new_empty_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use datafusion::scalar::ScalarValue;
use pipegen_store::internal::{Columns, Sorted, Split, TableFolder, Values};
use pipegen_store::{Column, Filter, Kind, Value};
use std::sync::Arc;

/// One filtered column of one file.
pub struct Order<'a> {
    slots: &'a [&'a Slot],
    filter: Filter<'a>,
    kind: Kind,
}

fn kind(slot: &Slot) -> Option<Kind> {
    match slot.data_type {
        _ if matches!(slot.origin, Origin::Filename) => None,
        DataType::Int64 | DataType::Date32 | DataType::Timestamp(TimeUnit::Microsecond, _) => Some(Kind::Int),
        DataType::Float64 => Some(Kind::Float),
        DataType::Utf8View => Some(Kind::Text),
        _ => None,
    }
}

fn to_column(array: &ArrayRef) -> Option<Column> {
    let mut column = Column::from(match array.data_type() {
        DataType::Float64 => Values::Float(array.as_primitive::<Float64Type>().values().to_vec()),
        DataType::Utf8View => Values::Text(vec![0], String::new()),
        _ => Values::Int(cast(array, &DataType::Int64).ok()?.as_primitive::<Int64Type>().values().to_vec()),
    });
    array.as_string_view_opt().into_iter().flatten().for_each(|text| column.push(text.unwrap_or_default()));
    array
        .nulls()
        .into_iter()
        .flatten()
        .enumerate()
        .filter(|(_, is_valid)| !is_valid)
        .for_each(|(row, _)| column.set_null(row));
    Some(column)
}

fn to_array(column: &Column, data_type: &DataType) -> Option<ArrayRef> {
    let values = column.iter();
    let array: ArrayRef = match column.kind() {
        Kind::Float => {
            Arc::new(values.map(|it| if let Value::Float(it) = it { Some(it) } else { None }).collect::<Float64Array>())
        }
        Kind::Text => Arc::new(
            values.map(|it| if let Value::Text(it) = it { Some(it) } else { None }).collect::<StringViewArray>(),
        ),
        _ => Arc::new(values.map(|it| if let Value::Int(it) = it { Some(it) } else { None }).collect::<Int64Array>()),
    };
    cast(&array, data_type).ok()
}

/// The columns of the rows that an order found in a split.
pub fn found(sorted: &Sorted, split: &Split, slots: &[&Slot]) -> Option<Vec<ArrayRef>> {
    let found = sorted.of(split)?;
    let array = |(column, slot): (&Option<Column>, &&Slot)| match column {
        _ if found.rows.is_empty() => Some(new_empty_array(&slot.data_type)),
        column => to_array(column.as_ref()?, &slot.data_type),
    };
    found.columns.iter().zip(slots).map(array).collect()
}

impl<'a> Order<'a> {
    /// `None` unless an order can hold all `slots`, of which `filtered` is one.
    pub fn new(slots: &'a [&'a Slot], filtered: &'a Slot, (low, high): Extent) -> Option<Self> {
        slots.iter().try_for_each(|slot| kind(slot).map(drop))?;
        let float = |rank, open: f64| match value_of(rank, &DataType::Float64) {
            Some(ScalarValue::Float64(Some(value))) if !value.is_nan() => value,
            _ => open,
        };
        let filter = match kind(filtered)? {
            Kind::Float => Filter::new(&filtered.key, float(low, f64::NEG_INFINITY)..=float(high, f64::INFINITY)),
            _ => Filter::new(&filtered.key, low..=high),
        };
        Some(Self { slots, filter, kind: kind(filtered)? })
    }

    fn keys(&self) -> Vec<&str> {
        self.slots.iter().map(|slot| slot.key.as_str()).collect()
    }

    pub fn find(&self, file: &RawFile) -> Sorted {
        Sorted::find(&mut file.table_folder.clone(), self.kind, &self.filter, &self.keys())
    }

    pub fn advance(&self, sorted: &Sorted, file: &RawFile, splits: &[Split], rows: usize) {
        let budget = (file.table_folder.share() * rows as f64).ceil() as usize;
        sorted.advance(&mut file.table_folder.clone(), self, splits, budget, &self.filter, &self.keys());
    }
}

impl Columns for Order<'_> {
    fn has(&self, table_folder: &TableFolder, split: &Split, field: &str) -> bool {
        table_folder.has_stream(split, field)
    }

    fn get(&self, table_folder: &mut TableFolder, split: &Split, field: &str) -> Option<Column> {
        let slot = self.slots.iter().find(|slot| slot.key == field)?;
        match stored::expand(&stored::decode(table_folder.stream(split, field)?)?, &slot.data_type, None)? {
            Stored::Values(array) => to_column(&array),
            Stored::Positions(_) => None,
        }
    }
}
