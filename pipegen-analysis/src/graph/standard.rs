//! Where a program reads its standard input, or writes rows to its standard output.
//!
//! A rewritten handle has its stream to itself for as long as it lives. Any other use of the stream in that time fails the
//! transfer, so a handle that the source shows such a use of is left as it is.

use super::handle::HandleFlow;
use super::opens::{Api, Open};
use super::*;
use crate::terms::Direction;
use std::collections::BTreeSet;

/// A loop with more prints than these talks to its user.
const MOST_PRINTS: usize = 12;

impl Graph {
    /// Which stream a call of `stdin()` or `stdout()` gives.
    fn stream_of(&self, node: NodeId) -> Option<Direction> {
        let Kind::Call { callee, .. } = self.kind(node) else { return None };
        match &*self.std_path(self.path(*callee)?)? {
            "io::stdin" => Some(Direction::Import),
            "io::stdout" => Some(Direction::Export),
            _ => None,
        }
    }

    /// The handles that such a call leads to: the locks that are taken of it, or else itself.
    fn handles_of(&self, call: NodeId) -> Vec<NodeId> {
        let lock_of = |node: NodeId| self[node].parent.filter(|parent| self.called_name(*parent) == "lock");
        let locks: Vec<_> = match self[call].parent.map(|parent| self.kind(parent)) {
            Some(Kind::Let { pattern, .. }) => {
                pattern.var().iter().flat_map(|var| &self[*var].uses).filter_map(|used| lock_of(*used)).collect()
            }
            _ => lock_of(call).into_iter().collect(),
        };
        if locks.is_empty() { vec![call] } else { locks }
    }

    fn own_nodes(&self) -> impl Iterator<Item = NodeId> {
        (0..self.nodes.len()).map(NodeId).filter(|node| !self.is_test(*node))
    }

    fn moves_data(&self, flow: &HandleFlow) -> bool {
        let only_asks = |call: &NodeId| ["flush", "is_terminal"].contains(&self.called_name(*call));
        !(flow.uses.iter().all(only_asks) && flow.adapters.is_empty() && flow.boxes.is_empty())
    }

    /// The handles through which data moves.
    fn standard_handles(&self) -> Vec<Open> {
        let calls = self.own_nodes().filter_map(|node| Some((node, self.stream_of(node)?)));
        let handles = calls.flat_map(|(call, way)| self.handles_of(call).into_iter().map(move |node| (node, way)));
        let opens = handles.map(|(node, direction)| open(node, Api::Standard, direction));
        opens.filter(|open| self.moves_data(&self.follow_handle(open))).collect()
    }

    fn prints(&self) -> BTreeSet<NodeId> {
        let is_print = |node: &NodeId| matches!(self.kind(*node), Kind::Macro(call) if ["print", "println"].contains(&&*call.name));
        self.own_nodes().filter(is_print).collect()
    }

    /// Whether a print shows values, with no more between them than a row or a record of JSON has.
    fn may_print_a_row(&self, print: NodeId) -> bool {
        let Kind::Macro(call) = self.kind(print) else { return false };
        let Some(Kind::Str(format)) = call.args.first().map(|first| self.kind(*first)) else { return false };
        let between: String =
            format.split('{').map(|part| part.split_once('}').map_or(part, |(_, rest)| rest)).collect();
        call.args.len() + call.mentions.len() > 1
            && (format.starts_with("{{\"") || between.chars().all(|sign| ",;|\t\n\r \"".contains(sign)))
    }

    /// The outermost loop around a node in its function.
    fn loop_around(&self, node: NodeId) -> Option<NodeId> {
        let is_loop = |outer: &NodeId| match self.kind(*outer) {
            Kind::For { .. } => true,
            Kind::Method(method) => method.name.ends_with("for_each") && !self.text(method.receiver).contains("par_"),
            _ => self.is_open_loop(*outer),
        };
        let on_this_thread =
            |outer: &NodeId| !matches!(self.kind(*outer), Kind::Closure { .. }) || !self.is_spawned(*outer);
        self.ancestors(node).take_while(on_this_thread).filter(is_loop).last()
    }

