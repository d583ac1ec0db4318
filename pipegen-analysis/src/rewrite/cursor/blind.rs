//! What code does if the byte at some spot belongs to a number, and so equals no sign.

use super::signs::{WHITE, are_signs, tried};
use super::spot::{Spot, bare, cut_at, diverges, is_loop, operator, value_of, var_at};
use super::walk::Walk;
use crate::graph::{Arm, Kind, NodeId, Op, Pat, PatKind, VarId};
use std::collections::BTreeSet;

/// The assumption, and what has been met under it.
struct Trial<'s> {
    spot: &'s Spot,
    /// The tests count only if the spot is the same from here in the source to `at`, or else to the test itself.
    since: usize,
    at: Option<NodeId>,
    /// Whether a condition was met that may differ between the bytes of a number, or that does something.
    is_unsteady: bool,
    has_forked: bool,
    leaves: bool,
    /// The flags that are set, each with its value.
    settings: BTreeSet<String>,
    /// Whether it may move the offset.
    may_step: bool,
}

/// For each way through some code, how many steps it took and whether it went on to the next turn.
type Ways = BTreeSet<(usize, bool)>;

impl<'s> Trial<'s> {
    fn new(spot: &'s Spot, since: usize, at: Option<NodeId>) -> Self {
        let settings = BTreeSet::new();
        Self { spot, since, at, is_unsteady: false, has_forked: false, leaves: false, settings, may_step: false }
    }

    /// Whether doing it all again changes nothing more.
    fn settles(&self) -> bool {
        let most = if self.leaves { 0 } else { 1 };
        !self.is_unsteady && (self.settings.len() <= most || !self.has_forked)
    }
}

