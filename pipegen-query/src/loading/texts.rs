//! Adding to a plan the text that some of its columns had in their source.

use crate::input::pipe;
use crate::scan::table::RawTable;
use crate::shards::Sharded;
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::min;
use datafusion::logical_expr::{
    Aggregate, Distinct, DistinctOn, Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableScan, Union, cast,
};
use pipegen_table::TEXT_OF;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The plan with more columns, and for each that was wanted the one with its text. A computed column has none.
type Added = (LogicalPlan, Vec<Option<Column>>);

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Any spelling of a value will do.
    Value,
    /// It is stored as text, so rows that differ in their spelling are distinct.
    Spelling,
    /// It has a text only if it comes from JSON.
    Doubt,
}

#[derive(Clone, Copy)]
pub struct Wanted {
    pub place: usize,
    pub purpose: Purpose,
}

fn is_json(table: &dyn TableProvider) -> bool {
    table.downcast_ref::<RawTable>().is_some_and(|raw| raw.files.iter().any(|file| file.format.syntax().is_json))
        || table.downcast_ref::<pipe::Table>().is_some_and(pipe::Table::is_json)
}

fn new_name() -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("__text_{}", COUNT.fetch_add(1, Relaxed))
}

/// Each text has its column's name after [`TEXT_OF`].
fn with_texts(table: &dyn TableProvider, names: &[&str]) -> Option<Arc<dyn TableProvider>> {
    if let Some(raw) = table.downcast_ref::<RawTable>() {
        return Some(Arc::new(raw.with_texts(names)));
    }
    if let Some(sharded) = table.downcast_ref::<Sharded>() {
        return Some(Arc::new(sharded.with_texts(names)));
    }
    Some(Arc::new(table.downcast_ref::<pipe::Table>()?.with_texts(names)))
}

fn to_scan(scan: &TableScan, wanted: &[Wanted]) -> Result<Option<Added>> {
    let Ok(table) = source_as_provider(&scan.source) else { return Ok(None) };
    let name = |own: &Wanted| {
        (own.purpose != Purpose::Doubt || is_json(&*table))
            .then(|| scan.projected_schema.field(own.place).name().as_str())
    };
    let names: Vec<_> = wanted.iter().map(name).collect();
    let Some(table) = with_texts(&*table, &names.iter().flatten().copied().collect::<Vec<_>>()) else {
        return Ok(None);
    };
    let plan = LogicalPlanBuilder::scan(scan.table_name.clone(), provider_as_source(table), None)?.build()?;
    let text = |name: &str| Column::new(Some(scan.table_name.clone()), format!("{TEXT_OF}{name}"));
    let texts = names.iter().map(|name| name.map(text).filter(|text| plan.schema().has_column(text))).collect();
    Ok(Some((plan, texts)))
}

/// As [`add`], for the columns of `plan` that stand for those that are wanted. Those that it lacks have no text.
fn add_named(plan: &LogicalPlan, wanted: &[Wanted], column: impl Fn(usize) -> Option<Column>) -> Result<Added> {
    let within =
        |own: &Wanted| Some(Wanted { place: plan.schema().maybe_index_of_column(&column(own.place)?)?, ..*own });
    let found: Vec<_> = wanted.iter().map(within).collect();
    let (plan, texts) = add(plan.clone(), &found.iter().flatten().copied().collect::<Vec<_>>())?;
    let mut texts = texts.into_iter();
    Ok((plan, found.iter().map(|own| own.and_then(|_| texts.next()?)).collect()))
}

fn source(result: &Expr) -> Option<Column> {
    result.clone().unalias_nested().data.try_as_col().cloned()
}

/// The keys of groups keep their text.
fn to_aggregate(own: &Aggregate, wanted: &[Wanted]) -> Result<Option<Added>> {
    if own.group_expr.iter().any(|group| matches!(group, Expr::GroupingSet(_))) {
        return Ok(None);
    }
    let (input, texts) = add_named(&own.input, wanted, |place| source(own.group_expr.get(place)?))?;
    let (mut groups, mut calls) = (own.group_expr.clone(), own.aggr_expr.clone());
    let mut pass_on = |(text, own): (Option<Column>, &Wanted)| {
        let (text, name) = (Expr::Column(text?), new_name());
        if own.purpose == Purpose::Spelling {
            groups.push(text.alias(&name));
        } else {
            calls.push(min(text).alias(&name));
        }
        Some(Column::from_name(name))
    };
    let texts: Vec<_> = texts.into_iter().zip(wanted).map(&mut pass_on).collect();
    let results: Vec<_> =
        own.schema.iter().map(Expr::from).chain(texts.iter().flatten().cloned().map(Expr::Column)).collect();
    let grouped = LogicalPlan::Aggregate(Aggregate::try_new(input.into(), groups, calls)?);
    Ok(Some((LogicalPlanBuilder::from(grouped).project(results)?.build()?, texts)))
}

