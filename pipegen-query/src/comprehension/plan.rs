//! Qualifiers and monoids as operators.
//!
//! Normalising happens on the way. A variable stands for its value, so bindings and fields of records vanish. A generator
//! over a comprehension, and a predicate that is a `some`, become qualifiers of the one around them where no count can
//! tell the difference. Any other inner comprehension numbers the outer rows, goes on from them, and groups by that number.

use super::block::{Block, BoundRows, columns, fresh};
use super::mistake;
use super::syntax::{Comprehension, Form, Monoid, Qualifier, Term};
use super::value::{Scope, Value};
use anyhow::{Context, Result};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::execution::SessionState;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{array_agg, avg, bool_and, bool_or, count, first_value, max, min, sum};
use datafusion::functions_nested::expr_fn::array_length;
use datafusion::functions_nested::range::range_udf;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, cast, ident, lit, when,
};
use datafusion::scalar::ScalarValue;

pub struct Planner<'a> {
    pub state: &'a SessionState,
    /// With their names, or their sources.
    tables: &'a [(String, LogicalPlan)],
    /// All columns so far.
    pub columns: DFSchema,
    /// Whether the tables must be read in their order.
    has_order: bool,
}

/// One comprehension that is being planned.
pub struct Frame {
    pub block: Block,
    monoid: Monoid,
    /// For a list, each row's place in each generator.
    places: Vec<Expr>,
}

/// Returns the plan, and whether it must run in one partition.
pub fn plan(
    own: &Comprehension,
    state: &SessionState,
    tables: &[(String, LogicalPlan)],
) -> Result<(LogicalPlan, bool)> {
    let mut planner = Planner { state, tables, columns: DFSchema::empty(), has_order: false };
    if !matches!(own.monoid, Monoid::Bag | Monoid::Set | Monoid::List) {
        let plan = planner.reduce(own, &Scope::new(), Block::default(), Vec::new(), Vec::new(), own.monoid.name())?;
        return Ok((plan, planner.has_order));
    }
    let mut frame = Frame { block: Block::default(), monoid: own.monoid, places: Vec::new() };
    let results: Vec<_> = match (planner.head(own, Scope::new(), &mut frame)?, &*own.head.form) {
        (Value::Record(fields), _) => fields.into_iter().map(|(name, value)| value.into_expr().alias(name)).collect(),
        (Value::One(value), _) if let DataType::Struct(fields) = value.get_type(&planner.columns)? => {
            let field =
                |name: &String| datafusion::functions::core::expr_fn::get_field(value.clone(), name).alias(name);
            fields.iter().map(|own| field(own.name())).collect()
        }
        (Value::One(value), Form::Name(name) | Form::Field(_, name)) => vec![value.alias(name)],
        (Value::One(value), _) => vec![value.alias("value")],
    };
    let mut plan = LogicalPlanBuilder::from(frame.block.take_all()?.plan);
    if !frame.places.is_empty() {
        plan = plan.sort_by(frame.places)?;
    }
    plan = plan.project(results)?;
    Ok((if own.monoid == Monoid::Set { plan.distinct()? } else { plan }.build()?, planner.has_order))
}

