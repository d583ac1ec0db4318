//! What may still go wrong once an export has returned. A program may find fault with a count, and say so only in words.

use super::status::names_failure;
use super::{Arm, FnId, Graph, Kind, NodeId, Op, VarId};
use std::collections::BTreeSet;

/// Beside the words that name a failure, these say that rows are missing.
const SHORTFALLS: [&str; 5] = ["only", "short", "truncated", "mismatch", "expected"];
/// A message that begins so is no verdict.
const ASIDES: [&str; 3] = ["warn", "note", "info"];
const FAILING_MACROS: [&str; 5] = ["bail", "ensure", "panic", "assert", "assert_eq"];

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
                Kind::Match { value, arms } if depends(*value) || self.is_next_step(*value, call) => {
                    // An error of the call itself has already failed the export.
                    let is_news = |arm: &&Arm| {
                        !self.pattern_text(node, &arm.pattern).starts_with("Err(") || self.has_other_step(*value, call)
                    };
                    let judging: Vec<_> = arms.iter().filter(is_news).map(|arm| Some(arm.body)).collect();
                    found.extend(self.sole_complaints(&judging));
                    results.extend(arms.iter().flat_map(|arm| arm.pattern.vars()));
                }
                Kind::For { items, body, .. } if depends(*items) && self.complains(*body) => found.push(*body),
                _ => {}
            }
        }
        found
    }

    /// A command has its exit status to fail with. If that is 0, a complaint that stands in place of no other answer is a remark.
    pub(super) fn is_a_command_s_verdict(&self, branch: NodeId) -> bool {
        let choice = self[branch].parent.map(|choice| self.kind(choice));
        let has_alternative = matches!(choice, Some(Kind::Match { .. } | Kind::If { otherwise: Some(_), .. }));
        let follows_an_error = self.error_branch(branch).is_some_and(|(found, _)| found == branch);
        let leaves = |node: NodeId| !matches!(self.kind(node), Kind::Try(_)) && self.may_give_up(node);
        (has_alternative || follows_an_error) && !self.descendants(branch).into_iter().any(leaves)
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
        if is_of_error && !self.has_other_step(condition, call) {
            return false;
        }
        self.depends_on(condition, call, results) || is_of_error && self.is_next_step(condition, call)
    }

    /// Whether an expression runs more of the engine's own code than `call`, such as a check that is chained to it.
    fn has_other_step(&self, value: NodeId, call: NodeId) -> bool {
        let is_step = |node: NodeId| self.called_name(node) == "and_then" || !self.callees(node).is_empty();
        self.descendants(value).into_iter().any(|node| !self.contains(call, node) && is_step(node))
    }

    /// Whether an expression is a further step of the command that exports, and not one that follows every command.
    fn is_next_step(&self, value: NodeId, call: NodeId) -> bool {
        let command = self.ancestors(call).find_map(|outer| match self.kind(outer) {
            Kind::Match { arms, .. } => arms.iter().map(|arm| arm.body).find(|body| self.contains(*body, call)),
            _ => None,
        });
        command.is_some_and(|command| self.contains(command, value)) && self.has_other_step(value, call)
    }

    /// Whether a node ends its function or its program with a failure, or takes a file back.
    pub(super) fn may_give_up(&self, node: NodeId) -> bool {
        // A function that prints is there to show the result.
        let prints = |node: NodeId| matches!(self.kind(node), Kind::Macro(call) if call.name.starts_with("print"));
        let is_check = |callee: FnId| self[callee].body.is_some_and(|it| !self.descendants(it).into_iter().any(prints));
        match self.kind(node) {
            Kind::Try(tried) => {
                self.descendants(*tried).into_iter().any(|step| self.callees(step).into_iter().any(is_check))
            }
            Kind::Return(Some(value)) => self.called_name(*value) == "Err" || self.text(*value).ends_with("FAILURE"),
            Kind::Macro(call) => FAILING_MACROS.contains(&call.name.as_str()),
            _ if self.called_name(node) == "exit" => !self.text(node).ends_with("(0)"),
            _ => self.called_name(node) == "remove_file",
        }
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
    // The name of the program or of the file may stand before it.
    let subject = message.strip_prefix('{').and_then(|rest| rest.split_once('}'));
    let message = subject.and_then(|(_, rest)| rest.strip_prefix(": ")).unwrap_or(message);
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
        for message in [
            "failed",
            "ERROR: {n} rows",
            "-ERR short write",
            "export is incomplete",
            "only {n} of {all}",
            "{path}: write error",
        ] {
            assert!(is_complaint(message), "{message}");
        }
        for message in ["done", "{n} written, {bad} failed", "warning: only {n} rows", "no errors", "OK, 0 errors"] {
            assert!(!is_complaint(message), "{message}");
        }
    }
}
