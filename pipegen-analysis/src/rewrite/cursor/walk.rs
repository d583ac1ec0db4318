//! What is known of one walk along a line.

use super::spot::Spot;
use crate::graph::{Graph, NodeId, VarId};
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// The offsets that belong together, and all that has to change with them.
#[derive(Clone)]
pub struct Walk<'g> {
    pub(super) graph: &'g Graph,
    /// Whether a variable that is bound to a part of some text counts as that part, or as a text of its own.
    pub(super) looks_through: bool,
    /// The calls whose receiver has to be the skeleton.
    pub measures: BTreeSet<NodeId>,
    pub cuts: BTreeSet<NodeId>,
    /// The strings that are measured or cut, and those between them.
    pub texts: BTreeSet<NodeId>,
    /// The signs that are known only when the engine runs, with the variables that each names.
    pub signs: BTreeMap<String, Vec<VarId>>,
    /// The buffers of reads that append to the text, and the offsets that outlive each.
    pub appends: BTreeMap<NodeId, BTreeSet<VarId>>,
    /// Where each offset is measured from, and whether it always stands at a sign or at the end.
    pub(super) offsets: BTreeMap<VarId, (Spot, bool)>,
    pub(super) bytes: BTreeSet<VarId>,
    /// The uses of offsets and bytes that are accounted for.
    pub(super) seen: BTreeSet<NodeId>,
    pub(super) guesses: Rc<Cell<usize>>,
}
