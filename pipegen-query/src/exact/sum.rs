//! `sum`, over exact totals. Types that have none, such as intervals, are left to DataFusion's.

use super::accumulators::{Distinct, Groups, Single, Sliding};
use super::totals::{Compensated, Total, Units};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::error::Result;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature,
};
use std::sync::Arc;

#[derive(Debug, PartialEq, Eq, Hash)]
struct ExactSum(Sum);

pub fn sum() -> Arc<AggregateUDF> {
    Arc::new(ExactSum(Sum::new()).into())
}

fn has_units(result: &DataType) -> bool {
    result.is_integer()
        || matches!(result, DataType::Decimal32(..) | DataType::Decimal64(..) | DataType::Decimal128(..))
}

impl ExactSum {
    fn of<T: Total<Ending = DataType>>(
        &self,
        arguments: AccumulatorArgs,
        slides: bool,
    ) -> Result<Box<dyn Accumulator>> {
        let result = arguments.return_type().clone();
        Ok(match (arguments.is_distinct, slides) {
            (true, true) => Box::new(Distinct::<T>(self.0.create_sliding_accumulator(arguments)?, result)),
            (true, false) => Box::new(Distinct::<T>(self.0.accumulator(arguments)?, result)),
            (false, true) => Box::new(Sliding::<T>::new(result)),
            (false, false) => Box::new(Single::<T>(None, result)),
        })
    }
}

impl AggregateUDFImpl for ExactSum {
    fn name(&self) -> &str {
        "sum"
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let types = match arguments.return_type() {
            _ if arguments.is_distinct => return self.0.state_fields(arguments),
            result @ DataType::Float64 => Compensated::state_types(result),
            result if has_units(result) => Units::state_types(result),
            _ => return self.0.state_fields(arguments),
        };
        let field = |(data_type, part)| Field::new(format_state_name(arguments.name, part), data_type, true).into();
        Ok(types.into_iter().zip(["sum", "lost"]).map(field).collect())
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match arguments.return_type() {
            DataType::Float64 => self.of::<Compensated>(arguments, false),
            result if has_units(result) => self.of::<Units>(arguments, false),
            _ => self.0.accumulator(arguments),
        }
    }

    fn create_sliding_accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match arguments.return_type() {
            DataType::Float64 => self.of::<Compensated>(arguments, true),
            result if has_units(result) => self.of::<Units>(arguments, true),
            _ => self.0.create_sliding_accumulator(arguments),
        }
    }

    fn groups_accumulator_supported(&self, arguments: AccumulatorArgs) -> bool {
        !arguments.is_distinct
    }

    fn create_groups_accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        match arguments.return_type().clone() {
            result @ DataType::Float64 => Ok(Box::new(Groups::<Compensated>(Vec::new(), result))),
            result if has_units(&result) => Ok(Box::new(Groups::<Units>(Vec::new(), result))),
            _ => self.0.create_groups_accumulator(arguments),
        }
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}
