//! Pass 4: a sub-plan as one statement. Its operators are nested selects, which the server flattens and orders itself.

use super::combine::SubPlan;
use super::expression::{sql, sql_over_scan};
use super::{Call, Function, JoinKind, Node, Operator, Scan};
use crate::postgres::{quoted, types};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;
use std::sync::Arc;

/// Its results are `c0` and on. `inputs` are the tables that hold its inputs, and `range` follows the name of each other table.
pub fn translate(plan: &SubPlan, partition: usize, inputs: &[String], range: &str) -> String {
    Translator { plan, partition, inputs, range }.select(&plan.root)
}

pub fn result_name(sub_plan: usize) -> String {
    format!("result_{}", sub_plan + 1)
}

/// A translated query whose results have just the types that they are read as.
pub fn typed(query: &str, types: &[DataType]) -> String {
    let typed = names("", types.len())
        .zip(types)
        .map(|(name, own)| format!("{name}::{}", types::name(own, false).unwrap_or_default()));
    format!("SELECT {} FROM ({query}) t", typed.collect::<Vec<_>>().join(", "))
}

fn names(table: &str, count: usize) -> impl Iterator<Item = String> {
    (0..count).map(move |place| format!("{table}c{place}"))
}

fn list(results: impl Iterator<Item = String>) -> String {
    results.enumerate().map(|(place, own)| format!("{own} AS c{place}")).collect::<Vec<_>>().join(", ")
}

fn written(expression: &Expr, types: &[DataType], left: usize) -> String {
    sql(expression, types, left).expect("the first pass has written it")
}

fn call(call: &Call, data_type: &DataType) -> String {
    let name = match (call.function, data_type) {
        (Function::Count, _) => "count",
        (Function::Sum, _) => "sum",
        (Function::Min, DataType::Boolean) => "bool_and",
        (Function::Max, DataType::Boolean) => "bool_or",
        (Function::Min, _) => "min",
        (Function::Max, _) => "max",
    };
    // A double's text has all of its digits, and a sum of those is exact. A plain cast would keep only fifteen.
    let is_sum_of_doubles = matches!((call.function, data_type), (Function::Sum, DataType::Float64));
    let exactly = if is_sum_of_doubles { "::text::numeric" } else { types::collation(data_type) };
    format!(
        "{name}({}t.c{}{exactly})::{}",
        if call.is_distinct { "DISTINCT " } else { "" },
        call.column,
        types::name(data_type, false).unwrap_or_default()
    )
}

struct Translator<'a> {
    plan: &'a SubPlan,
    partition: usize,
    inputs: &'a [String],
    range: &'a str,
}

impl Translator<'_> {
    /// With `has_raws`, each column that is read as text is there in its own type too.
    fn scan(&self, Scan(table, places): &Scan, has_raws: bool) -> String {
        let columns = || places.iter().map(|place| table.column(*place));
        let raws = columns().enumerate().filter(|(_, own)| has_raws && own.arrow.is_none());
        let raws: String = raws.map(|(place, own)| format!(", {} AS r{place}", quoted(&own.name))).collect();
        format!(
            "SELECT {}{raws} FROM {}{}",
            list(columns().map(|own| own.selected())),
            table.relation(self.partition),
            self.range
        )
    }

    fn select(&self, node: &Arc<Node>) -> String {
        let (input, all) = (|| self.select(&node.inputs[0]), || list(names("t.", node.types.len())));
        match &node.operator {
            Operator::Move(_) => {
                let place = self
                    .plan
                    .inputs
                    .iter()
                    .position(|(own, _)| Arc::ptr_eq(own, node))
                    .expect("the third pass has listed it");
                format!("SELECT {} FROM {} t", all(), self.inputs[place])
            }
            Operator::Scan(scan) => self.scan(scan, false),
            Operator::Filter(condition) if let Operator::Scan(scan) = &node.inputs[0].operator => {
                let condition = sql_over_scan(condition, &node.types).expect("the first pass has written it");
                format!("SELECT {} FROM ({}) t WHERE {condition}", all(), self.scan(scan, true))
            }
            Operator::Filter(condition) => {
                format!("SELECT * FROM ({}) t WHERE {}", input(), written(condition, &node.types, 0))
            }
            Operator::Select(results) => {
                format!(
                    "SELECT {} FROM ({}) t",
                    list(results.iter().map(|own| written(own, &node.inputs[0].types, 0))),
                    input()
                )
            }
            Operator::Group { keys, calls } => {
                let calls = calls.iter().zip(&node.types[*keys..]).map(|(own, data_type)| call(own, data_type));
                let by = if *keys == 0 { "()".into() } else { names("t.", *keys).collect::<Vec<_>>().join(", ") };
                format!("SELECT {} FROM ({}) t GROUP BY {by}", list(names("t.", *keys).chain(calls)), input())
            }
            Operator::Union => node
                .inputs
                .iter()
                .map(|input| format!("({})", self.select(input)))
                .collect::<Vec<_>>()
                .join(" UNION ALL "),
            Operator::Top { order, rows } => {
                let key = |(place, rises, nulls_first): &(usize, bool, bool)| {
                    format!(
                        "t.c{place}{} {} NULLS {}",
                        types::collation(&node.types[*place]),
                        if *rises { "ASC" } else { "DESC" },
                        if *nulls_first { "FIRST" } else { "LAST" }
                    )
                };
                let by = order.iter().map(key).collect::<Vec<_>>().join(", ");
                format!(
                    "SELECT * FROM ({}) t {}{by} LIMIT {rows}",
                    input(),
                    if by.is_empty() { "" } else { "ORDER BY " }
                )
            }
            Operator::Join { kind, keys, condition } => {
                let [left, right] = [0, 1].map(|side| &node.inputs[side]);
                let (types, width) = ([&left.types[..], &right.types].concat(), left.types.len());
                let keys_match = keys.iter().map(|(one, other)| format!("l.c{one} = t.c{other}"));
                let on = keys_match
                    .chain(condition.iter().map(|own| written(own, &types, width)))
                    .reduce(|all, own| format!("{all} AND {own}"));
                let (on, both) =
                    (on.unwrap_or("true".into()), list(names("l.", width).chain(names("t.", right.types.len()))));
                let (left, right) = (self.select(left), self.select(right));
                let exists = format!("EXISTS (SELECT FROM ({right}) t WHERE {on})");
                match kind {
                    JoinKind::Inner => format!("SELECT {both} FROM ({left}) l JOIN ({right}) t ON {on}"),
                    JoinKind::Left => format!("SELECT {both} FROM ({left}) l LEFT JOIN ({right}) t ON {on}"),
                    JoinKind::Full => format!("SELECT {both} FROM ({left}) l FULL JOIN ({right}) t ON {on}"),
                    JoinKind::Semi => format!("SELECT * FROM ({left}) l WHERE {exists}"),
                    JoinKind::Anti => format!("SELECT * FROM ({left}) l WHERE NOT {exists}"),
                    // The server's own `NOT IN` compares each pair of rows once the right side outgrows `work_mem`.
                    JoinKind::NotIn => format!(
                        "SELECT * FROM ({left}) l WHERE NOT {exists} AND NOT EXISTS (SELECT FROM ({right}) t WHERE t.c{} IS NULL) \
                         AND (l.c{} IS NOT NULL OR NOT EXISTS (SELECT FROM ({right}) t))",
                        keys[0].1, keys[0].0
                    ),
                    JoinKind::Mark => format!("SELECT {} FROM ({left}) l", list(names("l.", width).chain([exists]))),
                }
            }
        }
    }
}
