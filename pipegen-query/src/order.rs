//! The order of inner joins, from what earlier scans have learned.
//!
//! A key is taken to have as many values as its range has room for, or as its table has rows. Where a range is not known,
//! the order stays as it was written.

use crate::plans::estimate;
use datafusion::common::JoinType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{HashJoinExec, HashJoinExecBuilder, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use std::sync::Arc;

/// Estimates are rough, so a new order must promise this many times fewer rows.
const GAIN: f64 = 2.0;

type Plan = Arc<dyn ExecutionPlan>;
/// A table's place, and a column's in it.
type Place = (usize, usize);

#[derive(Debug)]
pub struct JoinOrder;

#[derive(Default)]
struct Graph {
    tables: Vec<Plan>,
    edges: Vec<[Place; 2]>,
    /// The tables under each join, as it was written.
    joins: Vec<Vec<usize>>,
}

/// Some tables, joined.
struct Part {
    plan: Plan,
    tables: Vec<usize>,
    columns: Vec<Place>,
}

fn index(expression: &crate::scan::slots::Expression) -> Option<usize> {
    expression.downcast_ref::<Column>().map(Column::index)
}

fn plain_join(plan: &Plan) -> Option<&HashJoinExec> {
    let join =
        plan.downcast_ref::<HashJoinExec>().filter(|it| *it.join_type() == JoinType::Inner && it.filter().is_none())?;
    let has_columns = join.on().iter().all(|(left, right)| index(left).and(index(right)).is_some());
    (has_columns
        && join.null_equality() == datafusion::common::NullEquality::NullEqualsNothing
        && join.fetch().is_none())
    .then_some(join)
}

impl Graph {
    /// Returns where the plan's columns come from.
    fn add(&mut self, plan: &Plan) -> Vec<Place> {
        let first = self.tables.len();
        if let Some(join) = plain_join(plan) {
            let (left, right) = (self.add(join.left()), self.add(join.right()));
            self.edges
                .extend(join.on().iter().filter_map(|(one, other)| Some([left[index(one)?], right[index(other)?]])));
            self.joins.push((first..self.tables.len()).collect());
            let all = [left, right].concat();
            return join
                .projection
                .as_ref()
                .map_or_else(|| all.clone(), |places| places.iter().map(|place| all[*place]).collect());
        }
        if let Some(projection) = plan.downcast_ref::<ProjectionExec>().filter(|it| plain_join(it.input()).is_some())
            && let Some(places) = projection.expr().iter().map(|own| index(&own.expr)).collect::<Option<Vec<_>>>()
        {
            let all = self.add(projection.input());
            return places.into_iter().map(|place| all[place]).collect();
        }
        self.tables.push(plan.clone());
        (0..plan.schema().fields().len()).map(|column| (first, column)).collect()
    }

    /// A function that estimates the rows of some tables' join.
    fn estimator(&self) -> Option<impl Fn(&[usize]) -> f64> {
        let statistics = self.tables.iter().map(estimate).collect::<Option<Vec<_>>>()?;
        let rows = statistics
            .iter()
            .map(|own| Some((*own.num_rows.get_value()?).max(1) as f64))
            .collect::<Option<Vec<_>>>()?;
        let room = |(table, column): Place| {
            let own = &statistics[table].column_statistics[column];
            Some(own.max_value.get_value()?.distance(own.min_value.get_value()?)? as f64 + 1.0)
        };
        let whole = |(table, _): Place| {
            let leaf =
                std::iter::successors(Some(&self.tables[table]), |plan| plan.children().last().copied()).last()?;
            Some(*estimate(leaf)?.num_rows.get_value()? as f64)
        };
        let own = |place: Place| Some(room(place)?.min(whole(place)?));
        let values = |[one, other]: &[Place; 2]| Some(own(*one)?.max(own(*other)?).max(1.0));
        let values = self.edges.iter().map(values).collect::<Option<Vec<_>>>()?;
        Some(move |tables: &[usize]| {
            // Keys between the same two tables are seldom independent, so only the strongest counts.
            let mut strongest = std::collections::BTreeMap::new();
            for ([(one, _), (other, _)], values) in
                self.edges.iter().zip(&values).filter(|(ends, _)| ends.iter().all(|end| tables.contains(&end.0)))
            {
                strongest.entry((one, other)).and_modify(|own: &mut f64| *own = own.max(*values)).or_insert(*values);
            }
            tables.iter().map(|table| rows[*table]).product::<f64>() / strongest.values().product::<f64>()
        })
    }

    fn join(&self, left: Part, right: Part, wanted: &[Place]) -> Result<Part> {
        let column = |part: &Part, place| {
            let at = part.columns.iter().position(|own| *own == place)?;
            Some(Arc::new(Column::new(part.plan.schema().field(at).name(), at)) as _)
        };
        let sides = self.edges.iter().flat_map(|[one, other]| [(*one, *other), (*other, *one)]);
        let on = sides.filter_map(|(one, other)| column(&left, one).zip(column(&right, other))).collect();
        let (tables, all) = ([left.tables, right.tables].concat(), [left.columns, right.columns].concat());
        let is_open = |ends: &&[Place; 2]| ends.iter().any(|end| !tables.contains(&end.0));
        let is_needed = |place: &Place| {
            wanted.contains(place) || self.edges.iter().filter(is_open).any(|ends| ends.contains(place))
        };
        let (kept, columns) = all.into_iter().enumerate().filter(|(_, place)| is_needed(place)).unzip();
        let join = HashJoinExecBuilder::new(left.plan, right.plan, on, JoinType::Inner)
            .with_partition_mode(PartitionMode::Auto);
        Ok(Part { plan: join.with_projection(Some(kept)).build_exec()?, tables, columns })
    }
}

/// Each step joins the two parts that give the fewest rows.
fn reorder(plan: &Plan) -> Option<Result<Plan>> {
    let mut graph = Graph::default();
    plain_join(plan)?;
    let wanted = graph.add(plan);
    if !(3..=20).contains(&graph.tables.len()) {
        return None;
    }
    let (rows_of, mut cost) = (graph.estimator()?, 0.0);
    let columns = |table, plan: &Plan| (0..plan.schema().fields().len()).map(|column| (table, column)).collect();
    let part =
        |(table, plan): (usize, &Plan)| Part { plan: plan.clone(), tables: vec![table], columns: columns(table, plan) };
    let mut parts: Vec<_> = graph.tables.iter().enumerate().map(part).collect();
    while parts.len() > 1 {
        let owner = |(table, _): Place| parts.iter().position(|part| part.tables.contains(&table));
        let pairs = graph
            .edges
            .iter()
            .filter_map(|[one, other]| owner(*one).zip(owner(*other)))
            .filter(|(one, other)| one != other);
        let sized =
            pairs.map(|(one, other)| (rows_of(&[&parts[one].tables[..], &parts[other].tables].concat()), one, other));
        let (rows, one, other) = sized.min_by(|one, other| one.0.total_cmp(&other.0))?;
        let mut both = [parts.remove(one.max(other)), parts.remove(one.min(other))];
        both.sort_by(|one, other| rows_of(&one.tables).total_cmp(&rows_of(&other.tables)));
        let [smaller, larger] = both;
        parts.push(graph.join(smaller, larger, &wanted).ok()?);
        cost += rows;
    }
    let (all, schema) = (parts.pop()?, plan.schema());
    let result = |(place, field): (&Place, &datafusion::arrow::datatypes::FieldRef)| {
        let at = all.columns.iter().position(|own| own == place)?;
        Some((
            Arc::new(Column::new(all.plan.schema().field(at).name(), at)) as crate::scan::slots::Expression,
            field.name().clone(),
        ))
    };
    let results = wanted.iter().zip(schema.fields()).map(result).collect::<Option<Vec<_>>>()?;
    let is_better = GAIN * cost < graph.joins.iter().map(|tables| rows_of(tables)).sum();
    is_better.then(|| Ok(Arc::new(ProjectionExec::try_new(results, all.plan)?) as _))
}

impl PhysicalOptimizerRule for JoinOrder {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.transform_down(|node| Ok(reorder(&node).transpose()?.map_or(Transformed::no(node), Transformed::yes)))
            .data()
    }

    fn name(&self) -> &str {
        "JoinOrder"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
