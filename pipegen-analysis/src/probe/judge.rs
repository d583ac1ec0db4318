//! Whether an open is a site: its path has to come from outside the engine, and its content has to be data.

use super::Sample;
use super::sniff::{format_by_name, format_of};
use crate::graph::opens::Open;
use crate::graph::{Graph, Kind, NodeId, Origin};
use crate::settings::Settings;
use crate::terms::Format;
use globset::GlobSet;
use std::path::Path;

/// Words that name an engine's own bookkeeping.
const NOT_DATA: [&str; 24] = [
    "ini",
    "toml",
    "yaml",
    "yml",
    "properties",
    "log",
    "logs",
    "logger",
    "logfile",
    "wal",
    "journal",
    "lock",
    "pid",
    "idx",
    "config",
    "conf",
    "cfg",
    "settings",
    "manifest",
    "meta",
    "metadata",
    "audit",
    "checkpoint",
    "cache",
];

/// Words that name a description of the data, even if that is itself a table.
const ABOUT_DATA: [&str; 3] = ["schema", "types", "sql"];

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Site(Format),
    Rejected(String),
    Unreached,
}

pub fn judge(graph: &Graph, open: &Open, samples: &[Sample], settings: &Settings, data_files: &GlobSet) -> Verdict {
    let is_listed = |list: &[String]| list.iter().any(|entry| names_open(graph, open, entry));
    let filled: Vec<_> = samples.iter().filter(|sample| !sample.head.is_empty()).collect();
    let is_forced = is_listed(&settings.include);
    let reject = |reason: &str| Verdict::Rejected(reason.to_owned());
    if is_listed(&settings.exclude) {
        return reject("it is listed under `exclude`");
    } else if samples.is_empty() {
        return Verdict::Unreached;
    } else if !graph.is_editable(graph[open.node].function) {
        return reject("it is in a `no_std` or procedural macro crate, which cannot link the runtime");
    } else if open.api.is_standard() {
        let unlisted = (!data_files.is_empty() && !is_forced).then(|| "it does not match --data-file".to_owned());
        // Its format shows only once it crosses the proxy.
        return unlisted.or_else(|| graph.objection_to(open)).map_or(Verdict::Site(Format::Csv), Verdict::Rejected);
    } else if filled.is_empty() {
        return reject("the tests gave it only missing or empty files");
    }
    let words = open.path.map(|path| Words::of(graph, path)).unwrap_or_default();
    let judge_file = |sample: &&Sample| {
        let (format, name) =
            (format_of(&sample.path, &sample.head), sample.path.file_name().unwrap_or_default().to_string_lossy());
        let why_not = match data_files.is_empty() {
            _ if is_forced || data_files.is_match(&sample.path) => None,
            false => Some("does not match --data-file".to_owned()),
            true if format == Format::Binary && !settings.formats().contains(&format) => {
                Some("is neither CSV nor JSON".to_owned())
            }
            true if !settings.formats().contains(&format) => Some(format!("is {format}, which --format leaves out")),
            true => bookkeeping(graph, open, &words, &sample.path, format),
        };
        why_not.map_or(Ok(format), |why| Err(format!("its file `{name}` {why}")))
    };
    let verdicts: Vec<_> = filled.iter().map(judge_file).collect();
    match verdicts.iter().flatten().min() {
        Some(format) => Verdict::Site(*format),
        None => Verdict::Rejected(verdicts.into_iter().find_map(Result::err).unwrap_or_default()),
    }
}

/// Whether `FILE`, `FILE:LINE` or `FILE:FUNCTION` means this open.
fn names_open(graph: &Graph, open: &Open, entry: &str) -> bool {
    let (file, place) =
        entry.split_once(':').map_or((entry, None), |(file, place)| (file, Some(place.trim_start_matches(':'))));
    let is_there =
        |place: &str| place == graph.line(open.node).to_string() || place == graph[graph[open.node].function].name;
    graph[graph.file_of(open.node)].path.ends_with(file.trim_start_matches("./")) && place.is_none_or(is_there)
}

/// Why a file in a data format is still the engine's own business.
fn bookkeeping(graph: &Graph, open: &Open, words: &Words, path: &Path, format: Format) -> Option<String> {
    let hint = |text: &str| split_words(text).into_iter().find(|word| NOT_DATA.contains(&word.as_str()));
    let (extension, is_named_as_data) =
        (path.extension().unwrap_or_default().to_string_lossy(), format_by_name(path).is_some());
    let function = &graph[graph[open.node].function];
    let owner = graph.owner_of(graph[open.node].function).map_or("", |owner| &graph[owner].name);
    let own_name = words.literals.iter().find(|literal| {
        path.to_string_lossy().ends_with(literal.rsplit('}').next().unwrap_or(literal)) && !literal.ends_with('}')
    });
    let is_table = is_named_as_data && (format == Format::Csv || extension != "json");
    let in_code = if is_table && !open.appends { None } else { words.names.iter().map(String::as_str).find_map(hint) };
    let around = if open.appends || !is_named_as_data && hint(&function.name).is_some() {
        [&function.name, &function.module, owner].into_iter().find_map(hint)
    } else {
        None
    };
    let is_about_data = |word: &String| ABOUT_DATA.contains(&word.as_str());
    let describes = words
        .names
        .iter()
        .take(1)
        .flat_map(|name| split_words(name))
        .chain([extension.to_string()])
        .find(is_about_data);
    if !words.has_outside_part {
        Some("has a name that is fixed in the source".into())
    } else if let Some(word) =
        hint(&extension).or(own_name.map(String::as_str).and_then(hint)).or(in_code).or(around).or(describes)
    {
        Some(format!("looks like the engine's own, by the word `{word}`"))
    } else if own_name.is_some_and(|name| {
        name.contains('.')
            && !name.contains('{')
            && !name.starts_with('.')
            && !is_table
            && !name.ends_with('l')
            && format != Format::Csv
    }) {
        Some("is named by the engine".into())
    } else {
        (open.updates && !is_named_as_data).then(|| "is updated in place".into())
    }
}

