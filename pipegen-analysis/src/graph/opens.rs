//! Every call that opens a file through `std`.

use super::*;
use crate::report::Direction;

#[derive(Debug, Clone)]
pub struct Open {
    /// The call, or the path itself where the function is passed as a value.
    pub node: NodeId,
    pub api: Api,
    pub direction: Direction,
    /// The argument that names the file.
    pub path: Option<NodeId>,
    pub appends: bool,
    /// Opened for both reading and writing.
    pub updates: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Api {
    Open,
    Create,
    CreateNew,
    Options,
    Write,
    Read,
    ReadToString,
}

const FUNCTIONS: [(&str, Api, Direction); 6] = [
    ("fs::File::open", Api::Open, Direction::Import),
    ("fs::File::create", Api::Create, Direction::Export),
    ("fs::File::create_new", Api::CreateNew, Direction::Export),
    ("fs::write", Api::Write, Direction::Export),
    ("fs::read", Api::Read, Direction::Import),
    ("fs::read_to_string", Api::ReadToString, Direction::Import),
];

impl Api {
    /// Whether the call moves the whole content, and leaves no handle.
    pub fn is_whole(self) -> bool {
        matches!(self, Self::Write | Self::Read | Self::ReadToString)
    }
}

impl Graph {
    /// The opens outside test code, in the order of the source.
    pub fn opens(&self) -> Vec<Open> {
        let nodes = (0..self.nodes.len()).map(NodeId).filter(|node| !self.is_test(*node));
        let mut opens: Vec<_> =
            nodes.filter_map(|node| self.function_open(node).or_else(|| self.options_open(node))).collect();
        opens.sort_by_key(|open| (&self[self.file_of(open.node)].path, self[open.node].span.start));
        opens
    }

    fn function_open(&self, node: NodeId) -> Option<Open> {
        let path = self.std_path(self.path(node)?)?;
        let (_, api, direction) = *FUNCTIONS.iter().find(|(known, ..)| *known == path)?;
        let (node, path) = match self[node].parent.map(|parent| (parent, self.kind(parent))) {
            Some((call, Kind::Call { callee, args })) if *callee == node => (call, Some(*args.first()?)),
            _ if api == Api::Write => return None,
            _ => (node, None),
        };
        Some(Open { node, api, direction, path, appends: false, updates: false })
    }

    fn options_open(&self, node: NodeId) -> Option<Open> {
        let method = self.method(node).filter(|method| method.name == "open" && method.args.len() == 1)?;
        let mut flags = Vec::new();
        if !self.builds_options(method.receiver, &mut flags, 6) {
            return None;
        }
        let has = |flag| flags.contains(&flag);
        let writes = has("write") || has("append");
        let direction = if writes { Direction::Export } else { Direction::Import };
        let (appends, updates) = (has("append"), writes && has("read") && !has("truncate"));
        Some(Open { node, api: Api::Options, direction, path: Some(method.args[0]), appends, updates })
    }

    /// Whether an expression is an `OpenOptions`. Gathers the flags that may be set on it.
    fn builds_options<'a>(&'a self, node: NodeId, flags: &mut Vec<&'a str>, fuel: usize) -> bool {
        let mut note = |method: &'a Method| {
            flags.extend(
                method.args.first().filter(|value| self.text(**value) != "false").map(|_| method.name.as_str()),
            );
        };
        let is_std =
            |path: &[String], known: &[&str]| self.std_path(path).is_some_and(|path| known.contains(&path.as_str()));
        let node = self.peel(node);
        let callees = self.callees(node);
        let follows = match self.kind(node) {
            _ if fuel == 0 => false,
            _ if !callees.is_empty() => {
                let results =
                    callees.iter().filter_map(|callee| self[*callee].body).flat_map(|body| self.results(body));
                results.take(3).any(|result| self.builds_options(result, flags, fuel - 1))
            }
            Kind::Method(method) => {
                note(method);
                self.builds_options(method.receiver, flags, fuel)
            }
            Kind::Call { callee, .. } => {
                self.path(*callee).is_some_and(|path| is_std(path, &["fs::OpenOptions::new", "fs::File::options"]))
            }
            Kind::Block { tail: Some(tail), .. } => self.builds_options(*tail, flags, fuel - 1),
            Kind::Var(var) => {
                let chains =
                    self[*var].uses.iter().flat_map(|used| self.ancestors(*used).map_while(|outer| self.method(outer)));
                chains.for_each(note);
                self.source_of(*var).is_some_and(|value| self.builds_options(value, flags, fuel - 1))
            }
            _ => false,
        };
        follows
            || self.type_of(node).is_some_and(
                |typed| matches!(&typed.ty.kind, TyKind::Path(path, _) if is_std(path, &["fs::OpenOptions"])),
            )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(source: &str, expected: &[(Api, Direction)]) {
        let found: Vec<_> = Graph::of_source(source).opens().iter().map(|open| (open.api, open.direction)).collect();
        assert_eq!(found, expected);
    }

    #[test]
    fn renamed_globbed_aliased_and_reexported_names_are_found() {
        let create = [(Api::Create, Direction::Export)];
        check("use std::fs::File as F; fn f(p: &str) { F::create(p); }", &create);
        check("use std::fs::*; fn f(p: &str) { File::create(p); }", &create);
        check("type Out = std::fs::File; fn f(p: &str) { Out::create(p); }", &create);
        check("mod sys { pub use std::fs::File; } fn f(p: &str) { crate::sys::File::create(p); }", &create);
        check("fn f(p: &str) { use std::fs::{self as disk}; disk::read(p); }", &[(Api::Read, Direction::Import)]);
    }

    #[test]
    fn namesakes_and_tests_are_not_opens() {
        check("struct File; fn f(p: &str) { File::open(p); }", &[]);
        check("use tokio::fs::File; fn f(p: &str) { File::open(p); }", &[]);
        check("#[cfg(test)] mod tests { fn f() { std::fs::read(\"a\"); } }", &[]);
    }

    #[test]
    fn options_give_their_direction() {
        check(
            "fn f(p: &str) { std::fs::File::options().read(true).write(false).open(p); }",
            &[(Api::Options, Direction::Import)],
        );
        let built_in_steps = "use std::fs::OpenOptions; fn f(p: &str) { let mut o = OpenOptions::new(); o.create(true).append(true); o.open(p); }";
        check(built_in_steps, &[(Api::Options, Direction::Export)]);
    }

    #[test]
    fn opens_inside_macros_are_found() {
        let open = [(Api::Open, Direction::Import)];
        check("macro_rules! input { ($p:expr) => { std::fs::File::open($p)? }; }", &open);
        check("cfg_if! { if #[cfg(unix)] { fn f(p: &str) { try_it!(std::fs::File::open(p)); } } }", &open);
    }
}
