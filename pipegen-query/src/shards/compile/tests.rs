use super::annotate::annotate;
use super::combine::combine;
use super::parallelise::{Spread, parallelise};
use super::translate::translate;
use super::{Graph, Move, Operator};
use crate::postgres::columns::Column;
use crate::postgres::types::{Kind, Type};
use crate::shards::catalog::{Key, Scheme, Table};
use crate::shards::table::Sharded;
use datafusion::arrow::datatypes::DataType;
use datafusion::prelude::SessionContext;
use futures::executor::block_on;
use std::sync::Arc;

fn column(name: &str, base: &str, distinct: f64) -> Column {
    let kind = if base == "text" { Kind::Text(None) } else { Kind::Integer(DataType::Int64) };
    let own = Type { name: base.into(), base: base.into(), kind, is_domain: false, definitions: Vec::new() };
    Column { distinct, ..Column::new(name.into(), own.into()) }
}

/// Each table has `k`, which is unique, `g` with ten values, and the text `s`. All but `small` are hashed by `k`.
fn graph(text: &str, is_robust: bool) -> Option<Graph> {
    let context = SessionContext::new();
    for (name, rows) in [("big", 1e8), ("large", 1e7), ("little", 1e3), ("small", 10.0)] {
        let columns = vec![column("k", "bigint", -1.0), column("g", "bigint", 10.0), column("s", "text", -1.0)];
        let keys = (name != "small").then(|| vec![Key { column: 0, scheme: Scheme::Hash, has_nulls: true }]);
        let table = Table { name: name.into(), columns, rows, keys, copies: 1, ..Table::default() };
        context.register_table(name, Arc::new(Sharded { table: table.into(), cluster: 0 })).unwrap();
    }
    let plan = block_on(context.sql(text)).unwrap().into_optimized_plan().unwrap();
    annotate(&plan, None, &|scan| Sharded::of(scan).map(|own| own.table), is_robust)
}

fn moves(text: &str) -> Vec<Move> {
    combine(&parallelise(&graph(text, false).unwrap(), 4).node, 4).iter().filter_map(|plan| plan.output).collect()
}

#[test]
fn what_is_used_twice_or_is_costly_to_redo_is_kept() {
    let twice =
        graph("with s as (select g, sum(k) n from big group by g) select * from s a join s b on a.n = b.g", false)
            .unwrap();
    assert!(matches!(&twice.kept[..], [only] if matches!(only.operator, Operator::Group { .. })));
    let costly = "select * from (select g, sum(k) n from big group by g) s join large on n = k";
    assert_eq!([false, true].map(|is_robust| graph(costly, is_robust).unwrap().kept.len()), [0, 1]);
    assert!(graph("select upper(s) from big", false).is_none());
}

#[test]
fn rows_move_only_where_they_must_and_by_the_cheapest_way() {
    assert_eq!(
        moves("select a.k, count(*) from big a join large b on a.k = b.k join small c on b.g = c.k group by 1"),
        []
    );
    assert_eq!(moves("select a.s from big a join little b on a.g = b.g"), [Move::ToAll]);
    assert_eq!(moves("select a.s from big a join large b on a.k = b.g"), [Move::Hash(0)]);
    assert_eq!(moves("select a.s from small a left join big b on a.g = b.k"), [Move::Hash(0)]);
    assert_eq!(moves("select avg(k) from big"), [Move::ToOne]);
}

#[test]
fn a_sum_is_taken_in_two_steps() {
    let best = parallelise(&graph("select count(*) from big", false).unwrap(), 4);
    let plans = combine(&best.node, 4);
    assert_eq!(
        (best.spread, plans.iter().map(|plan| plan.is_partitioned).collect()),
        (Spread::Single, vec![true, false])
    );
    assert_eq!(
        translate(&plans[1], 0, &["x".into()], ""),
        "SELECT sum(t.c0)::bigint AS c0 FROM (SELECT t.c0 AS c0 FROM x t) t GROUP BY ()"
    );
}

#[test]
fn text_stays_text() {
    let plans = combine(&parallelise(&graph(r"select s from big where s = 'a''''b\'''", false).unwrap(), 4).node, 4);
    assert!(translate(&plans[0], 0, &[], "").ends_with(r#"(t.c0 = (E'a''''b\\'''::text)))"#));
}
