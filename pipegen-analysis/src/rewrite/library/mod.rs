//! The library level: calls into other crates' formatters and parsers that the runtime has a typed form of.
//!
//! Each library has a file here that finds its calls around a site. Those that take or give strings become seeds for
//! the decorate rule, and the rest are edited at once.

mod calls;
pub mod csv;
mod csv_async;
pub mod json;

use super::Site;
use crate::graph::Graph;
pub use calls::Calls;

/// The runtime's feature for each library, and its rule.
type Rule = (&'static str, fn(&Graph, &Site) -> Calls);

pub const RULES: [Rule; 3] = [("csv", csv::calls), ("csv-async", csv_async::calls), ("json", json::calls)];
