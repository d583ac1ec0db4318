//! The build sides of joins, kept for the later statements of one shell or script.

use crate::jit::Pipeline;
use crate::scan::Scan;
use crate::scan::slots::{is_repeatable, spelled};
use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::{ExecutionPlan, collect_partitioned, displayable};
use indexmap::IndexMap;
use std::sync::Arc;

const MOST_BYTES: usize = 256 << 20;
/// Operators whose text and expressions say all that they do.
const PLAIN: [&str; 7] = [
    "CoalescePartitionsExec",
    "CooperativeExec",
    "RepartitionExec",
    "FilterExec",
    "ProjectionExec",
    "HashJoinExec",
    "AggregateExec",
];

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Default)]
pub struct Builds {
    /// The partitions of each, and their bytes. The one that was used longest ago comes first.
    kept: IndexMap<String, (Vec<Vec<RecordBatch>>, usize)>,
    /// How many the last plan took from here.
    pub reused: usize,
}

/// `None` unless the same key is sure to mean the same rows.
fn key(plan: &Plan) -> Option<String> {
    let mut text = match Scan::of(&**plan) {
        Some(scan) => scan.identity()?,
        None => PLAIN.contains(&plan.name()).then(String::new)?,
    };
    text += &displayable(&**plan).one_line().to_string();
    let mut is_sure = true;
    let mut add = |expression: &_| {
        is_sure &= is_repeatable(expression);
        text += &spelled(expression)?;
        Ok(TreeNodeRecursion::Continue)
    };
    if plan.apply_expressions(&mut add).is_err() || !is_sure {
        return None;
    }
    plan.children().into_iter().try_fold(text, |text, child| Some(format!("{text}({})", key(child)?)))
}

impl Builds {
    /// Gives each join its build side from memory, and runs those that are not there yet.
    pub async fn supply(&mut self, plan: Plan, context: &Arc<TaskContext>) -> Result<Plan> {
        let (mut children, mut is_changed) = (Vec::new(), false);
        for (place, child) in plan.children().into_iter().enumerate() {
            let is_build_side = if place == 0 { plan.is::<HashJoinExec>() } else { plan.is::<Pipeline>() };
            let new = match is_build_side.then(|| key(child)).flatten() {
                Some(key) => self.build_side(key, child, context).await?,
                None => Box::pin(self.supply(child.clone(), context)).await?,
            };
            is_changed |= !Arc::ptr_eq(child, &new);
            children.push(new);
        }
        if is_changed {
            plan.replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep))
        } else {
            Ok(plan)
        }
    }

    async fn build_side(&mut self, key: String, side: &Plan, context: &Arc<TaskContext>) -> Result<Plan> {
        let (partitions, bytes) = match self.kept.shift_remove(&key) {
            Some(kept) => {
                self.reused += 1;
                kept
            }
            None => {
                let partitions =
                    collect_partitioned(Box::pin(self.supply(side.clone(), context)).await?, context.clone()).await?;
                let columns = partitions.iter().flatten().flat_map(RecordBatch::columns);
                let bytes = columns.map(|column| column.to_data().get_slice_memory_size()).sum::<Result<usize, _>>()?;
                (partitions, bytes)
            }
        };
        let plan = MemorySourceConfig::try_new_exec(&partitions, side.schema(), None)?;
        self.kept.extend((bytes <= MOST_BYTES).then_some((key, (partitions, bytes))));
        while self.kept.values().map(|(_, bytes)| bytes).sum::<usize>() > MOST_BYTES {
            self.kept.shift_remove_index(0);
        }
        Ok(plan)
    }
}
