//! Code for a user to paste: a function that opens a file for one that takes a stream, and a test that calls either.

use crate::graph::opens::Open;
use crate::graph::{FnId, Graph, Kind, Origin, Ty, TyKind};
use crate::terms::Direction;
use syn::spanned::Spanned;

const FILE_NAME: &str = "pipegen-rows.csv";

fn written<'g>(graph: &'g Graph, ty: &Ty) -> &'g str {
    &graph[ty.file].text[ty.span.clone()]
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|sign: char| !sign.is_alphanumeric() && sign != '_')
}

/// The place of the parameter that is a stream of this direction.
fn stream_of(graph: &Graph, id: FnId, direction: Direction) -> Option<usize> {
    let bound = if direction == Direction::Export { "Write" } else { "Read" };
    let is_bound = |found: &Ty| found.name().ends_with(bound) && !written(graph, found).contains("fmt::");
    let is_stream = |ty: &Ty| ty.walk().into_iter().flat_map(|part| graph.bounds(part, id)).any(is_bound);
    let own = usize::from(graph[id].receiver.is_some());
    (own..graph[id].params.len()).find(|place| is_stream(&graph[id].params[*place].1))
}

/// A type parameter that stands for the stream, and the file that takes its place.
struct Substitution<'a> {
    parameter: &'a str,
    file: &'a str,
}

impl Substitution<'_> {
    fn of(&self, text: &str) -> String {
        let is_boundary = |sign: char| !sign.is_alphanumeric() && sign != '_';
        let replace = |part: &str| match part.strip_suffix(is_boundary).unwrap_or(part) {
            word if word == self.parameter && !word.is_empty() => format!("{}{}", self.file, &part[word.len()..]),
            _ => part.to_owned(),
        };
        text.split_inclusive(is_boundary).map(replace).collect()
    }

    /// What is left of the parameters in angle brackets and of the `where` clause. `source` is what was parsed.
    fn of_generics(&self, generics: &syn::Generics, source: &str) -> (String, String) {
        let list = |spans: Vec<proc_macro2::Span>, before: &str, after: &str| {
            let parts = spans.into_iter().map(|span| &source[span.byte_range()]);
            let kept: Vec<_> =
                parts.filter(|part| words(part).next() != Some(self.parameter) || self.parameter.is_empty()).collect();
            if kept.is_empty() { String::new() } else { format!("{before}{}{after}", self.of(&kept.join(", "))) }
        };
        let predicates = generics.where_clause.iter().flat_map(|clause| &clause.predicates);
        (
            list(generics.params.iter().map(Spanned::span).collect(), "<", ">"),
            list(predicates.map(Spanned::span).collect(), " where ", ""),
        )
    }
}

