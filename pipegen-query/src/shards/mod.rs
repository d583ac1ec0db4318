//! Tables on PostgreSQL nodes. The largest parts of a plan that the nodes can run are sent there, and the rest runs here on
//! their results. One ordinary server is a cluster of one node.

mod catalog;
mod cluster;
mod clusters;
mod comparing;
mod compile;
pub mod distribute;
mod file;
pub mod functions;
mod links;
pub mod origin;
mod routes;
pub mod shared;
mod single;
mod table;
mod tracker;
mod views;
pub mod zones;

pub use cluster::has_connected;
pub use clusters::Clusters;
pub use table::Sharded;
