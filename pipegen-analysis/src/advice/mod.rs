//! What to tell a user whose crate has no site.

mod samples;

use crate::graph::Graph;
use crate::graph::opens::Open;
use crate::report::Report;
use crate::terms::Direction;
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
    let directions = [Direction::Export, Direction::Import];
    let tests: String =
        directions.iter().filter_map(|direction| test_of_unreached(graph, report, *direction)).collect();
    let wrappers: String = directions.iter().filter_map(|direction| samples::wrapper(graph, *direction)).collect();
    if !tests.is_empty() {
        advice += "\nThese tests compile. Give them values with some numbers, in the engine's own format:\n";
        advice += &tests;
    } else if !wrappers.is_empty() {
        advice += "\nThe crate takes a writer or a reader and leaves the file to its callers. Add a wrapper, and fill in its test:\n";
        advice += &wrappers;
    } else if !has_opens {
        advice += "\nThe source opens no file through `std::fs`. Add a function that takes a path and opens it, and a test that calls it.";
    }
    advice
}

/// Of the opens that no test reached, one that speaks of a format is the most likely to carry data.
fn test_of_unreached(graph: &Graph, report: &Report, direction: Direction) -> Option<String> {
    let is_unreached = |open: &Open| {
        let (file, line) = (&graph[graph.file_of(open.node)].path, graph.line(open.node));
        open.direction == direction && report.unreached.iter().any(|note| note.file == *file && note.line == line)
    };
    let names_no_format = |open: &Open| {
        let place =
            format!("{} {}", graph[graph.file_of(open.node)].path.display(), graph[graph[open.node].function].name);
        !["csv", "tsv", "json"].iter().any(|format| place.to_lowercase().contains(format))
    };
    let mut opens: Vec<_> = graph.opens().into_iter().filter(is_unreached).collect();
    opens.sort_by_key(|open| (names_no_format(open), !graph.is_public(graph[open.node].function)));
    opens.iter().find_map(|open| samples::test_of(graph, open))
}

/// Source text short enough to quote in a line.
pub fn one_line(code: &str) -> String {
    let words: String = code.split_whitespace().collect::<Vec<_>>().join(" ");
    if words.chars().count() > 60 { words.chars().take(57).chain("...".chars()).collect() } else { words }
}