/// For the function that best stands for the crate's way to write or read: a wrapper that takes a path, and its test.
pub fn wrapper(graph: &Graph, direction: Direction) -> Option<String> {
    let is_plain = |id: &FnId| {
        let (function, is_declared) = (&graph[*id], graph[*id].owner.as_ref().is_some_and(|owner| owner.ty.is_none()));
        graph.is_editable(*id) && !function.is_special && !function.is_async && !function.is_macro && !is_declared
    };
    let takers = graph.functions().filter(is_plain).filter_map(|id| Some((id, stream_of(graph, id, direction)?)));
    let (id, stream) = takers.min_by_key(|(id, _)| (!graph.is_public(*id), graph[*id].owner.is_some()))?;
    let (function, source, stream_type) = (&graph[id], &graph.files[graph[id].file], &graph[id].params[stream].1);
    let (buffer, verb) = if direction == Direction::Export { ("BufWriter", "create") } else { ("BufReader", "open") };
    let is_parameter = |name: &&str| function.generics.iter().any(|(own, _)| own == name);
    let parameter = stream_type.walk().into_iter().map(Ty::name).find(is_parameter).unwrap_or_default();
    let concrete = Substitution { parameter, file: &format!("std::io::{buffer}<std::fs::File>") };

    let (mut params, mut args, mut given) = (Vec::new(), Vec::new(), Vec::new());
    for (place, (pattern, ty)) in function.params.iter().enumerate() {
        let name = pattern.var().map_or(format!("part{place}"), |var| graph[var].name.clone());
        if place == stream {
            params.push("file_name: &std::path::Path".to_owned());
            given.push("&path".to_owned());
            args.push(match &ty.kind {
                TyKind::Ref { .. } => "&mut file".to_owned(),
                _ if ty.name() == "Box" => "Box::new(file)".to_owned(),
                _ => "file".to_owned(),
            });
            continue;
        }
        let is_receiver = place == 0 && function.receiver.is_some();
        let own = source.text[pattern.span.clone()].trim_start_matches("mut ");
        params.push(if is_receiver { own.to_owned() } else { format!("{name}: {}", concrete.of(written(graph, ty))) });
        given.push(format!("todo!(\"{name}\")"));
        args.push(if is_receiver { "self".to_owned() } else { name });
    }

    let signature = format!("{} {{}}", &source.text[function.signature.clone()]);
    let (generics, clause) =
        concrete.of_generics(&syn::parse_str::<syn::ItemFn>(&signature).ok()?.sig.generics, &signature);
    let output = function.output.as_ref().map_or("()".into(), |ty| concrete.of(written(graph, ty)));
    let (name, own) = (&function.name, if function.owner.is_some() { "Self::" } else { "" });
    let mutable = if matches!(stream_type.kind, TyKind::Ref { .. }) { "mut " } else { "" };
    let mut code = format!(
        "pub fn {name}_path{generics}({}) -> std::io::Result<{output}>{clause} {{\n    \
         let {mutable}file = std::io::{buffer}::new(std::fs::File::{verb}(file_name)?);\n    Ok({own}{name}({}))\n}}\n",
        params.join(", "),
        args.join(", "),
    );
    let (mut callee, mut is_generic) =
        (format!("{name}_path"), has_types(&generics) || params.iter().any(|it| it.contains("impl ")));
    if let Some(owner) = &function.owner {
        let header = format!("{} {{}}", source.text[owner.header.clone()].trim_end_matches('{'));
        let (generics, clause) =
            concrete.of_generics(&syn::parse_str::<syn::ItemImpl>(&header).ok()?.generics, &header);
        let ty = owner.ty.as_ref()?;
        code = format!("impl{generics} {}{clause} {{\n{}}}\n", concrete.of(written(graph, ty)), indented(&code));
        (callee, is_generic) = (format!("{}::{callee}", ty.name()), is_generic || has_types(&generics));
    }
    let test = test(name, direction, &format!("{callee}({})", given.join(", ")), is_generic);
    Some(format!("\nIn {}, beside `{name}`:\n\n{}", source.path.display(), indented(&format!("{code}\n{test}"))))
}

/// Whether a list in angle brackets has more than lifetimes.
fn has_types(generics: &str) -> bool {
    generics.trim_matches(['<', '>']).split(", ").any(|part| !part.is_empty() && !part.starts_with('\''))
}

/// A test that calls the function of an open.
pub fn test_of(graph: &Graph, open: &Open) -> Option<String> {
    let id = graph[open.node].function;
    let (function, file) = (&graph[id], &graph.files[graph[id].file].path);
    let in_path = open.path.into_iter().flat_map(|path| graph.descendants(path).into_iter().chain([path]));
    let origins: Vec<_> = in_path
        .filter_map(|node| if let Kind::Var(var) = graph.kind(node) { Some(graph[*var].origin) } else { None })
        .collect();
    let (mut given, mut path_type) = (Vec::new(), "");
    for (place, (pattern, ty)) in function.params.iter().enumerate() {
        let name = pattern.var().map_or("a value", |var| &graph[var].name);
        let is_path = (origins.contains(&Origin::Param(place)) || name.contains("path")) && name != "self";
        let inner = ty.walk().into_iter().map(Ty::name).find(|name| !name.is_empty()).unwrap_or_default();
        let is_parameter =
            function.generics.iter().any(|(own, _)| own == inner) || written(graph, ty).contains("impl ");
        let borrow = if matches!(ty.kind, TyKind::Ref { .. }) { "&" } else { "" };
        given.push(match inner {
            "str" | "String" if is_path => format!("{borrow}path.display().to_string()"),
            "Path" | "PathBuf" if is_path => format!("{borrow}path.clone()"),
            _ if is_path && is_parameter => {
                path_type = written(graph, ty);
                "&path.display().to_string()".to_owned()
            }
            _ => format!("todo!(\"{name}\")"),
        });
    }
    let is_other = |name: &str| !words(path_type).any(|word| word == name);
    let is_generic = function.generics.iter().any(|(name, _)| is_other(name))
        || function.params.iter().map(|(_, ty)| written(graph, ty)).any(|ty| ty.contains("impl ") && ty != path_type);
    let owner = match &function.owner {
        Some(owner) => format!("{}::", owner.ty.as_ref()?.name()),
        None => String::new(),
    };
    let call = format!("{owner}{}({})", function.name, given.join(", "));
    let test = test(&function.name, open.direction, &call, is_generic || function.is_async || function.is_special);
    let is_callable = !function.is_macro && function.name != "main";
    is_callable.then(|| format!("\nIn {}, beside `{}`:\n\n{}", file.display(), function.name, indented(&test)))
}

