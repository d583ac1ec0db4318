//! One running sum, which neither wraps around nor drifts.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, Float64Array};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::{DataFusionError, Result};
use std::sync::Arc;

pub trait Total: Copy + Default + std::fmt::Debug + Send + Sync + 'static {
    /// What it takes to make a result of it, such as that result's type.
    type Ending: std::fmt::Debug + Clone + Send + Sync;

    /// The columns in which partial totals travel.
    fn state_types(result: &Self::Ending) -> Vec<DataType>;

    /// Gives `take` each row that is not NULL, as a total. `columns` are the argument, or a state.
    fn for_each(columns: &[ArrayRef], take: impl FnMut(usize, Self)) -> Result<()>;

    fn add(&mut self, other: Self);

    fn states(totals: &[Option<Self>], result: &Self::Ending) -> Result<Vec<ArrayRef>>;

    fn results(totals: &[Option<Self>], result: &Self::Ending) -> Result<ArrayRef>;
}

#[inline(always)]
fn for_each_valid(column: &dyn Array, take: impl FnMut(usize)) {
    match column.nulls() {
        Some(nulls) => nulls.valid_indices().for_each(take),
        None => (0..column.len()).for_each(take),
    }
}

/// Of integers, or of the units of decimals. It stays at its limit once it has overflowed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Units(i128);

const OVERFLOWED: i128 = i128::MIN;

fn overflow(result: &DataType) -> DataFusionError {
    exec_datafusion_err!(
        "a sum overflows {result}. Cast its argument to a wider type, such as decimal(38, 0) or double."
    )
}

fn widest(result: &DataType) -> DataType {
    match result {
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) | DataType::Decimal128(_, scale) => {
            DataType::Decimal128(38, *scale)
        }
        _ => DataType::Decimal128(38, 0),
    }
}

const EXACTLY: CastOptions<'_> =
    CastOptions { safe: false, format_options: datafusion::arrow::util::display::FormatOptions::new() };

impl Total for Units {
    type Ending = DataType;

    fn state_types(result: &DataType) -> Vec<DataType> {
        vec![widest(result)]
    }

    #[inline(always)]
    fn for_each(columns: &[ArrayRef], mut take: impl FnMut(usize, Self)) -> Result<()> {
        let column = &columns[0];
        if let Some(integers) = column.as_primitive_opt::<Int64Type>() {
            let values = integers.values();
            for_each_valid(column, |row| take(row, Self(values[row].into())));
            return Ok(());
        }
        let wide = match column.data_type() {
            DataType::Decimal128(..) => column.clone(),
            other => cast_with_options(column, &widest(other), &EXACTLY)?,
        };
        let values = wide.as_primitive::<Decimal128Type>().values();
        for_each_valid(column, |row| take(row, Self(values[row])));
        Ok(())
    }

    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.0 = if self.0 == OVERFLOWED { OVERFLOWED } else { self.0.checked_add(other.0).unwrap_or(OVERFLOWED) };
    }

    fn states(totals: &[Option<Self>], result: &DataType) -> Result<Vec<ArrayRef>> {
        let units: Decimal128Array = totals.iter().map(|total| total.map(|total| total.0)).collect();
        let units = units.with_data_type(widest(result));
        units.validate_decimal_precision(38).map_err(|_| overflow(result))?;
        Ok(vec![Arc::new(units)])
    }

    fn results(totals: &[Option<Self>], result: &DataType) -> Result<ArrayRef> {
        cast_with_options(&Self::states(totals, result)?[0], result, &EXACTLY).map_err(|_| overflow(result))
    }
}

impl Units {
    pub fn to_double(self) -> f64 {
        self.0 as f64
    }
}

/// A sum of doubles, with what its additions have rounded away.
#[derive(Debug, Clone, Copy, Default)]
pub struct Compensated {
    sum: f64,
    /// Beside a sum that is not finite, it is infinite if finite values made it so.
    lost: f64,
}

impl Compensated {
    fn has_overflowed(self) -> bool {
        !self.sum.is_finite() && self.lost.is_infinite()
    }

    #[cold]
    fn beyond_finite(self, other: Self) -> Self {
        let is_new = self.sum.is_finite() && other.sum.is_finite();
        let has_overflowed = is_new || self.has_overflowed() || other.has_overflowed();
        Self { sum: self.sum + other.sum, lost: if has_overflowed { f64::INFINITY } else { 0.0 } }
    }

    pub fn to_double(self) -> Result<f64> {
        Ok(match self.sum {
            _ if self.has_overflowed() => return exec_err!("a sum overflows Float64. Scale its argument down first."),
            sum if sum.is_nan() => f64::NAN,
            sum if self.lost.is_finite() => sum + self.lost,
            sum => sum,
        })
    }
}

impl Total for Compensated {
    type Ending = DataType;

    fn state_types(_: &DataType) -> Vec<DataType> {
        vec![DataType::Float64; 2]
    }

    #[inline(always)]
    fn for_each(columns: &[ArrayRef], mut take: impl FnMut(usize, Self)) -> Result<()> {
        let sums = columns[0].as_primitive::<Float64Type>().values();
        match columns.get(1).map(|lost| lost.as_primitive::<Float64Type>().values()) {
            Some(lost) => for_each_valid(&columns[0], |row| take(row, Self { sum: sums[row], lost: lost[row] })),
            None => for_each_valid(&columns[0], |row| take(row, Self { sum: sums[row], lost: 0.0 })),
        }
        Ok(())
    }

    /// Knuth's two-sum, which gives the error of an addition exactly.
    #[inline(always)]
    fn add(&mut self, other: Self) {
        let sum = self.sum + other.sum;
        if !sum.is_finite() {
            return *self = self.beyond_finite(other);
        }
        let taken = sum - self.sum;
        self.lost += (self.sum - (sum - taken)) + (other.sum - taken) + other.lost;
        self.sum = sum;
    }

    fn states(totals: &[Option<Self>], _: &DataType) -> Result<Vec<ArrayRef>> {
        let column =
            |part: fn(Self) -> f64| Arc::new(totals.iter().map(|total| total.map(part)).collect::<Float64Array>()) as _;
        Ok(vec![column(|total| total.sum), column(|total| total.lost)])
    }

    fn results(totals: &[Option<Self>], _: &DataType) -> Result<ArrayRef> {
        let values = totals.iter().map(|total| total.map(Self::to_double).transpose());
        Ok(Arc::new(values.collect::<Result<Float64Array>>()?))
    }
}
