//! What a library's rule finds at a site.

use super::super::edit::Edits;
use crate::graph::NodeId;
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
