//! Machine code for the operators between a source and an aggregation.
//!
//! The rule puts a [`Pipeline`] in their place. As it runs, their [`Steps`] are lowered to a [`program::Program`], which
//! `emit` makes one function of for each way in which the data arrives. That function covers the usual values only. On
//! anything else, be it an overflow, a zero divisor, a NaN to compare or too many groups, it gives up: its sums are
//! dropped, and the general operators take the same rows. So the errors are theirs, and so are the corner cases.

mod convention;
mod emit;
mod groups;
mod inputs;
mod joins;
mod machine;
mod pipeline;
mod program;
mod run;
mod steps;
mod words;

pub use pipeline::Pipeline;

use crate::scan::Scan;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::projection_pushdown::ProjectionPushdown;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use program::Program;
use std::iter::successors;
use std::sync::Arc;
use steps::{Plan, Step, Steps};

/// With fewer rows, compiling takes longer than it saves.
const LEAST_ROWS: usize = 100_000;
/// The same, where there is little to do for each.
const LEAST_LIGHT_ROWS: usize = 500_000;

/// It runs before the plan is partitioned.
#[derive(Debug, Clone, Copy)]
pub struct Jit {
    /// Whether to compile also where it does not pay.
    pub is_forced: bool,
    /// A compiled join cannot spill.
    pub may_join: bool,
}

/// Of the table that streams through a plan.
fn rows_of(plan: &Plan) -> Option<usize> {
    match plan.children().last() {
        Some(child) => rows_of(child),
        None => Scan::of(&**plan)
            .map(Scan::rough_rows)
            .or_else(|| crate::plans::estimate(plan)?.num_rows.get_value().copied()),
    }
}

/// Of those rows, the ones that statistics leave to read. `only_to_filter` leaves out those that all pass.
fn rows_to_read(plan: &Plan, only_to_filter: bool) -> Option<usize> {
    match plan.children().last() {
        Some(child) => rows_to_read(child, only_to_filter),
        None => {
            Scan::of(&**plan).and_then(|scan| scan.job().ok()?.rows_to_read(only_to_filter)).or_else(|| rows_of(plan))
        }
    }
}

/// A sum of doubles must run alike whatever the store knows, or its last digits would depend on that.
fn pays(steps: &Steps) -> bool {
    let scan = Scan::of(&*steps.source);
    let only_filters = !steps.has_work() && !scan.is_some_and(Scan::computes);
    if only_filters && !scan.is_some_and(Scan::has_filter) {
        return false;
    }
    steps.sums_doubles()
        || steps.steps.iter().any(|step| matches!(step, Step::Unnest(_)))
        || rows_to_read(&steps.source, only_filters).is_none_or(|rows| rows >= LEAST_LIGHT_ROWS)
}

impl Jit {
    /// As many of the operators below `aggregate` as can be compiled.
    fn pipeline(self, aggregate: &Plan, config: &ConfigOptions) -> Result<Option<Pipeline>> {
        let deepening = |plan: Plan| successors(Steps::of(plan), |steps| steps.deepen(self.may_join));
        let pays = |steps: &Steps| self.is_forced || pays(steps);
        // The shortest queries are not to wait for a lowering that is then dropped.
        if !deepening(aggregate.clone()).last().as_ref().is_some_and(pays) {
            return Ok(None);
        }
        let all: Vec<_> = deepening(ProjectionPushdown::new().optimize(aggregate.clone(), config)?).collect();
        let steps = all.into_iter().rfind(|steps| Program::over_batches(steps).is_some());
        Ok(steps.filter(pays).map(|steps| Pipeline::new(steps, self.is_forced)))
    }
}

impl PhysicalOptimizerRule for Jit {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let compile = |node: Plan| {
            let is_partial =
                node.downcast_ref::<AggregateExec>().is_some_and(|it| *it.mode() == AggregateMode::Partial);
            if !is_partial || !self.is_forced && rows_of(&node).is_some_and(|rows| rows < LEAST_ROWS) {
                return Ok(Transformed::no(node));
            }
            let pipeline = self.pipeline(&node, config)?;
            Ok(pipeline.map_or(Transformed::no(node), |pipeline| Transformed::yes(Arc::new(pipeline) as _)))
        };
        plan.transform_down(compile).data()
    }

    fn name(&self) -> &str {
        "Jit"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
