//! From a URL to a session. It connects or fails as psql does, and refuses what it cannot do.

mod connection;
mod files;
mod server;
mod settings;
mod socket;
mod tls;
mod url;

pub use connection::{Connection, Error};
pub use server::Server;
pub use socket::Endpoint;
pub use url::parse_url;
