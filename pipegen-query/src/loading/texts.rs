//! Adding to a plan the text that some of its columns had in their source.

use crate::input::pipe;
use crate::scan::table::RawTable;
use crate::shards::Sharded;
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableScan, Union, cast};
use pipegen_table::TEXT_OF;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The plan with more columns, and for each that was wanted the one with its text. A computed column has none.
type Added = (LogicalPlan, Vec<Option<Column>>);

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

fn to_scan(scan: &TableScan, wanted: &[usize]) -> Result<Option<Added>> {
    let names: Vec<_> = wanted.iter().map(|place| scan.projected_schema.field(*place).name().as_str()).collect();
    let Some(table) = source_as_provider(&scan.source).ok().and_then(|table| with_texts(&*table, &names)) else {
        return Ok(None);
    };
    let plan = LogicalPlanBuilder::scan(scan.table_name.clone(), provider_as_source(table), None)?.build()?;
    let text = |name: &&str| Some(Column::new(Some(scan.table_name.clone()), format!("{TEXT_OF}{name}")));
    let texts = names.iter().map(|name| text(name).filter(|text| plan.schema().has_column(text))).collect();
    Ok(Some((plan, texts)))
}

/// As [`add`], for columns by their names. Those that the plan lacks have no text.
fn add_named(plan: &LogicalPlan, wanted: &[Option<Column>]) -> Result<Added> {
    let places: Vec<_> = wanted.iter().map(|column| plan.schema().maybe_index_of_column(column.as_ref()?)).collect();
    let (plan, texts) = add(plan.clone(), &places.iter().flatten().copied().collect::<Vec<_>>())?;
    let mut texts = texts.into_iter();
    Ok((plan, places.iter().map(|place| place.and_then(|_| texts.next()?)).collect()))
}

fn to_projection(own: &Projection, wanted: &[usize]) -> Result<Added> {
    let sources: Vec<_> =
        wanted.iter().map(|place| own.expr[*place].clone().unalias_nested().data.try_as_col().cloned()).collect();
    let ((input, texts), mut results) = (add_named(&own.input, &sources)?, own.expr.clone());
    let mut pass_on = |text: Column| {
        let name = new_name();
        results.push(Expr::Column(text).alias(&name));
        Column::from_name(name)
    };
    let texts = texts.into_iter().map(|text| text.map(&mut pass_on)).collect();
    Ok((LogicalPlan::Projection(Projection::try_new(results, input.into())?), texts))
}

/// Where one side has no text, that of its values stands in.
fn to_union(own: &Union, wanted: &[usize]) -> Result<Option<Added>> {
    let sides = own.inputs.iter().map(|input| add(LogicalPlan::clone(input), wanted)).collect::<Result<Vec<_>>>()?;
    let has_text = |at: usize| {
        sides.iter().any(|(_, texts)| texts[at].is_some()) && !own.schema.field(wanted[at]).data_type().is_nested()
    };
    let names: Vec<_> = (0..wanted.len()).map(|at| has_text(at).then(new_name)).collect();
    let mut inputs = Vec::new();
    for (old, (plan, texts)) in own.inputs.iter().zip(sides) {
        let mut results: Vec<_> = old.schema().iter().map(Expr::from).collect();
        for ((place, text), name) in wanted.iter().zip(texts).zip(&names) {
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
fn through(plan: &LogicalPlan, wanted: &[usize]) -> Result<Added> {
    let columns: Vec<_> = wanted.iter().map(|place| Some(plan.schema().qualified_field(*place).into())).collect();
    let (mut inputs, mut texts) = (Vec::new(), vec![None; wanted.len()]);
    for input in plan.inputs() {
        let (input, own) = add_named(input, &columns)?;
        texts = texts.into_iter().zip(own).map(|(earlier, own)| earlier.or(own)).collect();
        inputs.push(input);
    }
    let plan = plan.with_new_exprs(plan.expressions(), inputs)?;
    let texts =
        texts.into_iter().map(|text: Option<Column>| text.filter(|text| plan.schema().has_column(text))).collect();
    Ok((plan, texts))
}

/// `wanted` are the places of columns. If none has a text, the plan stays as it is.
pub fn add(plan: LogicalPlan, wanted: &[usize]) -> Result<Added> {
    let added = match &plan {
        _ if wanted.is_empty() => None,
        LogicalPlan::TableScan(scan) => to_scan(scan, wanted)?,
        LogicalPlan::Projection(own) => Some(to_projection(own, wanted)?),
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