    /// The loops that print rows, by themselves or by a function that they call.
    fn printing_loops(&self) -> BTreeSet<NodeId> {
        let loops_of = |print: NodeId| match self.loop_around(print) {
            Some(own) => vec![own],
            None => self.callers(self[print].function).into_iter().filter_map(|call| self.loop_around(call)).collect(),
        };
        let loops = self.prints().into_iter().filter(|print| self.may_print_a_row(*print)).flat_map(loops_of);
        loops.filter(|node| !self.is_test(*node)).collect()
    }

    pub fn standard_opens(&self) -> Vec<Open> {
        let loops = self.printing_loops().into_iter().map(|node| open(node, Api::Printing, Direction::Export));
        self.standard_handles().into_iter().chain(loops).filter(|open| !self.is_in_macro(open.node)).collect()
    }

    /// The prints that a loop may run.
    pub(super) fn prints_in(&self, node: NodeId) -> BTreeSet<NodeId> {
        self.prints().into_iter().filter(|print| self.may_run(node, &BTreeSet::from([*print]))).collect()
    }

    /// What may run while the handle lives, as far as the functions that own it show.
    fn lifetime_of(&self, open: &Open, flow: &HandleFlow) -> Vec<NodeId> {
        if open.api == Api::Printing {
            return vec![open.node];
        }
        let owned = flow.slots.iter().filter_map(|slot| match slot {
            handle::Slot::Var(var) if let Origin::Node(binding) = self[*var].origin => Some((*var, binding)),
            _ => None,
        });
        let scope_of = |(var, binding): (VarId, NodeId)| {
            let is_moved = |statement: &NodeId| {
                let moves = |used: &NodeId| {
                    self[*used].parent == Some(*statement) && matches!(self.kind(*statement), Kind::Call { .. })
                };
                self[var].uses.iter().any(moves)
            };
            let later = self[binding].parent.map_or_else(Vec::new, |block| self.kind(block).children());
            let later: Vec<_> = later.into_iter().skip_while(|child| *child != binding).skip(1).collect();
            let end = later.iter().position(is_moved).map_or(later.len(), |at| at + 1);
            later.into_iter().take(end)
        };
        // A temporary lives to the end of the call or the loop that it is given to.
        let takers = flow.nodes.iter().filter_map(|node| self[*node].parent);
        let takers =
            takers.filter(|user| matches!(self.kind(*user), Kind::Call { .. } | Kind::Method(_) | Kind::For { .. }));
        // Standard input stays taken over.
        let starts = self.callers(self[open.node].function).into_iter().chain([open.node]);
        let starts = starts.filter(|start| open.direction == Direction::Import && !self.is_test(*start));
        owned.flat_map(scope_of).chain(takers).chain(starts.flat_map(|start| self.followers(start, None))).collect()
    }

    /// The calls of `exit` that may tell of success. No handle is closed then.
    fn good_exits(&self) -> impl Iterator<Item = NodeId> {
        let may_be_zero = |code: &NodeId| !self.text(*code).parse::<i32>().is_ok_and(|code| code != 0);
        let exits = self.own_nodes().filter(|node| self.called_name(*node) == "exit" && self.callees(*node).is_empty());
        exits.filter(move |exit| self.arguments(*exit).first().is_some_and(may_be_zero))
    }

