//! How one node fetches rows from another: through dblink, over a connection that lasts as long as its session.

use super::cluster::Cluster;
use crate::postgres::{Connection, Error, literal};
use futures::SinkExt;
use std::io::Cursor;

const DBLINK: &str = "SELECT pg_advisory_xact_lock(0); CREATE EXTENSION IF NOT EXISTS dblink SCHEMA pipegen; \
    SELECT set_config('search_path', concat_ws(', ', nullif(current_setting('search_path'), ''), extnamespace::regnamespace), false) \
    FROM pg_extension WHERE extname = 'dblink'";

fn name(node: usize) -> String {
    format!("'pipegen.node{node}'")
}

/// SQL for the rows of `query` on `node`.
pub fn call(node: usize, query: &str) -> String {
    format!("dblink({}, {})", name(node), literal(&format!("SET extra_float_digits = 3; SET datestyle = ISO; {query}")))
}

/// The addresses hold passwords. They go as the rows of a `COPY`, since a server can log all statements and their parameters.
async fn send_addresses(cluster: &Cluster, session: &Connection) -> Result<(), Error> {
    let line = |node| format!("{node},\"{}\"\n", cluster.link(node).replace('"', "\"\""));
    session.tell(format!("{DBLINK}; CREATE TEMP TABLE pipegen_links (node integer, link text)")).await?;
    let mut sink = std::pin::pin!(session.client.copy_in("COPY pipegen_links FROM STDIN (FORMAT csv)").await?);
    sink.send(Cursor::new((0..cluster.nodes.len()).map(line).collect::<String>())).await?;
    sink.finish().await?;
    let keep = "SELECT count(set_config('pipegen.node' || node, link, false)) FROM pipegen_links";
    session.tell(format!("{keep}; DROP TABLE pipegen_links")).await.map(drop)
}

/// Opens the links that the [`call`]s in `query` need, in the session of `node`.
pub async fn open(cluster: &Cluster, node: usize, session: &Connection, query: &str) -> Result<(), Error> {
    let links = &cluster.nodes[node].links;
    for other in (0..cluster.nodes.len()).filter(|other| query.contains(&name(*other))) {
        if links.borrow().is_none() {
            send_addresses(cluster, session).await?;
        }
        if !links.borrow_mut().get_or_insert_default().contains(&other) {
            session.tell(format!("SELECT dblink_connect({0}, current_setting({0}))", name(other))).await?;
            links.borrow_mut().get_or_insert_default().insert(other);
        }
    }
    Ok(())
}
