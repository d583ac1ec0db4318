//! Running sub-plans on a cluster of one server. They become one statement, which needs no right but to read.

use super::catalog::join_settings;
use super::cluster::Cluster;
use super::compile::combine::SubPlan;
use super::compile::translate::{result_name, translate, typed};
use super::compile::{Node, Operator};
use crate::postgres::Connection;
use crate::postgres::read::{Misfits, Outflow, fetch};
use anyhow::Result;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_plan::streaming::PartitionStream;
use pipegen_table::wording::count;
use std::sync::Arc;

/// A smaller result is not worth another connection.
const STREAMED_ROWS: f64 = 50_000.0;
/// With the usual pages, this is 4 MB.
const PAGES_IN_A_PIECE: u64 = 512;

fn statement(plans: &[SubPlan], range: &str) -> String {
    let select = |plan: &SubPlan| {
        let inputs: Vec<_> = plan.inputs.iter().map(|(_, input)| result_name(*input)).collect();
        translate(plan, 0, &inputs, range)
    };
    let (last, earlier) = plans.split_last().expect("a plan has its root");
    let kept = earlier
        .iter()
        .enumerate()
        .map(|(place, plan)| format!("{} AS MATERIALIZED ({})", result_name(place), select(plan)));
    let with =
        if earlier.is_empty() { String::new() } else { format!("WITH {} ", kept.collect::<Vec<_>>().join(", ")) };
    with + &typed(&select(last), &last.root.types)
}

/// Whether it only reads one table's rows, or with `may_filter` some of them.
fn is_a_scan(node: &Node, may_filter: bool) -> bool {
    match node.operator {
        Operator::Scan(_) => true,
        Operator::Select(_) => is_a_scan(&node.inputs[0], may_filter),
        Operator::Filter(_) => may_filter && is_a_scan(&node.inputs[0], may_filter),
        _ => false,
    }
}

/// Whether its rows are passed on as they come, and not spooled first.
pub fn is_streamed(plans: &[SubPlan]) -> bool {
    matches!(plans, [only] if is_a_scan(&only.root, true) && only.root.rows >= STREAMED_ROWS)
}

/// A whole table is cut into ranges of its pages. A filter is left whole, since the server may have an index for it.
fn pieces(plans: &[SubPlan]) -> Vec<String> {
    let pages = if is_a_scan(&plans[0].root, false) { plans[0].tables[0].pages } else { 0 };
    let last = pages / PAGES_IN_A_PIECE;
    let range = |piece: u64| match [piece, piece + 1].map(|piece| piece * PAGES_IN_A_PIECE) {
        _ if last == 0 => String::new(),
        // The table may have grown since it was measured.
        [from, _] if piece == last => format!(" WHERE ctid >= '({from},0)'"),
        [from, to] => format!(" WHERE ctid >= '({from},0)' AND ctid < '({to},0)'"),
    };
    (0..=last).map(|piece| statement(plans, &range(piece))).collect()
}

/// Returns the rows, and what `--explain` says of them.
pub async fn run(
    cluster: &Cluster,
    plans: &[SubPlan],
    schema: SchemaRef,
    misfits: &Misfits,
) -> Result<(Arc<dyn PartitionStream>, String)> {
    let query = statement(plans, "");
    if is_streamed(plans) {
        let snapshot = cluster.surely_reading(0, async |session| cluster.export_snapshot(0, session).await).await?;
        if let Some(outflow) = Outflow::open(snapshot, pieces(plans), schema.clone(), misfits.clone()).await {
            let account = format!("Sub-plan 1: streamed over {}\n  {query}\n", count(outflow.width(), "connection"));
            return Ok((Arc::new(outflow), account));
        }
    }
    let read = async |session: &Connection| {
        session.tell(join_settings(plans.iter().flat_map(|plan| &plan.tables))).await?;
        fetch(session, &query, schema, misfits.clone()).await
    };
    let rows = cluster.surely_reading(0, read).await??;
    let account =
        format!("Sub-plan 1: 1 task; {} sent to the coordinator\n  {query}\n", count(rows.rows as usize, "row"));
    Ok((Arc::new(rows), account))
}
