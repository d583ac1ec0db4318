//! The columns of a program's inputs, as the generated code reads them. `None` means that it must give up.

use super::program::{Input, Kind};
use super::words::{bytes, words};
use crate::compact;
use crate::scan::direct::{Field, Held};
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int8Array, Int32Array, RecordBatch, StringViewArray, new_null_array,
};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::{cast, concat, take};
use datafusion::arrow::datatypes::{DataType, UInt16Type};
use datafusion::physical_expr::expressions::Column;
use indexmap::IndexSet;
use pipegen_table::text::Reach;
use std::sync::{Arc, Mutex};

/// The texts that are keys of groups. Each one's place stands for it.
pub type Texts = Mutex<IndexSet<String>>;

/// What the code is specialised to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Access {
    Column {
        width: usize,
        has_nulls: bool,
    },
    /// With whether every row must be parsed, to see that it fits the column's type.
    Text(Reach, bool),
}

#[derive(Clone)]
pub enum Data<'a> {
    /// Truth values and `valid` have a byte for each row, with all bits set or none.
    Column {
        values: Buffer,
        width: usize,
        valid: Option<Buffer>,
    },
    Text(&'a Field<'a>),
}

impl Data<'_> {
    pub fn access(&self) -> Access {
        match self {
            Self::Column { width, valid, .. } => Access::Column { width: *width, has_nulls: valid.is_some() },
            Self::Text(field) => Access::Text(field.reach, !field.is_checked),
        }
    }

    pub fn rows(&self) -> usize {
        match self {
            Self::Column { values, width, valid } => {
                (values.len() / width).min(valid.as_ref().map_or(usize::MAX, Buffer::len))
            }
            Self::Text(field) => field.rows,
        }
    }

    /// Lets code that was made for a column with NULLs read this one.
    pub fn allow_nulls(&mut self) {
        let rows = self.rows();
        if let Self::Column { valid: valid @ None, .. } = self {
            *valid = Some(vec![u8::MAX; rows].into());
        }
    }

    fn of(array: &ArrayRef) -> Option<Self> {
        let (values, width) = match array.data_type() {
            DataType::Boolean => (bytes(array.as_boolean().values()), 1),
            own if own.is_unsigned_integer() || matches!(own, DataType::Decimal128(..)) => {
                (words(array)?.values().inner().clone(), 8)
            }
            own => {
                let (data, width) = (array.to_data(), own.primitive_width()?);
                (data.buffers().first()?.slice_with_length(data.offset() * width, data.len() * width), width)
            }
        };
        Some(Self::Column {
            values,
            width,
            valid: array.nulls().filter(|it| it.null_count() > 0).map(|it| bytes(it.inner())),
        })
    }
}

/// A column, or the values of a dictionary with their keys.
fn evaluate(input: &Input, columns: &[Held<'_>]) -> Option<(ArrayRef, Option<ArrayRef>)> {
    let array = |place: &usize| if let Held::Array(array) = &columns[*place] { Some(array.clone()) } else { None };
    let (mut arrays, mut keys) = (input.columns.iter().map(array).collect::<Option<Vec<_>>>()?, None);
    if let [only] = &arrays[..]
        && let Some(dictionary) = only.as_dictionary_opt::<UInt16Type>().cloned()
    {
        let (mut values, mut own) = (dictionary.values().clone(), dictionary.keys().clone());
        if own.null_count() > 0 {
            let last = u16::try_from(values.len()).ok()?;
            own = own.iter().map(|key| key.unwrap_or(last)).collect::<Vec<_>>().into();
            values = concat(&[&values, &new_null_array(values.data_type(), 1)]).ok()?;
        }
        (arrays, keys) = (vec![values], Some(Arc::new(own) as _));
    }
    if input.expression.is::<Column>() {
        return Some((arrays.pop()?, keys));
    }
    let wide = arrays.iter().zip(input.schema.fields()).map(|(array, field)| compact::widen(array, field.data_type()));
    let batch = RecordBatch::try_new(input.schema.clone(), wide.collect::<Result<_, _>>().ok()?).ok()?;
    Some((input.expression.evaluate(&batch).ok()?.into_array(batch.num_rows()).ok()?, keys))
}

pub fn array(input: &Input, columns: &[Held<'_>]) -> Option<ArrayRef> {
    let (values, keys) = evaluate(input, columns)?;
    keys.map_or(Some(values.clone()), |keys| take(&values, &keys, None).ok())
}

fn numbered(values: &StringViewArray, texts: &Texts) -> ArrayRef {
    let mut texts = texts.lock().expect("no panic");
    let mut number = |text: &str| texts.get_index_of(text).unwrap_or_else(|| texts.insert_full(text.into()).0) as i32;
    Arc::new(values.iter().map(|text| text.map(&mut number)).collect::<Int32Array>())
}

pub fn data<'a>(input: &Input, columns: &'a [Held<'a>], texts: &Texts) -> Option<Data<'a>> {
    if let (Held::Text(field), true) = (&columns[input.columns[0]], input.expression.is::<Column>()) {
        return Some(Data::Text(field));
    }
    let (mut values, mut keys) = evaluate(input, columns)?;
    if values.data_type().is_string() {
        values = cast(&values, &DataType::Utf8View).ok()?;
        if keys.is_none() {
            let dictionary = compact::dictionary(values.as_string_view(), super::steps::MOST_GROUPS)?;
            (values, keys) = (dictionary.values().clone(), Some(Arc::new(dictionary.keys().clone()) as _));
        }
        values = numbered(values.as_string_view(), texts);
    }
    if input.kind == Kind::Bool && keys.is_some() {
        let truth = values.as_boolean();
        values = Arc::new(Int8Array::new(bytes(truth.values()).into(), truth.nulls().cloned()));
    }
    Data::of(&keys.map_or(Ok(values.clone()), |keys| take(&values, &keys, None)).ok()?)
}
