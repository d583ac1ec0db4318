//! `avg` of doubles, over a compensated sum. It is not for `avg(distinct …)`.

use super::accumulators::{Groups, Single, Sliding};
use super::totals::{Compensated, Total};
use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Float64Type, UInt64Type};
use datafusion::error::Result;
use datafusion::functions_aggregate::average::Avg;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature,
};
use std::sync::Arc;

#[derive(Debug, Clone, Copy, Default)]
struct Mean {
    sum: Compensated,
    count: u64,
}

fn sums(means: &[Option<Mean>]) -> Vec<Option<Compensated>> {
    means.iter().map(|mean| mean.map(|mean| mean.sum)).collect()
}

impl Total for Mean {
    fn state_types(result: &DataType) -> Vec<DataType> {
        [Compensated::state_types(result), vec![DataType::UInt64]].concat()
    }

    #[inline(always)]
    fn for_each(columns: &[ArrayRef], mut take: impl FnMut(usize, Self)) -> Result<()> {
        let counts = columns.get(2).map(|counts| counts.as_primitive::<UInt64Type>().values());
        Compensated::for_each(columns, |row, sum| take(row, Self { sum, count: counts.map_or(1, |all| all[row]) }))
    }

    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.sum.add(other.sum);
        self.count += other.count;
    }

    fn states(means: &[Option<Self>], result: &DataType) -> Result<Vec<ArrayRef>> {
        let mut states = Compensated::states(&sums(means), result)?;
        states.push(Arc::new(means.iter().map(|mean| mean.map(|mean| mean.count)).collect::<UInt64Array>()));
        Ok(states)
    }

    fn results(means: &[Option<Self>], result: &DataType) -> Result<ArrayRef> {
        let sums = Compensated::results(&sums(means), result)?;
        let pairs = sums.as_primitive::<Float64Type>().iter().zip(means);
        Ok(Arc::new(pairs.map(|(sum, mean)| Some(sum? / mean.as_ref()?.count as f64)).collect::<Float64Array>()))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ExactAvg(Avg);

pub fn avg() -> Arc<AggregateUDF> {
    Arc::new(ExactAvg(Avg::new()).into())
}

impl AggregateUDFImpl for ExactAvg {
    fn name(&self) -> &str {
        "avg"
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |(data_type, part)| Field::new(format_state_name(arguments.name, part), data_type, true).into();
        Ok(Mean::state_types(&DataType::Float64).into_iter().zip(["sum", "lost", "count"]).map(field).collect())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Single::<Mean>(None, DataType::Float64)))
    }

    fn create_sliding_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Sliding::<Mean>::new(DataType::Float64)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Groups::<Mean>(Vec::new(), DataType::Float64)))
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}
