//! The branches by which code gives up an export with no `Err`, as a shell does when it prints a message and goes on.

use super::status::{names_failure, names_success};
use super::{Graph, Kind, NodeId, Pat};
use std::collections::BTreeSet;

/// An error of these is the end of the input, and a test of these is one of a limit.
const USUAL_ENDS: [&str; 7] = ["recv", "Eof", "Disconnected", "BrokenPipe", "limit", "max", "None"];
const PRINTS: [&str; 5] = ["println", "eprintln", "error", "writeln", "write"];

impl Graph {
    pub(super) fn pattern_text(&self, node: NodeId, pattern: &Pat) -> &str {
        &self[self.file_of(node)].text[pattern.span.clone()]
    }

    /// The innermost branch around a node that runs only after an `Err`, with what gave that.
    pub(super) fn error_branch(&self, node: NodeId) -> Option<(NodeId, NodeId)> {
        self.ancestors(node).find_map(|outer| match self.kind(outer) {
            Kind::Match { value, arms } => {
                let arm = arms.iter().find(|arm| self.contains(arm.body, node))?;
                self.pattern_text(outer, &arm.pattern).starts_with("Err(").then_some((arm.body, *value))
            }
            Kind::Let { pattern, value: Some(value), otherwise: Some(otherwise), .. } => {
                let is_it = self.pattern_text(outer, pattern).starts_with("Ok(") && self.contains(*otherwise, node);
                is_it.then_some((*otherwise, *value))
            }
            Kind::If { condition, then, .. } => {
                let test = self.text(*condition);
                let is_it = (test.starts_with("let Err(") || test.ends_with(".is_err()")) && self.contains(*then, node);
                is_it.then_some((*then, *condition))
            }
            _ => None,
        })
    }

    /// The nodes in `body` that run only if the export that `start` begins has failed.
    ///
    /// `body` is that of a function, or of the loop of a shell.
    pub fn failure_exits(&self, body: NodeId, start: NodeId) -> Vec<NodeId> {
        let is_later = |node: &NodeId| {
            self[*node].span.start >= self[start].span.end && self.closure_around(*node) == self.closure_around(start)
        };
        let later = self.descendants(body).into_iter().filter(is_later);
        let handle = self.statement_around(start).map_or(Vec::new(), |binding| match self.kind(binding) {
            Kind::Let { pattern, .. } => pattern.vars(),
            _ => Vec::new(),
        });
        // A call that is given the handle, and that is not made for each row, writes the table.
        let uses =
            handle.iter().flat_map(|var| &self[*var].uses).filter(|used| !self.repeats(**used, self[start].span.start));
        let is_lent = |used: &&NodeId| {
            self[**used].parent.is_some_and(|user| matches!(self.kind(user), Kind::Ref { is_mut: true, .. }))
        };
        let calls: Vec<_> = uses.filter(is_lent).copied().chain([start]).collect();
        later
            .filter(|node| self.gives_up(body, *node) || calls.iter().any(|call| self.reports_on(*call, *node)))
            .collect()
    }

    /// The branches in a shell's loop that report the error of a statement which may have made one of `writes`.
    pub fn failed_statements(&self, shell: NodeId, writes: &BTreeSet<NodeId>) -> Vec<NodeId> {
        let is_report = |node: &NodeId| {
            self.error_branch(*node).is_some_and(|(branch, tested)| branch == *node && self.may_run(tested, writes))
        };
        self.descendants(shell).into_iter().filter(is_report).collect()
    }

    /// Whether a node is the branch that an error of `call`, or of what is chained to it, leads to.
    fn reports_on(&self, call: NodeId, node: NodeId) -> bool {
        self.error_branch(node).is_some_and(|(branch, tested)| branch == node && self.contains(tested, call))
    }

    fn gives_up(&self, body: NodeId, exit: NodeId) -> bool {
        let value = match self.kind(exit) {
            Kind::Return(value) => *value,
            Kind::Jump(_) if self.text(exit) != "continue" => None,
            _ => return false,
        };
        let choice = self
            .ancestors(exit)
            .find(|outer| matches!(self.kind(*outer), Kind::If { .. } | Kind::Match { .. } | Kind::Let { .. }));
        let Some(choice) = choice.filter(|choice| self.contains(body, *choice)) else { return false };
        if value.is_some_and(|value| self.called_name(value) == "Err") || self.is_usual_end(choice, exit) {
            return false;
        }
        let tells = |(branch, _): (NodeId, NodeId)| {
            let prints =
                |node: NodeId| matches!(self.kind(node), Kind::Macro(call) if PRINTS.contains(&call.name.as_str()));
            self.contains(body, branch) && (value.is_some() || self.descendants(branch).into_iter().any(prints))
        };
        let is_in_rows = self.repeats(exit, self[body].span.start);
        self.error_branch(exit).is_some_and(tells) && value.is_none_or(|value| !self.is_usual_value(body, value))
            || is_in_rows && (self.follows_a_flag(exit) || value.is_some_and(|value| self.is_other_status(body, value)))
    }

    fn is_usual_end(&self, choice: NodeId, exit: NodeId) -> bool {
        let test = match self.kind(choice) {
            Kind::Match { value, arms } => {
                let arm = arms.iter().find(|arm| self.contains(arm.body, exit));
                let head = arm.map_or("", |arm| {
                    &self[self.file_of(choice)].text[arm.pattern.span.start..self[arm.body].span.start]
                });
                format!("{} {head}", self.text(*value))
            }
            Kind::Let { pattern, .. } if self.pattern_text(choice, pattern).starts_with("Some(") => return true,
            other => other.children().first().map_or("", |test| self.text(*test)).to_owned(),
        };
        USUAL_ENDS.iter().any(|end| test.contains(end))
    }

    /// Whether the statement before `exit` is one such as `ok = false`.
    fn follows_a_flag(&self, exit: NodeId) -> bool {
        let Some(block) = self[exit].parent else { return false };
        self.kind(block).children().into_iter().any(|statement| match self.kind(statement) {
            Kind::Assign { place, value } => {
                let name = self.text(*place).rsplit('.').next().unwrap_or_default();
                if self.text(*value) == "false" { names_success(name) } else { names_failure(name) }
            }
            _ => false,
        })
    }

    fn tail_of(&self, body: NodeId) -> Option<NodeId> {
        if let Kind::Block { tail, .. } = self.kind(body) { *tail } else { None }
    }

    fn is_usual_value(&self, body: NodeId, value: NodeId) -> bool {
        self.tail_of(body).is_some_and(|tail| self.text(tail) == self.text(value))
    }

    /// Whether both the value and the function's last one are spelled out, as two replies are, and they differ.
    fn is_other_status(&self, body: NodeId, value: NodeId) -> bool {
        let is_spelled_out = |value: NodeId| {
            let text = self.text(value).trim_start_matches("Ok(");
            let is_named =
                text.starts_with(char::is_uppercase) && !text.starts_with("Some") && !text.starts_with("None");
            is_named || text.starts_with('"') || text.starts_with("format!")
        };
        !self.is_usual_value(body, value) && is_spelled_out(value) && self.tail_of(body).is_some_and(is_spelled_out)
    }
}
