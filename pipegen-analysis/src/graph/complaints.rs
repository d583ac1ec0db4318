//! The branches in which a shell finds fault with what an export returned, such as a count, and says so only in words.

use super::status::names_failure;
use super::{Graph, Kind, NodeId, Op, VarId};
use std::collections::BTreeSet;

/// Beside the words that name a failure, these say that rows are missing.
const SHORTFALLS: [&str; 5] = ["only", "short", "truncated", "mismatch", "expected"];
/// A message that begins so is no verdict.
const ASIDES: [&str; 3] = ["warn", "note", "info"];

impl Graph {
    /// `later` are the nodes that may run after `call`.
    pub(super) fn complaints(&self, call: NodeId, later: &[NodeId]) -> Vec<NodeId> {
        let mut nodes: Vec<_> = self.ancestors(call).take_while(|outer| self.is_within_statement(*outer)).collect();
        nodes.extend(later);
        nodes.sort_by_key(|node| self[*node].span.start);
        let (mut results, mut found) = (BTreeSet::new(), Vec::new());
        for node in nodes {
            let depends = |value: NodeId| self.depends_on(value, call, &results);
            match self.kind(node) {
                Kind::Let { pattern, value: Some(value), .. } if depends(*value) => results.extend(pattern.vars()),
                Kind::Assign { place, value } | Kind::Binary { op: Op::AddAssign, left: place, right: value } => {
                    if let (Kind::Var(var), true) = (self.kind(*place), depends(*value)) {
                        results.insert(*var);
                    }
                }
                Kind::If { condition, then, otherwise } if self.judges(*condition, call, &results) => {
                    found.extend(self.sole_complaints(&[Some(*then), *otherwise]));
                }
                Kind::Match { value, arms } if depends(*value) => {
                    // An error of the call itself has already failed the export.
                    let judging = arms.iter().filter(|arm| !self.pattern_text(node, &arm.pattern).starts_with("Err("));
                    found.extend(self.sole_complaints(&judging.map(|arm| Some(arm.body)).collect::<Vec<_>>()));
                    results.extend(arms.iter().flat_map(|arm| arm.pattern.vars()));
                }
                _ => {}
            }
        }
        found
    }

    fn is_within_statement(&self, node: NodeId) -> bool {
        !matches!(self.kind(node), Kind::Block { .. })
    }

    fn depends_on(&self, value: NodeId, call: NodeId, results: &BTreeSet<VarId>) -> bool {
        let is_result = |node: NodeId| matches!(self.kind(node), Kind::Var(var) if results.contains(var));
        self.descendants(value).into_iter().any(|node| node == call || is_result(node))
    }

    /// Whether a condition looks at what the call returned, and not just at whether it gave an error.
    fn judges(&self, condition: NodeId, call: NodeId, results: &BTreeSet<VarId>) -> bool {
        let test = self.text(condition);
        let is_of_error = test.starts_with("let Err(") || test.ends_with(".is_err()") || test.ends_with(".is_ok()");
        !is_of_error && self.depends_on(condition, call, results)
    }

    /// The branches of a choice that tell of failure, provided that some other does not.
    fn sole_complaints(&self, branches: &[Option<NodeId>]) -> Vec<NodeId> {
        let found: Vec<_> = branches.iter().flatten().copied().filter(|branch| self.complains(*branch)).collect();
        if found.len() < branches.len() { found } else { Vec::new() }
    }

    /// Whether a branch tells of failure whichever way it goes on.
    fn complains(&self, node: NodeId) -> bool {
        match self.kind(node) {
            Kind::Str(text) => is_complaint(text),
            Kind::Macro(call) if call.name == "error" => true,
            Kind::If { .. } | Kind::Match { .. } | Kind::Closure { .. } | Kind::Let { .. } => false,
            Kind::Method(method) if method.name == "expect" => false,
            other => other.children().into_iter().any(|child| self.complains(child)),
        }
    }
}

/// A verdict comes first in its message. One that begins with a count, as `{ok} written, {bad} failed` does, is a summary.
fn is_complaint(message: &str) -> bool {
    let head = message.split('{').next().unwrap_or_default().to_lowercase();
    let words: Vec<_> = head.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).collect();
    let is_aside = words.first().is_some_and(|first| ASIDES.iter().any(|aside| first.starts_with(aside)));
    !is_aside && (names_failure(&words.join("_")) || words.iter().any(|word| SHORTFALLS.contains(word)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_is_told_from_a_summary_and_a_warning() {
        for message in ["failed", "ERROR: {n} rows", "-ERR short write", "export is incomplete", "only {n} of {all}"] {
            assert!(is_complaint(message), "{message}");
        }
        for message in ["done", "{n} written, {bad} failed", "warning: only {n} rows", "no errors", "OK, 0 errors"] {
            assert!(!is_complaint(message), "{message}");
        }
    }
}
