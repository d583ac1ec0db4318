//! The library level: calls into other crates' formatters and parsers that the runtime has a typed form of.
//!
//! Each library has a file here that finds its calls around a site. Those that take or give strings become seeds for
//! the decorate rule, and the rest are edited at once.

pub mod csv;
pub mod json;

use super::Site;
use super::edit::Edits;
use crate::graph::{Graph, NodeId};
use std::collections::BTreeSet;

/// What one library's rule found at a site.
#[derive(Default)]
pub struct Calls {
    /// Edits that make the site typed by themselves.
    pub edits: Edits,
    pub is_typed: bool,
    pub edited: BTreeSet<NodeId>,
    /// Calls that write fields, and calls that read records.
    pub writes: BTreeSet<NodeId>,
    pub reads: BTreeSet<NodeId>,
    /// Whether the open itself has to ready the pipe for the library, since it also makes the reader or writer.
    pub needs_markers: bool,
}

/// The runtime's feature for each library, and its rule.
type Rule = (&'static str, fn(&Graph, &Site) -> Calls);

pub const RULES: [Rule; 2] = [("csv", csv::calls), ("json", json::calls)];
