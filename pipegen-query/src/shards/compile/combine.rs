//! Pass 3: all operators between two moves become one sub-plan.

use super::{Move, Node, Operator};
use crate::shards::catalog::Table;
use std::sync::Arc;

pub struct SubPlan {
    pub root: Arc<Node>,
    /// The moves that it reads, each with the place of the sub-plan that makes the rows.
    pub inputs: Vec<(Arc<Node>, usize)>,
    pub tables: Vec<Arc<Table>>,
    /// `None` if its rows go to the coordinator.
    pub output: Option<Move>,
    /// Whether it runs once for each partition, or for each group of them. Otherwise it runs once.
    pub is_partitioned: bool,
}

/// Each comes after those that it reads.
pub fn combine(root: &Arc<Node>, nodes: usize) -> Vec<SubPlan> {
    let mut all = Vec::new();
    add(root, None, nodes, &mut all);
    all
}

fn add(root: &Arc<Node>, output: Option<Move>, nodes: usize, all: &mut Vec<SubPlan>) -> usize {
    if let Some(known) = all.iter().position(|own| Arc::ptr_eq(&own.root, root) && own.output == output) {
        return known;
    }
    let (mut own, mut open) = (
        SubPlan { root: root.clone(), inputs: Vec::new(), tables: Vec::new(), output, is_partitioned: false },
        vec![root],
    );
    while let Some(node) = open.pop() {
        match &node.operator {
            Operator::Move(_) if own.inputs.iter().any(|(known, _)| Arc::ptr_eq(known, node)) => {}
            Operator::Move(way) => {
                own.is_partitioned |= matches!(way, Move::Hash(_) | Move::Stay);
                own.inputs.push((node.clone(), add(&node.inputs[0], Some(*way), nodes, all)));
            }
            Operator::Scan(scan) => {
                own.is_partitioned |= scan.0.keys.is_some() && nodes > 1;
                own.tables.push(scan.0.clone());
            }
            _ => open.extend(&node.inputs),
        }
    }
    all.push(own);
    all.len() - 1
}