impl Walk<'_> {
    /// Whether a node is reached only if the byte at `spot` is no number's.
    pub(super) fn rules_out_number(&mut self, spot: &Spot, node: NodeId) -> bool {
        let graph = self.graph;
        let path = std::iter::once(node).chain(graph.ancestors(node));
        path.zip(graph.ancestors(node)).any(|(inner, outer)| {
            let trial = &mut Trial::new(spot, graph[outer].span.start, Some(node));
            match graph.kind(outer) {
                Kind::If { condition, then, .. } if inner != *condition => {
                    self.truth(*condition, trial) == Some(inner != *then)
                }
                Kind::Other(parts) if parts.len() == 2 && inner == parts[1] => {
                    self.truth(parts[0], trial) == Some(false)
                }
                Kind::Binary { left, right, .. } if inner == *right => {
                    let op = operator(graph, *left, *right);
                    ["&&", "||"].contains(&op) && self.truth(*left, trial) == Some(op == "||")
                }
                Kind::Match { value, arms } if arms.iter().any(|arm| arm.body == inner) => {
                    !self.arms_taken(*value, arms, trial).contains(&inner)
                }
                Kind::Block { statements, .. } => {
                    let mut earlier = statements.iter().take_while(|statement| **statement != inner);
                    earlier.any(|statement| self.holds_up(*statement, spot, node))
                }
                _ => false,
            }
        })
    }

    /// Whether a statement never ends with a number's byte at `spot`.
    fn holds_up(&mut self, statement: NodeId, spot: &Spot, at: NodeId) -> bool {
        let (graph, span) = (self.graph, &self.graph[statement].span);
        let breaks = |node: NodeId| matches!(graph.kind(node), Kind::Jump(_)) && graph.text(node).starts_with("break");
        match graph.kind(statement) {
            Kind::If { condition, then, .. } if diverges(graph, *then) => {
                self.truth(*condition, &mut Trial::new(spot, span.start, Some(at))) == Some(true)
            }
            Kind::Other(parts) if is_loop(graph, statement) && self.is_fresh(spot, span.end + 1, at) => {
                let trial = &mut Trial::new(spot, span.start, None);
                let is_own =
                    |node: &NodeId| graph.ancestors(*node).find(|outer| is_loop(graph, *outer)) == Some(statement);
                let stays = |walk: &mut Self, exit: NodeId| is_own(&exit) && walk.rules_out_number(spot, exit);
                let mut exits = graph.descendants(statement).into_iter().filter(|node| breaks(*node));
                (parts.len() == 1 || self.truth(parts[0], trial) == Some(true)) && exits.all(|exit| stays(self, exit))
            }
            _ => false,
        }
    }

    /// Accounts for an `offset += 1` in a loop that takes it through a number.
    pub(super) fn scan(&mut self, step: NodeId, from: &Spot) -> Option<bool> {
        let graph = self.graph;
        let (terms, 1) = self.sum(step) else { return None };
        let repeat = graph.ancestors(step).find(|outer| is_loop(graph, *outer))?;
        (terms.len() == 1 && matches!(graph.kind(repeat), Kind::Other(_))).then_some(())?;
        self.seen.remove(&terms[0]);
        self.idles(repeat, &from.plus(&terms, 0), Some(terms[0])).map(|()| false)
    }

    /// Succeeds if, on a number's byte, a loop's turn does nothing that counts but go on to the next byte.
    /// `stepped` is the place in an assignment by which the loop must be seen to do that.
    pub(super) fn idles(&mut self, repeat: NodeId, spot: &Spot, stepped: Option<NodeId>) -> Option<()> {
        let (graph, parts) = (self.graph, self.graph.kind(repeat).children());
        let trial = &mut Trial { may_step: stepped.is_some(), ..Trial::new(spot, graph[repeat].span.start, None) };
        if let (Kind::Other(_), [condition, _]) = (graph.kind(repeat), &parts[..]) {
            trial.leaves = self.truth(*condition, trial) != Some(true);
            trial.has_forked = trial.leaves;
        }
        let ways = self.run(*parts.last()?, trial)?;
        let takes_one_step = ways.iter().all(|(steps, _)| *steps == usize::from(trial.may_step));
        // A turn that began at a sign may have moved on to a number before it takes this step.
        let is_safe = |place: NodeId| {
            let is_last = graph.kind(parts[parts.len() - 1]).children().last().copied() == graph[place].parent;
            let only_steps = is_last && trial.settings.is_empty() && !trial.leaves;
            self.seen.contains(&place) && (only_steps || self.is_fresh(spot, trial.since, place))
        };
        (takes_one_step && trial.settles() && stepped.is_none_or(is_safe)).then_some(())
    }

    /// Accounts for what `find` or `position` looks for. It stops at nothing but a sign.
    pub(super) fn passes_numbers(&mut self, pattern: NodeId) -> Option<bool> {
        let graph = self.graph;
        let Kind::Closure { params, body, .. } = graph.kind(pattern) else { return self.sign(pattern).map(|()| true) };
        let spot = tried(*graph[*params.first()?.0.vars().first()?].uses.first()?);
        let trial = &mut Trial::new(&spot, graph[pattern].span.start, None);
        (self.truth(*body, trial) == Some(false) && trial.settles()).then_some(true)
    }

    /// `None` if the code may do more than step, set flags and leave.
    fn run(&mut self, node: NodeId, trial: &mut Trial<'_>) -> Option<Ways> {
        let (graph, nothing) = (self.graph, Ways::from([(0, false)]));
        let branches: Vec<_> = match graph.kind(node) {
            Kind::Block { statements, tail } => return self.run_all(statements.iter().chain(tail).copied(), trial),
            Kind::Tuple(parts) if parts.is_empty() => return Some(nothing),
            Kind::Jump(None) if graph.text(node) == "continue" => return Some(Ways::from([(0, true)])),
            Kind::Jump(None) | Kind::Return(_) if trial.may_step => {
                trial.leaves = true;
                return Some(Ways::new());
            }
            Kind::Let { value: Some(value), otherwise: None, .. } => {
                return self.is_the_byte(*value, trial).then_some(nothing);
            }
            Kind::Assign { place, value } if matches!(graph.kind(*value), Kind::Lit) => {
                var_at(graph, *place).filter(|var| !self.is_term(*var, trial) && graph.text(*value) != "0")?;
                trial.settings.insert(graph.text(node).to_owned());
                return Some(nothing);
            }
            Kind::Binary { op: Op::AddAssign, left, right } if trial.may_step && graph.text(*right) == "1" => {
                var_at(graph, *left)
                    .filter(|var| trial.spot.terms.last().and_then(|own| var_at(graph, *own)) == Some(*var))?;
                self.seen.insert(*left);
                return Some(Ways::from([(1, false)]));
            }
            Kind::Binary { left, right, .. } if ["^=", "|="].contains(&operator(graph, *left, *right)) => {
                return (self.truth(*right, trial) == Some(false)).then_some(nothing);
            }
            Kind::If { condition, then, otherwise } => match self.truth(*condition, trial) {
                Some(holds) => vec![if holds { Some(*then) } else { *otherwise }],
                None => vec![Some(*then), *otherwise],
            },
            Kind::Match { value, arms } => self.arms_taken(*value, arms, trial).into_iter().map(Some).collect(),
            _ => return None,
        };
        trial.has_forked |= branches.len() > 1;
        branches.into_iter().try_fold(Ways::new(), |all, branch| {
            Some(&all | &branch.map_or(Some(nothing.clone()), |branch| self.run(branch, trial))?)
        })
    }

    fn run_all(&mut self, statements: impl Iterator<Item = NodeId>, trial: &mut Trial<'_>) -> Option<Ways> {
        let mut ways = Ways::from([(0, false)]);
        for statement in statements {
            let (ended, going): (Ways, Ways) = ways.iter().partition(|(_, has_ended)| *has_ended);
            if going.is_empty() {
                break;
            }
            let next = self.run(statement, trial)?;
            // To leave after a step is to stop inside the number.
            (!trial.leaves || going.iter().all(|(steps, _)| *steps == 0) || !self.can_leave(statement)).then_some(())?;
            let joined = going.iter().flat_map(|(steps, _)| next.iter().map(move |(more, end)| (steps + more, *end)));
            ways = joined.chain(ended).collect();
        }
        Some(ways)
    }

    fn can_leave(&self, node: NodeId) -> bool {
        let graph = self.graph;
        let leaves =
            |part| matches!(graph.kind(part), Kind::Jump(_) | Kind::Return(_)) && graph.text(part) != "continue";
        graph.descendants(node).into_iter().any(leaves)
    }

    fn arms_taken(&mut self, value: NodeId, arms: &[Arm], trial: &mut Trial<'_>) -> Vec<NodeId> {
        let mut taken = Vec::new();
        for arm in arms {
            let fits = self.fits(value, &arm.pattern, trial);
            let holds = match arm.guard {
                Some(guard) if fits != Some(false) => both(fits, self.truth(guard, trial)),
                _ => fits,
            };
            taken.extend((holds != Some(false)).then_some(arm.body));
            if holds == Some(true) {
                break;
            }
        }
        taken
    }

    fn fits(&mut self, value: NodeId, pattern: &Pat, trial: &mut Trial<'_>) -> Option<bool> {
        let mut all = Some(true);
        for (value, part) in self.parts(value, pattern) {
            let fits = if self.is_the_byte(value, trial) {
                self.takes_number(part, value).or_else(|| self.unknown(value, trial))
            } else if matches!(part.kind, PatKind::Wild) && matches!(self.graph.kind(value), Kind::Tuple(_)) {
                Some(true)
            } else {
                self.unknown(value, trial).or(matches!(part.kind, PatKind::Wild).then_some(true))
            };
            all = both(all, fits);
        }
        all
    }

    fn is_the_spot(&self, spot: Option<Spot>, test: NodeId, trial: &Trial<'_>) -> bool {
        let is_fresh = |spot: &Spot| self.is_fresh(spot, trial.since, trial.at.unwrap_or(test));
        spot.is_some_and(|spot| self.is_same(&spot, trial.spot) && is_fresh(&spot) && is_fresh(trial.spot))
    }

    fn is_the_byte(&self, node: NodeId, trial: &Trial<'_>) -> bool {
        self.is_the_spot(self.byte_at(node), node, trial)
    }

    fn is_term(&self, var: VarId, trial: &Trial<'_>) -> bool {
        trial.spot.terms.iter().any(|term| self.vars_in(*term).contains(&var))
    }

    /// A condition that the assumption does not decide. It is steady if it only looks at flags.
    fn unknown(&self, node: NodeId, trial: &mut Trial<'_>) -> Option<bool> {
        let graph = self.graph;
        let is_steady = |part: NodeId| match graph.kind(part) {
            Kind::Var(var) => !self.is_term(*var, trial) && self.byte_at(part).is_none(),
            Kind::Binary { op, .. } => matches!(op, Op::Equality | Op::Ordering),
            other => {
                matches!(other, Kind::Lit | Kind::Path(..) | Kind::Field { .. } | Kind::Through(_) | Kind::Deref(_))
            }
        };
        trial.is_unsteady |= !graph.descendants(node).into_iter().all(is_steady);
        None
    }

    fn truth(&mut self, node: NodeId, trial: &mut Trial<'_>) -> Option<bool> {
        let (graph, node) = (self.graph, bare(self.graph, node));
        let decided = match graph.kind(node) {
            Kind::Lit => graph.text(node).parse().ok(),
            Kind::Other(parts) if graph.text(node).starts_with('!') => {
                return self.truth(parts[0], trial).map(|is| !is);
            }
            Kind::Let { pattern, value: Some(value), .. } => return self.fits(*value, pattern, trial),
            Kind::Block { statements, tail: Some(tail) } if trial.at.is_none() && !trial.may_step => {
                self.run_all(statements.iter().copied(), trial).and_then(|_| self.truth(*tail, trial))
            }
            Kind::Binary { left, right, .. } => match operator(graph, *left, *right) {
                op @ ("&&" | "||") => {
                    let flip = |truth: Option<bool>| truth.map(|is| is != (op == "||"));
                    let first = flip(self.truth(*left, trial));
                    return flip(if first == Some(false) {
                        first
                    } else {
                        both(first, flip(self.truth(*right, trial)))
                    });
                }
                op => self.comparison(*left, op, *right, trial),
            },
            Kind::Macro(call) if call.name == "matches" => {
                (self.is_the_byte(*call.args.first()?, trial) && are_signs(self.pattern_of(node))).then_some(false)
            }
            Kind::Method(method) => match (method.name.as_str(), &method.args[..]) {
                (name, []) if WHITE.contains(&name) || ["is_some", "is_none"].contains(&name) => {
                    self.is_the_byte(method.receiver, trial).then_some(name == "is_some")
                }
                ("starts_with", [sign]) if self.is_the_spot(self.locate(method.receiver), node, trial) => {
                    self.sign(*sign).map(|()| false)
                }
                ("ends_with", [sign]) if self.is_the_spot(self.last_byte(method.receiver), node, trial) => {
                    self.sign(*sign).map(|()| false)
                }
                _ => None,
            },
            _ => None,
        };
        decided.or_else(|| self.unknown(node, trial))
    }

    fn last_byte(&self, text: NodeId) -> Option<Spot> {
        let (whole, _, end) = cut_at(self.graph, bare(self.graph, text))?;
        Some(self.at(&self.locate(whole)?, end?).plus(&[], -1))
    }

    fn comparison(&mut self, left: NodeId, op: &str, right: NodeId, trial: &Trial<'_>) -> Option<bool> {
        for (byte, sign) in [(left, right), (right, left)] {
            if ["==", "!="].contains(&op) && self.is_the_byte(byte, trial) {
                return self.sign(sign).map(|()| op == "!=");
            }
        }
        // A byte lies before the end of its text.
        let graph = self.graph;
        let length = var_at(graph, right).and_then(|var| value_of(graph, var)).unwrap_or(right);
        let text = graph.method(length).filter(|method| method.name == "len")?.receiver;
        let is_inside =
            self.reaches_end(text) && self.is_the_spot(Some(self.at(&self.locate(text)?, left)), left, trial);
        (is_inside && ["<", "<=", "!=", "==", ">", ">="].contains(&op)).then(|| op.starts_with(['<', '!']))
    }
}

fn both(a: Option<bool>, b: Option<bool>) -> Option<bool> {
    if a == Some(false) || b == Some(false) { Some(false) } else { a.and(b) }
}