fn split_words(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    for c in text.chars() {
        if c.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(c);
    }
    spaced.split(|c: char| !c.is_alphabetic()).map(str::to_lowercase).collect()
}

/// What a path is made from.
#[derive(Default)]
struct Words {
    /// The variables, fields, constants and functions.
    names: Vec<String>,
    literals: Vec<String>,
    has_outside_part: bool,
}

impl Words {
    fn of(graph: &Graph, path: NodeId) -> Self {
        let mut words = Self::default();
        words.gather(graph, path, 5);
        words
    }

    fn gather(&mut self, graph: &Graph, expression: NodeId, fuel: usize) {
        for node in graph.descendants(expression).into_iter().take(40) {
            // In `config.path` it is the field that says what the file is.
            let is_holder = graph[node].parent.is_some_and(|parent| matches!(graph.kind(parent), Kind::Field { .. }));
            match graph.kind(node) {
                Kind::Str(text)
                    if !text.is_empty() && graph.closure_around(node) == graph.closure_around(expression) =>
                {
                    self.literals.push(text.clone())
                }
                Kind::Field { .. } | Kind::Var(_) if is_holder => self.has_outside_part = true,
                Kind::Field { name, .. } => self.names.push(name.clone()),
                Kind::Path(path, _) => {
                    self.has_outside_part |= graph.text(node).starts_with('$')
                        || !graph.callees(node).is_empty()
                        || path.iter().any(|segment| segment == "env" && !path.ends_with(&["temp_dir".into()]))
                        || path.last().is_some_and(|name| name.starts_with("parse") || name.contains("args"));
                    self.names.extend(path.last().cloned());
                }
                Kind::Var(var) => {
                    self.names.push(graph[*var].name.clone());
                    let is_simple = matches!(graph[*var].origin, Origin::Node(binding) if matches!(graph.kind(binding), Kind::Let { pattern, .. } if pattern.var().is_some()));
                    match graph.source_of(*var) {
                        Some(source) if is_simple && fuel > 0 && graph[*var].uses.len() < 8 => {
                            self.gather(graph, source, fuel - 1)
                        }
                        _ => self.has_outside_part = true,
                    }
                }
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(source: &str, path: &str, expected: Result<Format, &str>) {
        let (graph, samples) =
            (Graph::of_source(source), [Sample { path: path.into(), head: b"1,2\n3,4\n".into(), ..Sample::default() }]);
        match (judge(&graph, &graph.opens()[0], &samples, &Settings::default(), &GlobSet::empty()), expected) {
            (Verdict::Rejected(reason), Err(part)) => assert!(reason.contains(part), "{reason}"),
            (verdict, _) => assert_eq!(verdict, Verdict::Site(expected.unwrap())),
        }
    }

    #[test]
    fn a_caller_s_path_or_a_part_file_in_its_folder_is_a_site() {
        check("fn save(path: &str) { std::fs::File::create(path); }", "/t/out", Ok(Format::Csv));
        check(
            "fn save(dir: &Path) { std::fs::File::create(dir.join(\"nodes.csv\")); }",
            "/t/nodes.csv",
            Ok(Format::Csv),
        );
        check("fn save(config: &Config) { std::fs::File::create(&config.path); }", "/t/out", Ok(Format::Csv));
        check("fn export_log(log_path: &str) { std::fs::File::create(log_path); }", "/t/log.csv", Ok(Format::Csv));
    }

    #[test]
    fn bookkeeping_is_rejected_even_if_it_looks_like_a_table() {
        check("fn f() { std::fs::File::create(\"stats.csv\"); }", "/t/stats.csv", Err("fixed in the source"));
        check(
            "fn f(dir: &Path) { let p = dir.join(\"data.wal\"); std::fs::File::create(p); }",
            "/t/data.wal",
            Err("`wal`"),
        );
        check("fn f(types_path: &str) { std::fs::File::open(types_path); }", "/t/a.types.csv", Err("`types`"));
        check(
            "fn f(audit_path: &str) { std::fs::File::options().append(true).open(audit_path); }",
            "/t/a.csv",
            Err("`audit`"),
        );
    }
}
