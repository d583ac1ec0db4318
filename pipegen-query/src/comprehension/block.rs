//! The rows that one comprehension's qualifiers have made so far.
//!
//! Each table starts a *part*, and parts are joined only when something reads several. A comprehension that uses
//! variables from around it also has the *outer* rows. None of those may be lost, so its joins and unnests there are outer
//! ones, and a predicate only marks rows as no longer *alive*.

use anyhow::Result;
use datafusion::common::{Column, JoinType, NullHandling, UnnestOptions};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident, lit};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub struct BoundRows {
    pub plan: LogicalPlan,
    /// `None` unless they are outer rows.
    pub alive: Option<Expr>,
}

#[derive(Default)]
pub struct Block {
    outer: Option<BoundRows>,
    parts: Vec<LogicalPlan>,
    /// Predicates on both, which wait for the join.
    links: Vec<Expr>,
}

/// All columns have names of their own.
pub fn fresh(name: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("{name}#{}", COUNT.fetch_add(1, Relaxed))
}

pub fn columns(plan: &LogicalPlan) -> impl Iterator<Item = Expr> + use<> {
    plan.schema().columns().into_iter().map(Expr::Column)
}

fn with_columns(plan: LogicalPlan, more: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    let all: Vec<_> = columns(&plan).chain(more).collect();
    Ok(LogicalPlanBuilder::from(plan).project(all)?.build()?)
}

fn is_read(plan: &LogicalPlan, readers: &[Expr]) -> bool {
    readers.iter().flat_map(Expr::column_refs).any(|column| plan.schema().has_column(column))
}

fn product(parts: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    let mut parts = parts.into_iter();
    let first = parts.next().map_or_else(|| LogicalPlanBuilder::empty(true), LogicalPlanBuilder::from);
    Ok(parts.try_fold(first, LogicalPlanBuilder::cross_join)?.build()?)
}

impl BoundRows {
    fn keep(self, condition: Expr) -> Result<Self> {
        Ok(match self.alive {
            Some(alive) => Self { alive: Some(alive.and(condition.is_true())), ..self },
            None => Self { plan: LogicalPlanBuilder::from(self.plan).filter(condition)?.build()?, alive: None },
        })
    }

    /// `lists` are as long as each other, and `is_filled` says whether they have an item.
    pub fn unnest(self, lists: Vec<(Expr, String)>, is_filled: Expr) -> Result<Self> {
        let (names, marker): (Vec<_>, _) =
            (lists.iter().map(|(_, name)| Column::from_name(name)).collect(), fresh("filled"));
        let more = lists
            .into_iter()
            .map(|(list, name)| list.alias(name))
            .chain(self.alive.as_ref().map(|_| is_filled.alias(&marker)));
        let handling = if self.alive.is_some() { NullHandling::PreserveAndExpandEmpty } else { NullHandling::Drop };
        let plan = LogicalPlanBuilder::from(with_columns(self.plan, more)?);
        let plan =
            plan.unnest_columns_with_options(names, UnnestOptions::new().with_null_handling(handling))?.build()?;
        Ok(Self { plan, alive: self.alive.map(|alive| alive.and(ident(marker).is_true())) })
    }
}

impl Block {
    pub fn within(outer: BoundRows) -> Self {
        Self { outer: Some(outer), ..Self::default() }
    }

    pub fn put(&mut self, rows: BoundRows) {
        if rows.alive.is_some() { self.outer = Some(rows) } else { self.parts.push(rows.plan) }
    }

    /// Rows with all columns that `readers` read. They must be put back.
    pub fn take(&mut self, readers: &[Expr]) -> Result<BoundRows> {
        let parts: Vec<_> = self.parts.extract_if(.., |part| is_read(part, readers)).collect();
        match self.outer.take_if(|outer| is_read(&outer.plan, readers)) {
            Some(outer) => parts.into_iter().try_fold(outer, |outer, part| self.join(outer, part)),
            None => Ok(BoundRows { plan: product(parts)?, alive: None }),
        }
    }

    pub fn take_all(mut self) -> Result<BoundRows> {
        let parts = std::mem::take(&mut self.parts);
        match self.outer.take() {
            Some(outer) => parts.into_iter().try_fold(outer, |outer, part| self.join(outer, part)),
            None => Ok(BoundRows { plan: product(parts)?, alive: None }),
        }
    }

    fn join(&mut self, outer: BoundRows, part: LogicalPlan) -> Result<BoundRows> {
        let is_there = |column: &&Column| outer.plan.schema().has_column(column) || part.schema().has_column(column);
        let links = conjunction(self.links.extract_if(.., |link| link.column_refs().iter().all(is_there)));
        let marker = fresh("matched");
        let part = with_columns(part, [lit(true).alias(&marker)])?;
        let plan = LogicalPlanBuilder::from(outer.plan)
            .join_on(part, JoinType::Left, [links.unwrap_or(lit(true))])?
            .build()?;
        BoundRows { plan, ..outer }.keep(ident(marker))
    }

    pub fn filter(&mut self, condition: Expr) -> Result<()> {
        let readers = std::slice::from_ref(&condition);
        if self.outer.iter().any(|outer| is_read(&outer.plan, readers))
            && self.parts.iter().any(|part| is_read(part, readers))
        {
            self.links.push(condition);
        } else {
            let rows = self.take(readers)?.keep(condition)?;
            self.put(rows);
        }
        Ok(())
    }
}
