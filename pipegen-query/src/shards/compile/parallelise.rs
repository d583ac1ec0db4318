//! Pass 2: where each operator runs. Each has the cheapest candidate for each way in which its rows can end up spread, and
//! the cost is the bytes that move. So the work does not grow with the nodes.

use super::{Call, Function, Graph, JoinKind, Move, Node, Operator, place_of};
use crate::shards::catalog::{Key, Scheme};
use datafusion::logical_expr::Expr;
use std::collections::HashMap;
use std::sync::Arc;

/// What one more sub-plan costs, in bytes.
const STEP: f64 = 100_000.0;
const MOST_CANDIDATES: usize = 8;

#[derive(Debug, Clone, PartialEq)]
pub enum Spread {
    /// Each partition has all rows.
    Everywhere,
    /// One node has them.
    Single,
    Partitioned(Vec<Key>),
}

#[derive(Clone)]
pub struct Candidate {
    pub node: Arc<Node>,
    pub spread: Spread,
    pub cost: f64,
}

struct Paralleliser<'a> {
    graph: &'a Graph,
    nodes: f64,
    known: HashMap<*const Node, Vec<Candidate>>,
}

pub fn parallelise(graph: &Graph, nodes: usize) -> Candidate {
    Paralleliser { graph, nodes: nodes as f64, known: HashMap::new() }.candidates(&graph.root).remove(0)
}

/// The column whose values it keeps, and hashes as they are hashed.
fn passed_on(result: &Expr, input: &Node) -> Option<usize> {
    let Expr::Cast(cast) = result else { return place_of(result) };
    let (from, to) = (&input.types[place_of(&cast.expr)?], cast.field.data_type());
    let keeps_values = from.is_signed_integer() && to.is_signed_integer() || from.is_string() && to.is_string();
    if keeps_values { place_of(&cast.expr) } else { None }
}

impl Spread {
    fn keys(&self) -> &[Key] {
        if let Self::Partitioned(keys) = self { keys } else { &[] }
    }

    /// `source` gives the old place of each new column.
    fn over(&self, columns: usize, source: impl Fn(usize) -> Option<usize>) -> Self {
        let Self::Partitioned(keys) = self else { return self.clone() };
        let of = |column| {
            keys.iter()
                .filter(|key| Some(key.column) == source(column))
                .map(|key| Key { column, ..key.clone() })
                .collect::<Vec<_>>()
        };
        Self::Partitioned((0..columns).flat_map(of).collect())
    }
}

fn with(node: &Node, inputs: &[&Candidate], spread: Spread) -> Candidate {
    let node = Node { inputs: inputs.iter().map(|input| input.node.clone()).collect(), ..node.clone() };
    Candidate { node: node.into(), spread, cost: inputs.iter().map(|input| input.cost).sum() }
}

/// `None` if some rows that match would not meet.
fn joined(kind: JoinKind, keys: &[(usize, usize)], left: &Candidate, right: &Candidate) -> Option<Spread> {
    let shifted =
        || right.spread.keys().iter().map(|key| Key { column: key.column + left.node.types.len(), ..key.clone() });
    let are_together = |(one, other): &(usize, usize)| {
        let meets =
            |key: &Key| right.spread.keys().iter().any(|own| (own.column, &own.scheme) == (*other, &key.scheme));
        left.spread.keys().iter().any(|key| key.column == *one && meets(key))
    };
    match (&left.spread, &right.spread) {
        (Spread::Everywhere, Spread::Everywhere) => Some(Spread::Everywhere),
        (Spread::Single | Spread::Everywhere, Spread::Single | Spread::Everywhere) => Some(Spread::Single),
        (Spread::Partitioned(_), Spread::Everywhere) => (kind != JoinKind::Full).then(|| left.spread.clone()),
        (Spread::Everywhere, Spread::Partitioned(_)) => {
            (kind == JoinKind::Inner).then(|| Spread::Partitioned(shifted().collect()))
        }
        _ if kind == JoinKind::NotIn || !keys.iter().any(are_together) => None,
        _ => {
            // An outer join makes NULLs wherever a row has no match.
            let left = left
                .spread
                .keys()
                .iter()
                .map(|key| Key { has_nulls: key.has_nulls && kind != JoinKind::Full, ..key.clone() });
            let right = match kind {
                JoinKind::Inner | JoinKind::Left | JoinKind::Full => shifted().collect(),
                _ => Vec::new(),
            };
            Some(Spread::Partitioned(
                left.chain(
                    right.into_iter().map(|key| Key { has_nulls: key.has_nulls && kind == JoinKind::Inner, ..key }),
                )
                .collect(),
            ))
        }
    }
}