/// Adds the texts to `results`, which are over the plan that it returns.
fn to_results(input: &LogicalPlan, results: &mut Vec<Expr>, wanted: &[Wanted]) -> Result<Added> {
    let (input, texts) = add_named(input, wanted, |place| source(&results[place]))?;
    let mut pass_on = |text: Column| {
        let name = new_name();
        results.push(Expr::Column(text).alias(&name));
        Column::from_name(name)
    };
    let texts = texts.into_iter().map(|text| text.map(&mut pass_on)).collect();
    Ok((input, texts))
}

/// Where one side has no text, that of its values stands in.
fn to_union(own: &Union, wanted: &[Wanted]) -> Result<Option<Added>> {
    let sides = own.inputs.iter().map(|input| add(LogicalPlan::clone(input), wanted)).collect::<Result<Vec<_>>>()?;
    let has_text = |at: usize| {
        sides.iter().any(|(_, texts)| texts[at].is_some())
            && !own.schema.field(wanted[at].place).data_type().is_nested()
    };
    let names: Vec<_> = (0..wanted.len()).map(|at| has_text(at).then(new_name)).collect();
    let mut inputs = Vec::new();
    for (old, (plan, texts)) in own.inputs.iter().zip(sides) {
        let mut results: Vec<_> = old.schema().iter().map(Expr::from).collect();
        for ((Wanted { place, .. }, text), name) in wanted.iter().zip(texts).zip(&names) {
            let text = text.map_or_else(|| cast(results[*place].clone(), DataType::Utf8View), Expr::Column);
            results.extend(name.as_ref().map(|name| text.alias(name)));
        }
        inputs.push(LogicalPlanBuilder::from(plan).project(results)?.build()?.into());
    }
    let plan = LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?);
    Ok(names
        .iter()
        .any(Option::is_some)
        .then(|| (plan, names.iter().map(|name| name.as_ref().map(Column::from_name)).collect())))
}

/// For a node that passes its inputs' columns on under their names.
fn through(plan: &LogicalPlan, wanted: &[Wanted]) -> Result<Added> {
    let (mut inputs, mut texts) = (Vec::new(), vec![None; wanted.len()]);
    for input in plan.inputs() {
        let (input, own) = add_named(input, wanted, |place| Some(plan.schema().qualified_field(place).into()))?;
        texts = texts.into_iter().zip(own).map(|(earlier, own)| earlier.or(own)).collect();
        inputs.push(input);
    }
    let plan = plan.with_new_exprs(plan.expressions(), inputs)?;
    let texts =
        texts.into_iter().map(|text: Option<Column>| text.filter(|text| plan.schema().has_column(text))).collect();
    Ok((plan, texts))
}

/// If none of the columns has a text, the plan stays as it is.
pub fn add(plan: LogicalPlan, wanted: &[Wanted]) -> Result<Added> {
    let added = match &plan {
        _ if wanted.is_empty() => None,
        LogicalPlan::TableScan(scan) => to_scan(scan, wanted)?,
        LogicalPlan::Projection(own) => {
            let mut results = own.expr.clone();
            let (input, texts) = to_results(&own.input, &mut results, wanted)?;
            Some((LogicalPlan::Projection(Projection::try_new(results, input.into())?), texts))
        }
        LogicalPlan::Distinct(Distinct::On(own)) => {
            let mut results = own.select_expr.clone();
            let (input, texts) = to_results(&own.input, &mut results, wanted)?;
            let first = DistinctOn::try_new(own.on_expr.clone(), results, own.sort_expr.clone(), input.into())?;
            Some((LogicalPlan::Distinct(Distinct::On(first)), texts))
        }
        LogicalPlan::Distinct(Distinct::All(input)) => {
            let columns = input.schema().iter().map(Expr::from).collect();
            to_aggregate(&Aggregate::try_new(input.clone(), columns, Vec::new())?, wanted)?
        }
        LogicalPlan::Aggregate(own) => to_aggregate(own, wanted)?,
        LogicalPlan::Union(own) => to_union(own, wanted)?,
        LogicalPlan::SubqueryAlias(own) => {
            let (input, texts) = add(LogicalPlan::clone(&own.input), wanted)?;
            let texts = texts.into_iter().map(|text| Some(Column::new(Some(own.alias.clone()), text?.name))).collect();
            Some((LogicalPlanBuilder::from(input).alias(own.alias.clone())?.build()?, texts))
        }
        LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Join(_)
        | LogicalPlan::Window(_) => Some(through(&plan, wanted)?),
        _ => None,
    };
    Ok(added.filter(|(_, texts)| texts.iter().any(Option::is_some)).unwrap_or((plan, vec![None; wanted.len()])))
}
