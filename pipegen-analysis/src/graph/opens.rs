//! Every call that opens a file through `std`, tokio or the csv crate.

use super::*;
use crate::terms::Direction;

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
    pub is_async: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Api {
    Open,
    Create,
    CreateNew,
    Options,
    /// A csv reader's, writer's or builder's `from_path`.
    CsvPath,
    /// A library of batches is given the name, and opens it itself.
    Named,
    Write,
    Read,
    ReadToString,
    /// `stdin()` or `stdout()`, or its lock.
    Standard,
    /// A loop that prints.
    Printing,
}

const FUNCTIONS: [(&str, Api, Direction); 6] = [
    ("fs::File::open", Api::Open, Direction::Import),
    ("fs::File::create", Api::Create, Direction::Export),
    ("fs::File::create_new", Api::CreateNew, Direction::Export),
    ("fs::write", Api::Write, Direction::Export),
    ("fs::read", Api::Read, Direction::Import),
    ("fs::read_to_string", Api::ReadToString, Direction::Import),
];

impl Open {
    /// Whether the runtime has a form of this open that reads a spooled import again.
    pub fn can_reopen(&self) -> bool {
        matches!(self.api, Api::Open | Api::CsvPath) && !self.is_async
    }
}

impl Api {
    pub fn is_standard(self) -> bool {
        matches!(self, Self::Standard | Self::Printing)
    }

    /// Whether the call moves the whole content, and leaves no handle.
    pub fn is_whole(self) -> bool {
        matches!(self, Self::Write | Self::Read | Self::ReadToString)
    }
}

impl Graph {
    /// The opens outside test code, in the order of the source.
    pub fn opens(&self) -> Vec<Open> {
        let nodes = (0..self.nodes.len()).map(NodeId).filter(|node| !self.is_test(*node));
        let mut opens: Vec<_> = nodes
            .filter_map(|node| {
                self.function_open(node).or_else(|| self.options_open(node)).or_else(|| self.csv_open(node))
            })
            .collect();
        opens.sort_by_key(|open| (&self[self.file_of(open.node)].path, self[open.node].span.start));
        opens
    }

    fn function_open(&self, node: NodeId) -> Option<Open> {
        let (path, is_async) = self.fs_path(self.path(node)?)?;
        let (_, api, direction) = *FUNCTIONS.iter().find(|(known, ..)| *known == path)?;
        let (node, path) = match self[node].parent.map(|parent| (parent, self.kind(parent))) {
            Some((call, Kind::Call { callee, args })) if *callee == node => (call, Some(*args.first()?)),
            _ if api == Api::Write || is_async => return None,
            _ => (node, None),
        };
        Some(Open { node, api, direction, path, appends: false, updates: false, is_async })
    }

    fn csv_open(&self, node: NodeId) -> Option<Open> {
        let (name, owner) = match self.kind(node) {
            Kind::Call { callee, .. } => (self.path(*callee)?.last()?, *callee),
            Kind::Method(method) => (&method.name, method.receiver),
            _ => return None,
        };
        let kind = (name == "from_path" && self.callees(node).is_empty()).then(|| self.csv_type(owner))??;
        let direction = if kind.starts_with("Writer") { Direction::Export } else { Direction::Import };
        Some(Open {
            node,
            api: Api::CsvPath,
            direction,
            path: self.arguments(node).pop(),
            appends: false,
            updates: false,
            is_async: false,
        })
    }

    /// The csv crate's type that an expression has, or that the chain of calls in it starts from.
    pub fn csv_type(&self, node: NodeId) -> Option<String> {
        let in_library = |path: &[String]| {
            path.get(1).filter(|name| path[0] == "csv" && name.starts_with(char::is_uppercase)).cloned()
        };
        let by_syntax = match self.kind(self.peel(node)) {
            Kind::Call { .. } if !self.callees(self.peel(node)).is_empty() => None,
            Kind::Path(path, _) => in_library(path),
            Kind::Call { callee: inner, .. } | Kind::Method(Method { receiver: inner, .. }) => self.csv_type(*inner),
            Kind::Var(var) => self
                .source_of(*var)
                .filter(|source| self[*source].span.end <= self[node].span.start)
                .and_then(|source| self.csv_type(source)),
            _ => None,
        };
        by_syntax
            .or_else(|| if let TyKind::Path(path, _) = self.type_of(node)?.ty.kind { in_library(&path) } else { None })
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
        Some(Open {
            node,
            api: Api::Options,
            direction,
            path: Some(method.args[0]),
            appends,
            updates,
            is_async: has("tokio"),
        })
    }

    /// Whether an expression is an `OpenOptions`. Gathers the flags that may be set on it.
    fn builds_options<'a>(&'a self, node: NodeId, flags: &mut Vec<&'a str>, fuel: usize) -> bool {
        let mut note = |method: &'a Method| {
            flags.extend(
                method.args.first().filter(|value| self.text(**value) != "false").map(|_| method.name.as_str()),
            );
        };
        let is_std = |path: &[String], known: &[&str]| {
            self.fs_path(path).is_some_and(|(path, _)| known.contains(&path.as_str()))
        };
        let node = self.peel(node);
        let callees = self.callees(node);
        let is_tokio = matches!(self.kind(node), Kind::Call { callee, .. } if self.path(*callee).is_some_and(|path| path[0] == "tokio"));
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
        flags.extend(is_tokio.then_some("tokio"));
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
        for library in ["extern crate csv;", "use csv;"] {
            let source = format!("{library} use self::csv::Reader; fn f(p: &str) {{ Reader::from_path(p); }}");
            check(&source, &[(Api::CsvPath, Direction::Import)]);
        }
        check("fn f(p: &str) { use std::fs::{self as disk}; disk::read(p); }", &[(Api::Read, Direction::Import)]);
    }

    #[test]
    fn namesakes_and_tests_are_not_opens() {
        check("struct File; fn f(p: &str) { File::open(p); }", &[]);
        check("use archive::fs::File; fn f(p: &str) { File::open(p); }", &[]);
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