    /// Why a standard stream cannot be taken over here.
    pub fn objection_to(&self, open: &Open) -> Option<String> {
        let (flow, is_export) = (self.follow_handle(open), open.direction == Direction::Export);
        let is_another = |other: &Open| other.direction == open.direction && other.node != open.node;
        let mut others: BTreeSet<_> =
            self.standard_handles().into_iter().filter(is_another).map(|it| it.node).collect();
        let is_beyond_us = |print: &NodeId| self.is_in_macro(*print) || !self.is_editable(self[*print].function);
        if open.api == Api::Printing {
            if self[self[open.node].function].is_async || flow.uses.iter().any(is_beyond_us) {
                return Some("it prints in async code, or in code that cannot be rewritten".into());
            } else if flow.uses.len() > MOST_PRINTS {
                return Some("it prints too many kinds of line for a table".into());
            }
            let handles = self.standard_handles().into_iter().filter(is_another);
            others.extend(
                handles
                    .map(|other| self.follow_handle(&other))
                    .flat_map(|it| it.uses.into_iter().chain(it.adapted_uses)),
            );
            others.retain(|other| self.called_name(*other) != "flush");
        } else if flow.needs_file.is_some() || !flow.rewinds.is_empty() {
            return Some("the engine needs the stream's descriptor".into());
        } else if is_export && self.repeats(open.node, 0) && flow.slots.is_empty() {
            return Some("it takes a new handle for each write".into());
        } else if is_export {
            others.extend(self.prints());
        }
        let is_unbuffered = flow.buffers.is_empty() && flow.adapters.is_empty();
        others.extend(self.good_exits().filter(|_| is_export && is_unbuffered));
        // Where one branch uses the handle and another the stream, only one of them runs.
        let used: Vec<_> = flow.uses.iter().chain(&flow.adapted_uses).chain(&flow.adapters).copied().collect();
        others.retain(|other| used.is_empty() || !used.iter().all(|own| self.are_alternatives(*own, *other)));
        let conflict = self.lifetime_of(open, &flow).into_iter().find(|part| self.may_run(*part, &others))?;
        let what = if is_export { "print or exit in that time" } else { "read standard input elsewhere" };
        Some(format!("the engine may also {what}, at line {}", self.line(conflict)))
    }
}

fn open(node: NodeId, api: Api, direction: Direction) -> Open {
    Open { node, api, direction, path: None, appends: false, updates: false, is_async: false }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each open, whether it can be a site.
    #[track_caller]
    fn check(body: &str, expected: &[bool]) {
        let graph = Graph::of_source(&format!(
            "use std::io; fn row(n: u8) {{ println!(\"{{n}},1\"); }} fn main() {{ {body} }}"
        ));
        let found: Vec<_> = graph.standard_opens().iter().map(|open| graph.objection_to(open).is_none()).collect();
        assert_eq!(found, expected, "{body}");
    }

    #[test]
    fn a_handle_is_a_site_unless_its_stream_is_used_beside_it() {
        check("println!(\"id\"); let out = io::stdout(); let mut out = out.lock(); writeln!(out, \"{}\", 1);", &[true]);
        check("let mut out = io::stdout().lock(); writeln!(out, \"{}\", 1); row(2);", &[false]);
        check("let mut out = io::stdout().lock(); writeln!(out, \"{}\", 1); drop(out); row(2);", &[true]);
        check("let mut out = io::stdout(); writeln!(out, \"{}\", 1); std::process::exit(0);", &[false]);
        check("let mut out = io::stdout(); writeln!(out, \"{}\", 1); std::process::exit(1);", &[true]);
        check("for n in 0..9 { writeln!(io::stdout(), \"{n}\"); }", &[false]);
        check("print!(\"> \"); io::stdout().flush();", &[]);
        check("io::stdin().read_line(&mut head); for line in io::stdin().lines() {}", &[false, true]);
        check("for line in io::stdin().lines() { io::stdin().read_line(&mut more); }", &[false, true]);
    }

    #[test]
    fn a_loop_is_a_site_if_it_prints_rows() {
        check("for n in 0..9 { println!(\"{n},{:.2}\", 0.5); }", &[true]);
        check("(0..9).for_each(|n| println!(\"{}\", n));", &[true]);
        check("for n in 0..9 { println!(\"Read {n} rows\"); }", &[]);
        check("let mut out = io::stdout(); for n in 0..9 { print!(\"{n},\"); writeln!(out, \"1\"); }", &[false, false]);
    }
}
