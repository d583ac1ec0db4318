//! Pass 1: the operators of a logical plan with their sizes, and which results to keep.
//!
//! A result is kept if it is used twice. In the robust mode it is also kept if making it again would cost more than storing it.

use super::{Call, Function, Graph, JoinKind, Node, Operator, Scan, column, expression, place_of};
use crate::postgres::native::Comparison;
use crate::postgres::types;
use crate::shards::catalog::Table;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, JoinType, NullEquality};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{self as logical, Expr, ExprSchemable, LogicalPlan, TableScan, cast, when};
use std::sync::Arc;

/// An alias of this name marks a result that other statements use too.
pub const SHARED: &str = "pipegen_shared";
/// The share of the rows that a condition keeps, unless it is an equality.
const SELECTIVITY: f64 = 0.3;
/// Storing a byte and copying it to another node is about as much work as reading this many.
const KEEPING: f64 = 10.0;

struct Annotator<'a> {
    table_of: &'a dyn Fn(&TableScan) -> Option<Arc<Table>>,
    nodes: Vec<Arc<Node>>,
    shared: Vec<Arc<Node>>,
    /// Whether some table that it has met keeps its text in another encoding than UTF-8.
    has_other_encoding: bool,
}

/// `None` unless the nodes can run all of it. If `top` is given, only the rows that its sort or limit may keep are made.
pub fn annotate(
    plan: &LogicalPlan,
    top: Option<&LogicalPlan>,
    table_of: &dyn Fn(&TableScan) -> Option<Arc<Table>>,
    is_robust: bool,
) -> Option<Graph> {
    let mut annotator = Annotator { table_of, nodes: Vec::new(), shared: Vec::new(), has_other_encoding: false };
    let root = annotator.node(plan)?;
    let root = top.and_then(|top| annotator.top(top, root.clone())).unwrap_or(root);
    let (mut seen, mut kept) = (Vec::new(), annotator.shared);
    add_used_twice(&root, &mut seen, &mut kept);
    if is_robust {
        add_costly(&root, &mut kept);
    }
    Some(Graph { root, kept })
}

fn is_in(node: &Arc<Node>, all: &[Arc<Node>]) -> bool {
    all.iter().any(|other| Arc::ptr_eq(node, other))
}

fn is_scan(node: &Node) -> bool {
    !matches!(node.operator, Operator::Join { .. } | Operator::Group { .. })
        && node.inputs.iter().all(|input| is_scan(input))
}

/// A scan is as cheap to repeat as its stored result is to read.
fn add_used_twice(node: &Arc<Node>, seen: &mut Vec<Arc<Node>>, kept: &mut Vec<Arc<Node>>) {
    if is_in(node, seen) {
        return kept.extend((!is_scan(node)).then(|| node.clone()));
    }
    seen.push(node.clone());
    node.inputs.iter().for_each(|input| add_used_twice(input, seen, kept));
}

/// Returns the work of making the node again from what is kept below it.
fn add_costly(node: &Arc<Node>, kept: &mut Vec<Arc<Node>>) -> f64 {
    let mut work = node.bytes();
    for input in &node.inputs {
        let own = add_costly(input, kept);
        let is_kept = is_in(input, kept) || !is_scan(input) && own > KEEPING * input.bytes();
        kept.extend(is_kept.then(|| input.clone()));
        work += if is_kept { input.bytes() } else { own };
    }
    work
}

/// Over the places of the columns in `schemas`.
fn by_place(expression: &Expr, schemas: &[&DFSchema]) -> Option<Expr> {
    let replace = |part: Expr| {
        let Expr::Column(own) = &part else {
            return Ok(if let Expr::Alias(alias) = part {
                Transformed::yes(*alias.expr)
            } else {
                Transformed::no(part)
            });
        };
        let first = |side: usize| schemas[..side].iter().map(|schema| schema.fields().len()).sum::<usize>();
        let place = schemas
            .iter()
            .enumerate()
            .find_map(|(side, schema)| Some(first(side) + schema.maybe_index_of_column(own)?));
        place
            .map(|place| Transformed::yes(column(place)))
            .ok_or_else(|| datafusion::common::plan_datafusion_err!("no such column"))
    };
    Some(expression.clone().transform_up(replace).ok()?.data)
}

