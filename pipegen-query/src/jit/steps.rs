//! What the operators of a pipeline do, and the way back to the operators themselves.

use crate::scan::slots::{Expression, is_repeatable};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{JoinSide, JoinType, NullEquality};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::{CaseExpr, Column};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::unnest::UnnestExec;
use std::sync::Arc;

/// More do not stay in the processor's cache, and the general operator is then as fast.
pub const MOST_GROUPS: usize = 1 << 13;

pub(super) type Plan = Arc<dyn ExecutionPlan>;

/// Each is over the columns that the one before it leaves.
#[derive(Debug, Clone)]
pub enum Step {
    Filter(Expression),
    Project(Vec<Expression>),
    /// An item takes the place of its list.
    Unnest(usize),
    /// The build side's columns are put before the others.
    Probe {
        keys: Vec<Expression>,
        build_keys: Vec<Expression>,
        is_semi: bool,
    },
}

/// What a group keeps of one expression.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fold {
    Nulls,
    Sum,
    /// What the additions of the same expression's sum of doubles have rounded away.
    Lost,
    Min,
    Max,
}

impl Fold {
    pub fn is_extreme(self) -> bool {
        matches!(self, Self::Min | Self::Max)
    }
}

/// A column of the partial aggregation's state, by the places of its folds.
#[derive(Debug, Clone, Copy)]
pub struct State {
    pub nulls: usize,
    /// `None` for the count.
    pub value: Option<usize>,
    /// Whether it is NULL where there was no value.
    pub needs_value: bool,
}

#[derive(Debug, Clone)]
pub struct Steps {
    pub source: Plan,
    pub steps: Vec<Step>,
    /// One for each probe.
    pub builds: Vec<Plan>,
    pub keys: Vec<Expression>,
    pub folds: Vec<(Fold, Expression)>,
    pub states: Vec<State>,
    /// The last is the aggregation.
    pub operators: Vec<Plan>,
}

fn pick(places: impl IntoIterator<Item = usize>) -> Step {
    Step::Project(places.into_iter().map(|place| Arc::new(Column::new("", place)) as _).collect())
}

impl Steps {
    /// Only the aggregation.
    pub fn of(plan: Plan) -> Option<Self> {
        let aggregate = plan.downcast_ref::<AggregateExec>()?;
        let (groups, mut folds, mut states) = (aggregate.group_expr(), Vec::new(), Vec::new());
        (!groups.has_grouping_set() && aggregate.limit_options().is_none() && groups.expr().len() < 16).then_some(())?;
        for (call, filter) in aggregate.aggr_expr().iter().zip(aggregate.filter_expr()) {
            if call.is_distinct() {
                return None;
            }
            let [mut argument] = <[_; 1]>::try_from(call.expressions()).ok()?;
            if let Some(filter) = filter {
                // The general operator may work out an argument for rows that its filter drops.
                folds.push((Fold::Nulls, argument.clone()));
                argument = Arc::new(CaseExpr::try_new(None, vec![(filter.clone(), argument)], None).ok()?);
            }
            let mut place = |fold| {
                let own = (fold, argument.clone());
                folds.iter().position(|other| *other == own).unwrap_or_else(|| {
                    folds.push(own);
                    folds.len() - 1
                })
            };
            let count = State { nulls: place(Fold::Nulls), value: None, needs_value: true };
            match call.fun().name() {
                "count" => states.push(State { needs_value: false, ..count }),
                "avg" if call.field().data_type().is_floating() => {
                    let is_of_doubles = argument.data_type(&aggregate.input().schema()).ok()?.is_floating();
                    let parts = [Fold::Sum].into_iter().chain(is_of_doubles.then_some(Fold::Lost));
                    states.extend(parts.map(|fold| State { value: Some(place(fold)), ..count }));
                    states.push(count);
                }
                "avg" => states.extend([count, State { value: Some(place(Fold::Sum)), ..count }]),
                "sum" if call.field().data_type().is_floating() => {
                    states.extend([Fold::Sum, Fold::Lost].map(|fold| State { value: Some(place(fold)), ..count }))
                }
                "sum" => states.push(State { value: Some(place(Fold::Sum)), ..count }),
                "min" => states.push(State { value: Some(place(Fold::Min)), ..count }),
                "max" => states.push(State { value: Some(place(Fold::Max)), ..count }),
                _ => return None,
            }
        }
        let (source, keys) = (aggregate.input().clone(), groups.input_exprs());
        let is_plain = keys.iter().chain(folds.iter().map(|(_, argument)| argument)).all(is_repeatable);
        (is_plain && !states.is_empty() && keys.len() + states.len() == plan.schema().fields().len()).then_some(())?;
        Some(Self { source, steps: Vec::new(), builds: Vec::new(), keys, folds, states, operators: vec![plan] })
    }

