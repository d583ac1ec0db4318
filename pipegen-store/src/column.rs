//! The values of one field in memory, laid out as Arrow has them.

use std::cmp::Ordering;

/// The type of a field's values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Int,
    Float,
    Text,
}

/// One value. Only values of one kind compare, text by its bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    Null,
    Int(i64),
    Float(f64),
    Text(&'a str),
}

impl PartialOrd for Value<'_> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Null, Self::Null) => Some(Ordering::Equal),
            (Self::Int(a), Self::Int(b)) => a.partial_cmp(b),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b),
            (Self::Text(a), Self::Text(b)) => a.partial_cmp(b),
            _ => None,
        }
    }
}

macro_rules! values {
    ($($type:ty => $variant:ident,)*) => {$(
        impl<'a> From<$type> for Value<'a> {
            #[inline]
            fn from(value: $type) -> Self {
                Self::$variant(value)
            }
        }
    )*};
}

values! { i64 => Int, f64 => Float, &'a str => Text, }

#[derive(Debug, Clone, PartialEq)]
pub enum Values {
    Int(Vec<i64>),
    Float(Vec<f64>),
    /// Where each value starts in the text, and where the last one ends.
    Text(Vec<u32>, String),
    Byte(Vec<u8>),
}

/// Values of one kind, any of which may be null.
#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    #[doc(hidden)]
    pub values: Values,
    /// A bit for each row up to the last null, which is set for a null.
    pub(crate) nulls: Vec<u8>,
}

impl Column {
    pub(crate) fn of(kind: Kind) -> Self {
        Self::from(match kind {
            Kind::Int => Values::Int(Vec::new()),
            Kind::Float => Values::Float(Vec::new()),
            Kind::Text => Values::Text(vec![0], String::new()),
        })
    }

    pub fn kind(&self) -> Kind {
        match self.values {
            Values::Int(_) | Values::Byte(_) => Kind::Int,
            Values::Float(_) => Kind::Float,
            Values::Text(..) => Kind::Text,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.values {
            Values::Int(values) => values.len(),
            Values::Float(values) => values.len(),
            Values::Text(offsets, _) => offsets.len() - 1,
            Values::Byte(values) => values.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub(crate) fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row / 8).is_some_and(|bits| bits >> (row % 8) & 1 == 1)
    }

    #[doc(hidden)]
    pub fn set_null(&mut self, row: usize) {
        self.nulls.resize(self.nulls.len().max(row / 8 + 1), 0);
        self.nulls[row / 8] |= 1 << (row % 8);
    }

    /// Panics if there is no such row.
    #[inline]
    pub fn get(&self, row: usize) -> Value<'_> {
        match &self.values {
            _ if self.is_null(row) => Value::Null,
            Values::Int(values) => Value::Int(values[row]),
            Values::Float(values) => Value::Float(values[row]),
            Values::Text(offsets, text) => Value::Text(&text[offsets[row] as usize..offsets[row + 1] as usize]),
            Values::Byte(values) => Value::Int(values[row].into()),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Value<'_>> {
        (0..self.len()).map(|row| self.get(row))
    }

    /// Panics if the value is of another kind than the column, or takes its text past 2 GB.
    #[inline]
    pub fn push<'a>(&mut self, value: impl Into<Value<'a>>) {
        match (&mut self.values, value.into()) {
            (Values::Int(values), Value::Int(value)) => values.push(value),
            (Values::Float(values), Value::Float(value)) => values.push(value),
            (Values::Text(offsets, text), Value::Text(value)) => {
                text.push_str(value);
                offsets.push(i32::try_from(text.len()).expect("a column holds up to 2 GB of text") as u32);
            }
            (_, Value::Null) => self.push_null(),
            (_, value) => panic!("a column of {:?} cannot hold {value:?}", self.kind()),
        }
    }

    fn push_null(&mut self) {
        self.set_null(self.len());
        match &mut self.values {
            Values::Int(values) => values.push(0),
            Values::Float(values) => values.push(0.0),
            Values::Text(offsets, text) => offsets.push(text.len() as u32),
            Values::Byte(values) => values.push(0),
        }
    }

    pub(crate) fn take(&self, rows: impl Iterator<Item = usize>) -> Self {
        Self::from(match &self.values {
            Values::Int(values) if self.nulls.is_empty() => Values::Int(rows.map(|row| values[row]).collect()),
            Values::Float(values) if self.nulls.is_empty() => Values::Float(rows.map(|row| values[row]).collect()),
            Values::Byte(values) => Values::Byte(rows.map(|row| values[row]).collect()),
            _ => {
                let mut taken = Self::of(self.kind());
                rows.for_each(|row| taken.push(self.get(row)));
                return taken;
            }
        })
    }
}

#[doc(hidden)]
impl From<Values> for Column {
    fn from(values: Values) -> Self {
        Self { values, nulls: Vec::new() }
    }
}
