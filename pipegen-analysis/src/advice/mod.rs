//! What to tell a user whose crate has no site.

use crate::graph::{FnId, Graph, Ty};
use crate::report::Report;
use std::fmt::Write;

/// `macro_crates` are the procedural macro dependencies whose own source speaks of opening files.
pub fn for_no_site(graph: &Graph, report: &Report, macro_crates: &[String]) -> String {
    let has_opens = !report.unreached.is_empty() || !report.rejected.is_empty();
    let mut advice =
        "no site was found: no test made the engine open a CSV or JSON file under a name from outside.".to_owned();
    if !report.unreached.is_empty() {
        advice += "\nAdd a test that reaches the opens listed above, or name one with --export-test or --import-test.";
    }
    if !report.rejected.is_empty() {
        advice += "\nIf a rejected open does carry data, say so with --data-file GLOB, or with --format binary.";
    }
    if !macro_crates.is_empty() {
        let (names, cure) =
            (macro_crates.join(" or "), "Write that function by hand, or wrap it in one that opens the file.");
        let _ = write!(
            advice,
            "\nThe opens may come out of a procedural macro of {names}, whose output cannot be rewritten. {cure}"
        );
        return advice;
    }
    let wrappers = [("Write", "create"), ("Read", "open")]
        .map(|(bound, verb)| Some(wrapper(graph, taking(graph, bound)?, bound, verb)));
    let wrappers: String = wrappers.into_iter().flatten().collect();
    if !wrappers.is_empty() {
        advice += "\nThe crate takes a writer or a reader and leaves the file to its callers. Add a wrapper and a test like these:\n";
        advice += &wrappers;
    } else if !has_opens {
        advice += "\nThe source opens no file through `std::fs`. Add a function that takes a path and opens it, and a test that calls it.";
    }
    advice
}

fn is_stream(graph: &Graph, ty: &Ty, scope: FnId, bound: &str) -> bool {
    ty.walk().into_iter().flat_map(|part| graph.bounds(part, scope)).any(|found| found.name().ends_with(bound))
}

/// The function that best stands for the crate's way to write or read.
fn taking(graph: &Graph, bound: &str) -> Option<FnId> {
    let takes =
        |id: &FnId| graph.is_editable(*id) && graph[*id].params.iter().any(|(_, ty)| is_stream(graph, ty, *id, bound));
    graph.functions().filter(takes).min_by_key(|id| (!graph.is_public(*id), graph[*id].owner.is_some()))
}

fn wrapper(graph: &Graph, id: FnId, bound: &str, verb: &str) -> String {
    let (function, text) = (&graph[id], &graph.files[graph[id].file].text);
    let (name, buffer) = (&function.name, if verb == "create" { "BufWriter" } else { "BufReader" });
    let (mut params, mut args) = (vec!["path: &str".to_owned()], Vec::new());
    for (pattern, ty) in function.params.iter().skip(usize::from(function.receiver.is_some())) {
        let (param, written) = (text[pattern.span.clone()].trim_start_matches("mut "), &text[ty.span.clone()]);
        if is_stream(graph, ty, id, bound) {
            args.push(if written.starts_with('&') { "&mut file" } else { "file" }.to_owned());
        } else {
            params.push(format!("{param}: {written}"));
            args.push(param.to_owned());
        }
    }
    let (own, callee) = match (function.receiver, &function.owner) {
        (Some(_), _) => (format!("{}, ", &text[function.params[0].0.span.clone()]), "self."),
        (None, Some(_)) => (String::new(), "Self::"),
        (None, None) => (String::new(), ""),
    };
    let output = function.output.as_ref().map_or("std::io::Result<()>", |ty| &text[ty.span.clone()]);
    let signature = &text[function.signature.clone()];
    let declared = signature.split_once(&format!("fn {name}<")).and_then(|(_, rest)| rest.split_once(">("));
    let is_needed = |param: &&str| {
        let name = param.split(':').next().unwrap_or_default().trim();
        params
            .iter()
            .map(String::as_str)
            .chain([output])
            .flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && c != '\''))
            .any(|word| word == name)
    };
    let generics: Vec<_> = declared.iter().flat_map(|(list, _)| list.split(", ")).filter(is_needed).collect();
    let generics = if generics.is_empty() { String::new() } else { format!("<{}>", generics.join(", ")) };
    let unwrap = if output.contains("Result") { "?" } else { ".expect(\"the file opens\")" };
    let file = if verb == "create" { "out\") with some rows" } else { "sample\") on a file with some numbers in it" };
    format!(
        "\n    pub fn {name}_path{generics}({own}{}) -> {output} {{\n        let mut file = std::io::{buffer}::new(std::fs::File::{verb}(path){unwrap});\n        \
         {callee}{name}({})\n    }}\n\n    #[test]\n    fn {name}_path_works() {{\n        // Call {name}_path(\"{file}, and check the result.\n    }}\n",
        params.join(", "),
        args.join(", "),
    )
}

/// Source text short enough to quote in a line.
pub fn one_line(code: &str) -> String {
    let words: String = code.split_whitespace().collect::<Vec<_>>().join(" ");
    if words.chars().count() > 60 { words.chars().take(57).chain("...".chars()).collect() } else { words }
}
