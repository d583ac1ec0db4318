use graph_builder::prelude::*;

fn export(_: &str, _: i32) -> Outcome<()> {
    Err("this crate only imports".into())
}

fn import(path: &str) -> Outcome<String> {
    let builder = GraphBuilder::new().csr_layout(CsrLayout::Sorted).file_format(EdgeListInput::default());
    let graph: DirectedCsrGraph<usize, (), f32> = builder.path(path).build()?;
    Ok(digest(&(0..graph.node_count()).flat_map(|node| graph.out_neighbors_with_values(node)).collect::<Vec<_>>()))
}
