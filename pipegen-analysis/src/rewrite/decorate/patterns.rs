//! Patterns over typed values: giving their variables shapes, and comparing with string literals.

use super::shape::Shape;
use super::{Limit, Point, Retyping, Slot};
use crate::graph::{Arm, NodeId, Pat, PatKind};

impl<'g> Retyping<'g> {
    /// `limit` keeps the value plain, should the pattern be unable to take it.
    pub(super) fn bind(&mut self, pattern: &'g Pat, shape: &Shape, from: Point, limit: Limit) {
        let mut literals = Vec::new();
        if !self.destructure(pattern, shape, from, &mut literals) || !literals.is_empty() {
            self.complain(limit);
        }
    }

    /// Gathers the string literals that stand against typed values. Returns false if the pattern does not fit.
    fn destructure(&mut self, pattern: &'g Pat, shape: &Shape, from: Point, literals: &mut Vec<&'g Pat>) -> bool {
        // A pattern that looks through a reference binds references.
        let through = |inner: &Shape| {
            if let Shape::Ref(is_mut, _) = shape { inner.clone().borrowed(*is_mut) } else { inner.clone() }
        };
        let is_literal = |pattern: &Pat| matches!(pattern.kind, PatKind::Str);
        let parts: Vec<(&Pat, Shape)> = match (&pattern.kind, shape.core()) {
            (PatKind::Bind { var, by_ref, inner }, _) => {
                let bound = if *by_ref { shape.clone().borrowed(false) } else { shape.clone() };
                self.round.edges.push((from, Point::Slot(Slot::Var(*var))));
                if self.offer(Slot::Var(*var), &bound) != bound {
                    return false;
                }
                inner.iter().map(|inner| (&**inner, shape.clone())).collect()
            }
            (_, Shape::Plain) | (PatKind::Wild | PatKind::Rest, _) => return true,
            (PatKind::Or(cases), Shape::Str) if cases.iter().all(is_literal) => {
                literals.push(pattern);
                return true;
            }
            (PatKind::Str, Shape::Str) => {
                literals.push(pattern);
                return true;
            }
            (PatKind::Or(cases), _) => {
                let mut inside = Vec::new();
                return cases.iter().all(|case| self.destructure(case, shape, from, &mut inside)) && inside.is_empty();
            }
            (PatKind::Ref(inner), _) => match shape {
                Shape::Ref(_, target) => vec![(inner, (**target).clone())],
                _ => return false,
            },
            (PatKind::Fields(path, _), Shape::Maybe(_)) if path.last().is_some_and(|name| name == "Err") => {
                return true;
            }
            (PatKind::Other, Shape::Maybe(_)) => return true,
            (PatKind::Fields(_, fields), Shape::Maybe(inner)) => {
                fields.iter().map(|(_, part)| (part, through(inner))).collect()
            }
            (PatKind::Tuple(parts), Shape::Tuple(shapes)) => {
                let rest = parts.iter().position(|part| matches!(part.kind, PatKind::Rest)).unwrap_or(parts.len());
                let pairs = parts[..rest].iter().zip(shapes).chain(parts[rest..].iter().rev().zip(shapes.iter().rev()));
                pairs.map(|(part, shape)| (part, through(shape))).collect()
            }
            (PatKind::Slice(parts), Shape::Many(item)) => {
                let is_rest =
                    |part: &Pat| part.children().first().is_some_and(|inner| matches!(inner.kind, PatKind::Rest));
                parts.iter().map(|part| (part, through(if is_rest(part) { shape.core() } else { item }))).collect()
            }
            _ => return false,
        };
        parts.into_iter().fold(true, |fits, (part, shape)| self.destructure(part, &shape, from, literals) && fits)
    }

    pub(super) fn match_arms(&mut self, value: NodeId, arms: &'g [Arm]) {
        let shape = self.take(value, value);
        let binds_nothing = arms.iter().all(|arm| arm.pattern.vars().is_empty());
        let mut all_literals = Vec::new();
        for arm in arms {
            let mut literals = Vec::new();
            if !self.destructure(&arm.pattern, &shape, Point::Node(value), &mut literals) {
                self.complain(Limit::Block(value));
            }
            self.all_plain(arm.guard.as_slice());
            if !(binds_nothing && shape == Shape::Str) {
                self.literals_to_guard(value, arm, &literals);
            }
            all_literals.extend(literals);
        }
        if binds_nothing && shape == Shape::Str {
            self.round.edits.call_on(
                self.graph,
                value,
                comparison(all_literals.iter().map(|literal| self.text_of(value, literal))),
            );
        }
    }

    fn text_of(&self, near: NodeId, pattern: &Pat) -> &'g str {
        &self.graph[self.graph.file_of(near)].text[pattern.span.clone()]
    }

    /// An `AStr` cannot be matched against a literal, so the arm binds it and compares in its guard.
    fn literals_to_guard(&mut self, value: NodeId, arm: &Arm, literals: &[&Pat]) {
        let (graph, file) = (self.graph, self.graph.file_of(value));
        let mut tests = Vec::new();
        for (index, literal) in literals.iter().enumerate() {
            let (name, text) = (
                if index == 0 { "literal".to_owned() } else { format!("literal{index}") },
                self.text_of(value, literal),
            );
            tests.push(format!("matches!({name}{}, {text})", comparison([text])));
            self.round.edits.replace(file, literal.span.clone(), name);
        }
        match (tests.join(" && "), arm.guard) {
            (test, _) if test.is_empty() => {}
            (test, Some(guard)) => self.round.edits.wrap_node(graph, guard, &format!("{test} && ("), ")"),
            (test, None) => self.round.edits.wrap(file, &arm.pattern.span, "", &format!(" if {test}")),
        }
    }

    /// The value of a `matches!`.
    pub(super) fn matched_against_literals(&mut self, call: NodeId, value: NodeId) -> Shape {
        let graph = self.graph;
        let pattern = &graph[graph.file_of(call)].text[graph[value].span.end..graph[call].span.end];
        let only_literals = pattern.split('"').step_by(2).all(|between| !between.contains(char::is_alphanumeric));
        if self.shape(value) != Shape::Str || !only_literals {
            return self.all_plain(&[value]);
        }
        self.take(value, value);
        self.round.edits.call_on(graph, value, comparison([pattern]));
        Shape::Plain
    }
}

/// The call that gives a string to compare with these literals. Only a literal with a digit can equal a number.
fn comparison<'a>(literals: impl IntoIterator<Item = &'a str>) -> &'static str {
    if literals.into_iter().any(|text| text.contains(|c: char| c.is_ascii_digit())) { ".text()" } else { ".keyword()" }
}
