//! From a logical plan to sub-plans in SQL, in four passes that do no I/O.
//!
//! 1. [`annotate`] makes a graph of operators, with their sizes and the results to keep.
//! 2. [`parallelise`] chooses where each runs, and adds the moves between nodes.
//! 3. [`combine`] cuts the graph at the moves, into sub-plans.
//! 4. [`translate`] writes each as one statement.

pub mod annotate;
pub mod combine;
pub mod expression;
pub mod parallelise;
pub mod translate;

#[cfg(test)]
mod tests;

use super::catalog::Table;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, ident};
use std::sync::Arc;

/// Operators know their columns by place. In a join, those of the right side follow those of the left.
pub fn column(place: usize) -> Expr {
    ident(format!("c{place}"))
}

pub fn place_of(expression: &Expr) -> Option<usize> {
    expression.try_as_col()?.name.strip_prefix('c')?.parse().ok()
}

/// All keep the rows of the left side, or some of them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    Semi,
    Anti,
    /// As `NOT IN`, which a NULL on the right makes unknown.
    NotIn,
    /// Adds whether there is a match.
    Mark,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Function {
    Count,
    Sum,
    Min,
    Max,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Call {
    pub function: Function,
    pub column: usize,
    pub is_distinct: bool,
}

/// Where the rows of a finished sub-plan go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Move {
    /// To the partition of one column's hash.
    Hash(usize),
    ToAll,
    ToOne,
    /// Each stays in its partition.
    Stay,
}

#[derive(Debug, Clone)]
pub struct Scan(pub Arc<Table>, pub Vec<usize>);

impl PartialEq for Scan {
    fn eq(&self, other: &Self) -> bool {
        let columns = |scan: &'_ Self| scan.1.iter().map(|place| scan.0.column(*place).clone()).collect::<Vec<_>>();
        self.0.name == other.0.name && columns(self) == columns(other)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Operator {
    Scan(Scan),
    Filter(Expr),
    Select(Vec<Expr>),
    /// Each key is a column of the left side, and one of the right side counted from its own first.
    Join {
        kind: JoinKind,
        keys: Vec<(usize, usize)>,
        condition: Option<Expr>,
    },
    /// By so many of the first columns.
    Group {
        keys: usize,
        calls: Vec<Call>,
    },
    Union,
    /// The first rows of each partition. An order is a column, whether it rises, and whether NULLs come first.
    Top {
        order: Vec<(usize, bool, bool)>,
        rows: usize,
    },
    Move(Move),
}

#[derive(Debug, Clone)]
pub struct Node {
    pub operator: Operator,
    pub inputs: Vec<Arc<Node>>,
    pub types: Vec<DataType>,
    /// Estimates, of its rows and of each column's values.
    pub rows: f64,
    pub distinct: Vec<f64>,
}

/// Operators that are alike are one node.
pub struct Graph {
    pub root: Arc<Node>,
    /// Those besides the root whose results are stored.
    pub kept: Vec<Arc<Node>>,
}

impl Node {
    pub fn bytes(&self) -> f64 {
        self.rows * (8 + self.types.iter().map(|own| own.primitive_width().unwrap_or(24)).sum::<usize>()) as f64
    }
}