impl Planner<'_> {
    fn put(&mut self, rows: BoundRows, frame: &mut Frame) {
        self.columns.merge(rows.plan.schema());
        frame.block.put(rows);
    }

    /// Adds the qualifiers to `frame`.
    fn head(&mut self, own: &Comprehension, mut scope: Scope, frame: &mut Frame) -> Result<Value> {
        for qualifier in &own.qualifiers {
            match qualifier {
                Qualifier::Generator(name, source) => {
                    _ = scope.insert(name.clone(), self.generator(name, source, &scope, frame)?)
                }
                Qualifier::Binding(name, value) => _ = scope.insert(name.clone(), self.value(value, &scope, frame)?),
                Qualifier::Predicate(condition) => self.predicate(condition, &scope, frame)?,
            }
        }
        self.value(&own.head, &scope, frame)
    }

    fn predicate(&mut self, condition: &Term, scope: &Scope, frame: &mut Frame) -> Result<()> {
        let (value, at) = match &*condition.form {
            Form::Binary(left, Operator::And, right) => {
                return [left, right].into_iter().try_for_each(|own| self.predicate(own, scope, frame));
            }
            Form::For(inner) if inner.monoid == Monoid::Some && frame.monoid.is_idempotent() => {
                (self.head(inner, scope.clone(), frame)?, inner.head.at)
            }
            _ => (self.value(condition, scope, frame)?, condition.at),
        };
        frame.block.filter(self.condition(value, at)?)
    }

    fn generator(&mut self, name: &str, source: &Term, scope: &Scope, frame: &mut Frame) -> Result<Value> {
        match &*source.form {
            Form::Literal(ScalarValue::Utf8(Some(path))) => return self.table(|own| own == path, frame),
            Form::Name(table) if !scope.contains_key(table) => {
                return self.table(|own| own.eq_ignore_ascii_case(table), frame);
            }
            Form::For(inner)
                if matches!(inner.monoid, Monoid::Bag | Monoid::List)
                    || inner.monoid == Monoid::Set && frame.monoid.is_idempotent() =>
            {
                return self.head(inner, scope.clone(), frame);
            }
            _ => {}
        }
        let list = self.value(source, scope, frame)?.into_expr();
        match list.get_type(&self.columns)? {
            DataType::List(_) | DataType::LargeList(_) | DataType::FixedSizeList(..) => {}
            // No row has it.
            DataType::Null => return frame.block.filter(lit(false)).map(|()| Value::One(lit(ScalarValue::Null))),
            other => {
                return mistake(
                    source.at,
                    format!("a generator needs a table or a list, and this is {}", super::value::describe(&other)),
                );
            }
        }
        let (item, len) = (fresh(name), cast(array_length(list.clone()), DataType::Int64));
        let (rows, mut lists) = (frame.block.take(std::slice::from_ref(&list))?, vec![(list, item.clone())]);
        if frame.monoid == Monoid::List {
            lists.push((range_udf().call(vec![len.clone()]), fresh("place")));
            frame.places.push(ident(&lists[1].1));
        }
        self.put(rows.unnest(lists, len.gt(lit(0i64)))?, frame);
        Ok(Value::One(ident(item)))
    }

    fn table(&mut self, is_it: impl Fn(&str) -> bool, frame: &mut Frame) -> Result<Value> {
        let (_, table) = self.tables.iter().rfind(|(name, _)| is_it(name)).context("a generator names no table")?;
        let names: Vec<_> =
            table.schema().fields().iter().map(|field| (field.name().clone(), fresh(field.name()))).collect();
        let renamed = columns(table).zip(&names).map(|(column, (_, own))| column.alias(own));
        let mut plan = LogicalPlanBuilder::from(table.clone()).project(renamed)?.build()?;
        if frame.monoid == Monoid::List {
            let place;
            ((plan, place), self.has_order) = (numbered(plan)?, true);
            frame.places.push(place);
        }
        self.put(BoundRows { plan, alive: None }, frame);
        Ok(Value::Record(names.into_iter().map(|(name, own)| (name, Value::One(ident(own)))).collect()))
    }

    /// An inner comprehension as a value.
    pub fn nest(&mut self, inner: &Comprehension, scope: &Scope, frame: &mut Frame) -> Result<Value> {
        let used = |(name, field): (String, Option<String>)| {
            let whole = scope.get(&name)?;
            Some(field.and_then(|field| whole.member(&field)).unwrap_or(whole).clone().into_expr())
        };
        let readers: Vec<_> = inner.free().names.into_iter().filter_map(used).filter(Expr::any_column_refs).collect();
        let name = fresh(inner.monoid.name());
        let rows = if readers.is_empty() {
            BoundRows { plan: self.reduce(inner, scope, Block::default(), Vec::new(), Vec::new(), &name)?, alive: None }
        } else {
            let BoundRows { plan, alive } = frame.block.take(&readers)?;
            let carried = plan
                .schema()
                .columns()
                .into_iter()
                .map(|column| first_value(column.clone().into(), Vec::new()).alias(column.name));
            let (plan, number) = numbered(plan)?;
            let block = Block::within(BoundRows { plan, alive: alive.clone().or(Some(lit(true))) });
            BoundRows { plan: self.reduce(inner, scope, block, vec![number], carried.collect(), &name)?, alive }
        };
        self.put(rows, frame);
        Ok(Value::One(ident(name)))
    }

    /// One row for each value of `keys`, with what is `carried`, and the result under `name`.
    fn reduce(
        &mut self,
        own: &Comprehension,
        scope: &Scope,
        block: Block,
        keys: Vec<Expr>,
        carried: Vec<Expr>,
        name: &str,
    ) -> Result<LogicalPlan> {
        let mut frame = Frame { block, monoid: own.monoid, places: Vec::new() };
        let head = self.head(own, scope.clone(), &mut frame)?;
        let head = self.operand_of(own.monoid, head, own.head.at)?;
        let BoundRows { plan, alive } = frame.block.take_all()?;
        // A dead row must not fail on its head.
        let guarded = match &alive {
            Some(alive) if !head.get_type(&self.columns)?.is_nested() => when(alive.clone(), head.clone()).end()?,
            _ => head.clone(),
        };
        let order = |by: Vec<Expr>| by.into_iter().map(|own| own.sort(true, false)).collect::<Vec<_>>();
        let empty = || {
            Ok::<_, anyhow::Error>(Some(lit(ScalarValue::List(ScalarValue::new_list_nullable(
                &[],
                &head.get_type(&self.columns)?,
            )))))
        };
        // Bags and sets are sorted, so that equal ones look alike.
        let (call, zero) = match own.monoid {
            Monoid::Bag => (array_agg(guarded.clone()).order_by(order(vec![guarded])), empty()?),
            Monoid::Set => (array_agg(guarded.clone()).order_by(order(vec![guarded])).distinct(), empty()?),
            Monoid::List => (array_agg(guarded).order_by(order(frame.places)), empty()?),
            Monoid::Sum => (sum(guarded).order_by(Vec::new()), Some(lit(0i64))),
            Monoid::Count => (count(guarded).order_by(Vec::new()), None),
            Monoid::Max => (max(guarded).order_by(Vec::new()), None),
            Monoid::Min => (min(guarded).order_by(Vec::new()), None),
            Monoid::Avg => (avg(guarded).order_by(Vec::new()), None),
            Monoid::All => (bool_and(guarded).order_by(Vec::new()), Some(lit(true))),
            Monoid::Some => (bool_or(guarded).order_by(Vec::new()), Some(lit(false))),
        };
        let (call, found) = (if let Some(alive) = alive { call.filter(alive) } else { call }.build()?, fresh("found"));
        let mut results: Vec<_> = carried.iter().map(|own| ident(own.schema_name().to_string())).collect();
        results.push(zero.map_or(ident(&found), |zero| coalesce(vec![ident(&found), zero])).alias(name));
        let calls = carried.into_iter().chain([call.alias(found)]);
        Ok(LogicalPlanBuilder::from(plan).aggregate(keys, calls)?.project(results)?.build()?)
    }
}

fn numbered(plan: LogicalPlan) -> Result<(LogicalPlan, Expr)> {
    let name = fresh("row");
    Ok((LogicalPlanBuilder::from(plan).window([row_number().alias(&name)])?.build()?, ident(name)))
}