impl Annotator<'_> {
    /// Whether the nodes give for it what a local query does.
    fn can_write(&self, own: &Expr, types: &[DataType]) -> bool {
        expression::sql(own, types, 0).is_some()
            && (!self.has_other_encoding || expression::suits_any_encoding(own, types))
    }

    /// Whether the nodes put such values in the order that a local query does.
    fn can_order(&self, own: &DataType) -> bool {
        !(own.is_nested() || own.is_string() && self.has_other_encoding)
    }

    fn add(
        &mut self,
        operator: Operator,
        inputs: Vec<Arc<Node>>,
        types: Vec<DataType>,
        rows: f64,
        distinct: Vec<f64>,
    ) -> Option<Arc<Node>> {
        let is_same = |own: &&Arc<Node>| {
            own.operator == operator && own.inputs.iter().map(Arc::as_ptr).eq(inputs.iter().map(Arc::as_ptr))
        };
        if let Some(known) = self.nodes.iter().find(is_same) {
            return Some(known.clone());
        }
        types.iter().all(|own| types::plain(own).is_some() && !own.is_null()).then_some(())?;
        self.nodes.push(Arc::new(Node { operator, inputs, types, rows: rows.max(1.0), distinct }));
        self.nodes.last().cloned()
    }

    fn select(&mut self, input: Arc<Node>, results: Vec<Expr>) -> Option<Arc<Node>> {
        if results.iter().map(place_of).eq((0..input.types.len()).map(Some)) {
            return Some(input);
        }
        let schema = expression::schema(&input.types);
        let types = results
            .iter()
            .map(|own| own.get_type(&schema).ok().filter(|_| self.can_write(own, &input.types)))
            .collect::<Option<_>>()?;
        let values = |own: &Expr| {
            own.column_refs()
                .into_iter()
                .filter_map(|it| place_of(&it.clone().into()))
                .map(|it| input.distinct[it])
                .product()
        };
        let (rows, distinct) = (input.rows, results.iter().map(values).collect());
        self.add(Operator::Select(results), vec![input], types, rows, distinct)
    }

    fn filter(&mut self, input: Arc<Node>, condition: Expr) -> Option<Arc<Node>> {
        self.can_write(&condition, &input.types).then_some(())?;
        let share = |part: &Expr| match part {
            Expr::BinaryExpr(own) if own.op == logical::Operator::Eq => {
                place_of(&own.left).map_or(SELECTIVITY, |it| 1.0 / input.distinct[it])
            }
            Expr::ScalarFunction(call)
                if let Some(own @ Comparison { operator: logical::Operator::Eq, .. }) =
                    call.func.inner().downcast_ref() =>
            {
                place_of(&call.args[0])
                    .map_or(SELECTIVITY, |it| (own.constants.len() as f64 / input.distinct[it]).min(1.0))
            }
            _ => SELECTIVITY,
        };
        let rows = input.rows * split_conjunction(&condition).into_iter().map(share).product::<f64>();
        self.add(Operator::Filter(condition), vec![input.clone()], input.types.clone(), rows, input.distinct.clone())
    }

    fn top(&mut self, top: &LogicalPlan, input: Arc<Node>) -> Option<Arc<Node>> {
        let (order, rows) = match top {
            LogicalPlan::Sort(sort) => {
                let key = |own: &logical::SortExpr| {
                    let place = place_of(&by_place(&own.expr, &[sort.input.schema()])?)?;
                    self.can_order(&input.types[place]).then_some((place, own.asc, own.nulls_first))
                };
                (sort.expr.iter().map(key).collect::<Option<_>>()?, sort.fetch?)
            }
            LogicalPlan::Limit(limit) => match (limit.get_skip_type().ok()?, limit.get_fetch_type().ok()?) {
                (logical::SkipType::Literal(skipped), logical::FetchType::Literal(rows)) => {
                    (Vec::new(), skipped + rows?)
                }
                _ => return None,
            },
            _ => return None,
        };
        self.add(
            Operator::Top { order, rows },
            vec![input.clone()],
            input.types.clone(),
            rows as f64,
            input.distinct.clone(),
        )
    }

    fn node(&mut self, plan: &LogicalPlan) -> Option<Arc<Node>> {
        let inputs = plan.inputs().into_iter().map(|input| self.node(input)).collect::<Option<Vec<_>>>()?;
        let schemas: Vec<_> = plan.inputs().into_iter().map(|input| &**input.schema()).collect();
        let types: Vec<_> = plan.schema().fields().iter().map(|field| field.data_type().clone()).collect();
        match plan {
            LogicalPlan::TableScan(scan) => {
                let table = (self.table_of)(scan)?;
                let columns = scan.projection.clone().unwrap_or_else(|| (0..types.len()).collect());
                self.has_other_encoding |= table.has_other_encoding;
                let values = |place: &usize| match table.column(*place).distinct {
                    count @ 1.0.. => count,
                    0.0 => table.rows.max(1.0),
                    share => (-share * table.rows).max(1.0),
                };
                let (rows, distinct) = (table.rows, columns.iter().map(values).collect());
                self.add(Operator::Scan(Scan(table, columns)), inputs, types, rows, distinct)
            }
            LogicalPlan::SubqueryAlias(own) => {
                self.shared.extend((own.alias.table() == SHARED).then(|| inputs[0].clone()));
                Some(inputs[0].clone())
            }
            LogicalPlan::Filter(own) => self.filter(inputs[0].clone(), by_place(&own.predicate, &schemas)?),
            LogicalPlan::Projection(own) => {
                self.select(inputs[0].clone(), own.expr.iter().map(|it| by_place(it, &schemas)).collect::<Option<_>>()?)
            }
            LogicalPlan::Union(_) => {
                let (rows, distinct) = (inputs.iter().map(|input| input.rows).sum(), inputs[0].distinct.clone());
                self.add(Operator::Union, inputs, types, rows, distinct)
            }
            LogicalPlan::Join(own) => self.join(own, [inputs[0].clone(), inputs[1].clone()]),
            LogicalPlan::Aggregate(own) => self.group(own, inputs[0].clone(), &types),
            _ => None,
        }
    }

    fn join(&mut self, join: &logical::Join, inputs: [Arc<Node>; 2]) -> Option<Arc<Node>> {
        let (kind, is_swapped) = match (join.join_type, join.null_aware) {
            (JoinType::LeftAnti, true) if join.on.len() == 1 && join.filter.is_none() => (JoinKind::NotIn, false),
            (_, true) => return None,
            (JoinType::Inner, _) => (JoinKind::Inner, false),
            (JoinType::Full, _) if join.on.is_empty() => return None,
            (JoinType::Full, _) => (JoinKind::Full, false),
            (own @ (JoinType::Left | JoinType::Right), _) => (JoinKind::Left, own == JoinType::Right),
            (own @ (JoinType::LeftSemi | JoinType::RightSemi), _) => (JoinKind::Semi, own == JoinType::RightSemi),
            (own @ (JoinType::LeftAnti | JoinType::RightAnti), _) => (JoinKind::Anti, own == JoinType::RightAnti),
            (own @ (JoinType::LeftMark | JoinType::RightMark), _) => (JoinKind::Mark, own == JoinType::RightMark),
        };
        (join.null_equality == NullEquality::NullEqualsNothing || join.on.is_empty()).then_some(())?;
        // A key that is an expression becomes a column of its side.
        let mut sides = Vec::new();
        for (side, (plan, input)) in [&join.left, &join.right].into_iter().zip(inputs).enumerate() {
            let (mut results, mut keys): (Vec<_>, _) = ((0..input.types.len()).map(column).collect(), Vec::new());
            for key in join.on.iter().map(|(left, right)| by_place([left, right][side], &[plan.schema()])) {
                keys.push(place_of(key.as_ref()?).unwrap_or(results.len()));
                results.extend(key.filter(|key| place_of(key).is_none()));
            }
            sides.push((self.select(input, results)?, keys, plan.schema().fields().len()));
        }
        let firsts = if is_swapped { [sides[1].0.types.len(), 0] } else { [0, sides[0].0.types.len()] };
        let places: Vec<_> = (0..2).flat_map(|side| firsts[side]..firsts[side] + sides[side].2).collect();
        let condition = match &join.filter {
            Some(filter) => {
                Some(expression::renumbered(by_place(filter, &[join.left.schema(), join.right.schema()])?, &places))
            }
            None => None,
        };
        sides.rotate_left(is_swapped.into());
        let [(left, left_keys, own), (right, right_keys, _)] = <[_; 2]>::try_from(sides).ok()?;
        let (keys, mut types): (Vec<_>, _) =
            (left_keys.into_iter().zip(right_keys).collect(), [&left.types[..], &right.types].concat());
        let has_list = keys.iter().any(|(key, _)| types[*key].is_nested());
        (!has_list && condition.iter().all(|condition| self.can_write(condition, &types))).then_some(())?;

        let values =
            keys.iter().map(|(one, other)| left.distinct[*one].max(right.distinct[*other])).fold(1.0, f64::max);
        let (pairs, mut distinct) = (left.rows * right.rows / values, [&left.distinct[..], &right.distinct].concat());
        let (rows, results) = match kind {
            JoinKind::Inner => (pairs, places),
            JoinKind::Left | JoinKind::Full => (pairs.max(left.rows), places),
            JoinKind::Mark => (left.rows, (0..own).chain([left.types.len()]).collect()),
            _ => (left.rows * SELECTIVITY, (0..own).collect()),
        };
        if !matches!(kind, JoinKind::Inner | JoinKind::Left | JoinKind::Full) {
            types.splice(left.types.len().., (kind == JoinKind::Mark).then_some(DataType::Boolean));
            distinct.resize(types.len(), 2.0);
        }
        let joined = self.add(Operator::Join { kind, keys, condition }, vec![left, right], types, rows, distinct)?;
        self.select(joined, results.into_iter().map(column).collect())
    }

    /// An average becomes a sum and a count, which can both be added up in two steps.
    fn group(&mut self, plan: &logical::Aggregate, input: Arc<Node>, result_types: &[DataType]) -> Option<Arc<Node>> {
        let (schemas, keys) = ([&**plan.input.schema()], plan.group_expr.len());
        let mut arguments = plan.group_expr.iter().map(|key| by_place(key, &schemas)).collect::<Option<Vec<_>>>()?;
        let (mut calls, mut types, mut results): (Vec<_>, _, Vec<_>) =
            (Vec::new(), result_types[..keys].to_vec(), (0..keys).map(column).collect());
        for (call, result_type) in plan.aggr_expr.iter().zip(&result_types[keys..]) {
            let Expr::AggregateFunction(call) = by_place(call, &schemas)? else { return None };
            let [argument] = <[_; 1]>::try_from(call.params.args).ok()?;
            let data_type = argument.get_type(&expression::schema(&input.types)).ok()?;
            arguments
                .push(call.params.filter.map_or(Ok(argument.clone()), |filter| when(*filter, argument).end()).ok()?);
            let mut add = |function, data_type| {
                calls.push(Call { function, column: arguments.len() - 1, is_distinct: call.params.distinct });
                types.push(data_type);
                column(types.len() - 1)
            };
            results.push(match (call.func.name(), data_type) {
                ("count", _) => add(Function::Count, DataType::Int64),
                ("sum", _) => add(Function::Sum, result_type.clone()),
                ("min" | "bool_and", own) if !own.is_binary() && self.can_order(&own) => add(Function::Min, own),
                ("max" | "bool_or", own) if !own.is_binary() && self.can_order(&own) => add(Function::Max, own),
                ("avg", DataType::Float64) => {
                    add(Function::Sum, DataType::Float64)
                        / cast(add(Function::Count, DataType::Int64), DataType::Float64)
                }
                ("avg", DataType::Int64 | DataType::UInt64) => {
                    cast(add(Function::Sum, DataType::Decimal128(38, 0)), DataType::Float64)
                        / cast(add(Function::Count, DataType::Int64), DataType::Float64)
                }
                ("avg", DataType::Decimal128(_, scale)) => {
                    let (sum, count) =
                        (add(Function::Sum, DataType::Decimal128(38, scale)), add(Function::Count, DataType::Int64));
                    cast(sum / cast(count, DataType::Decimal128(20, 0)), result_type.clone())
                }
                _ => return None,
            });
        }
        let input = self.select(input, arguments)?;
        let rows = input.distinct[..keys].iter().product::<f64>().min(input.rows);
        let distinct = (0..types.len()).map(|place| if place < keys { input.distinct[place] } else { rows }).collect();
        let groups = self.add(Operator::Group { keys, calls }, vec![input], types, rows, distinct)?;
        self.select(groups, results)
    }
}
