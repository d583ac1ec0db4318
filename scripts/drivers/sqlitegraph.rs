use sqlitegraph::{GraphEntity, SqliteGraph};

fn export(path: &str, rows: i32) -> Outcome<()> {
    let graph = SqliteGraph::open_in_memory()?;
    for key in 0..rows {
        let (kind, name, data) = ("row".into(), "name".into(), serde_json::json!({ "values": row(key) }));
        graph.insert_entity(&GraphEntity { id: 0, kind, name, file_path: None, data })?;
    }
    Ok(sqlitegraph::dump_graph_to_path(&graph, path)?)
}

fn import(path: &str) -> Outcome<String> {
    let graph = SqliteGraph::open_in_memory()?;
    sqlitegraph::load_graph_from_path(&graph, path)?;
    Ok(digest(&(1..).map_while(|id| graph.get_entity(id).ok()).collect::<Vec<_>>()))
}
