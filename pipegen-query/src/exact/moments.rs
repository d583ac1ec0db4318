//! Variances, covariances and regressions, from sums of squared distances that are merged and never taken apart.
//!
//! DataFusion's subtract the rows that leave a window, which leaves their rounding behind. They also keep a mean that has no
//! room for the small differences of large numbers.

use super::accumulators::{Groups, Single, Sliding};
use super::totals::Total;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility};
use std::sync::Arc;

const RESULT: DataType = DataType::Float64;
const PARTS: [&str; 9] = ["count", "oddities", "y", "y mean", "yy", "x", "x mean", "xx", "xy"];
const NAMES: [&str; 15] = [
    "var",
    "var_pop",
    "stddev",
    "stddev_pop",
    "covar_samp",
    "covar_pop",
    "corr",
    "regr_sxx",
    "regr_syy",
    "regr_sxy",
    "regr_avgx",
    "regr_avgy",
    "regr_slope",
    "regr_intercept",
    "regr_r2",
];

/// Of one argument.
#[derive(Debug, Clone, Copy, Default)]
struct Spread {
    /// The first value. The mean is counted from it.
    origin: f64,
    mean: f64,
    squares: f64,
}

impl Spread {
    /// Takes in `other`, which has `share` of the rows. Returns how far apart their means were.
    #[inline(always)]
    fn add(&mut self, other: Self, share: f64, weight: f64) -> f64 {
        let distance = (other.origin - self.origin) + (other.mean - self.mean);
        self.mean += distance * share;
        self.squares += other.squares + distance * distance * weight;
        distance
    }
}

/// A function of one argument has it as both `y` and `x`.
#[derive(Debug, Clone, Copy, Default)]
struct Moments {
    count: f64,
    /// How many rows hold a NaN or an infinity.
    oddities: f64,
    y: Spread,
    x: Spread,
    products: f64,
}

impl Moments {
    fn parts(self) -> [f64; PARTS.len()] {
        let Self { count, oddities, y, x, products } = self;
        [count, oddities, y.origin, y.mean, y.squares, x.origin, x.mean, x.squares, products]
    }

    fn from_parts([count, oddities, y, y_mean, yy, x, x_mean, xx, products]: [f64; PARTS.len()]) -> Self {
        let (y, x) = (Spread { origin: y, mean: y_mean, squares: yy }, Spread { origin: x, mean: x_mean, squares: xx });
        Self { count, oddities, y, x, products }
    }

    /// As PostgreSQL defines it.
    fn statistic(self, name: &str) -> Result<Option<f64>> {
        let Self { count, y, x, products, .. } = self;
        let of_a_sample = |sum: f64| (count > 1.0).then(|| sum / (count - 1.0));
        let (mean_x, mean_y) = (x.origin + x.mean, y.origin + y.mean);
        let slope = (x.squares != 0.0).then(|| products / x.squares);
        let correlation = (x.squares != 0.0 && y.squares != 0.0)
            .then(|| (products / x.squares.sqrt() / y.squares.sqrt()).clamp(-1.0, 1.0));
        let value = match name {
            "var" | "covar_samp" => of_a_sample(products),
            "var_pop" | "covar_pop" => Some(products / count),
            "stddev" => of_a_sample(products).map(f64::sqrt),
            "stddev_pop" => Some((products / count).sqrt()),
            "corr" => correlation,
            "regr_sxx" => Some(x.squares),
            "regr_syy" => Some(y.squares),
            "regr_sxy" => Some(products),
            "regr_avgx" => Some(mean_x),
            "regr_avgy" => Some(mean_y),
            "regr_slope" => slope,
            "regr_intercept" => slope.map(|slope| mean_y - slope * mean_x),
            _ => slope.map(|_| correlation.map_or(1.0, |correlation| correlation * correlation)),
        };
        if self.oddities > 0.0 {
            return Ok(value.map(|_| f64::NAN));
        } else if !self.parts().into_iter().chain(value).all(f64::is_finite) {
            return exec_err!("{name} overflows Float64. Scale its argument down first.");
        }
        Ok(value)
    }
}

impl Total for Moments {
    /// The function's name.
    type Ending = &'static str;

    fn state_types(_: &Self::Ending) -> Vec<DataType> {
        vec![DataType::Float64; PARTS.len()]
    }

    fn for_each(columns: &[ArrayRef], mut take: impl FnMut(usize, Self)) -> Result<()> {
        let columns: Vec<_> = columns.iter().map(|column| column.as_primitive::<Float64Type>()).collect();
        let (first, last) = (columns[0], columns[columns.len() - 1]);
        for row in (0..first.len()).filter(|row| first.is_valid(*row) && last.is_valid(*row)) {
            let parts = if columns.len() == PARTS.len() {
                std::array::from_fn(|part| columns[part].value(row))
            } else {
                let (y, x) = (first.value(row), last.value(row));
                [1.0, f64::from(!(y.is_finite() && x.is_finite())), y, 0.0, 0.0, x, 0.0, 0.0, 0.0]
            };
            take(row, Self::from_parts(parts));
        }
        Ok(())
    }

    /// The rule of Chan, Golub and LeVeque.
    #[inline(always)]
    fn add(&mut self, other: Self) {
        if self.count == 0.0 || other.count == 0.0 {
            return *self = if self.count == 0.0 { other } else { *self };
        }
        let share = other.count / (self.count + other.count);
        let weight = self.count * share;
        self.products +=
            other.products + self.x.add(other.x, share, weight) * self.y.add(other.y, share, weight) * weight;
        (self.count, self.oddities) = (self.count + other.count, self.oddities + other.oddities);
    }

    fn states(totals: &[Option<Self>], _: &Self::Ending) -> Result<Vec<ArrayRef>> {
        let column = |part: usize| {
            let values = totals.iter().map(|total| total.map(|total| total.parts()[part]));
            Arc::new(values.collect::<Float64Array>()) as _
        };
        Ok((0..PARTS.len()).map(column).collect())
    }

    fn results(totals: &[Option<Self>], name: &Self::Ending) -> Result<ArrayRef> {
        let value = |total: &Option<Self>| {
            total.filter(|total| total.count > 0.0).map_or(Ok(None), |total| total.statistic(name))
        };
        Ok(Arc::new(totals.iter().map(value).collect::<Result<Float64Array>>()?))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    name: &'static str,
    signature: Signature,
}

/// Our own function of this name, for arguments that are doubles.
pub fn function(name: &str, arguments: usize) -> Option<Arc<AggregateUDF>> {
    let signature = Signature::exact(vec![DataType::Float64; arguments], Volatility::Immutable);
    NAMES.into_iter().find(|known| *known == name).map(|name| Arc::new(Function { name, signature }.into()))
}

impl AggregateUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(RESULT)
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(PARTS.iter().map(|part| Field::new(format_state_name(arguments.name, part), RESULT, true).into()).collect())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Single::<Moments>(None, self.name)))
    }

    fn create_sliding_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Sliding::<Moments>::new(self.name)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Groups::<Moments>(Vec::new(), self.name)))
    }
}
