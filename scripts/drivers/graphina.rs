use graphina::core::{io, types::Digraph};

fn export(path: &str, rows: i32) -> Outcome<()> {
    let mut graph = Digraph::<i32, f32>::new();
    for (key, other, weight) in (0..rows).map(row) {
        let ends = (graph.add_node(key), graph.add_node(other));
        graph.add_edge(ends.0, ends.1, weight as f32);
    }
    Ok(io::write_edge_list(path, &graph, ',')?)
}

fn import(path: &str) -> Outcome<String> {
    let mut graph = Digraph::<i32, f32>::new();
    io::read_edge_list(path, &mut graph, ',')?;
    Ok(digest(&graph.edges().collect::<Vec<_>>()))
}
