//! `avg` of doubles over a compensated sum, and of 64-bit integers over an exact one.

use super::accumulators::{Distinct, Groups, Single, Sliding};
use super::totals::{Compensated, Total, Units};
use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, UInt64Type};
use datafusion::error::Result;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature, Volatility,
};
use std::sync::Arc;

const RESULT: DataType = DataType::Float64;

trait Dividend: Total<Ending = DataType> {
    fn divided_by(self, count: u64) -> Result<f64>;
}

impl Dividend for Compensated {
    fn divided_by(self, count: u64) -> Result<f64> {
        Ok(self.to_double()? / count as f64)
    }
}

impl Dividend for Units {
    fn divided_by(self, count: u64) -> Result<f64> {
        Ok(self.to_double() / count as f64)
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Mean<T> {
    sum: T,
    count: u64,
}

impl<T: Dividend> Total for Mean<T> {
    type Ending = DataType;

    fn state_types(result: &DataType) -> Vec<DataType> {
        [T::state_types(result), vec![DataType::UInt64]].concat()
    }

    #[inline(always)]
    fn for_each(columns: &[ArrayRef], mut take: impl FnMut(usize, Self)) -> Result<()> {
        let counts = columns[1..].last().map(|counts| counts.as_primitive::<UInt64Type>().values());
        T::for_each(columns, |row, sum| take(row, Self { sum, count: counts.map_or(1, |all| all[row]) }))
    }

    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.sum.add(other.sum);
        self.count += other.count;
    }

    fn states(means: &[Option<Self>], result: &DataType) -> Result<Vec<ArrayRef>> {
        let sums: Vec<_> = means.iter().map(|mean| mean.map(|mean| mean.sum)).collect();
        let mut states = T::states(&sums, result)?;
        states.push(Arc::new(means.iter().map(|mean| mean.map(|mean| mean.count)).collect::<UInt64Array>()));
        Ok(states)
    }

    fn results(means: &[Option<Self>], _: &DataType) -> Result<ArrayRef> {
        let values = means.iter().map(|mean| mean.map(|mean| mean.sum.divided_by(mean.count)).transpose());
        Ok(Arc::new(values.collect::<Result<Float64Array>>()?))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ExactAvg(Signature);

pub fn avg() -> Arc<AggregateUDF> {
    let types = vec![DataType::Int64, DataType::UInt64, DataType::Float64];
    Arc::new(ExactAvg(Signature::uniform(1, types, Volatility::Immutable)).into())
}

fn is_of_doubles(arguments: &[FieldRef]) -> bool {
    arguments[0].data_type().is_floating()
}

fn accumulator<T: Dividend>(arguments: AccumulatorArgs, slides: bool) -> Result<Box<dyn Accumulator>> {
    if !arguments.is_distinct {
        return Ok(if slides {
            Box::new(Sliding::<Mean<T>>::new(RESULT))
        } else {
            Box::new(Single::<Mean<T>>(None, RESULT))
        });
    }
    let (sum, of_sum) = (Sum::new(), AccumulatorArgs { return_field: arguments.expr_fields[0].clone(), ..arguments });
    let values = if slides { sum.create_sliding_accumulator(of_sum)? } else { sum.accumulator(of_sum)? };
    Ok(Box::new(Distinct::<Mean<T>>(values, RESULT)))
}

fn any_accumulator(arguments: AccumulatorArgs, slides: bool) -> Result<Box<dyn Accumulator>> {
    if is_of_doubles(arguments.expr_fields) {
        accumulator::<Compensated>(arguments, slides)
    } else {
        accumulator::<Units>(arguments, slides)
    }
}

impl AggregateUDFImpl for ExactAvg {
    fn name(&self) -> &str {
        "avg"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(RESULT)
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let (types, parts) = match arguments.input_fields {
            [argument] if arguments.is_distinct => {
                return Sum::new().state_fields(StateFieldsArgs { return_field: argument.clone(), ..arguments });
            }
            all if is_of_doubles(all) => (Mean::<Compensated>::state_types(&RESULT), &["sum", "lost", "count"][..]),
            _ => (Mean::<Units>::state_types(&RESULT), &["sum", "count"][..]),
        };
        let field =
            |(data_type, part): (_, &&str)| Field::new(format_state_name(arguments.name, part), data_type, true).into();
        Ok(types.into_iter().zip(parts).map(field).collect())
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        any_accumulator(arguments, false)
    }

    fn create_sliding_accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        any_accumulator(arguments, true)
    }

    fn groups_accumulator_supported(&self, arguments: AccumulatorArgs) -> bool {
        !arguments.is_distinct
    }

    fn create_groups_accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(if is_of_doubles(arguments.expr_fields) {
            Box::new(Groups::<Mean<Compensated>>(Vec::new(), RESULT))
        } else {
            Box::new(Groups::<Mean<Units>>(Vec::new(), RESULT))
        })
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}