/// It stands in the source itself, since a published manifest says `autotests = false`. A call that `needs_more` than its
/// arguments, such as their types, would not compile, and is a comment.
fn test(name: &str, direction: Direction, call: &str, needs_more: bool) -> String {
    let (before, after) = match direction {
        Direction::Export => ("", "assert!(std::fs::read_to_string(&path).unwrap().contains(\"2.5\"));"),
        Direction::Import => ("std::fs::write(&path, \"1,2.5\\n\").unwrap();\n    ", "todo!(\"check the numbers\");"),
    };
    format!(
        "#[test]\n#[allow(unreachable_code, unused_variables)]\nfn {name}_moves_numbers() {{\n    \
         let path = std::env::temp_dir().join(\"{name}-{FILE_NAME}\");\n    {before}{}let result = {call};\n    {after}\n}}\n",
        if needs_more { "// " } else { "" }
    )
}

fn indented(code: &str) -> String {
    code.lines().map(|line| format!("    {line}").trim_end().to_owned() + "\n").collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pastes the code of some advice after its source, and compiles both as tests.
    #[track_caller]
    fn compile(source: &str, advice: impl Fn(&Graph) -> Option<String>) {
        let source = format!("#![allow(unused)]\nuse std::{{fs::File, io::*, path::*}};\n{source}\n");
        let advice = advice(&Graph::of_source(&source)).unwrap();
        let code: Vec<_> = advice.lines().filter(|line| line.starts_with("    ")).collect();
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("lib.rs"), source + &code.join("\n")).unwrap();
        let flags = ["--test", "--edition=2021", "--emit=metadata", "lib.rs"];
        let done = std::process::Command::new("rustc").args(flags).current_dir(&folder).output().unwrap();
        assert!(done.status.success(), "{advice}\n{}", String::from_utf8_lossy(&done.stderr));
    }

    #[test]
    fn a_wrapper_and_its_test_compile() {
        let writers = [
            "pub fn dump(rows: &[u32], mut out: impl Write) {}",
            "pub fn dump<'a, T, W>(path: &'a T, (a, b): (u8, u8), out: &mut W) -> &'a T where W: Write + ?Sized, T: Clone { path }",
            "pub struct T; impl T { pub fn dump(&self, out: Box<dyn Write>) -> std::result::Result<(), String> { Ok(()) } }",
            "pub struct Sink<W>(W); impl<W: Write> Sink<W> { pub fn new(out: W) -> Sink<W> { Self(out) } }",
        ];
        writers.into_iter().for_each(|source| compile(source, |graph| wrapper(graph, Direction::Export)));
        let reader = "pub struct T; impl T { pub fn load<R: BufRead>(mut self, from: R) -> Option<Self> { None } }";
        compile(reader, |graph| wrapper(graph, Direction::Import));
    }

    #[test]
    fn a_test_of_an_open_compiles() {
        let sources = [
            "fn save(rows: &[u32], to: &str) { File::create(to); }",
            "pub struct T; impl T { pub fn load<P: AsRef<Path>>(&mut self, from: P) { File::open(from.as_ref()); } }",
            "pub fn save<T: Clone>(rows: &[T], path: PathBuf) { File::create(path); }",
            "pub fn load(from: impl Into<PathBuf>, limit: Option<usize>) { File::open(from.into()); }",
        ];
        sources.into_iter().for_each(|source| compile(source, |graph| test_of(graph, &graph.opens()[0])));
    }
}
