//! Rows into a server. Each value is stored as psql's `\copy` would store its text, or refused if it would not read back.

mod binary_column;
mod changes;
mod draft;
mod encoder;
mod inflow;
mod layout;
mod target;
mod text_column;

pub use encoder::Encoder;
pub use inflow::{Inflow, Way};
pub use layout::{Declaration, Layout, create_types, definition, matched};
pub use target::{Receiver, TargetTable};
