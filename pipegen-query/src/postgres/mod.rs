//! One PostgreSQL server: reaching it, its types, and moving rows out of it and into it.

pub mod address;
mod binary;
pub mod columns;
pub mod connect;
pub mod keys;
pub mod native;
pub mod read;
mod sql;
pub mod types;
mod waiting;
pub mod write;

pub use address::{Address, is_url, without_passwords};
pub use connect::{Connection, Error, Server};
pub use sql::{check_name, literal, quoted, table_name};
pub use waiting::wait;