impl Paralleliser<'_> {
    fn moved(&self, input: &Candidate, way: Move) -> Candidate {
        let (spread, copies) = match way {
            Move::Hash(column) => {
                (Spread::Partitioned(vec![Key { column, scheme: Scheme::Hash, has_nulls: true }]), 1.0)
            }
            Move::ToAll => (Spread::Everywhere, self.nodes),
            // One node then does the work of all.
            Move::ToOne => (Spread::Single, 1.0 + self.nodes),
            Move::Stay => (input.spread.clone(), 0.0),
        };
        let node = Node { operator: Operator::Move(way), ..(*input.node).clone() };
        Candidate { cost: input.cost + STEP + copies * node.bytes(), ..with(&node, &[input], spread) }
    }

    /// Each as it is, and the cheapest after each move.
    fn choices(&self, candidates: Vec<Candidate>, keys: impl Iterator<Item = usize>) -> Vec<Candidate> {
        let moved: Vec<_> =
            keys.map(Move::Hash).chain([Move::ToAll, Move::ToOne]).map(|way| self.moved(&candidates[0], way)).collect();
        [candidates, moved].concat()
    }

    /// The cheapest comes first.
    fn candidates(&mut self, node: &Arc<Node>) -> Vec<Candidate> {
        if let Some(known) = self.known.get(&Arc::as_ptr(node)) {
            return known.clone();
        }
        let (mut all, mut best) = (self.all(node), Vec::<Candidate>::new());
        all.sort_by(|one, other| one.cost.total_cmp(&other.cost));
        for candidate in all {
            if best.len() < MOST_CANDIDATES && best.iter().all(|own| own.spread != candidate.spread) {
                best.push(candidate);
            }
        }
        if self.graph.kept.iter().any(|kept| Arc::ptr_eq(kept, node)) {
            best = vec![self.moved(
                &best[0],
                if matches!(best[0].spread, Spread::Partitioned(_)) { Move::Stay } else { Move::ToAll },
            )];
        }
        self.known.entry(Arc::as_ptr(node)).or_insert(best).clone()
    }

    fn all(&mut self, node: &Node) -> Vec<Candidate> {
        let mut inputs: Vec<_> = node.inputs.iter().map(|input| self.candidates(input)).collect();
        let each = |spread: &dyn Fn(&Spread) -> Spread| {
            inputs[0].iter().map(|input| with(node, &[input], spread(&input.spread))).collect()
        };
        match &node.operator {
            Operator::Scan(scan) => {
                let spread = match &scan.0.keys {
                    Some(keys) if self.nodes > 1.0 => Spread::Partitioned(keys.clone()),
                    _ => Spread::Everywhere,
                };
                vec![with(node, &[], spread.over(scan.1.len(), |place| Some(scan.1[place])))]
            }
            Operator::Filter(_) | Operator::Top { .. } | Operator::Move(_) => each(&Spread::clone),
            Operator::Select(results) => {
                each(&|spread| spread.over(results.len(), |place| passed_on(&results[place], &node.inputs[0])))
            }
            Operator::Group { keys, calls } => {
                inputs[0].iter().flat_map(|input| self.grouped(node, *keys, calls, input)).collect()
            }
            Operator::Join { kind, keys, .. } => {
                let right = self.choices(inputs.remove(1), keys.iter().map(|key| key.1));
                let left = self.choices(inputs.remove(0), keys.iter().map(|key| key.0));
                let pairs = left.iter().flat_map(|left| right.iter().map(move |right| (left, right)));
                pairs
                    .filter_map(|(left, right)| Some(with(node, &[left, right], joined(*kind, keys, left, right)?)))
                    .collect()
            }
            Operator::Union => {
                let is_spread = |own: &Candidate| matches!(own.spread, Spread::Partitioned(_));
                let spread = match () {
                    () if inputs.iter().any(|own| is_spread(&own[0])) => Spread::Partitioned(Vec::new()),
                    () if inputs.iter().all(|own| own[0].spread == Spread::Everywhere) => Spread::Everywhere,
                    () => Spread::Single,
                };
                let (is_partitioned, has_columns) = (matches!(spread, Spread::Partitioned(_)), !node.types.is_empty());
                let fitted = |own: &Candidate| match (is_partitioned, has_columns, is_spread(own)) {
                    (true, true, false) => self.moved(own, Move::Hash(0)),
                    (true, false, true) => self.moved(own, Move::ToOne),
                    _ => own.clone(),
                };
                let inputs: Vec<_> = inputs.iter().map(|own| fitted(&own[0])).collect();
                vec![with(
                    node,
                    &inputs.iter().collect::<Vec<_>>(),
                    if is_partitioned && !has_columns { Spread::Single } else { spread },
                )]
            }
        }
    }

    fn grouped(&self, node: &Node, keys: usize, calls: &[Call], input: &Candidate) -> Vec<Candidate> {
        let whole = |node: &Node, input: &Candidate| with(node, &[input], input.spread.over(keys, Some));
        if !matches!(input.spread, Spread::Partitioned(_))
            || input.spread.keys().iter().any(|key| key.column < keys && key.has_nulls)
        {
            return vec![whole(node, input)];
        }
        let ways = (0..keys).map(Move::Hash).chain([Move::ToOne]);
        if calls.iter().any(|call| call.is_distinct) {
            return ways.map(|way| whole(node, &self.moved(input, way))).collect();
        }
        let partial = with(
            &Node { rows: (node.rows * self.nodes).min(input.node.rows), ..node.clone() },
            &[input],
            Spread::Partitioned(Vec::new()),
        );
        let again = |(place, call): (usize, &Call)| Call {
            function: if call.function == Function::Count { Function::Sum } else { call.function },
            column: keys + place,
            is_distinct: false,
        };
        let last = Node {
            operator: Operator::Group { keys, calls: calls.iter().enumerate().map(again).collect() },
            ..node.clone()
        };
        ways.map(|way| whole(&last, &self.moved(&partial, way))).collect()
    }
}
