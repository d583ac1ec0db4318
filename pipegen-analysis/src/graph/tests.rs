//! What the graph infers of types and calls.

use super::{Graph, Kind, NodeId, Typed};

const ITEMS: &str = "
    struct Table { name: String, rows: Vec<Row> }
    struct Row { id: u32 }
    type Shared = std::rc::Rc<Table>;
    trait Save { fn save(&self); }
    impl Save for Table { fn save(&self) {} }
    impl Save for Row { fn save(&self) {} }
    impl Table { fn first(&self) -> Option<&Row> { self.rows.first() } fn len(&self) -> usize { 0 } }
    impl Row { fn len(&self) -> usize { 1 } fn new(id: u32) -> Self { Row { id } } }
    fn take(row: Row) {}
";

/// The graph of a function's body, and the last node in it whose text is `wanted`.
fn find(body: &str, wanted: &str) -> (Graph, NodeId) {
    let graph =
        Graph::of_source(&format!("{ITEMS} fn f(t: &Table, s: Shared, d: &dyn Save) -> Option<u32> {{ {body} }}"));
    let body = graph[graph.functions_named("f")[0]].body.unwrap();
    let is_it = |node: &NodeId| graph.text(*node) == wanted && !matches!(graph.kind(*node), Kind::Block { .. });
    let node = graph.descendants(body).into_iter().filter(is_it).max_by_key(|node| graph[*node].span.start).unwrap();
    (graph, node)
}

fn name(graph: &Graph, typed: Option<Typed>) -> String {
    typed.map_or("?".into(), |typed| graph.core(typed).ty.name().to_owned())
}

#[test]
fn types_follow_fields_calls_loops_and_aliases() {
    for (body, expression, expected) in [
        ("t.name;", "t.name", "String"),
        ("s.name;", "s.name", "String"),
        ("t.rows[0].id;", "t.rows[0].id", "u32"),
        ("for row in &t.rows { row; }", "row", "Row"),
        ("let row = t.first()?; row;", "row", "Row"),
        ("if let Some(row) = t.first() { row.id; }", "row.id", "u32"),
        ("t.rows.iter().map(|row| row.id);", "row.id", "u32"),
        ("let row = Row::new(1); row.id;", "row.id", "u32"),
        ("let x = other::make(); x;", "x", "?"),
    ] {
        let (graph, node) = find(body, expression);
        assert_eq!(name(&graph, graph.type_of(node)), expected, "{body}");
    }
}

#[test]
fn an_expected_type_comes_from_where_a_value_goes() {
    for (body, expected) in [
        ("let row: Row = make();", "Row"),
        ("take(make());", "Row"),
        ("let row = make(); take(row);", "Row"),
        ("Row { id: make() };", "u32"),
        ("Some(if true { make() } else { 0 })", "u32"),
        ("other::take(make());", "?"),
    ] {
        let (graph, node) = find(body, "make()");
        assert_eq!(name(&graph, graph.expected_type(node)), expected, "{body}");
    }
}

#[test]
fn a_call_reaches_the_impl_of_its_receiver_or_every_impl_of_its_trait() {
    for (call, expected) in [
        ("t.len()", &["Table"][..]),
        ("t.rows[0].len()", &["Row"]),
        ("t.rows.len()", &[]),
        ("t.save()", &["Table"]),
        ("d.save()", &["Table", "Row"]),
        ("Row::new(1)", &["Row"]),
    ] {
        let (graph, node) = find(&format!("{call};"), call);
        let owners = graph.callees(node).into_iter().filter_map(|function| graph.owner_of(function));
        assert_eq!(owners.map(|owner| &graph[owner].name).collect::<Vec<_>>(), expected, "{call}");
    }
}

#[test]
fn callers_are_the_calls_that_reach_a_function() {
    let (graph, node) = find("t.len(); t.rows[0].len();", "t.len()");
    assert_eq!(graph.callers(graph.callees(node)[0]), [node]);
}
