//! The operator that stands for a compiled pipeline. Its children are the source and the build sides.

use super::run::Run;
use super::steps::{Plan, Step, Steps};
use crate::scan::slots::Expression;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning};
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties};
use std::fmt;
use std::sync::Arc;

pub struct Pipeline {
    run: Arc<Run>,
    properties: Arc<PlanProperties>,
}

impl Pipeline {
    pub(super) fn new(steps: Steps, is_forced: bool) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(steps.schema()),
            Partitioning::UnknownPartitioning(steps.source.output_partitioning().partition_count()),
            EmissionType::Final,
            steps.source.boundedness(),
        );
        Self { run: Run::new(steps, is_forced).into(), properties: properties.into() }
    }
}

impl fmt::Debug for Pipeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for Pipeline {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |step: &Step| match step {
            Step::Filter(_) => Some("filter, "),
            Step::Project(_) => None,
            Step::Unnest(_) => Some("unnest, "),
            Step::Probe { .. } => Some("probe, "),
        };
        let steps: String = self.run.steps.steps.iter().filter_map(name).collect();
        let end = if self.run.steps.keys.is_empty() { "aggregate" } else { "group" };
        write!(f, "Pipeline: scan, {steps}{end}; {}", self.run.account())
    }
}

impl ExecutionPlan for Pipeline {
    fn name(&self) -> &str {
        "Pipeline"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        [&self.run.steps.source].into_iter().chain(&self.run.steps.builds).collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Expression) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut builds: Vec<Plan>) -> Result<Plan> {
        let steps = Steps { source: builds.remove(0), builds, ..self.run.steps.clone() };
        Ok(Arc::new(Self::new(steps, self.run.is_forced)))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut stream = RecordBatchReceiverStream::builder(self.schema(), 2);
        stream.spawn(self.run.clone().partition(partition, context, stream.tx()));
        Ok(stream.build())
    }
}
