//! Views that several outputs of a program use, worked out once.
//!
//! Such a view is first planned as a table, which collects the columns and filters of all its uses. It then runs with all of
//! those columns, for the rows that any of those filters keeps.

use super::compile::annotate::SHARED;
use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::{conjunction, disjunction};
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableScan, TableType, ident, lit,
};
use datafusion::physical_plan::ExecutionPlan;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub struct SharedView {
    pub name: String,
    pub plan: LogicalPlan,
}

/// The columns, and the filter.
type Use = (Vec<usize>, Expr);

/// Of each view.
#[derive(Default)]
pub struct Uses(HashMap<String, Vec<Use>>);

#[async_trait]
impl TableProvider for SharedView {
    fn schema(&self) -> SchemaRef {
        self.plan.schema().inner().clone()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&[usize]>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::common::internal_err!("the view {} was not expanded", self.name)
    }
}

fn use_of(plan: &LogicalPlan) -> Option<(&TableScan, SharedView, Use)> {
    let LogicalPlan::TableScan(scan) = plan else { return None };
    let view = source_as_provider(&scan.source).ok()?.downcast_ref::<SharedView>()?.clone();
    let columns = scan.projection.clone().unwrap_or_else(|| (0..view.plan.schema().fields().len()).collect());
    Some((scan, view, (columns, conjunction(scan.filters.iter().cloned().map(unnormalize_col)).unwrap_or(lit(true)))))
}

impl Uses {
    pub fn add(&mut self, plan: &LogicalPlan) {
        let _ = plan.apply_with_subqueries(|node| {
            use_of(node).into_iter().for_each(|(_, view, own)| self.0.entry(view.name).or_default().push(own));
            Ok(TreeNodeRecursion::Continue)
        });
    }

    pub fn is_shared(&self, view: &str) -> bool {
        self.0.get(view).is_some_and(|uses| uses.len() > 1)
    }

    pub fn expand(&self, plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
        let expand = |node: LogicalPlan| {
            let Some((scan, view, own)) = use_of(&node) else { return Ok(Transformed::no(node)) };
            let uses = self
                .0
                .get(&view.name)
                .filter(|uses| uses.contains(&own))
                .map_or(std::slice::from_ref(&own), Vec::as_slice);
            let (name, columns): (_, BTreeSet<_>) = (
                |place: &usize| ident(view.plan.schema().field(*place).name()),
                uses.iter().flat_map(|it| &it.0).collect(),
            );
            let filter = disjunction(uses.iter().map(|(_, filter)| filter.clone())).unwrap_or(lit(true));
            let narrowed = LogicalPlanBuilder::from(view.plan.clone())
                .filter(filter)?
                .project(columns.into_iter().map(name))?
                .build()?;
            let narrowed = LogicalPlanBuilder::from(self.expand(state.optimize(&narrowed)?, state)?)
                .alias(if uses.len() > 1 { SHARED } else { "view" })?;
            Ok(Transformed::yes(narrowed.project(own.0.iter().map(name))?.alias(scan.table_name.clone())?.build()?))
        };
        plan.transform_up_with_subqueries(expand).data()
    }
}