    /// With the source as its first operator.
    pub fn deepen(&self, may_join: bool) -> Option<Self> {
        let (plan, mut builds) = (&self.source, self.builds.clone());
        let mut steps = Vec::new();
        if let Some(filter) = plan.downcast_ref::<FilterExec>().filter(|it| it.fetch().is_none()) {
            steps.push(Step::Filter(filter.predicate().clone()));
            steps.extend(filter.projection().as_ref().map(|places| pick(places.iter().copied())));
        } else if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            steps.push(Step::Project(projection.projection_expr().expr_iter().collect()));
        } else if let Some(unnest) = plan.downcast_ref::<UnnestExec>() {
            let [list] = unnest.list_column_indices() else { return None };
            let is_plain = list.depth == 1 && unnest.struct_column_indices().is_empty();
            let is_list =
                matches!(unnest.input().schema().field(list.index_in_input_schema).data_type(), DataType::List(_));
            (is_plain && is_list && !unnest.options().preserve_nulls()).then_some(())?;
            steps.push(Step::Unnest(list.index_in_input_schema));
        } else {
            if !may_join {
                return None;
            }
            let join = plan.downcast_ref::<HashJoinExec>()?;
            steps = self.probing(join)?;
            builds.insert(0, join.left().clone());
        }
        let is_plain = |step: &Step| match step {
            Step::Filter(own) => is_repeatable(own),
            Step::Project(all) | Step::Probe { keys: all, .. } => all.iter().all(is_repeatable),
            Step::Unnest(_) => true,
        };
        steps.iter().all(is_plain).then_some(())?;
        steps.extend(self.steps.iter().cloned());
        let operators = [plan].into_iter().chain(&self.operators).cloned().collect();
        Some(Self { source: (*plan.children().last()?).clone(), steps, builds, operators, ..self.clone() })
    }

    fn probing(&self, join: &HashJoinExec) -> Option<Vec<Step>> {
        let is_semi = *join.join_type() == JoinType::RightSemi && join.filter().is_none();
        let is_plain = join.null_equality() == NullEquality::NullEqualsNothing && join.fetch().is_none();
        // A row that comes again changes no least or greatest value.
        let is_extreme = |state: &State| state.value.is_some_and(|fold| self.folds[fold].0.is_extreme());
        let keeps_left = *join.join_type() == JoinType::LeftSemi && self.states.iter().all(is_extreme);
        (is_plain && (is_semi || keeps_left || *join.join_type() == JoinType::Inner)).then_some(())?;
        let (build_keys, keys): (Vec<_>, Vec<_>) = join.on().iter().cloned().unzip();
        // Groups by a join's key are too many.
        let name = |it: &Expression| it.downcast_ref::<Column>().map(|column| column.name().to_owned());
        let mut joined = keys.iter().chain(&build_keys).filter_map(name);
        (!joined.any(|own| self.keys.iter().filter_map(name).any(|key| key == own))).then_some(())?;

        let (left, right) = (join.left().schema().fields().len(), join.right().schema().fields().len());
        let mut steps = vec![Step::Probe { keys, build_keys, is_semi }];
        if let Some(filter) = join.filter() {
            let place = |at: usize| {
                let own = &filter.column_indices()[at];
                own.index + if own.side == JoinSide::Left { 0 } else { left }
            };
            steps.push(Step::Filter(crate::plans::substitute(filter.expression(), |it| {
                Arc::new(Column::new("", place(it)))
            })));
        }
        steps.extend(is_semi.then(|| pick(left..left + right)));
        steps.extend(keeps_left.then(|| pick(0..left)));
        steps.extend(join.projection.as_ref().map(|places| pick(places.iter().copied())));
        Some(steps)
    }

    /// One or two bare aggregates of columns are as fast in the general operator.
    pub fn has_work(&self) -> bool {
        let computes = |it: &Expression| !it.children().is_empty();
        let works = |step: &Step| if let Step::Project(all) = step { all.iter().any(computes) } else { true };
        self.steps.iter().any(works)
            || !self.keys.is_empty()
            || self.states.len() - self.folds.iter().filter(|(fold, _)| *fold == Fold::Lost).count() > 2
            || self.folds.iter().any(|(_, argument)| computes(argument))
    }

    pub fn sums_doubles(&self) -> bool {
        let is_sum = |state: &State| state.value.is_some_and(|fold| self.folds[fold].0 == Fold::Sum);
        self.states
            .iter()
            .zip(&self.schema().fields()[self.keys.len()..])
            .any(|(state, field)| is_sum(state) && field.data_type().is_floating())
    }

    pub fn schema(&self) -> SchemaRef {
        self.operators[self.operators.len() - 1].schema()
    }

    /// The general operators, over one partition.
    pub fn general(&self, source: Plan, builds: &[RecordBatch]) -> Result<Plan> {
        let mut builds = builds.iter();
        self.operators.iter().try_fold(source, |input, operator| {
            let Some((join, build)) = operator.downcast_ref::<HashJoinExec>().and_then(|it| Some((it, builds.next()?)))
            else {
                let options = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute);
                return operator.clone().replace_children(vec![input], options);
            };
            let build = MemorySourceConfig::try_new_exec(&[vec![build.clone()]], build.schema(), None)?;
            let join = join.builder().reset_state().with_partition_mode(PartitionMode::CollectLeft);
            join.with_new_children(vec![build, input])?.recompute_properties().build_exec()
        })
    }
}
